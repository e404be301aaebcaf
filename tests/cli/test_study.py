import csv
import io
import socket
from pathlib import Path

import pytest

import jaxburr as jb
from jaxburr.cli import study

SPEC = """
version = 1
replications = 2000
seed = 3
truth = { family = "Exponential", parameters = { rate = [1, 2] } }
scheme = { type = "type2", n = 12, r = 10 }
targets = { "=a_$1 & <b>" = "rate" }
estimators.mle = { type = "mle" }
"""


@pytest.fixture(autouse=True)
def spec(own_folder):
    Path("s.toml").write_text(SPEC)


def test_a_grid_has_the_known_bias_and_one_compilation(command, compilations):
    rows = command("study s.toml --json").json()["rows"]
    assert [row["rate"] for row in rows] == [1, 2]
    for row in rows:  # the MLE of a rate has the mean rate r / (r - 1)
        assert abs(row["bias"] - row["rate"] / 9) < 4 * row["bias_se"]
    assert sum("run_blocks" in name for name in compilations) <= 1
    same = jb.Study(jb.Exponential(2.0), jb.schemes.Type2(12, 10), {"x": "rate"}, {"m": jb.MLE()})
    assert rows[1]["mean"] == pytest.approx(same.run(2000, 3).estimates["x"]["m"].mean(), 1e-12)


def test_formats_files_and_the_plot(command):
    done = command("study s.toml --replications 50 --seed 1 --summary t.tex --plot p.svg")
    assert "50 replications in each of 2 cells, seed 1" in done.text
    assert "rate = 1 or 2" in done.text
    assert r"=a\_\$1 \& " in Path("t.tex").read_text()
    assert "<svg" in Path("p.svg").read_text(encoding="utf-8")
    rows = list(csv.DictReader(io.StringIO(command("study s.toml --format CSV").out)))
    assert (rows[0]["target"], rows[0]["succeeded"]) == ("'=a_$1 & <b>", "2000")
    assert "&lt;b&gt;" in command("study s.toml --format markdown").out


def test_out_resumes_and_notices_a_change(command):
    command("study s.toml --out run --replications 300")
    longer = command("study s.toml --out run --json").json()["rows"]
    unbroken = command("study s.toml --json").json()["rows"]
    assert [row["mse"] for row in longer] == pytest.approx([row["mse"] for row in unbroken], 1e-12)
    assert jb.load_study("run/cell-0002").replications == 2000
    assert "seed is 3, not 4" in command("study s.toml --out run --seed 4", status=1).err
    assert (
        "stored study" in command("study s.toml --out run --summary run/cells.json", status=1).err
    )
    Path("s.toml").write_text(SPEC.replace("n = 12", "n = 13"))
    assert "scheme.n was 12 and is now 13" in command("study s.toml --out run", status=1).err


def test_a_target_error_outlasts_the_replications_of_the_file(command):
    rows = command("study s.toml --target-error 0.008 --json").json()["rows"]
    assert all(0.007 < row["bias_se"] <= 0.008 and row["succeeded"] > 2000 for row in rows)
    done = command("study s.toml --target-error mse=1e-9 --replications 1000")
    assert "Note: target_error 1e-09 was not reached" in done.err


def test_a_scheduler_gives_the_same_rows(command):
    distributed = pytest.importorskip("dask.distributed")
    options = {"processes": False, "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        there = command(f"study s.toml --json --scheduler {cluster.scheduler_address}").json()
        assert cluster.scheduler.n_tasks > 0
    here = command("study s.toml --json").json()
    assert there["rows"][1]["mse"] == pytest.approx(here["rows"][1]["mse"], 1e-12)


def test_a_scheduler_that_is_not_there(command, monkeypatch):
    pytest.importorskip("dask.distributed")
    monkeypatch.setattr(study, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "cannot reach" in command(f"study s.toml --scheduler {address}", status=1).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.toml", "absent.toml: No such file"),
        ("wingo.csv", "not valid TOML"),
        ("s.toml --summary s.toml", "overwrite the input"),
        ("s.toml --out wingo.csv", "wingo.csv"),
        ("s.toml --plot p.png --figure coverage", "an interval"),
        ("s.toml --target-error coverage=0.1 --out run", "figures of this study"),
    ],
)
def test_errors_come_before_the_run(command, words, message):
    assert message in command(f"study {words}", status=1).err
    assert not Path("run").exists()
