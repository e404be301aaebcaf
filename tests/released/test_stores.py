"""Studies that the released version stored still open and resume, on the same random streams."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from released import studies

import jaxburr as jb

HERE = Path(__file__).parent

pytestmark = pytest.mark.parametrize("name", studies.STUDIES)


@pytest.fixture
def store(name, tmp_path):
    return shutil.copytree(HERE / "stores" / name, tmp_path / name)


def released(name, samples=False):
    with np.load(HERE / "expected" / f"{name}.npz") as arrays:
        return {key: x for key, x in arrays.items() if key.startswith("sample") == samples}


def check(result, name, replications, tolerance):
    assert (result.replications, result.seed) == (replications, studies.SEED)
    found, expected = studies.columns(result), released(name)
    assert found.keys() == expected.keys()
    for key, column in expected.items():
        np.testing.assert_allclose(found[key], column[:replications], rtol=tolerance, err_msg=key)


def test_a_store_opens_whole(name, store):
    result = jb.load_study(store)
    check(result, name, studies.STORED, 1e-12)
    assert {row["replications"] for row in result.summary().rows()} == {studies.STORED}


def test_a_store_resumes_to_the_released_numbers(name, store):
    chunks = {path: path.read_bytes() for path in store.glob("chunk-*")}
    result = studies.STUDIES[name]().run(studies.LONGER, studies.SEED, out=store, progress=False)
    check(result, name, studies.LONGER, 1e-9)
    check(jb.load_study(store), name, studies.LONGER, 1e-9)
    assert chunks and all(path.read_bytes() == content for path, content in chunks.items())


def test_samples_are_the_released_ones(name):
    found = studies.samples(studies.STUDIES[name]())
    for key, rows in released(name, samples=True).items():
        np.testing.assert_allclose(found[key], rows, rtol=1e-12, err_msg=key)
