"""Tierney-Kadane and Lindley on a gamma posterior, where everything is known."""

import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr import losses, priors


def approximate(method, n):
    """The posterior is Gamma(n + 3, 2n + 1)."""
    data = jb.data.from_events([2.0], [1], counts=[n])
    return jb.posterior(jb.Exponential, data, priors.Gamma(3, 1), method=method)


def order(method, ask, exact):
    sizes = np.array([200, 800, 3200])
    laws = [stats.gamma(n + 3, scale=1 / (2 * n + 1)) for n in sizes]
    errors = [
        float(ask(approximate(method, n))) - exact(g) for n, g in zip(sizes, laws, strict=True)
    ]
    return np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize("method", ["tierney_kadane", "lindley"])
def test_errors_fall_at_their_theoretical_rates(method):
    mean = order(method, lambda p: p.estimate("rate"), lambda g: g.mean())
    assert mean == pytest.approx(-2, abs=0.07)
    quantile = order(method, lambda p: p.quantile("rate", 0.9), lambda g: g.ppf(0.9))
    assert quantile == pytest.approx(-1.5, abs=0.1)


def test_tierney_kadane_for_a_functional_of_either_sign():
    phi, exact = lambda d: d.rate**3 - 0.125, lambda g: g.moment(3) - 0.125
    assert order("tierney_kadane", lambda p: p.estimate(phi), exact) == pytest.approx(-2, abs=0.07)


def test_tierney_kadane_linex_at_extreme_asymmetry():
    # Laplace's method errs by the same factor on both integrals, so the ratio is exact.
    post = approximate("tierney_kadane", 10)
    for a in (1e-9, -1e-6, 1e-3, 500):
        exact = 13 * np.log1p(a / 21) / a
        assert post.estimate("rate", losses.Linex(a)).value == pytest.approx(exact, rel=1e-9)


def test_lindley_is_the_published_expansion():
    # At the MLE 1/2: variance 1/40, third derivative 160, and log-prior slope 3.
    expected = 0.5 + 3 / 40 + 160 / 40**2 / 2
    assert approximate("lindley", 10).estimate("rate").value == pytest.approx(expected, rel=1e-12)
