"""Quadrature against oracles, with the honesty of its error estimate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import Box, BurrShapes, legendre, wingo_oracle
from scipy import optimize, special, stats

import jaxburr as jb
from jaxburr import losses, priors

PRIOR = priors.AlHussainiJaheen(1, 1, 1, 1)


def honest(estimate, exact, rtol):
    miss = abs(float(estimate.value) - exact)
    assert miss <= rtol * abs(exact)
    assert miss <= estimate.error <= 10 * rtol * abs(exact)


def k_for_reliability(t):
    return lambda x, c: -np.log(x) / np.maximum(np.logaddexp(0, c * np.log(t)), 1e-200)


def check_burr(data, times, weights, alpha, delta, gamma, beta, t):
    post = jb.posterior(jb.Burr12, data, priors.AlHussainiJaheen(alpha, delta, gamma, beta))
    log_prior_c = stats.gamma(delta, scale=beta).logpdf
    oracle = BurrShapes(times, weights, alpha + 1, lambda c: c / gamma, log_prior_c)
    honest(post.estimate("c"), oracle.average(oracle.c), 1e-7)
    honest(post.estimate("k"), oracle.mean_k(), 1e-7)
    honest(post.estimate("k", losses.Linex(2)), oracle.linex_k(2), 1e-7)
    honest(post.estimate(jb.Reliability(t)), oracle.mean_reliability(t), 1e-7)
    assert post.log_evidence == pytest.approx(oracle.box.log_integral, abs=1e-7)
    return post, oracle


@pytest.mark.parametrize(
    ("times", "vague"),
    [([0.2, 0.5, 0.9], (-0.9, 0.1, 10, 10)), ([1.5, 4.0, 9.0], (0, 1, 20, 20))],
)
def test_three_failures_of_ten_with_a_vague_prior(times, vague):
    post, oracle = check_burr(jb.data.type2(times, 10), times, [1, 1, 8], *vague, t=times[1])
    for p in (0.05, 0.5, 0.95):
        honest(post.quantile("k", p), oracle.quantile(lambda x, c: x, p, (1e-9, 1e3)), 1e-6)
        exact = oracle.quantile(k_for_reliability(times[1]), p, (1e-9, 1 - 1e-12), rising=False)
        honest(post.quantile(jb.Reliability(times[1]), p), exact, 1e-6)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(4, 60), st.floats(0.5, 6), st.floats(0.3, 4))
def test_simulated_samples(seed, size, c, k):
    times = np.sort(stats.burr12(c, k).rvs(size + 5, random_state=seed))[:size]
    weights = np.append(np.ones(size - 1), 6)
    check_burr(jb.data.type2(times, size + 5), times, weights, 0.5, 2, 3, 2, t=np.median(times))


def test_records_with_both_shapes_unknown():
    times = [0.6, 1.3, 2.6, 6.5, 14.2]
    post, oracle = check_burr(jb.data.records(times), times, [0, 0, 0, 0, 1], 1, 2, 1, 1, t=2.0)
    gain = lambda y: (
        np.logaddexp(0, oracle.c * np.log(y)) - np.logaddexp(0, oracle.c * np.log(14.2))
    )
    beyond = lambda y: oracle.average((1 + gain(y) / oracle.rate) ** -oracle.shape)
    honest(post.predict().sf(30.0), beyond(30.0), 1e-7)
    honest(post.predict().quantile(0.9), optimize.brentq(lambda y: beyond(y) - 0.1, 15, 1e9), 1e-7)


def test_linex_at_tiny_and_huge_asymmetry(wingo):
    post, oracle = jb.posterior(jb.Burr12, wingo, PRIOR), wingo_oracle()
    variance = oracle.average(oracle.shape * (oracle.shape + 1) / oracle.rate**2)
    variance -= oracle.mean_k() ** 2
    for a in (0.0, 1e-9, -1e-9, 1e-6):
        honest(post.estimate("k", losses.Linex(a)), oracle.mean_k() - a * variance / 2, 1e-11)
    for a in (500, 50, -18):
        honest(post.estimate("k", losses.Linex(a)), oracle.linex_k(a), 1e-7)


def test_any_callable_and_arrays_of_times(wingo):
    post, oracle = jb.posterior(jb.Burr12, wingo, PRIOR), wingo_oracle()
    product = lambda d: d.c * d.k
    honest(post.estimate(product), oracle.average(oracle.c * oracle.shape / oracle.rate), 1e-9)
    honest(post.quantile(product, 0.1), oracle.quantile(lambda x, c: x / c, 0.1, (0.1, 5)), 1e-7)
    expected = [1.0, oracle.mean_reliability(0.5), oracle.mean_reliability(4.0)]
    np.testing.assert_allclose(post.estimate(jb.Reliability([0, 0.5, 4])).value, expected, 1e-10)
    assert post.quantile(jb.Reliability(0), 0.3).value == 1


def test_a_function_that_reads_a_changing_variable_is_never_stale(wingo):
    post, scale = jb.posterior(jb.Burr12, wingo, PRIOR), [1.0]
    phi = lambda d: scale[0] * d.k
    first = float(post.estimate(phi).value)
    scale[0] = -3.0
    assert post.estimate(phi).value == pytest.approx(-3 * first, rel=1e-12)


def test_hpd_with_two_free_parameters(wingo):
    oracle = wingo_oracle()
    hpd = jb.posterior(jb.Burr12, wingo, PRIOR).interval("k", 0.9, kind="hpd")
    law = stats.gamma(oracle.shape, scale=1 / oracle.rate)
    lower, upper = float(hpd.lower), float(hpd.upper)
    assert oracle.average(law.cdf(upper) - law.cdf(lower)) == pytest.approx(0.9, abs=1e-7)
    assert oracle.average(law.pdf(lower)) == pytest.approx(oracle.average(law.pdf(upper)), rel=1e-6)


def test_hpd_of_a_density_that_is_highest_at_zero():
    post = jb.posterior(jb.Exponential, jb.data.censored([], [2.0]), {"rate": priors.Gamma(0.7, 1)})
    hpd = post.interval("rate", 0.9, kind="hpd")
    assert hpd.lower < 1e-10
    assert hpd.upper == pytest.approx(stats.gamma(0.7, scale=1 / 3).ppf(0.9), rel=1e-7)


def test_quantiles_of_a_functional_that_is_not_monotone():
    post = jb.posterior(jb.Exponential, [1.0, 2.0, 0.5], {"rate": priors.Gamma(3, 1)})
    law = stats.gamma(6, scale=1 / 4.5)
    radius = optimize.brentq(lambda r: law.cdf(1.2 + r) - law.cdf(1.2 - r) - 0.6, 0, 2, xtol=1e-15)
    honest(post.quantile(lambda d: (d.rate - 1.2) ** 2, 0.6), radius**2, 1e-8)


def test_custom_losses_smooth_and_kinked(wingo):
    post = jb.posterior(jb.Burr12, wingo, PRIOR)
    linex, pinball = losses.Linex(3.0), losses.Pinball(0.2)
    oracle = wingo_oracle()
    either = lambda w: losses.Custom(lambda e, t: w * linex(e, t) + (1 - w) * pinball(e, t))
    honest(post.estimate("k", either(1.0)), oracle.linex_k(3.0), 1e-7)
    honest(post.estimate("k", either(0.0)), oracle.quantile(lambda x, c: x, 0.2, (0.1, 5)), 1e-7)


def test_genexp_with_progressive_censoring_under_squarex():
    times, removed = np.array([0.3, 0.7, 1.1, 1.9]), np.array([2, 0, 1, 3])
    log_base = np.log1p(-np.exp(-times))

    def log_f(u):
        log_cdf = np.exp(u)[:, None] * log_base
        return 7 * u - 2 * np.exp(u) + log_cdf.sum(axis=1) + np.log(-np.expm1(log_cdf)) @ removed

    reliability = lambda u: 1 - (1 - np.exp(-1.5)) ** np.exp(u)
    exact = Box(log_f, (-8, 4, 100)).squarex(reliability, 4, 2)
    post = jb.posterior(jb.GenExp, jb.data.progressive(times, removed), priors.Gamma(3, 2))
    honest(post.estimate(jb.Reliability(1.5), losses.Squarex(4, 2)), exact, 1e-10)


class Ridge:
    """The scaled Burr XII under the default prior: k is integrated around its own peak."""

    def __init__(self, times, span=(-3.5, 6.5)):
        y = np.log(times)
        (a, wa), (b, wb) = legendre(*span, 20, 8), legendre(-5, 5, 60, 8)
        self.c = np.exp(a)[:, None, None]
        # Scales crowd around the first failure, where the Pareto limit has its cliff.
        stretch = 0.5 / np.sqrt(np.maximum(self.c, 1))
        b = b[None, :, None]
        self.log_scale = y.min() + stretch * np.sinh(1.2 * b)
        z = self.c * (y - self.log_scale)
        exposure = np.logaddexp(0, z).sum(axis=2, keepdims=True)
        log_w = len(y) * np.log(self.c) - np.logaddexp(0, -z).sum(axis=2, keepdims=True)
        log_w += np.log(wa[:, None, None] * wb[None, :, None] * stretch * np.cosh(1.2 * b))
        log_w -= (np.log(self.c) / 1.5) ** 2 / 2 + ((self.log_scale - y.mean()) / 4) ** 2 / 2
        v, wv = legendre(-8, 3, 10, 8)
        self.log_k = np.minimum(np.log(len(y) / (exposure + 1e-300)), 11.0) + v
        log_w = log_w + np.log(wv) + len(y) * self.log_k - np.exp(self.log_k) * exposure
        log_w -= (self.log_k / 1.5) ** 2 / 2
        self.log_integral = special.logsumexp(log_w)
        self.weights = np.exp(log_w - self.log_integral)

    def mean_reliability(self, t):
        z = self.c * (np.log(t) - self.log_scale)
        return np.sum(self.weights * np.exp(-np.exp(self.log_k) * np.logaddexp(0, z)))


@pytest.mark.parametrize("times", [[2, 4, 6, 8, 10], [3, 3.3, 3.9, 6, 15, 60]])
def test_the_ridge_of_the_three_parameter_burr(times):
    post = jb.posterior(jb.Burr12Scaled, times)
    honest(post.estimate(jb.Reliability(5.0)), Ridge(times, (-4, 9)).mean_reliability(5.0), 1e-5)
    # The mass below the 0.1-quantile of c, from a box that ends there.
    upper = float(np.log(post.quantile("c", 0.1).value))
    whole, part = Ridge(times, (-4, 9)), Ridge(times, (-4, upper))
    assert np.exp(part.log_integral - whole.log_integral) == pytest.approx(0.1, abs=1e-6)


def test_results_follow_a_change_of_unit():
    times = np.array([2.0, 4, 6, 8, 10, 25])
    values = [
        jb.posterior(jb.Burr12Scaled, unit * times).estimate(jb.Reliability(unit * 5.0)).value
        for unit in (1.0, 1e-9, 1e12)
    ]
    np.testing.assert_allclose(values, values[0], rtol=1e-10)
