import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.compiling.kernel import kernel


def burr(c, k, s=1):
    return lambda t: -k * mp.log1p((t / s) ** c)


def log1mexp(x):
    return mp.log(-mp.expm1(x)) if x > -1 else mp.log1p(-mp.exp(x))


def genexp(theta, s=1):
    return lambda t: log1mexp(theta * log1mexp(-t / s))


def lognormal(t):
    z = (mp.log(t) - 1) / mp.mpf("0.5")
    return mp.log(mp.ncdf(-z)) if z > 0 else mp.log1p(-mp.ncdf(z))


def expweibull(t):
    return genexp(0.5)((t / 3) ** 2)


def gamma(t):
    if t < 1:
        return mp.log1p(-mp.gammainc(2.5, 0, t / 3, regularized=True))
    return mp.log(mp.gammainc(2.5, t / 3, regularized=True))


class OwnExpWeibull(jb.Family):
    theta: float = jb.positive()
    shape: float = jb.positive()
    scale: float = jb.positive(unit=1)

    def logsf(self, t):
        return jnp.log(1 - (1 - jnp.exp(-((t / self.scale) ** self.shape))) ** self.theta)


class OwnBurr(jb.Family):
    c: float = jb.positive()
    k: float = jb.positive()

    def logsf(self, t):
        return -self.k * jnp.log1p(t**self.c)


CASES = [
    (jb.Burr12(2.5, 1.5), burr(2.5, 1.5), stats.burr12(2.5, 1.5).mean()),
    (OwnBurr(2.5, 1.5), burr(2.5, 1.5), stats.burr12(2.5, 1.5).mean()),
    (jb.Burr12Scaled(3, 2, 40), burr(3, 2, 40), stats.burr12(3, 2, scale=40).mean()),
    (jb.GenExp(2.5), genexp(2.5), float(mp.digamma(3.5) + mp.euler)),
    (jb.GenExpScaled(2**-11, 8), genexp(2**-11, 8), 8 * float(mp.digamma(1 + 2**-11) + mp.euler)),
    (jb.Weibull(1.5, 3), lambda t: -((t / 3) ** 1.5), stats.weibull_min(1.5, scale=3).mean()),
    (jb.Lognormal(1, 0.5), lognormal, np.exp(1.125)),
    (jb.LogLogistic(4, 2), burr(4, 1, 2), stats.fisk(4, scale=2).mean()),
    (jb.Lomax(3, 2), burr(1, 3, 2), 1.0),
    (jb.Exponential(4), lambda t: -4 * t, 0.25),
    (jb.InverseWeibull(1.5, 2), lambda t: log1mexp(-((t / 2) ** -1.5)), 2 * float(mp.gamma(1 / 3))),
    (jb.Burr3(3, 0.5, 2), lambda t: log1mexp(burr(-3, 0.5, 2)(t)), stats.burr(3, 0.5, 0, 2).mean()),
    (jb.ExpWeibull(0.5, 2, 3), expweibull, stats.exponweib(0.5, 2, 0, 3).expect(epsabs=1e-13)),
    (OwnExpWeibull(0.5, 2, 3), expweibull, stats.exponweib(0.5, 2, 0, 3).expect(epsabs=1e-13)),
    (
        jb.Gompertz(0.5, 1e6),
        lambda t: -mp.expm1(t / 1e6) / 2,
        1e6 * float(mp.e1(0.5) * mp.exp(0.5)),
    ),
    (jb.Gamma(2.5, 3), gamma, 7.5),
]
TIMES = np.array([1e-100, 1e-20, 1e-3, 0.3, 1.0, 4.0, 35.0, 60.0, 900.0, 1e8])
LEVELS = np.array([1e-200, 1e-12, 0.01, 0.5, 0.99])


def everything(dist):
    edges = np.array([-1.0, 0.0, np.inf])
    return (
        (jb.Family.logsf(dist, TIMES), dist.logcdf(TIMES), dist.logpdf(TIMES), dist.hazard(TIMES)),
        (dist.ppf(LEVELS), dist.isf(LEVELS), dist.mean()),
        (dist.sf(edges), dist.cdf(edges), dist.pdf(edges), dist.ppf(np.array([0.0, 1.0, 2.0]))),
    )


@pytest.mark.parametrize(("dist", "logsf", "mean"), CASES, ids=[repr(c[0]) for c in CASES])
def test_a_family_agrees_with_mpmath_far_into_both_tails(dist, logsf, mean):
    # XLA takes long over the loops of these.
    has_loops = isinstance(dist, jb.Gamma | jb.ExpWeibull | OwnExpWeibull)
    run = kernel("a test") if has_loops else jax.jit
    values, (lower, upper, our_mean), edges = run(everything)(dist)
    with mp.workdps(60):
        times = [mp.mpf(t) for t in TIMES]
        hazards = [-mp.diff(lambda y: logsf(mp.exp(y)), mp.log(t)) / t for t in times]
        expected = (
            [logsf(t) for t in times],
            [log1mexp(logsf(t)) for t in times],
            [mp.log(h) + logsf(t) for h, t in zip(hazards, times, strict=True)],
            hazards,
        )
        for ours, exact in zip(values, expected, strict=True):
            np.testing.assert_allclose(ours, np.array(exact, float), rtol=2e-12, atol=1e-300)
        for p, early, late in zip(LEVELS, map(float, lower), map(float, upper), strict=True):
            if early > 0:
                assert float(-mp.expm1(logsf(mp.mpf(early)))) == pytest.approx(p, rel=1e-11, abs=0)
            if late > 0:
                assert float(logsf(mp.mpf(late))) == pytest.approx(np.log(p), rel=1e-11)
    assert our_mean == pytest.approx(mean, rel=1e-10)
    np.testing.assert_array_equal(edges[0], [1, 1, 0])
    np.testing.assert_array_equal(edges[1], [0, 0, 1])
    np.testing.assert_array_equal(edges[2][::2], [0, 0])
    np.testing.assert_array_equal(edges[3], [0, np.inf, np.nan])


@pytest.mark.parametrize("family", [jb.Burr12, OwnBurr])
def test_burr_density_where_scipy_overflows(family):
    assert family(129, 0.00986).logpdf(263) == pytest.approx(-12.419, abs=5e-4)


@pytest.mark.parametrize("family", [jb.Burr12, OwnBurr])
def test_a_mean_that_does_not_exist_is_infinite(family):
    means = jax.jit(family.mean)(family([1.0, 2.0, 2.0], [0.4, 0.5, 0.52]))
    np.testing.assert_allclose(means, [np.inf, np.inf, stats.burr12(2, 0.52).mean()], rtol=1e-9)


def test_the_density_at_zero_is_its_limit():
    np.testing.assert_allclose(jb.Weibull([0.5, 1, 2], 4).pdf(0), [np.inf, 0.25, 0], rtol=1e-12)


def test_samples_follow_the_distribution():
    draws = jb.Burr12(2, 3).sample(jax.random.key(0), (5000,))
    assert stats.kstest(np.asarray(draws), stats.burr12(2, 3).cdf).pvalue > 0.01


def test_a_distribution_is_a_frozen_pytree_with_checked_parameters():
    dist = jb.Burr12(2, 3)
    assert jax.tree.leaves(dist) == [2.0, 3.0]
    assert dist == jb.Burr12(2.0, 3.0)
    with pytest.raises(AttributeError):
        dist.c = 1
    with pytest.raises(jb.DataError, match="k of Burr12 must be finite and above 0, got -3"):
        jb.Burr12(2, -3)
