"""A user's function of a distribution: its range, which decides the scale of an interval."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxburr as jb

TIMES = np.array([80.0, 92, 95, 101, 104, 110, 121])
Z = stats.norm.ppf(0.95)


class Logistic(jb.Family):
    m: float = jb.real()

    def logsf(self, t):
        return jax.nn.log_sigmoid(-(t - self.m) / 10) - jax.nn.log_sigmoid(self.m / 10)


def loglik(m):
    return np.sum(stats.logistic.logpdf(TIMES, m, 10) - stats.logistic.logsf(0, m, 10))


MLE = optimize.minimize_scalar(lambda m: -loglik(m), (90, 110), tol=1e-12).x
ERROR = (-(loglik(MLE + 0.01) - 2 * loglik(MLE) + loglik(MLE - 0.01)) / 1e-4) ** -0.5


@pytest.mark.parametrize(
    ("phi", "slope"),
    [
        (lambda d: 105 - d.m, 1.0),
        (lambda d: 1e9 - d.m, 1.0),
        (lambda d: (d.m - 97) ** 2 - 4, 2 * (MLE - 97)),  # negative in a narrow window only
        (lambda d: 0.5 - jnp.exp(-((d.m - 98) ** 2)), 2 * (MLE - 98) * np.exp(-((MLE - 98) ** 2))),
    ],
)
def test_a_function_that_may_be_negative_has_a_plain_wald_interval(phi, slope):
    interval = jb.mle(Logistic, TIMES).interval(phi, 0.9)
    centre = float(phi(Logistic(MLE)))
    expected = [centre - Z * slope * ERROR, centre + Z * slope * ERROR]
    np.testing.assert_allclose([interval.lower, interval.upper], expected, rtol=1e-5)


def test_a_function_below_one_only_near_the_origin_is_no_probability():
    interval = jb.mle(Logistic, TIMES).interval(lambda d: (d.m / 102) ** 2, 0.9)
    expected = (MLE / 102) ** 2 * np.exp(np.array([-2, 2]) * Z * ERROR / MLE)
    np.testing.assert_allclose([interval.lower, interval.upper], expected, rtol=1e-5)
    assert interval.upper > 1


def test_a_posterior_of_a_function_that_changes_sign_far_from_the_origin():
    post = jb.posterior(Logistic, TIMES, {"m": jb.priors.Normal(100, 50)})
    density = lambda m: np.exp(loglik(m) - loglik(MLE)) * stats.norm.pdf(m, 100, 50)
    mass = lambda upper, f=lambda m: 1: integrate.quad(lambda m: f(m) * density(m), 0, upper)[0]
    at = lambda p: optimize.brentq(lambda m: mass(m) / mass(200) - p, 50, 150)
    interval = post.interval(lambda d: 105 - d.m, 0.9)
    expected = [105 - at(0.95), 105 - at(0.05)]
    np.testing.assert_allclose([interval.lower, interval.upper], expected, rtol=1e-6)
    mean = mass(200, lambda m: (m - 97) ** 2 - 4) / mass(200)
    assert post.estimate(lambda d: (d.m - 97) ** 2 - 4).value == pytest.approx(mean, rel=1e-6)


def test_a_study_covers_a_negative_truth():
    study = jb.Study(
        truth=Logistic(97.0),
        scheme=jb.schemes.Complete(400),
        targets={"gap": lambda d: 0.5 - jnp.exp(-(((d.m - 100) / 5) ** 2))},
        estimators={"mle": jb.MLE(interval=0.9)},
    )
    row = study.run(replications=200, seed=1).summary().rows()[0]
    assert row["coverage"] == pytest.approx(0.9, abs=0.07)


def test_a_probability_keeps_the_scale_of_the_built_in():
    fit = jb.mle(jb.Weibull, TIMES)
    ours, built_in = fit.interval(lambda d: d.sf(75.0)), fit.interval(jb.Reliability(75.0))
    np.testing.assert_allclose([ours.lower, ours.upper], [built_in.lower, built_in.upper], 1e-10)


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_a_function_may_close_over_a_random_key(make_key):
    post = jb.posterior(jb.Exponential, TIMES, jb.priors.Gamma(2, 3))
    for seed in (0, 1):
        key = make_key(seed)
        phi = lambda d, key=key: jnp.mean(d.ppf(jax.random.uniform(key, (20,))))
        unit = -np.mean(np.log1p(-np.asarray(jax.random.uniform(key, (20,)))))
        assert post.estimate(phi).value == pytest.approx(unit * (3 + TIMES.sum()) / 8, rel=1e-9)
        mle = jb.mle(jb.Exponential, TIMES).estimate(phi).value
        assert mle == pytest.approx(unit * TIMES.mean(), rel=1e-9)
