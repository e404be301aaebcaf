"""Posteriors of models against Student's t, and against grids that share no code with ours."""

import numpy as np
import pytest
from oracles import legendre
from scipy import special, stats

import jaxburr as jb
from jaxburr import losses, priors
from jaxburr.compiling.kernel import bounded_job

RNG = np.random.default_rng(2)
# Columns that are far from 0 and correlated, as stresses are.
X = np.column_stack([np.ones(50), 300 + np.cumsum(RNG.normal(size=(50, 5)), axis=1)])
Y = 1 + (X[:, 1:] - 300) @ [0.5, -0.3, 0.2, 0.1, 0.4] + 0.7 * RNG.normal(size=50)
ROWS = jb.data.complete(np.exp(Y)).with_columns({f"x{i}": X[:, i] for i in range(1, 6)})


@pytest.fixture(autouse=True)
def no_loop():
    with bounded_job():
        yield


def regression(columns, **options):
    """With flat priors on the coefficients and on ln sigma, and the exact law of x' beta."""
    names = [f"x{i}" for i in range(1, columns + 1)]
    prior = {f"mu.{name}": lambda _: 0.0 for name in ["Intercept", *names]}
    model = jb.Regression(jb.Lognormal, mu=" + ".join(names))
    post = jb.posterior(model, ROWS, prior | {"sigma": priors.Jeffreys()}, **options)
    design, freedom = X[:, : columns + 1], len(Y) - columns - 1
    beta, (squares,), *_ = np.linalg.lstsq(design, Y)

    def law(x, noise=0.0):
        variance = np.sum((x @ np.linalg.pinv(design)) ** 2) + noise
        return stats.t(freedom, x @ beta, np.sqrt(variance * squares / freedom))

    mean_sigma = np.sqrt(squares / 2) / special.poch((freedom - 1) / 2, 0.5)
    return post, law, mean_sigma


@pytest.mark.parametrize("columns", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_regression_on_a_grid(columns):
    post, law, mean_sigma = regression(columns)
    slope = law(np.eye(columns + 1)[1])
    assert post.method == "quadrature"
    assert post.estimate("sigma").value == pytest.approx(mean_sigma, rel=1e-7)
    limit = post.quantile("mu.x1", 0.025)
    assert abs(limit.value - slope.ppf(0.025)) < min(limit.error, 1e-5 * abs(limit.value))


def test_a_prediction_at_a_row():
    post, law, _ = regression(1)
    future = post.predict(row={"x1": 303.0})
    assert future.describe() == "the life of a new unit at x1=303"
    exact = np.exp(law(np.array([1.0, 303.0]), 1.0).ppf(0.9))
    assert future.quantile(0.9).value == pytest.approx(exact, rel=1e-6)


def test_a_regression_by_importance_sampling():
    post, law, mean_sigma = regression(5)
    sigma, limit = post.estimate("sigma"), post.quantile("mu.x1", 0.025)
    assert abs(sigma.value - mean_sigma) < sigma.error < 2e-3 * mean_sigma
    slope = law(np.eye(6)[1])
    assert abs(limit.value - slope.ppf(0.025)) < limit.error < 0.06 * slope.std()
    assert post.mode["mu.x1"] == pytest.approx(slope.mean(), rel=1e-8)


def test_lindley_with_seven_parameters():
    """Here the expansion is s (1 + (2k + 3) / 4n), for k coefficients and the MLE s of sigma."""
    post, law, mean_sigma = regression(5, method="lindley")
    best = np.sqrt(np.linalg.lstsq(X, Y)[1][0] / 50)
    assert post.estimate("sigma").value == pytest.approx(best * (1 + 15 / 200), rel=1e-9)
    assert post.quantile("mu.x1", 0.5).value == pytest.approx(law(np.eye(6)[1]).mean(), rel=1e-8)
    assert post.quantile("sigma", 0.5).value == pytest.approx(mean_sigma, rel=0.02)


def test_tierney_kadane_with_seven_parameters():
    post = regression(5, method="tierney_kadane")[0]
    squares = np.linalg.lstsq(X, Y)[1][0]

    def laplace(m):
        """Of sigma^-m exp(-residuals / 2 sigma²), less what does not depend on m."""
        return (7 - m) / 2 * np.log(squares / m) - m / 2 - np.log(m) / 2

    assert post.estimate("sigma").value == pytest.approx(np.exp(laplace(50) - laplace(51)), 1e-8)


class WeibullGrid:
    """Of ln shape and ln scale, under normal priors with deviations 1 and 2."""

    def __init__(self, times, failed, top=2.5):
        (a, wa), (b, wb) = legendre(-3, top, 30, 8), legendre(-4, 8, 60, 8)
        self.shape, self.scale = np.exp(a)[:, None], np.exp(b)[None]
        z = self.shape[..., None] * (np.log(times) - b[None, :, None])
        log_w = (z + a[:, None, None]) @ failed - np.exp(z).sum(axis=2) - failed @ np.log(times)
        log_w += (
            stats.norm.logpdf(a)[:, None] + stats.norm(0, 2).logpdf(b) + np.log(np.outer(wa, wb))
        )
        self.log_integral = special.logsumexp(log_w)
        self.weights = np.exp(log_w - self.log_integral)


@pytest.mark.parametrize("kind", ["groups", pytest.param("competing", marks=pytest.mark.slow)])
def test_two_weibulls_against_independent_grids(kind):
    times, is_x = np.random.default_rng(1).weibull(1.5, 30), np.arange(30) % 2 == 0
    data = jb.data.complete(times).with_columns({"by": np.where(is_x, "x", "y")})
    if kind == "groups":
        model, name = jb.Groups(jb.Weibull, by="by"), "{1}[{0}]".format
        parts = [(times[own], np.ones(15)) for own in (is_x, ~is_x)]
    else:
        model, name = jb.Competing({"x": jb.Weibull, "y": jb.Weibull}, by="by"), "{}.{}".format
        parts = [(times, own * 1.0) for own in (is_x, ~is_x)]
    own = {"shape": priors.LogNormal(0, 1), "scale": priors.LogNormal(0, 2)}
    post = jb.posterior(model, data, {name(x, p): own[p] for x in "xy" for p in own})
    x, y = (WeibullGrid(*part) for part in parts)
    assert post.log_evidence == pytest.approx(x.log_integral + y.log_integral, abs=1e-6)
    linex = -np.log(np.sum(y.weights * np.exp(-2 * y.scale))) / 2
    assert post.estimate(name("y", "scale"), losses.Linex(2.0)).value == pytest.approx(linex, 1e-6)
    below = WeibullGrid(*parts[1], np.log(post.quantile(name("y", "shape"), 0.1).value))
    assert np.exp(below.log_integral - y.log_integral) == pytest.approx(0.1, abs=1e-5)


def test_many_rows_are_sampled():
    data = jb.data.complete(np.exp(np.tile(Y, 200))).with_columns({"x": np.tile(X[:, 1], 200)})
    assert jb.posterior(jb.Regression(jb.Weibull, scale="x"), data).method == "quadrature"
    both = jb.Regression(jb.Weibull, scale="x", shape="x")
    assert jb.posterior(both, data).method == "importance"
    assert jb.posterior(both, data, method="quadrature").method == "quadrature"
