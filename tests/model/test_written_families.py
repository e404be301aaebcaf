"""Families as people write them, against SciPy, closed forms and plain grids."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import betainc, gammaincc, ndtr
from scipy import optimize, special, stats

import jaxburr as jb
from jaxburr.compiling.kernel import kernel
from jaxburr.model import sampling

MIDDLES = (np.arange(30) + 0.5) / 30
GAMMA = jb.priors.Gamma(2, 1)


@kernel("a test")
def functions(dist, t, p):
    return dist.sf(t), dist.cdf(t), dist.pdf(t), dist.ppf(p), dist.mean()


def assert_is(dist, law, times, rtol=1e-9):
    levels = np.array([0.0, 1e-9, 0.3, 0.99, 1.0])
    expected = law.sf(times), law.cdf(times), law.pdf(times), law.ppf(levels), law.mean()
    for ours, theirs in zip(functions(dist, np.array(times), levels), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rtol)


def best(log_likelihood, start):
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxiter": 5000}
    found = optimize.minimize(
        lambda x: -log_likelihood(*x), start, method="Nelder-Mead", options=options
    )
    return found.x, -found.fun


class Power(jb.Family):
    b: float = jb.positive()

    def support(self):
        return 0.0, 1.0

    def logcdf(self, t):
        return self.b * jnp.log(t)


class Kumaraswamy(jb.Family):
    a: float = jb.positive()
    b: float = jb.positive()

    def logsf(self, t):
        return self.b * jnp.log1p(-(t**self.a))


class Rayleigh(jb.Family):
    s: float = jb.positive(unit=1)

    def logpdf(self, t):
        return jnp.log(t / self.s**2) - (t / self.s) ** 2 / 2


class Cure(jb.Family):
    p: float = jb.bounded(0, 1)

    def logsf(self, t):
        return jnp.log(1 - self.p + self.p * jnp.exp(-(t**1.5)))


class TwoParameterExponential(jb.Family):
    mu: float = jb.positive(unit=1)
    s: float = jb.positive(unit=1)

    def logsf(self, t):
        return jnp.where(t > self.mu, -(t - self.mu) / self.s, 0.0)


def test_a_family_by_its_distribution_function_and_support():
    assert_is(Power(2.5), stats.powerlaw(2.5), [1e-9, 0.3, 0.999, 1.5])
    assert jb.mle(Power, MIDDLES).dist.b == pytest.approx(-1 / np.log(MIDDLES).mean(), rel=1e-10)


def test_a_family_by_its_density_alone():
    assert_is(Rayleigh(2.0), stats.rayleigh(scale=2), [1e-9, 0.5, 2.8, 30.0])
    fit = jb.mle(Rayleigh, jb.data.censored([1.0, 2.0, 2.5], right=[0.5, 4.0]))
    assert fit.dist.s == pytest.approx(np.sqrt(27.5 / 6), rel=1e-9)


def test_a_density_on_an_interval():
    class Arch(jb.Family):
        end: float = jb.positive(unit=1)

        def support(self):
            return 1.0, 1 + self.end

        def logpdf(self, t):
            x = (t - 1) / self.end
            return jnp.log(12 * x * (1 - x) ** 2 / self.end)

    assert_is(Arch(3.0), stats.beta(2, 3, 1, 3), [0.5, 1.01, 2.0, 3.9, 5.0])


def test_data_outside_a_fixed_support_are_refused():
    with pytest.raises(jb.DataError, match=r"until 1\.5, but the support of Power ends at 1"):
        jb.mle(Power, [0.2, 1.5])
    with pytest.raises(jb.DataError, match="support of Kumaraswamy ends at 1"):
        jb.posterior(Kumaraswamy, jb.data.censored([0.2], right=[3.0]))
    with pytest.raises(jb.DataError, match=r"failed by 0\.5, but .* starts at 1"):
        jb.mle(TwoParameterExponential, [0.5, 2.0], fixed={"mu": 1.0})


def test_an_undeclared_end_is_respected_by_means_and_the_test_for_divergence():
    found = functions(Kumaraswamy(2.0, 0.5), np.array(1.2), np.array(1.0))
    np.testing.assert_allclose(found, [0, 1, 0, 1, np.pi / 4], rtol=1e-11)
    x = (1 - (1 - MIDDLES) ** (1 / 3)) ** 0.5
    a, b = np.meshgrid(np.geomspace(0.2, 10, 150), np.geomspace(0.2, 30, 150))
    height = sum(np.log(a * b) + (a - 1) * np.log(t) + (b - 1) * np.log1p(-(t**a)) for t in x)
    weights = np.exp(height - a - b) * (a * b) ** 2
    expected = np.average(b * special.beta(1 + 1 / a, b), weights=weights)
    assert expected == pytest.approx(0.46125, abs=5e-6)
    post = jb.posterior(Kumaraswamy, x, {"a": GAMMA, "b": GAMMA})
    assert post.estimate(jb.MeanLife()).value == pytest.approx(expected, rel=1e-7)


def test_a_support_starts_where_the_survival_reaches_one():
    class Pareto(jb.Family):
        index: float = jb.positive()
        least: float = jb.positive(unit=1)

        def logsf(self, t):
            return -self.index * jnp.log(t / self.least)

    assert_is(Pareto(2.5, 3.0), stats.pareto(2.5, scale=3), [1.0, 3.001, 50.0])


def test_a_posterior_whose_support_moves():
    class GeneralizedPareto(jb.Family):
        xi: float = jb.real()
        s: float = jb.positive(unit=1)

        def logsf(self, t):
            return -jnp.log1p(self.xi * t / self.s) / self.xi

    x = np.sort(stats.genpareto(-0.3, scale=2).isf(np.random.default_rng(1).uniform(size=40)))
    room, s = np.meshgrid(np.geomspace(1e-9, 4, 300), np.geomspace(0.3, 15, 200))
    xi = room - s / x.max()
    weights = np.exp(sum(stats.genpareto.logpdf(t, xi, scale=s) for t in x) - xi**2 / 2 - s)
    weights *= room * s**2
    expected = np.average(stats.genpareto.sf(1.0, xi, scale=s), weights=weights)
    assert expected == pytest.approx(0.5814, abs=5e-5)
    post = jb.posterior(GeneralizedPareto, x, {"xi": jb.priors.Normal(0, 1), "s": GAMMA})
    assert post.estimate(jb.Reliability(1.0)).value == pytest.approx(expected, rel=1e-6)


def test_a_maximum_on_the_edge_and_the_posterior_beside_it():
    x = 1 - 2 * np.log(1 - MIDDLES)
    fit = jb.mle(TwoParameterExponential, x)
    assert (fit.dist.mu, fit.dist.s) == pytest.approx((x.min(), x.mean() - x.min()), rel=1e-10)
    assert "on the edge" in fit.message
    assert np.isnan(fit.interval("mu", throw=False).lower)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    mu, s = np.meshgrid(x.min() * (nodes + 1) / 2, np.geomspace(0.5, 12, 200))
    weights = weights * np.exp(-(x.sum() - 30 * mu) / s - mu - s) * mu * s**-28.0
    post = jb.posterior(TwoParameterExponential, x, {"mu": GAMMA, "s": GAMMA})
    assert post.estimate("mu").value == pytest.approx(np.average(mu, weights=weights), rel=1e-7)


def test_a_maximum_on_both_edges_has_its_derivatives():
    class Uniform(jb.Family):
        start: float = jb.positive(unit=1)
        width: float = jb.positive(unit=1)

        def support(self):
            return self.start, self.start + self.width

        def logcdf(self, t):
            return jnp.log((t - self.start) / self.width)

    @kernel("a test")
    def width(x):
        return jax.jvp(lambda t: jb.mle(Uniform, t).dist.width, (x,), (np.array([1.0, 10, 100]),))

    assert tuple(width(np.array([2.0, 3.0, 7.0]))) == pytest.approx((5.0, 99.0), rel=1e-9)


def test_units_that_never_fail():
    sf, _, _, quantiles, mean = functions(Cure(0.6), np.array(np.inf), np.array([0.3, 0.61]))
    np.testing.assert_allclose([sf, *quantiles, mean], [0.4, np.log(2) ** (2 / 3), np.inf, np.inf])
    draw = kernel("a test")(
        lambda d: sampling.order_statistics(jax.random.key(0), d, np.arange(2e3, 0, -1))
    )
    y = np.asarray(draw(Cure(0.6)))
    assert np.all(y[1:] >= y[:-1])
    assert stats.binomtest(int(np.sum(y == np.inf)), y.size, 0.4).pvalue > 0.01


def test_a_study_of_units_that_never_fail():
    study = jb.Study(Cure(0.6), jb.schemes.Hybrid(30, 18, 3.0), {"p": "p"}, {"m": jb.MLE()})
    estimates = study.run(replications=16, seed=0).estimates["p"]["m"]
    assert np.isclose(estimates[[1, 6, 9, 12]], 0.56982, atol=5e-6).any()
    for i in (1, 6, 9, 12):  # The test ends at t = 3, so the estimate is a ratio.
        share = study.sample(0, i).n_failures / 30
        assert estimates[i] == pytest.approx(share / -np.expm1(-(3**1.5)), rel=1e-8)


def test_a_textbook_formula_keeps_its_digits():
    class Textbook(jb.Family):
        a: float = jb.positive()
        th: float = jb.positive()
        s: float = jb.positive(unit=1)

        def logsf(self, t):
            return jnp.log(1 - (1 - jnp.exp(-((t / self.s) ** self.a))) ** self.th)

    x = np.sort(stats.exponweib(0.2, 4, scale=2).rvs(50, random_state=0))
    expected, loglik = best(
        lambda a, th, s: stats.exponweib.logpdf(x, th, a, 0, s).sum(), [4, 0.2, 2]
    )
    fit = jb.mle(Textbook, x)
    assert (fit.dist.a, fit.dist.th, fit.dist.s) == pytest.approx(expected, rel=1e-5)
    assert fit.loglik == pytest.approx(loglik, abs=1e-10)


@pytest.mark.parametrize(
    "form", [lambda z: jnp.log1p(-jnp.exp(-z)), lambda z: jnp.log(-jnp.expm1(-z))]
)
def test_the_mean_of_a_heavy_tail(form):
    class InverseWeibull(jb.Family):
        a: float = jb.positive()
        s: float = jb.positive(unit=1)

        def logsf(self, t):
            return form((t / self.s) ** -self.a)

    for a, right in ((1.08, 10.6347), (1.2, 5.10914)):
        fit = jb.mle(InverseWeibull, stats.invweibull(a).ppf((np.arange(40) + 0.5) / 40))
        mean = fit.estimate(jb.MeanLife()).value
        assert mean == pytest.approx(
            float(fit.dist.s) * special.gamma(1 - 1 / float(fit.dist.a)), rel=1e-9
        )
        assert mean == pytest.approx(right, rel=1e-5)


def test_lost_digits_are_reported():
    class Lognormal(jb.Family):
        mu: float = jb.real(log_time=True)

        def logsf(self, t):
            return jnp.log(1 - ndtr(jnp.log(t) - self.mu))

    scores = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    assert jb.mle(Lognormal, np.exp(scores + 1)).dist.mu == pytest.approx(1.0, rel=1e-9)
    fit = jb.mle(Lognormal, jb.data.censored(np.exp(scores), right=[np.exp(7.8)]), throw=False)
    assert fit.status == jb.Status.INACCURATE
    assert "loses its digits" in fit.message


def test_a_mean_whose_tail_is_lost_is_no_number():
    class Heavy(jb.Family):
        power: float = jb.positive()

        def logcdf(self, t):
            return jnp.log(jnp.tanh(self.power * jnp.log1p(t) / 2))

    assert np.isnan(kernel("a test")(lambda dist: dist.mean())(Heavy(1.1)))


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"logsf": lambda d, t: -((t / d.s) ** -2.0)}, "rises with time"),
        ({"logsf": lambda d, t: jnp.exp(-t / d.s)}, "not between 0 and 1"),
        ({"logpdf": lambda d, t: -t / d.s}, "do not add up to 1"),
        ({"logsf": lambda d, t: -t / d.s, "logpdf": lambda d, t: -t / d.s}, "not the slope"),
        ({}, "must define logsf"),
    ],
)
def test_what_is_no_distribution_is_refused(formulas, message):
    body = {"__annotations__": {"s": float}, "s": jb.positive(unit=1), **formulas}
    family = type("Slip", (jb.Family,), body)
    data = jb.data.type2(np.sort(np.random.default_rng(1).weibull(2, 30))[:20], 30)
    for call in (jb.mle, jb.posterior):
        with pytest.raises(jb.DataError, match=message):
            call(family, data)


def test_a_survival_that_rises_at_the_fit_alone_is_refused():
    class Quadratic(jb.Family):
        b: float = jb.real()

        def logsf(self, t):
            return -t - self.b * t**2

    data = jb.data.censored([0.1, 0.2, 0.3], right=[2.0] * 3)
    fit = jb.mle(Quadratic, data, throw=False)
    assert fit.status == jb.Status.INVALID_INPUT
    assert "the survival of Quadratic" in fit.message


def test_a_formula_may_call_the_derived_functions():
    class Circular(jb.Family):
        rate: float = jb.positive(unit=-1)

        def logsf(self, t):
            return -self.rate * t

        def logpdf(self, t):
            return jnp.log(self.hazard(t) * self.sf(t))

    assert jb.mle(Circular, [1.0, 3.0]).dist.rate == pytest.approx(0.5, rel=1e-10)


def test_the_incomplete_gamma_function():
    class Gamma(jb.Family):
        a: float = jb.positive()
        s: float = jb.positive(unit=1)

        def logsf(self, t):
            return jnp.log(gammaincc(self.a, t / self.s))

    x = [0.5, 0.9, 1.4, 1.9, 2.3, 3.1, 4.4]
    dist, (a, _, s) = jb.mle(Gamma, x).dist, stats.gamma.fit(x, floc=0)
    assert (dist.a, dist.s) == pytest.approx((a, s), rel=1e-9)
    assert (a, s) == pytest.approx((2.5321, 0.8181), abs=5e-5)


def test_the_incomplete_beta_function():
    class BetaPrime(jb.Family):
        a: float = jb.positive()
        b: float = jb.positive()

        def logcdf(self, t):
            return jnp.log(betainc(self.a, self.b, t / (1 + t)))

    x = stats.betaprime(2, 3).ppf(MIDDLES[:24])
    height = lambda a, b: (
        stats.betaprime.logpdf(x, a, b).sum() + 6 * stats.betaprime.logsf(x[-1], a, b)
    )
    dist = jb.mle(BetaPrime, jb.data.type2(x, 30)).dist
    assert (dist.a, dist.b) == pytest.approx(best(height, [2, 3])[0], rel=1e-6)
