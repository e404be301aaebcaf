import json
from pathlib import Path

import numpy as np
import pytest

from experiments.benchmarks import (
    cell,
    launch,
    oracle,
    printed,
    released,
    scipy_loop,
    since_release,
)
from experiments.benchmarks.timing import Disagreement, Report, interleave
from experiments.papers import closed_forms

VALUES = json.loads((Path(__file__).parents[1] / "reference_values.json").read_text())
WINGO = VALUES["type2_wingo"]
Y, ONES = np.log(WINGO["times"]), (1.0, 1.0, 1.0, 1.0)
LOSSES = {"squared_error": (0, 0), "linex(5)": (5, 0), "squarex(5,5)": (5, 5)}


def test_the_scipy_loop_gives_the_reference_values():
    expected = [WINGO["mle"]["R"], *(WINGO["tierney_kadane"]["R"][name] for name in LOSSES)]
    assert scipy_loop.estimate(Y, 30, ONES, 0.5, 5.0, 5.0) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["c", "k", "R"])
def test_the_oracle_gives_the_reference_values(name):
    expected = [WINGO["exact"][name][loss] for loss in LOSSES]
    assert oracle.exact(Y, 30, ONES, 0.5, name, LOSSES.values()) == pytest.approx(
        expected, rel=1e-8
    )


def test_the_corrected_formulas_give_the_reference_values():
    case = VALUES["records_wang_shi"]
    rate = case["rate_per_unit"] + np.log1p(case["records"][-1] ** 3)
    for loss, found in [
        ("squared_error", closed_forms.means(5, rate, 3.0, 10.0)),
        ("linex(2)", closed_forms.linex(5, rate, 3.0, 10.0, 2.0)),
    ]:
        assert found == pytest.approx({name: case[name][loss] for name in "kRh"}, rel=1e-8)


def test_targets_are_judged_on_medians():
    report, ours, theirs = Report(quick=True), [1.0, 1.0, 90.0], [1.5, 1.5, 1.5]
    report.faster("", ours, "", theirs, 1.2)
    report.faster("", ours, "", theirs, 2)
    report.costs("", theirs, "", ours, 2)
    report.costs("", theirs, "", ours, 1.2)
    assert [row[-1] for row in report.rows] == ["met", "**not met**"] * 2


@pytest.mark.parametrize("wrong", [1.001, np.nan])
def test_answers_that_differ_are_not_timed(wrong):
    with pytest.raises(Disagreement):
        Report(quick=True).agree("x", [2.0, wrong], [2.0, 1.0], 1e-6)


def test_rivals_take_turns():
    order = []
    interleave({"a": lambda: order.append("a"), "b": lambda: order.append("b")}, 2, {"b": 2})
    assert "".join(order) == "abbabb"


def test_the_scipy_loop_takes_any_size():
    few, many = (scipy_loop.run(8, 0, n, r) for n, r in [(20, 15), (2000, 2000)])
    assert many == pytest.approx(cell.TRUE_VALUE, abs=0.03)
    assert few.std() > 3 * many.std()


def test_the_scipy_script_does_not_import_jax():
    code = (
        "import sys; from experiments.benchmarks import cell; cell.TABLE_REPLICATIONS = 1;"
        "import experiments.benchmarks.scripts.table_scipy; assert 'jax' not in sys.modules"
    )
    lines = launch.python("-c", code).stdout.splitlines()
    assert len(lines) == len(cell.TABLE_SIZES) * len(cell.ESTIMATORS)


def test_printed_numbers_may_differ_in_their_last_digit_and_gain_neighbours():
    printed.agree(Report(quick=True), "x", "R 0.8038 se 0.07 k -1.25e-03", "R=0.8037, k=-0.00125")


@pytest.mark.parametrize("ours", ["0.8039 1.25", "1.25 0.8037", "0.8037 nan", "0.8037 -1.25", ""])
def test_other_printed_numbers_are_not_timed(ours):
    with pytest.raises(Disagreement):
        printed.agree(Report(quick=True), "x", ours, "0.8037 1.25")


def test_released_times_are_kept_until_the_script_changes(tmp_path, monkeypatch):
    runs, script = tmp_path / "runs", tmp_path / "script.py"
    (tree := tmp_path / "tree").mkdir()
    monkeypatch.setattr(released, "KEPT", tmp_path / "kept.json")
    monkeypatch.setattr(released, "tree", lambda: tree)

    def measures_released(code, anew=False):
        runs.write_text("")
        script.write_text(f"print(end='x', file=open({str(runs)!r}, 'a')); {code}")
        report = Report(quick=True, anew=anew)
        since_release.first_run_row(report, "x", launch.Job(script), 0.5)
        measured = runs.read_text() == "xx"
        assert bool(report.notes) != measured
        return measured

    assert measures_released("print(1.5)")
    assert not measures_released("print(1.5)  # a comment")
    assert measures_released("print(1.5)", anew=True)
    assert measures_released("print(2.5)")


@pytest.mark.parametrize("has_git", [True, False])
def test_a_missing_commit_or_git_is_named(has_git, tmp_path, monkeypatch):
    monkeypatch.setattr(released, "COMMIT", "no-such-commit")
    if not has_git:
        monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(released.Unavailable, match="no-such-commit, is taken from git"):
        released.tree()
