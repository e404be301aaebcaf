import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxburr as jb

TIMES = np.array([0.21, 0.48, 0.48, 0.66, 0.83, 1.07, 1.31, 1.31, 1.31, 2.04, 2.75, 3.9])


def log_product(law, failures, right=(), left=(), intervals=()):
    times, ties = np.unique(failures, return_counts=True)
    value = ties @ np.log(np.diff(law.cdf(times), prepend=0.0)) + law.logsf(times[-1])
    value += law.logsf(right).sum() + law.logcdf(left).sum()
    return value + sum(np.log(law.cdf(b) - law.cdf(a)) for a, b in intervals)


def weibull(x):
    return stats.weibull_min(x[0], scale=x[1])


def highest(f, start):
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 4000}
    with np.errstate(all="ignore"):
        return optimize.minimize(lambda x: -f(x), start, method="Nelder-Mead", options=options).x


def test_tied_times_are_fitted_as_scipy_does():
    fit = jb.mps(jb.Weibull, TIMES[::-1])
    bounds = {"c": (0.2, 5), "loc": (0, 0), "scale": (0.2, 5)}
    search = lambda f, **given: optimize.differential_evolution(f, **given, tol=1e-13, seed=0)
    theirs = stats.fit(stats.weibull_min, TIMES, bounds, method="mse", optimizer=search).params
    np.testing.assert_allclose([fit.dist.shape, fit.dist.scale], theirs[::2], rtol=1e-5)
    assert fit.loglik == pytest.approx(weibull(theirs[::2]).logpdf(TIMES).sum(), abs=1e-4)
    assert "Maximum product of spacings" in str(fit.summary("shape"))

    rounded = jb.mps(jb.Weibull, TIMES * (1 + 4e-16 * np.arange(TIMES.size)))
    times, counts = np.unique(TIMES, return_counts=True)
    counted = jb.mps(jb.Weibull, jb.data.from_events(times, np.ones(times.size), counts))
    for other in (rounded, counted):
        assert other.dist.shape == pytest.approx(float(fit.dist.shape), 1e-10)


@pytest.mark.parametrize(
    "parts",
    [
        {"failures": TIMES, "right": [0.1, 0.48, 0.9, 3.9, 3.9, 5.0]},
        {"failures": TIMES, "left": [0.3, 1.0], "intervals": [(0.5, 2.0), (1.0, 1.5)]},
        {"failures": np.random.default_rng(1).weibull(1.5, 300).round(3), "right": [2.0] * 9},
    ],
    ids=["right", "bounded", "long"],
)
def test_censored_fits_and_their_covariance_match_an_optimiser(parts):
    fit, f = (
        jb.mps(jb.Weibull, jb.data.censored(**parts)),
        lambda x: log_product(weibull(x), **parts),
    )
    x = highest(f, [1.0, 1.0])
    np.testing.assert_allclose([fit.dist.shape, fit.dist.scale], x, rtol=1e-6)
    steps = 2e-4 * np.eye(2)
    bend = lambda a, b: (f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b)) / (4e-4) ** 2
    information = -np.array([[bend(a, b) for a in steps] for b in steps])
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(information), rtol=2e-4)


def test_a_power_parameter_and_progressive_data():
    removed = np.arange(TIMES.size) % 3
    fit = jb.mps(jb.Burr12, jb.data.progressive(TIMES, removed))
    f = lambda x: log_product(stats.burr12(*x), TIMES, np.repeat(TIMES, removed))
    np.testing.assert_allclose([fit.dist.c, fit.dist.k], highest(f, [1.0, 1.0]), rtol=1e-6)


class Delayed(jb.Family):
    shape: float = jb.positive()
    scale: float = jb.positive(unit=1)
    delay: float = jb.positive(unit=1)

    def logsf_y(self, y):
        age = jnp.exp(y) - self.delay
        return jnp.where(age > 0, -((jnp.where(age > 0, age, 1.0) / self.scale) ** self.shape), 0.0)

    def loghazard_y(self, y):
        age = (jnp.exp(y) - self.delay) / self.scale
        return jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(age)

    @classmethod
    def starting_values(cls, rough):
        return [{"shape": 1.0, "delay": rough.first / 2}]


def test_a_threshold_is_found_where_the_likelihood_is_unbounded():
    times = 3 + 2 * np.random.default_rng(2).weibull(0.6, 30)
    fit = jb.mps(Delayed, times)
    f = lambda x: log_product(stats.weibull_min(x[0], times.min() - np.exp(x[2]), x[1]), times)
    shape, scale, gap = highest(f, [0.6, 2.0, -4.0])
    found = [fit.dist.shape, fit.dist.scale, times.min() - fit.dist.delay]
    np.testing.assert_allclose(found, [shape, scale, np.exp(gap)], rtol=1e-5)
    assert shape < 1


def test_the_fit_scales_with_the_times_under_grad():
    rate = lambda factor: jb.mps(jb.Exponential, TIMES * factor).dist.rate
    [expected] = highest(lambda x: log_product(stats.expon(scale=1 / x[0]), TIMES), [1.0])
    np.testing.assert_allclose(jax.value_and_grad(rate)(2.0), [expected / 2, -expected / 4], 1e-6)


def test_data_without_spacings_are_refused_or_explained():
    with pytest.raises(jb.DataError, match="records"):
        jb.mps(jb.Weibull, jb.data.records([1, 2, 4]))
    with pytest.raises(jb.DataError, match="entered late"):
        jb.mps(jb.Weibull, jb.data.from_events([2, 3, 4], [1, 1, 1], entry=[0, 1, 1]))
    with pytest.raises(jb.EstimationError, match="no failures, so Weibull has no MPS"):
        jb.mps(jb.Weibull, jb.data.censored([], right=[1, 2]))
    tied = jb.mps(jb.Weibull, [2.0, 2.0, 2.0], throw=False)
    assert tied.status == jb.Status.NO_MAXIMUM and "too few spacings" in tied.message
    with pytest.raises(jb.DataError, match="records"):
        jb.Study(jb.Weibull(1, 1), jb.schemes.Records(5), {"x": "shape"}, {"mps": jb.MPS()})


def test_a_study_keeps_spacings_and_likelihood_apart():
    estimators = {"mle": jb.MLE(), "mps": jb.MPS()}
    study = jb.Study(jb.Weibull(1.5, 2.0), jb.schemes.Type1(15, 2.5), {"x": "shape"}, estimators)
    found = study.run(50, seed=1).estimates["x"]
    for i in range(3):
        lower, upper, _ = study.sample(1, i).rows()
        failures, right = lower[upper < np.inf], lower[upper == np.inf]
        spacings = highest(lambda x, a=failures, b=right: log_product(weibull(x), a, b), [1.0, 1.0])
        likeliest = stats.weibull_min.fit(stats.CensoredData(failures, right=right), floc=0)
        assert found["mps"][i] == pytest.approx(spacings[0], 1e-6)
        assert found["mle"][i] == pytest.approx(likeliest[0], 1e-3)
