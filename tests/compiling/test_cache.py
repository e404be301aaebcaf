import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.cli.session import session
from jaxburr.compiling import cache
from jaxburr.compiling.kernel import kernel
from jaxburr.model.functionals import as_functional

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture
def call(folder):
    """Calls a kernel as a new process would, and returns its result and whether it was traced."""

    def fresh(x, power=2, threads=1):
        traces = []

        @kernel("a test")
        def raised(tree, *, power):
            traces.append(power)
            return jax.tree.map(lambda leaf: leaf**power, tree)

        with ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(lambda _: raised(x, power=power), range(threads)))
        return results[-1], len(traces)

    return fresh


def test_a_later_run_does_not_trace(call, tier):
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


def test_the_source_and_the_version_of_optax_are_in_the_key(tmp_path, monkeypatch):
    software = cache.software.__wrapped__
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    (tmp_path / "module.py").write_text("x = 1")
    first = software()
    (tmp_path / "module.py").write_text("x = 2")
    second = software()
    monkeypatch.setattr(cache.metadata, "version", {"optax": "99"}.get)
    assert first != second != software()


def test_users_code_is_kept_by_what_it_computes(call):
    def family(power):
        class Mine(jb.Family):
            rate: float = jb.positive()

            def logsf(self, t):
                return -self.rate * t**power

        return Mine

    first, same, other = family(1.5), family(1.5), family(2.5)
    assert call(first(3.0)) == (first(9.0), 1)
    assert call(same(3.0)) == (same(9.0), 0)
    assert call(other(3.0)) == (other(9.0), 1)
    traces = [
        call(as_functional(f, jb.Weibull).program)[1]
        for f in (lambda d: 2 * d.shape, lambda d: 3 * d.shape, lambda d: 3 * d.scale)
    ]
    assert traces == [1, 0, 1]


def test_code_that_cannot_be_described_is_never_kept(call, folder):
    class Calling(jb.Family):
        rate: float = jb.positive()

        def logsf(self, t):
            return -self.rate * jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), float), t)

    assert call(Calling(3.0)) == (Calling(9.0), 1)
    assert call(jb.losses.Custom(jnp.minimum))[1] == 1
    assert not os.listdir(folder)


def test_damaged_and_misplaced_entries_are_replaced(call, folder, tier):
    call(3.0)
    [entry] = folder.iterdir()
    whole = entry.read_bytes()
    call(3.0, power=3)
    [other] = set(folder.iterdir()) - {entry}
    for content in (b"", whole[:-9], whole[:-1] + b"?", other.read_bytes()):
        entry.write_bytes(content)
        assert call(3.0) == (9.0, 1)
    assert call(3.0) == (9.0, 0)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize(("module", "name"), [(cache.tempfile, "mkstemp"), (os, "replace")])
def test_a_full_or_read_only_cache_only_costs_time(call, folder, monkeypatch, code, module, name):
    def refuse(*args):
        raise OSError(code, os.strerror(code))

    call(3.0)
    monkeypatch.setattr(module, name, refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert call(3.0) == (9.0, 0)
    assert call(3.0, power=3) == call(3.0, power=3) == (27.0, 1)
    assert len(os.listdir(folder)) == 1


def test_the_size_is_bounded_and_other_files_are_left(call, folder, monkeypatch):
    call(3.0, power=2)
    [oldest] = folder.iterdir()
    (folder / "notes.txt").write_text("mine" * 100_000)
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    monkeypatch.setattr(cache, "MAX_BYTES", oldest.stat().st_size * 3 // 2)
    call(3.0, power=3)
    assert not oldest.exists()
    assert sorted(path.suffix for path in folder.iterdir()) == [".kernel", ".txt"]


def test_it_can_be_turned_off(call, folder, monkeypatch):
    with session(no_cache=True):
        call(3.0)
    monkeypatch.setenv("JAXBURR_NO_CACHE", "1")
    call(3.0)
    assert not os.listdir(folder)


@posix
def test_a_folder_or_an_entry_open_to_others_is_refused(call, folder, monkeypatch, capsys):
    assert folder.stat().st_mode & 0o777 == 0o700
    call(3.0)
    next(folder.iterdir()).chmod(0o666)
    assert [call(3.0)[1], call(3.0)[1]] == [1, 0]
    folder.chmod(0o770)
    with session(no_cache=False):
        assert call(3.0) == (9.0, 1)
    assert "can be written by others" in capsys.readouterr().err
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert cache.objection(folder) == "belongs to another user"
    assert "cannot be made" in cache.objection(next(folder.iterdir()) / "inside")


SCRIPT = """
import sys, jax, jaxburr as jb
from jaxburr.compiling import executables, kernel
class Mine(jb.Family):
    rate: float = jb.positive()
    def logsf(self, t): return -self.rate * t ** float(sys.argv[1])
before, build, built = dict(jax.config.values), executables.build, []
executables.build = lambda *args: (built.append(1), build(*args))[1]
fit = jb.mle(Mine, [1.0, 2.0])
kernel.tier_for = lambda work: executables.Tier.UNOPTIMISED
value = fit.estimate(lambda d: 1 / d.rate).value
assert dict(jax.config.values) == before and type(fit.dist) is Mine
print(round(float(value), 9), bool(built))
"""


def test_processes_share_it_beside_the_callers_own_jax_cache(folder, tmp_path):
    env = os.environ | {"PYTHONPATH": str(Path(jb.__file__).parents[1])}
    env |= {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    env |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def run(power):
        command = [sys.executable, "-c", SCRIPT, power]
        return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout

    with ThreadPoolExecutor(2) as pool:
        assert [out.split()[0] for out in pool.map(run, "22")] == ["2.5", "2.5"]
        assert [out.strip() for out in pool.map(run, "23")] == ["2.5 False", "4.5 True"]
