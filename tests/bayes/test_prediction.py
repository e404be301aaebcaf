import numpy as np
import pytest
from oracles import legendre
from scipy import stats

import jaxburr as jb
from jaxburr import priors

TIMES = np.array([0.5, 1.0, 2.0])


def average(law, g):
    rate, weight = legendre(0, 20, 200)
    return weight @ (law.pdf(rate) * g(rate))


def test_a_later_failure_of_a_censored_test():
    post = jb.posterior(jb.Exponential, jb.data.type2(TIMES, 8), priors.Gamma(2, 1))
    law, third = stats.gamma(5, scale=1 / 14.5), post.predict(steps=3)
    beyond = lambda y: average(law, lambda r: stats.binom(5, -np.expm1(-r * (y - 2))).cdf(2))
    np.testing.assert_allclose(third.sf([1.0, 4.0]).value, [1, beyond(4.0)], rtol=1e-10)
    assert beyond(float(third.quantile(0.25))) == pytest.approx(0.75, rel=1e-10)
    assert third.describe() == "failure 3 of the 5 units still running"
    with pytest.raises(jb.DataError, match="failure 6 of the 5 running"):
        post.predict(steps=6)


def test_a_new_unit_has_a_lomax_law():
    post = jb.posterior(jb.Exponential, TIMES, priors.Gamma(2, 1))
    for prediction, units in ((post.predict(), 1), (post.predict(new_units=4), 4)):
        interval, law = prediction.interval(0.9), stats.lomax(5, scale=4.5 / units)
        np.testing.assert_allclose([interval.lower, interval.upper], law.interval(0.9), rtol=1e-9)


def test_the_next_lower_record():
    post = jb.posterior(jb.GenExp, jb.data.records(TIMES[::-1], lower=True), priors.Gamma(2, 1))
    level = lambda t: -np.log1p(-np.exp(-t))
    below = lambda y: ((1 + level(0.5)) / (1 + level(y))) ** 5
    assert post.predict().sf(0.2).value == pytest.approx(1 - below(0.2), rel=1e-10)
    assert below(float(post.predict().quantile(0.1))) == pytest.approx(0.1, rel=1e-9)
