import errno
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from study.studies import assert_same, cheap, environment

import jaxburr as jb
from jaxburr.study.kernel.job import Job
from jaxburr.study.storage import store

FIRST, SECOND = "chunk-0000000000-0000000400.npz", "chunk-0000000400-0000000800.npz"


@pytest.fixture(scope="module")
def unbroken():
    return cheap().run(2000)


@pytest.fixture
def folder(tmp_path):
    cheap().run(1000, out=tmp_path / "study", chunk_size=400)
    return tmp_path / "study"


@pytest.fixture
def computed(monkeypatch):
    """The replications that have been computed."""
    seen, compute = [], Job.compute
    monkeypatch.setattr(Job, "compute", lambda *a: (seen.extend(a[2]), compute(*a))[1])
    return seen


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


def assert_refused(folder, message, study=None, **options):
    before = contents(folder)
    with pytest.raises(jb.DataError, match=message):
        (study or cheap()).run(2000, out=folder, **options)
    assert contents(folder) == before


def test_replications_are_added_and_only_the_new_are_computed(folder, unbroken, computed):
    assert_same(cheap().run(2000, out=folder, chunk_size=333), unbroken)
    # The first few are computed again, as a check.
    assert sorted(computed) == [*range(8), *range(1000, 2000)]
    assert_same(jb.load_study(folder), unbroken)


def test_a_shorter_run_computes_and_loses_nothing(folder, computed):
    before = contents(folder)
    shorter = cheap().run(500, out=folder)
    assert not computed and contents(folder) == before
    assert_same(shorter, cheap().run(500))


def test_kill_9_then_resume_with_another_chunk_size(tmp_path, unbroken):
    # The process stops in the middle of writing its fourth chunk, and says so.
    code = """
import sys, time, numpy
from study.studies import cheap
save, calls = numpy.savez, []
def stall(file, **arrays):
    calls.append(1)
    if len(calls) == 4:
        file.write(b"PK"), file.flush(), print("writing", flush=True), time.sleep(300)
    save(file, **arrays)
numpy.savez = stall
cheap().run(2000, out=sys.argv[1], chunk_size=150, workers=3)
"""
    command = [sys.executable, "-c", code, tmp_path]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "writing\n"
            assert_refused(tmp_path, "another run is writing")
        finally:
            process.kill()
    assert len(list(tmp_path.glob("chunk-*"))) == 3
    assert_same(cheap().run(2000, out=tmp_path, chunk_size=512), unbroken)
    assert not (tmp_path / "study.part").exists()


@pytest.mark.parametrize(
    "fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))], ids=repr
)
def test_ctrl_c_or_a_full_disk_then_resume(tmp_path, unbroken, monkeypatch, fault):
    save = np.savez

    def failing(file, **arrays):
        if len(list(tmp_path.glob("chunk-*"))) == 6:
            file.write(b"PK")
            raise fault
        save(file, **arrays)

    with monkeypatch.context() as patch, pytest.raises(type(fault)) as caught:
        patch.setattr(np, "savez", failing)
        cheap().run(2000, out=tmp_path, chunk_size=100, workers=1)
    if isinstance(fault, OSError):
        assert caught.value.errno == errno.ENOSPC and "again to resume" in str(caught.value)
    with pytest.warns(jb.EstimationWarning, match="unfinished"):
        values = jb.load_study(tmp_path).estimates["k"]["bayes"]
    np.testing.assert_array_equal(values, unbroken.estimates["k"]["bayes"][: values.size])
    assert_same(cheap().run(2000, out=tmp_path), unbroken)
    assert_same(jb.load_study(tmp_path), unbroken)


def test_target_error_stops_at_the_same_place_when_stored(folder):
    expected = cheap().run(target_error=0.008)
    assert_same(cheap().run(target_error=0.008, out=folder, chunk_size=777), expected)
    assert_same(jb.load_study(folder), expected)


def test_a_changed_seed_or_specification_is_named(folder):
    assert_refused(folder, "its seed is 0, not 1", seed=1)
    assert_refused(folder, "'scheme.n' was 20 and is now 21", cheap(n=21))
    assert_refused(folder, "'truth.parameters.k' was 1.5", cheap(k=1.5000001))
    assert_refused(folder, "'estimators.bayes.prior.k.shape'", cheap(shape=4))
    assert_refused(folder, "'targets.c' was added", cheap(targets={"k": "k", "c": "c"}))


def test_results_that_no_longer_repeat_are_refused(folder, monkeypatch):
    compute = Job.compute
    monkeypatch.setattr(Job, "compute", lambda plan, seed, *a: compute(plan, seed + 1, *a))
    assert_refused(folder, "another estimate for 'k', 'bayes'.*began with jaxburr")


def flip(path, _):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def borrow(path, elsewhere):
    cheap().run(800, seed=1, out=elsewhere, chunk_size=400)
    shutil.copy(elsewhere / path.name, path)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (flip, "checksum"),
        (lambda path, _: path.write_bytes(path.read_bytes()[:-30]), "cut short"),
        (lambda path, _: path.write_bytes(b""), "cut short"),
        (lambda path, _: shutil.copy(path.with_name(FIRST), path), "replications in its name"),
        (borrow, "another study"),
    ],
)
def test_a_damaged_chunk_is_named_and_can_be_recomputed(folder, tmp_path, unbroken, damage, reason):
    damage(folder / SECOND, tmp_path / "other")
    assert_refused(folder, f"{SECOND} is damaged: .*{reason}")
    with pytest.raises(jb.DataError, match=SECOND):
        jb.load_study(folder)
    (folder / SECOND).unlink()
    with pytest.raises(jb.DataError, match="lost the chunk that starts at replication 400"):
        jb.load_study(folder)
    assert_same(cheap().run(2000, out=folder, chunk_size=300), unbroken)


def test_a_second_writer_in_the_same_process_is_refused(folder):
    with store.writing(folder, 0, {}, [], []):
        assert_refused(folder, "another run is writing")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "format version 2.*upgrade"), ({"seed": 1}, "damaged or was edited")],
)
def test_a_newer_or_edited_manifest_is_refused(folder, change, message):
    path = folder / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    assert_refused(folder, message)
    with pytest.raises(jb.DataError, match=message):
        jb.load_study(folder)


@pytest.mark.parametrize(
    ("name", "message"), [("notes.txt", "not empty.*notes.txt"), ("study.json", "not written by")]
)
def test_someone_elses_folder_is_left_alone(tmp_path, name, message):
    (tmp_path / name).write_text("{}")
    assert_refused(tmp_path, message)
    assert os.listdir(tmp_path) == [name]
    with pytest.raises(jb.DataError, match="is a file"):
        cheap().run(10, out=tmp_path / name)
