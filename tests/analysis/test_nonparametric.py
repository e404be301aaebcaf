import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxburr as jb
from jaxburr.analysis.nonparametric import survival_curve


def at(curve, t):
    return np.append(1.0, curve[1])[np.searchsorted(curve[0], t * (1 + 1e-12), side="right")]


@given(st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=30))
def test_kaplan_meier_matches_scipy(rows):
    times, failed = map(np.array, zip(*rows, strict=True))
    oracle = stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf
    grid = np.arange(0.5, 10, 0.5)
    found = at(survival_curve(jb.data.from_events(times, failed)), grid)
    np.testing.assert_allclose(found, oracle.evaluate(grid), atol=1e-12)


def test_a_unit_is_at_risk_only_after_its_entry():
    data = jb.data.from_events([2, 3, 4, 5, 6], [1, 0, 1, 1, 0], entry=[0, 0, 2, 1, 4.5])
    times, survival = survival_curve(data)
    np.testing.assert_allclose(times, [2, 4, 5])
    np.testing.assert_allclose(survival, np.cumprod([2 / 3, 1 / 2, 1 / 2]))


def test_unobserved_failures():
    times, survival = survival_curve(jb.data.progressive([1.0, 2.0, 3.0], [2, 0, 1], unobserved=4))
    np.testing.assert_allclose([times, survival], [[1, 2, 3], [1 / 2, 1 / 3, 1 / 6]], rtol=1e-8)


def test_current_status_data_give_the_isotonic_regression():
    from scipy.optimize import isotonic_regression

    rng = np.random.default_rng(0)
    seen = np.sort(rng.uniform(0.1, 3, 2000))
    failed = rng.exponential(size=seen.size) < seen
    curve = survival_curve(jb.data.censored([], right=seen[~failed], left=seen[failed]))
    np.testing.assert_allclose(1 - at(curve, seen), isotonic_regression(failed * 1.0).x, atol=1e-7)


@given(st.integers(0, 10_000))
def test_narrow_intervals_give_kaplan_meier_also_with_delayed_entry(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3, 25) * 1.0
    times, failed = entry + rng.integers(1, 6, 25), rng.random(25) < 0.7
    bounds = np.where(failed, times - 0.25, times), np.where(failed, times, np.inf)
    turnbull = survival_curve(jb.data.from_bounds(*bounds, entry=entry))
    plain = survival_curve(jb.data.from_events(times, failed, entry=entry))
    grid = np.arange(1.0, 9)
    np.testing.assert_allclose(at(turnbull, grid), at(plain, grid), atol=1e-7)


@given(st.integers(0, 10_000))
def test_turnbull_meets_the_conditions_for_a_maximum(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 12, 40) * 1.0
    upper = np.where(rng.random(40) < 0.2, np.inf, lower + rng.integers(0, 5, 40))
    upper = np.where(lower == 0, 3.0, upper)
    grid = np.arange(0.5, 17, 0.5)
    mass = -np.diff([1, *at(survival_curve(jb.data.from_bounds(lower, upper)), grid[:-1]), 0])
    inside = ((grid > lower[:, None]) & (grid <= upper[:, None])) | (grid == upper[:, None])
    # No point could raise the likelihood by taking more mass.
    assert np.max(inside.T @ (1 / (inside @ mass))) == pytest.approx(40, rel=1e-6)


def test_records_are_refused():
    with pytest.raises(jb.DataError, match="records"):
        survival_curve(jb.data.records([1.0, 2.0]))
