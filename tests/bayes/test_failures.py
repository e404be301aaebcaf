"""A number that does not exist is never returned as if it did."""

import jax
import numpy as np
import pytest
from oracles import Box

import jaxburr as jb
from jaxburr import Status, losses, priors

PRIOR = priors.AlHussainiJaheen(1, 1, 1, 1)
TIMES = np.array([0.4, 0.9, 1.6])
RATE = 3 + np.log1p(TIMES**2).sum()  # of the posterior Gamma(5, RATE) below


def with_c_known(method):
    return jb.posterior(jb.Burr12, TIMES, {"k": priors.Gamma(2, 3)}, {"c": 2}, method, throw=False)


@pytest.mark.parametrize("method", ["conjugate", "quadrature"])
def test_linex_and_entropy_exist_up_to_their_bounds(method):
    post = with_c_known(method)
    inside = post.estimate("k", losses.Linex(-0.99 * RATE))
    assert inside.value == pytest.approx(5 * np.log(100) / (0.99 * RATE), rel=1e-9)
    beyond = post.estimate("k", losses.Linex(-1.001 * RATE))
    assert beyond.status is Status.DIVERGENT
    assert np.isnan(beyond.value)

    at = lambda share: jb.Reliability(np.sqrt(np.expm1(share * RATE)))
    assert post.estimate(at(0.9), losses.Entropy()).value == pytest.approx(0.1**5, rel=1e-9)
    assert post.estimate(at(1.01), losses.Entropy()).status is Status.DIVERGENT
    assert post.estimate("k", losses.Entropy(5.0)).status is Status.DIVERGENT


@pytest.mark.parametrize("phi", [jb.MeanLife(), jb.Quantile(0.1), lambda d: d.ppf(0.5)])
def test_means_of_lives_are_infinite_though_no_grid_sees_it(phi):
    times = np.random.default_rng(0).weibull(4, 60)
    with pytest.raises(jb.EstimationError, match="median") as raised:
        jb.posterior(jb.Burr12, times, PRIOR).estimate(phi)
    assert raised.value.status is Status.DIVERGENT


def test_the_median_of_the_mean_life_exists_where_its_upper_quantiles_do_not():
    post = with_c_known("conjugate")
    at_median_k = jb.Burr12(2, post.quantile("k", 0.5).value).mean()
    assert post.estimate(jb.MeanLife(), losses.Absolute()).value == pytest.approx(
        float(at_median_k)
    )
    interval = post.interval(jb.MeanLife())
    assert interval.status is Status.DIVERGENT
    assert interval.lower > 0
    assert np.isnan(interval.upper)


def test_a_function_that_overflows_far_out_is_not_called_divergent():
    value = with_c_known("quadrature").estimate(lambda d: 1 + jax.numpy.expm1(d.k)).value
    assert value == pytest.approx((1 - 1 / RATE) ** -5, rel=1e-9)


def test_approximations_return_what_was_asked_with_a_warning():
    for method in ("tierney_kadane", "lindley"):
        with pytest.warns(jb.EstimationWarning, match="infinite"):
            assert with_c_known(method).estimate(jb.Quantile(0.1)).value > 0


def test_improper_posteriors():
    no_failures = jb.data.censored([], right=[2.0, 5.0])
    for method in ("conjugate", "quadrature"):
        post = jb.posterior(jb.Exponential, no_failures, priors.Jeffreys(), method=method)
        assert post.status is Status.DIVERGENT
    flat = {"c": priors.Jeffreys(), "k": priors.Jeffreys()}
    assert jb.posterior(jb.Burr12, [1.5, 2.0, 7.0], flat).status is Status.DIVERGENT
    proper = jb.posterior(jb.Burr12, [0.2, 0.5, 2.0, 7.0], flat)
    assert proper.status is Status.OK
    with pytest.raises(jb.EstimationError, match="improper prior"):
        _ = proper.log_evidence


def test_no_failures_still_give_a_posterior():
    post = jb.posterior(jb.Weibull, jb.data.from_events([50.0], [0], counts=[20]))

    def log_f(a, b):
        return -20 * np.exp(-np.exp(a) * b) - (a / 1.5) ** 2 / 2 - (b / 4) ** 2 / 2

    box = Box(log_f, (-9, 9, 40), (-12, 28, 2000))
    expected = box.mean(lambda a, b: np.exp(-np.exp(np.exp(a) * (np.log(0.5) - b))))
    assert post.estimate(jb.Reliability(25.0)).value == pytest.approx(expected, rel=1e-6)


def test_a_logarithmic_loss_on_a_negative_quantity_is_undefined():
    estimate = with_c_known("quadrature").estimate(lambda d: d.k - 1, losses.SquaredLog())
    assert estimate.status is Status.UNDEFINED


def test_under_vmap_failures_are_nan_and_a_status():
    def estimate(shape, a):
        post = jb.posterior(jb.Burr12, TIMES, {"k": priors.Gamma(shape, 3)}, {"c": 2})
        return post.estimate("k", losses.Linex(a))

    result = jax.jit(jax.vmap(estimate))(np.array([2.0, 2.0, -1.0]), np.array([1.0, -50.0, 1.0]))
    assert list(result.status) == [Status.OK, Status.DIVERGENT, Status.INVALID_INPUT]
    np.testing.assert_allclose(result.value, [5 * np.log1p(1 / RATE), np.nan, np.nan])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.estimate("z"), "no parameter 'z'; it has c, k"),
        (lambda p: p.estimate(lambda d: d.z), "no parameter 'z'"),
        (lambda p: p.estimate(jb.MeanLife), "expected a parameter's name"),
        (lambda p: p.estimate(jb.Reliability([1, -2])), "index 1: t of Reliability"),
        (lambda p: p.estimate(jb.Reliability([1, 2]), losses.Linex([1, 2, 3])), "broadcast"),
        (lambda p: p.quantile("k", 1.0), "strictly between 0 and 1"),
        (lambda p: p.interval("k", 95), "level"),
        (lambda p: p.interval("k", kind="shortest"), "equal_tailed, hpd"),
        (lambda p: jb.posterior(jb.Burr12, p.data, PRIOR, method="mcmc"), "method must be"),
        (lambda p: jb.posterior(jb.Burr12, p.data, PRIOR, method="conjugate"), "only free"),
    ],
)
def test_bad_questions(wingo, ask, message):
    with pytest.raises(jb.DataError, match=message):
        ask(jb.posterior(jb.Burr12, wingo, PRIOR))
