"""Every nesting of two of jit, vmap and grad, on every method, against eager calls."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb

DATA = jb.data.progressive(
    [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35], [0, 0, 3, 0, 3, 0, 0, 5]
)
METHODS = ["conjugate", "quadrature", "tierney_kadane", "lindley"]
# The whole matrix is traced, which is where a nesting can break. Running one costs a compilation.
PAIRS = list(itertools.product(("jit", "vmap", "grad"), repeat=2))
RUN = [("vmap",), ("vmap", "grad"), ("grad", "vmap"), ("grad", "grad"), ("jit", "vmap", "grad")]
STEP = 0.02


def posterior(method, rate):
    return jb.posterior(jb.Exponential, DATA, {"rate": jb.priors.Gamma(2, rate)}, method=method)


def by_differences(f):
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    return lambda x: sum(w * f(x + i * STEP) for i, w in weights.items()) / (12 * STEP)


def batched(vmap):
    return lambda f: lambda x: vmap(f)(x + np.array([0.0, 1.0])) @ np.array([1.0, 2.0])


# Each takes a function of one number to another.
BY_JAX = {"jit": jax.jit, "vmap": batched(jax.vmap), "grad": jax.grad}
BY_HAND = {
    "jit": lambda f: f,
    "vmap": batched(lambda f: lambda xs: np.array([f(x) for x in xs])),
    "grad": by_differences,
}


def nested(method, nesting, transformations):
    def f(rate):
        return posterior(method, rate).estimate("rate", jb.losses.Linex(2.0)).value

    for name in reversed(nesting):
        f = transformations[name](f)
    return f


@pytest.mark.parametrize("nesting", RUN, ids="-".join)
@pytest.mark.parametrize("method", METHODS)
def test_a_nesting_gives_what_eager_calls_do(method, nesting):
    expected = float(nested(method, nesting, BY_HAND)(1.0))
    assert nested(method, nesting, BY_JAX)(1.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_every_other_pair_traces(method):
    for nesting in (pair for pair in PAIRS if pair not in RUN):
        result = jax.eval_shape(nested(method, nesting, BY_JAX), 1.0)
        assert (result.shape, result.dtype) == ((), np.float64)


def test_vmap_over_a_conjugate_prior():
    rates = np.array([1.0, 2.0])
    means = jax.vmap(lambda b: posterior("auto", b).estimate("rate").value)(rates)
    np.testing.assert_allclose(means, 10 / (72.69 + rates), rtol=1e-13)


def test_vmap_over_each_input_alone():
    """What is not batched must meet what is."""

    def f(inputs):
        rate, stretch, t, p = inputs
        data = jb.data.type2(stretch * np.linspace(0.2, 3.0, 12), 15)
        post = jb.posterior(jb.Exponential, data, jb.priors.Gamma(2, rate))
        return post.quantile(jb.Reliability(t), p).value + post.log_evidence

    centre, shifts = [1.0, 1.0, 2.0, 0.3], np.array([0.0, 0.1])
    for i in range(len(centre)):
        moved = lambda h, i=i: f([x + h if j == i else x for j, x in enumerate(centre)])
        expected = jnp.stack([moved(h) for h in shifts])
        np.testing.assert_allclose(jax.vmap(moved)(shifts), expected, rtol=1e-7)
