"""Each simulator against the laws of its order statistics, or against the test run unit by unit."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.model.data import terms_of

SAMPLES = 10_000
LAW = stats.burr12(2.0, 1.5)
# Of about a hundred tests, none should come this low by chance.
LEVEL = 1e-4
REMOVED = [2, 0, 3, 0, 1]


def draw(scheme):
    """Times, failures and units leaving at each time, with a row for each sample."""
    keys = jax.random.split(jax.random.key(1), SAMPLES)
    sample = jax.jit(jax.vmap(lambda key: terms_of(scheme.sample(key, jb.Burr12(2.0, 1.5)))))
    terms = jax.tree.map(np.asarray, sample(keys))
    return np.exp(terms.points.y), terms.points.hazard, terms.points.survival, terms.lefts


def lifetimes(n):
    return LAW.rvs((SAMPLES, n), random_state=np.random.default_rng(2))


def assert_law(values, law):
    assert stats.kstest(values, law.cdf).pvalue > LEVEL


def assert_alike(values, others):
    # Rounded, so that an atom at the time limit is the same number on both sides.
    assert stats.ks_2samp(values.round(12), others.round(12), method="asymp").pvalue > LEVEL


def run_progressive(removed, time=np.inf):
    """Put units on test, and withdraw survivors at random until `time`."""
    # The units are in random order, so withdrawing the first that remain is withdrawing at random.
    units = lifetimes(len(removed) + sum(removed))
    times, withdrawn = [], []
    for count in removed:
        times.append(units.min(axis=1))
        units[np.arange(SAMPLES), units.argmin(axis=1)] = np.inf
        alive = np.isfinite(units)
        leaving = alive & (alive.cumsum(axis=1) <= count * (times[-1] < time)[:, None])
        units[leaving] = np.inf
        withdrawn.append(leaving.sum(axis=1))
    withdrawn[-1] += np.isfinite(units).sum(axis=1)
    return np.transpose(times), np.transpose(withdrawn)


@pytest.mark.parametrize(
    ("scheme", "r"), [(jb.schemes.Complete(9), 9), (jb.schemes.Type2(9, 5), 5)], ids=repr
)
def test_order_statistics_are_beta(scheme, r):
    times, failed, leaving, _ = draw(scheme)
    for i, column in enumerate(np.sort(times).T, 1):
        assert_law(LAW.cdf(column), stats.beta(i, 9 - i + 1))
    assert (failed.sum(axis=1) == r).all() and (leaving.sum(axis=1) == 9).all()
    assert (leaving[np.arange(SAMPLES), times.argmax(axis=1)] == 1 + 9 - r).all()


def test_progressive_spacings_are_independent_exponentials():
    times, _, leaving, _ = draw(jb.schemes.Progressive(REMOVED))
    spacings = np.diff(-LAW.logsf(times), prepend=0.0) * np.array([11, 8, 7, 3, 2])
    for spacing, column, by_hand in zip(
        spacings.T, times.T, run_progressive(REMOVED)[0].T, strict=True
    ):
        assert_law(spacing, stats.expon())
        assert_alike(column, by_hand)
    assert np.abs(np.corrcoef(spacings.T) - np.eye(5)).max() < 4 / SAMPLES**0.5
    assert (leaving - 1 == REMOVED).all()


def test_general_progressive_starts_after_the_unobserved_failures():
    times, _, _, lefts = draw(jb.schemes.Progressive(REMOVED, unobserved=3))
    assert_law(LAW.cdf(times[:, 0]), stats.beta(4, 11))
    for column, by_hand in zip(times.T, run_progressive([0] * 3 + REMOVED)[0].T[3:], strict=True):
        assert_alike(column, by_hand)
    assert (lefts.weight == 3).all() and (np.exp(lefts.y[:, 0]) == times[:, 0]).all()


@pytest.mark.parametrize("lower", [False, True])
def test_records_are_a_poisson_process_in_the_cumulative_hazard(lower):
    times = draw(jb.schemes.Records(5, lower))[0]
    levels = -(LAW.logcdf if lower else LAW.logsf)(times)
    for i in range(5):
        assert_law(levels[:, i], stats.gamma(i + 1))
    assert_law(np.diff(levels).ravel(), stats.expon())


def test_type1_failures_are_binomial_and_truncated():
    times, failed, leaving, _ = draw(jb.schemes.Type1(6, 0.6))
    counts = np.bincount(failed.sum(axis=1).astype(int), minlength=7)
    expected = SAMPLES * stats.binom(6, LAW.cdf(0.6)).pmf(np.arange(7))
    assert stats.chisquare(counts, expected).pvalue > LEVEL
    assert_law(LAW.cdf(times[failed == 1]), stats.uniform(0, LAW.cdf(0.6)))
    np.testing.assert_allclose(times[failed == 0], 0.6)
    assert (leaving == 1).all()


@pytest.mark.parametrize(("stop", "pick"), [("first", np.minimum), ("last", np.maximum)])
def test_hybrid_stops_at_the_failure_or_the_time(stop, pick):
    times, failed, _, _ = draw(jb.schemes.Hybrid(8, 3, 0.6, stop))
    counts = np.bincount(failed.sum(axis=1).astype(int), minlength=9)
    expected = np.bincount(pick(np.arange(9), 3), stats.binom(8, LAW.cdf(0.6)).pmf(range(9)), 9)
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], SAMPLES * expected[expected > 0]).pvalue > LEVEL
    units = np.sort(lifetimes(8))
    by_hand = np.minimum(units, pick(units[:, 2:3], 0.6))
    for column, other in zip(np.sort(times).T, by_hand.T, strict=True):
        assert_alike(column, other)


def test_adaptive_progressive_stops_withdrawing_after_its_time():
    times, _, leaving, _ = draw(jb.schemes.AdaptiveProgressive(REMOVED, 0.4))
    by_hand, withdrawn = run_progressive(REMOVED, 0.4)
    for i in range(5):
        assert_alike(times[:, i], by_hand[:, i])
        assert_alike(leaving[:, i] - 1, withdrawn[:, i])
    assert (leaving[:, :4] - 1 == (times[:, :4] < 0.4) * REMOVED[:4]).all()
    assert (leaving.sum(axis=1) == 11).all()
