"""`stored_study` was written in format version 1, and every later version must read and resume it.

It was made by `study().run(60, seed=7, chunk_size=40, out=FOLDER)`.
"""

import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb

FOLDER = Path(__file__).parents[1] / "io" / "stored_study"


def study():
    return jb.Study(
        jb.Burr12(2.0, 1.5),
        jb.schemes.Type2(n=20, r=6),
        {"k": "k", "log k": lambda d: jnp.log(d.k)},
        {"mle": jb.MLE(loss=lambda estimate, truth: jnp.abs(estimate - truth))},
        fixed={"c": 2.0},
    )


def test_a_stored_study_opens_without_its_code():
    result = jb.load_study(FOLDER)
    assert (result.replications, result.seed, list(result.estimates)) == (60, 7, ["k", "log k"])
    values = result.estimates["k"]["mle"]
    np.testing.assert_allclose(result.estimates["log k"]["mle"], np.log(values), atol=1e-12)
    row = jb.load_study(str(FOLDER), keep_estimates=False).summary().rows()[0]
    assert row["mean"] == pytest.approx(values.mean())
    assert row["risk"] == pytest.approx(np.abs(values - 1.5).mean())


def test_it_is_plain_json_and_numpy():
    manifest = json.loads((FOLDER / "study.json").read_text(), parse_constant=pytest.fail)
    assert (manifest["format"], manifest["version"]) == ("jaxburr-study", 1)
    assert manifest["specification"]["scheme"] == {"type": "Type2", "n": 20, "r": 6}
    assert {"jaxburr", "jax", "jaxlib", "numpy", "python"} == set(manifest["libraries"][0])
    with np.load(min(FOLDER.glob("chunk-*.npz")), allow_pickle=False) as archive:
        columns = json.loads(archive["header"].tobytes())["columns"]
        values = archive[str(columns.index(["estimate", "k", "mle", "value"]))]
    np.testing.assert_array_equal(values, jb.load_study(FOLDER).estimates["k"]["mle"][:40])


def test_it_can_still_be_added_to(tmp_path):
    shutil.copytree(FOLDER, tmp_path / "copy")
    longer = study().run(100, seed=7, out=tmp_path / "copy")
    fresh = study().run(100, seed=7)
    np.testing.assert_allclose(longer.estimates["k"]["mle"], fresh.estimates["k"]["mle"], rtol=1e-6)


def test_what_is_no_study_is_named(tmp_path):
    with pytest.raises(jb.DataError, match="no such folder"):
        jb.load_study(tmp_path / "missing")
    with pytest.raises(jb.DataError, match=r"has no study\.json"):
        jb.load_study(tmp_path)
    shutil.copy(FOLDER / "study.json", tmp_path)
    with pytest.raises(jb.DataError, match="lost the chunk"):
        jb.load_study(tmp_path)
