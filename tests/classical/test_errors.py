import jax
import numpy as np
import pytest

import jaxburr as jb

TIMES = np.array([0.21, 0.48, 0.66, 0.83, 1.07, 1.31, 1.62, 2.04, 2.75, 3.9])


def test_a_lognormal_fit_has_the_normal_covariance():
    fit, n, sigma = jb.mle(jb.Lognormal, TIMES), TIMES.size, np.log(TIMES).std()
    assert fit.parameters == ("mu", "sigma")
    np.testing.assert_allclose(fit.covariance, np.diag([1, 0.5]) * sigma**2 / n, atol=1e-12)
    mean = np.exp(np.log(TIMES).mean() + sigma**2 / 2)
    expected = mean * np.sqrt((sigma**2 + sigma**4 / 2) / n)
    assert fit.standard_error(jb.MeanLife()) == pytest.approx(expected, 1e-10)
    assert fit.standard_error(lambda d: -3 * d.mu) == pytest.approx(3 * sigma / n**0.5, 1e-10)


def test_the_covariance_keeps_the_order_in_which_a_power_comes_first():
    class Reversed(jb.Family):
        k: float = jb.positive()
        c: float = jb.positive()
        power_parameter = "k"

        def logsf(self, t):
            return -self.k * jax.numpy.log1p(t**self.c)

    fit = jb.mle(Reversed, TIMES)
    k, c, y = float(fit.dist.k), float(fit.dist.c), np.log(TIMES)
    p = 1 / (1 + TIMES**-c)
    information = [[10 / k**2, p @ y], [p @ y, 10 / c**2 + (k + 1) * (p * (1 - p)) @ y**2]]
    assert fit.parameters == ("k", "c")
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-9)


def test_errors_of_tiny_probabilities_of_fixed_parameters_and_under_grad():
    fit = jb.mle(jb.Weibull, TIMES, fixed={"shape": 1.0})
    assert fit.parameters == ("scale",) and fit.standard_error("shape") == 0
    z = np.array([1.0, 500.0])
    errors = fit.standard_error(jb.Reliability(z * TIMES.mean()))
    np.testing.assert_allclose(errors, z * np.exp(-z) / np.sqrt(10), rtol=1e-9)
    slope = jax.grad(lambda x: jb.mle(jb.Exponential, x * TIMES).standard_error("rate"))(1.0)
    assert slope == pytest.approx(-1 / TIMES.mean() / np.sqrt(10), 1e-9)


def test_there_is_no_error_without_an_estimate():
    none = jb.mle(jb.Weibull, [2.0, 2.0], throw=False)
    assert np.isnan(none.covariance).all() and np.isnan(none.standard_error("shape"))
    with pytest.raises(jb.EstimationError, match="NO_MAXIMUM: the standard error of shape"):
        none.standard_error("shape", throw=True)
    with pytest.raises(jb.EstimationError, match="DIVERGENT"):
        jb.mle(jb.Burr12, TIMES, fixed={"c": 0.3}).standard_error(jb.MeanLife())
