import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxburr as jb

WEIBULL = jb.Weibull(2.0, 1.0)


def drawn(result, *more):
    """The points of each labelled line, and the axes."""
    ax = jb.plots.plan(result, *more, ax=Figure().subplots())
    return {line.get_label(): np.asarray(line.get_xydata()) for line in ax.lines}, ax


def test_removals_trade_information_for_time():
    plan = jb.planning.best_removals(WEIBULL, 12, 4, max_duration=1.0)
    lines, _ = drawn(plan)
    durations, values = lines["least within each duration"].T
    assert np.all(np.diff(durations) > 0)
    assert np.all(np.diff(values) < 0)
    assert (durations[0], values[0]) == pytest.approx(tuple(lines["Type-II"][0]))
    assert values[durations <= 1.0][-1] == pytest.approx(plan.value)
    _, ax = drawn(jb.planning.best_removals(jb.Burr12(1.0, 0.45), 12, 4))
    assert "infinite" in ax.get_title(loc="right")


def test_risks_are_drawn_over_the_winners():
    estimator = jb.MLE(loss=jb.losses.SquaredLog())
    plan = jb.planning.least_risk_removals(WEIBULL, 9, 4, "shape", estimator, replications=100)
    bars = {x.get_label(): x.lines[0].get_xydata() for x in drawn(plan)[1].containers}
    assert bars["Type-II"].tolist() == [[plan.type2.duration, plan.type2.excess]]
    assert len(bars["runners-up"]) == len(plan.runners_up)


def test_each_level_is_at_the_top_of_its_curve(adhesive):
    plan = jb.planning.best_stresses(adhesive, 60, 183, {"celsius": (50, 120)})
    curves = [x for label, x in drawn(plan)[0].items() if "units at" in label]
    for curve, row in zip(curves, plan.levels, strict=True):
        assert curve[curve[:, 1].argmax()] == pytest.approx([row["celsius"], 1.0])
    with pytest.raises(jb.DataError, match="stress must be one of celsius"):
        drawn(plan, "volts")


def test_sizes_and_demonstrations():
    size = jb.planning.sample_size(WEIBULL, "shape", factor=1.2)
    assert drawn(size)[0][f"{size.n} units"].tolist() == [[size.n, size.standard_error]]
    test = jb.planning.demonstration(0.2, 0.9, truth=WEIBULL, units=10)
    units, times = drawn(test)[0]["failures allowed: 0"].T
    assert times == pytest.approx(0.2 * np.sqrt(np.log(0.1) / np.log(0.9) / units))
    assert drawn(jb.planning.demonstration(0.2, 0.9))[0]["this test"].tolist() == [[0, 22]]
    with pytest.raises(jb.DataError, match=r"result of jb\.planning"):
        drawn(WEIBULL)
