import json
from pathlib import Path

import numpy as np
import pytest

from experiments.benchmarks import oracle, scipy_loop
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
