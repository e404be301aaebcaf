import os
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.cli.session import session
from jaxburr.compiling import cache
from jaxburr.compiling import kernel as compiling
from jaxburr.model.functionals import as_functional

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path):
    assert cache.objection(tmp_path / "cache") is None
    return tmp_path / "cache"


@pytest.fixture
def call(folder):
    """Calls a kernel as a new process would, and returns its result and whether it was traced."""

    def fresh(x, power=2, threads=1, **options):
        traces = []

        @compiling.kernel
        def raised(tree, *, power):
            traces.append(power)
            return jax.tree.map(lambda leaf: leaf**power, tree)

        store = cache.ExecutableStore(folder, **options)
        with cache.installed(store), ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(lambda _: raised(x, power=power), range(threads)))
        return results[-1], len(traces)

    return fresh


def test_a_later_run_does_not_trace(call):
    assert call(jb.Weibull(2.0, 3.0), threads=4) == (jb.Weibull(4.0, 9.0), 1)
    assert call(jb.Weibull(5.0, 6.0)) == (jb.Weibull(25.0, 36.0), 0)


def test_whatever_could_change_the_code_changes_the_key(call, monkeypatch):
    call(jb.Weibull(2.0, 3.0))
    assert call(jb.Weibull(2.0, 3.0), power=3) == (jb.Weibull(8.0, 27.0), 1)
    assert call(jb.LogLogistic(2.0, 3.0)) == (jb.LogLogistic(4.0, 9.0), 1)
    assert call(jb.Weibull(np.ones(2), 3.0))[1] == 1
    assert call({"a": 2.0})[1] == call({"b": 2.0})[1] == call({"b": 2})[1] == 1
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert call(2.0)[1] == call(jb.Weibull(2.0, 3.0))[1] == 1
    monkeypatch.setattr(cache, "_processor", lambda: ["another"])
    assert call(2.0)[1] == 1


def test_a_change_of_source_changes_the_key(tmp_path, monkeypatch):
    monkeypatch.setattr(jb, "__file__", str(tmp_path / "__init__.py"))
    (tmp_path / "module.py").write_text("x = 1")
    before = cache._environment()
    (tmp_path / "module.py").write_text("x = 2")
    assert cache._environment() != before


def test_users_code_is_never_kept(call, folder):
    class Mine(jb.Weibull):
        pass

    assert call(Mine(2.0, 3.0)) == (Mine(4.0, 9.0), 1)
    assert not os.listdir(folder)
    for code in (jb.losses.Custom(min), as_functional(lambda d: d.shape, jb.Weibull)):
        with pytest.raises(cache.Unstable):
            cache.describe(jax.tree.structure(code))


def test_damaged_and_misplaced_entries_are_replaced(call, folder):
    call(3.0)
    [entry] = folder.iterdir()
    whole = entry.read_bytes()
    call(3.0, power=3)
    [other] = set(folder.iterdir()) - {entry}
    for content in (b"", whole[:-9], whole[:-1] + b"?", other.read_bytes()):
        entry.write_bytes(content)
        assert call(3.0) == (9.0, 1)
    assert call(3.0) == (9.0, 0)


def test_a_folder_that_cannot_be_written_only_costs_time(call, folder):
    folder.rmdir()
    assert call(3.0) == (9.0, 1)


def test_the_size_is_bounded_and_other_files_are_left(call, folder):
    call(3.0, power=2)
    [oldest] = folder.iterdir()
    (folder / "notes.txt").write_text("mine" * 100_000)
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    call(3.0, power=3, max_bytes=oldest.stat().st_size * 3 // 2)
    assert not oldest.exists()
    assert sorted(path.suffix for path in folder.iterdir()) == [".kernel", ".txt"]


@posix
def test_a_folder_open_to_others_is_refused(folder, monkeypatch, capsys):
    def store_in_use(no_cache=False):
        with session(no_cache):
            return compiling.executable_store is not None

    assert folder.stat().st_mode & 0o777 == 0o700
    assert not store_in_use()
    monkeypatch.delenv("JAXBURR_NO_CACHE")
    assert (store_in_use(), store_in_use(no_cache=True)) == (True, False)
    folder.chmod(0o770)
    assert not store_in_use()
    assert "can be written by others" in capsys.readouterr().err
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert cache.objection(folder) == "belongs to another user"
    assert "cannot be made" in cache.objection(folder.parent / "wingo.csv" / "inside")
