"""With the log-likelihood as the estimate, an observation's influence is its own factor."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.analysis import influence

DIST, ORACLE = jb.Weibull(1.5, 2.0), stats.weibull_min(1.5, scale=2.0)
slopes_of = jax.jit(jax.grad(lambda terms: terms.log_likelihood(DIST)))


def observations(data):
    terms, _ = influence.separated(data, jb.Weibull)
    return influence.observations(data, terms, jax.device_get(slopes_of(terms)))


def by_log_time(f, step=1e-6):
    return (f(np.exp(step)) - f(np.exp(-step))) / (2 * step)


def test_every_kind_of_censoring():
    lower, upper = [1.0, 2.0, 0.0, 0.5], [1.0, np.inf, 0.7, 1.5]
    seen = observations(jb.data.from_bounds(lower, upper, [2, 3, 4, 5], entry=[0, 0.4, 0, 0]))
    assert seen.kind.tolist() == ["failure", "running", "entry", "left", "interval"]
    np.testing.assert_array_equal(seen.units, [2, 3, 3, 4, 5])
    np.testing.assert_allclose(seen.time, [1.0, 2.0, 0.4, 0.7, 0.5])
    np.testing.assert_allclose(seen.upper, [np.nan] * 4 + [1.5])

    def factors(s):
        between = np.log(ORACLE.cdf(1.5 * s) - ORACLE.cdf(0.5 * s))
        points = [ORACLE.logpdf(s), ORACLE.logsf(2 * s), -ORACLE.logsf(0.4 * s)]
        return np.array([*points, ORACLE.logcdf(0.7 * s), between])

    np.testing.assert_allclose(seen.by_weight, factors(1.0))
    np.testing.assert_allclose(seen.by_log_time, by_log_time(factors), rtol=1e-6)


def test_withdrawn_units_are_apart_from_the_failure_at_their_time():
    seen = observations(jb.data.progressive([0.5, 1.0], [3, 0]))
    assert seen.kind.tolist() == ["failure", "running", "failure"]
    expected = [ORACLE.logpdf(0.5), ORACLE.logsf(0.5), ORACLE.logpdf(1.0)]
    np.testing.assert_allclose(seen.by_weight, expected)


@pytest.mark.parametrize("lower", [False, True])
def test_a_record_counts_given_the_one_before(lower):
    values = np.array([0.5, 1.2, 3.0])[:: -1 if lower else 1]
    condition = ORACLE.logcdf if lower else ORACLE.logsf
    seen = observations(jb.data.records(values, lower))
    expected = ORACLE.logpdf(values) - np.append(0, condition(values[:-1]))
    np.testing.assert_allclose(seen.by_weight, expected)
    own = lambda s: ORACLE.logpdf(values * s) - condition(values * s) * [1, 1, 0]
    np.testing.assert_allclose(seen.by_log_time, by_log_time(own), rtol=1e-6)
