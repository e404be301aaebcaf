"""JAX's transformations through estimates, and what must not recompile."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import REFERENCE, wingo_oracle

import jaxburr as jb
from jaxburr import losses, priors

PRIOR = priors.AlHussainiJaheen(1, 1, 1, 1)
TIMES = np.linspace(0.2, 3.0, 12)


def test_reference_derivatives_eagerly_and_under_jit(wingo):
    def estimate(prior):
        post = jb.posterior(jb.Burr12, wingo, prior)
        return post.estimate(jb.Reliability(0.5), losses.Linex(5.0)).value

    expected = REFERENCE["type2_wingo"]["exact"]["d_linex(5)_of_R_by_hyperparameter"]
    for transform in (jax.grad(estimate), jax.jit(jax.jacfwd(estimate))):
        gradient = transform(PRIOR)
        ours = [getattr(gradient, name) for name in expected]
        np.testing.assert_allclose(ours, list(expected.values()), rtol=1e-7)


def test_the_derivative_of_a_mean_is_a_covariance(wingo):
    # The log-prior's derivative in beta is c / beta² plus a constant.
    oracle = wingo_oracle()
    k = oracle.shape / oracle.rate
    covariance = oracle.average(oracle.c * k) - oracle.average(oracle.c) * oracle.average(k)
    gradient = jax.grad(lambda p: jb.posterior(jb.Burr12, wingo, p).estimate("k").value)(PRIOR)
    assert gradient.beta == pytest.approx(covariance, rel=1e-9)


def everything(method, h):
    """One number for each loss and question, with every input moved by h."""
    data = jb.data.type2(TIMES * jnp.exp(h * np.linspace(-0.3, 0.5, 12)), 15)
    post = jb.posterior(jb.Exponential, data, priors.Gamma(2 + h, 3 - h), method=method)
    phi = jb.Reliability(1 + h / 2)
    rules = [
        losses.SquaredError(),
        losses.Linex(2 + h),
        losses.Squarex(-2 + h, 1 + h),
        losses.SquarexApprox(2 + h, 1 - h),
        losses.Absolute(),
        losses.Pinball(0.2 + h / 10),
        losses.SquaredLog(),
        losses.Entropy(1 + h),
        losses.Precautionary(),
        losses.Custom(lambda e, t: jnp.where(e > t, 3 + h, 1.0) * (e - t) ** 2),
    ]
    values = [post.estimate(phi, loss).value for loss in rules]
    values += [post.interval(phi, 0.9).upper, post.log_evidence, post.predict().sf(4 + h).value]
    return jnp.stack(values)


OTHERS = [
    pytest.param(x, marks=pytest.mark.slow) for x in ("conjugate", "tierney_kadane", "lindley")
]


@pytest.mark.parametrize("method", ["quadrature", *OTHERS])
def test_two_derivatives_agree_with_finite_differences(method):
    f, step = lambda h: everything(method, h), 0.01
    (_, first), (_, second) = jax.jvp(lambda h: jax.jvp(f, (h,), (1.0,)), (0.0,), (1.0,))
    values = np.array([f(step * i) for i in (-2, -1, 0, 1, 2)])
    np.testing.assert_allclose(first, [1, -8, 0, 8, -1] @ values / (12 * step), rtol=1e-6)
    by_differences = [-1, 16, -30, 16, -1] @ values / (12 * step**2)
    np.testing.assert_allclose(second, by_differences, rtol=1e-5, atol=1e-7)


def test_reverse_mode_through_hpd_prediction_and_the_mle():
    def f(h):
        data = jb.data.type2(TIMES * jnp.exp(h * np.linspace(-0.3, 0.5, 12)), 15)
        post = jb.posterior(jb.Exponential, data, priors.Gamma(2 + h, 3))
        hpd, prediction = post.interval("rate", 0.9, kind="hpd"), post.predict().quantile(0.9)
        return 10 * hpd.lower + prediction.value + jb.mle(jb.Exponential, data).dist.rate

    assert jax.grad(f)(0.0) == pytest.approx(float(f(1e-4) - f(-1e-4)) / 2e-4, rel=1e-6)


def test_the_derivative_of_a_failure_is_not_zero():
    def estimate(a):
        post = jb.posterior(jb.Exponential, TIMES, priors.Gamma(2, 3), throw=False)
        return post.estimate("rate", losses.Linex(a)).value

    assert np.isnan(jax.grad(estimate)(-100.0))


@pytest.mark.parametrize("method", ["quadrature", "tierney_kadane"])
def test_new_values_and_sizes_compile_nothing(compilations, method):
    def ask(times, n, x):
        data = jb.data.type2(times, n)
        post = jb.posterior(jb.Burr12, data, priors.AlHussainiJaheen(x, 1, x, 1), method=method)
        phi = jb.Reliability(x / 2)
        post.estimate(phi, losses.Squarex(x, x)), post.interval(phi, 0.9), jb.mle(jb.Burr12, data)
        return post.quantile(lambda d: d.sf(0.3 * float(x)), 0.5)

    ask(np.linspace(0.1, 3, 20), 30, 1.0)
    compilations.clear()
    ask(np.linspace(0.2, 2, 23), 23, 2)
    ask(list(np.linspace(0.1, 4, 41)), 50, np.float32(1.5))
    assert compilations == []
    jax.jit(lambda x: x + 1)(np.ones(()))
    assert len(compilations) == 1
