import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxburr as jb
from jaxburr.analysis.cautions import exposure
from jaxburr.analysis.cautions.conflict import Figures, find_conflict
from jaxburr.analysis.cautions.misfit import find_misfit, find_stop, has_levelled_off
from jaxburr.analysis.cautions.pooling import find_separations
from jaxburr.compiling.fields import Constraint
from jaxburr.model.data.sample import column_of
from jaxburr.numerics.special import chi_square_tail


def spells(data):
    """Under a Weibull fit that owes nothing to jaxburr."""
    units = exposure.units_of(data)
    exact, centre = units.lower == units.upper, units.last.max()

    def cost(u):
        levels = (np.exp(np.exp(u[0]) * (y - centre) + u[1]) for y in units[:3])
        lower, upper, entry = levels
        ends = np.where(exact, lower * np.exp(u[0]), -np.expm1(lower - upper))
        return -units.weight @ (np.log(ends) - lower + entry) / units.weight[units.failed].sum()

    with np.errstate(all="ignore"):
        u = optimize.minimize(cost, [0.0, 0.0]).x
    reliability = lambda t: np.exp(-np.exp(np.exp(u[0]) * (np.log(t) - centre) + u[1]))
    return units, exposure.spells_of(units, exposure.fitted_clock(units, reliability))


def separations(data, **columns):
    data, (units, seen) = data.with_columns(columns), spells(data)
    return find_separations(units, seen, {x: column_of(data, x)[units.row] for x in columns})


def stopped(t, end, **options):
    return jb.data.from_events(np.minimum(t, end), t <= end, **options)


def inspected(t, ages):
    ages = np.array([0, *ages, np.inf])
    after = np.searchsorted(ages, t)
    return jb.data.from_bounds(ages[after - 1], ages[after])


@given(st.floats(0, 300), st.integers(1, 25))
@example(5e-324, 2)
def test_the_chi_square_tail(x, freedom):
    assert chi_square_tail(x, freedom) == pytest.approx(stats.chi2.sf(x, freedom), 1e-9)


def test_sound_samples_are_rarely_warned_of():
    rng, alarms = np.random.default_rng(0), 0
    for i in range(400):
        n = rng.choice([8, 20, 60, 300])
        t = rng.weibull(2.0, n)
        data = [
            jb.data.complete(t),
            stopped(t, 0.9),
            stopped(t, 2 * rng.random(n)),
            inspected(t, [0.4, 0.7, 1.0, 1.4]),
        ][i % 4]
        columns = {"lot": rng.choice(list("abc"), n), "x": rng.random(n), "y": rng.random(n) < 0.1}
        seen = spells(data)[1]
        alarms += bool(separations(data, **columns) or find_stop(seen) or find_misfit(seen, 2))
    assert alarms <= 8


@pytest.mark.parametrize(
    "observe",
    [jb.data.complete, lambda t: stopped(t, 1.5), lambda t: inspected(t, [0.5, 1, 1.5, 2, 3])],
)
def test_a_column_that_separates_is_found_under_each_scheme(observe):
    rng = np.random.default_rng(1)
    lot, heat = rng.choice(["a", "b"], 200), rng.uniform(20, 80, 200)
    t = rng.weibull(3.0, 200) * np.where(lot == "a", 1, 1.7) * np.exp((50 - heat) / 60)
    found = {x.column: x for x in separations(observe(t), lot=lot, heat=heat, x=rng.random(200))}
    assert set(found) == {"lot", "heat"}
    assert (found["lot"].short, found["lot"].long) == ("'a'", "'b'")
    assert float(found["heat"].short.split()[0]) > float(found["heat"].long.split()[0])


@pytest.mark.parametrize("n", [10, 100, 20_000])
def test_ids_and_restatements_are_no_reason_to_warn(n):
    rng = np.random.default_rng(n)
    t = np.sort(rng.weibull(2.0, n))
    end = 2 * rng.random(n)
    order = np.lexsort([np.minimum(t, end), t > end])  # failures first, each kind by time
    t, end = t[order], end[order]
    time, failed = np.minimum(t, end), t <= end
    columns = {
        "row": np.arange(n),
        "serial": 1000 + np.cumsum(rng.integers(1, 50, n)),
        "name": [f"u{i}" for i in range(n)],
        "days": time / 24,
        "left": 5 - time,
        "whole": np.round(3 * time),
        "cost": time * rng.normal(1, 0.01, n),
        "band": np.where(time > 0.5, "late", "early"),
        "flag": ~failed,
        "outcome": np.where(failed, "failed", rng.choice(["running", "lost"], n)),
        "ended": np.where(failed, rng.random(n), 1.0),
    }
    assert separations(stopped(t, end), **columns) == []


def test_groups_that_are_merely_watched_for_different_times_do_not_differ():
    rng = np.random.default_rng(2)
    t, old = rng.weibull(2.0, 3000), np.arange(3000) % 2 == 0
    assert separations(stopped(t, np.where(old, 2.0, 0.4)), old=old) == []
    entry = np.where(old, 0.8, 0.0)
    assert separations(stopped(np.hypot(t, entry), 2.0, entry=entry), old=old) == []


def test_modes_that_come_at_different_ages():
    rng = np.random.default_rng(3)
    early, late = 4 * rng.weibull(0.7, 80), rng.weibull(5.0, 80)
    t = np.minimum(early, late)
    mode = np.where(t > 1.1, "", np.where(early < late, "surge", "wear"))
    [found] = separations(stopped(t, 1.1), mode=mode)
    assert (found.kind, found.short, found.long) == ("modes", "'surge'", "'wear'")


def test_a_long_sample_is_thinned_and_keeps_its_few_failures():
    rng = np.random.default_rng(4)
    bad = rng.random(300_000) < 0.1
    t, end = rng.weibull(2.0, bad.size) * np.where(bad, 20, 60), rng.random(bad.size)
    units = exposure.units_of(stopped(t, end))
    assert units.row.size < exposure.MOST_ROWS + 200
    assert set(units.row[units.failed]) == set(np.flatnonzero(t <= end))
    assert units.weight.sum() == pytest.approx(bad.size)
    assert [x.column for x in separations(stopped(t, end), bad=bad, x=end > 0.5)] == ["bad"]


def test_a_bathtub_is_a_misfit_and_a_slight_departure_is_not():
    rng = np.random.default_rng(5)
    t = np.minimum(8 * rng.weibull(0.5, 100), rng.weibull(8.0, 100))
    assert find_misfit(spells(jb.data.complete(t))[1], 2)
    assert find_misfit(spells(inspected(t, np.arange(1, 7) / 5))[1], 2)
    assert find_misfit(spells(jb.data.complete(rng.gamma(1.3, size=100_000)))[1], 2) is None


def test_failures_that_stop():
    rng = np.random.default_rng(6)
    t = np.where(rng.random(2000) < 0.015, rng.weibull(1.0, 2000), np.inf)
    assert find_stop(spells(stopped(t, 12.0))[1]) > 2
    assert find_stop(spells(stopped(t, 0.7))[1]) is None
    seen = spells(stopped(t, 12.0))[1]
    assert has_levelled_off(seen, stats.burr12(1.5, 0.002, scale=0.1).sf, 12.0)
    assert not has_levelled_off(seen, stats.weibull_min(0.4, scale=1e9).sf, 12.0)


def test_a_firm_prior_may_move_the_answer_unless_the_data_contradict_it():
    def conflict(centre):
        """A normal mean with a standard error of 1, under a normal prior with half of that."""
        mean, half = 0.8 * centre, 1.96 * 0.2**0.5
        figures = Constraint(), Figures(0, -1.96, 1.96), Figures(mean, mean - half, mean + half)
        return find_conflict(
            {"mu": figures}, {"mu": jb.priors.Normal(centre, 0.5)}, set(), 0.95, 30
        )

    assert conflict(2.5) is None
    assert conflict(4.0) == (["mu"], ["mu"])
