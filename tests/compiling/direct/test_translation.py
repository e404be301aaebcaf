"""Programs on NumPy against the same programs by XLA."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from jax import lax

from jaxburr.compiling.direct import rules
from jaxburr.compiling.direct.translation import translate
from jaxburr.numerics import special

EDGES = np.array([0.0, -0.0, 0.3, -0.7, 1.0, 2.5, -40.0, 800.0, 1e300, np.inf, -np.inf, np.nan])
MATRIX = np.random.default_rng(0).normal(size=(3, 4))
INDICES = np.array([[0, 3, -1], [2, 9, 1], [-7, 1, 1]])

UNARY = "exp log log1p expm1 sqrt rsqrt tanh sinh cosh floor ceil sign abs neg square is_finite"
ELEMENTWISE = {name: getattr(lax, name) for name in [*UNARY.split(), "logistic", "erf", "erfc"]}
ELEMENTWISE |= {name: getattr(special, name) for name in ("log", "log1p", "exp", "softplus_pair")}
ELEMENTWISE |= {
    "bounded": lambda x: [f(jnp.clip(x, -0.9, 0.9)) for f in (lax.sin, lax.cos, lax.erf_inv)],
    "polynomial": lambda x: [jnp.polyval(np.arange(n) + 1.0, jnp.clip(x, 0, 9)) for n in (1, 4)],
    "gamma": lambda x: [f(jnp.clip(x, 0.1, 50.0)) for f in (lax.lgamma, lax.digamma)],
    "polygamma": lambda x: [lax.polygamma(n, jnp.clip(x, 0.1, 50.0)) for n in (1.0, 2.0)],
    "incomplete": lambda x: [f(2.5, jnp.clip(x, 0.0, 50.0)) for f in (lax.igamma, lax.igammac)],
    "pairs": lambda x: [f(x, 0.3) for f in (lax.max, lax.min, lax.div, lax.rem, lax.lt, lax.ne)],
    "powers": lambda x: (x**2, x**-3, x**7, x**0, jnp.abs(x) ** 1.5, lax.clamp(-1.0, x, 2.0)),
    "integers": lambda x: (x.astype(np.int32), x.astype(int), x.astype(bool), (x > 0) * 1.0),
    "bits": lambda x: lax.bitcast_convert_type(jnp.nan_to_num(x), np.int64) >> 52,
}
STRUCTURAL = {
    "shapes": lambda x, i: (x.T.ravel()[::-2], x[1:, None, 2], jnp.tile(x, (2, 1)), x[0, 0]),
    "joins": lambda x, i: (jnp.stack([x, 2 * x], 1), jnp.hstack([x, i]), *x, jnp.split(x, [1], 1)),
    "pads": lambda x, i: lax.pad(x, 7.0, [(1, 0, 1), (0, 2, 0)]),
    "broadcasts": lambda x, i: (jnp.broadcast_to(x[0], (2, 3, 4)) * 2, jnp.ones((2, 2)) * x[0, 0]),
    "reductions": lambda x, i: [
        f(x, 1) for f in (jnp.sum, jnp.prod, jnp.max, jnp.argmin, jnp.cumsum)
    ],
    "logic": lambda x, i: (jnp.any(x > 1, 0), jnp.all(x > -1), ~(i > 0) ^ (i < 2), i.sum()),
    "whole numbers": lambda x, i: (i // 2, lax.div(i, 2), i % 3, lax.shift_right_logical(i, 1)),
    "order": lambda x, i: (jnp.sort(x), lax.top_k(x, 2), lax.cumsum(x, 1, reverse=True)),
    "products": lambda x, i: (x @ x.T, x[0] @ x[1], x[:, 0] @ x, jax.vmap(jnp.outer)(x, x) @ x.T),
    "batched products": lambda x, i: (jax.vmap(jnp.dot)(x, x), jnp.einsum("ab,ac->cb", x, x)),
    "gathers": lambda x, i: (
        x[i],
        x[:, i],
        x[i[0], i[1]],
        jnp.take_along_axis(x, i, 1),
        jnp.take(x, i),
    ),
    "windows": lambda x, i: jax.vmap(lambda r, s: lax.dynamic_slice(r, s[1:2], (2,)))(x, i),
    "slices": lambda x, i: (x[i[1, 1]], lax.dynamic_update_slice(x, x[:2, :2], i[1, :2])),
    "scatters": lambda x, i: (
        x.at[i[1]].add(x),
        x.at[:, i[1]].set(5.0),
        x.at[i].add(1, mode="clip"),
    ),
    "a gradient": lambda x, i: jax.grad(lambda v: jnp.sin(jnp.take_along_axis(v, i % 4, 1)).sum())(
        x
    ),
    "choices": lambda x, i: (
        lax.select_n(i % 3, i, 2 * i, 3 * i),
        lax.select_n(i[1, 0], x, 0 * x, jnp.ones_like(x)),
        lax.select(x[0, 0] > 0, jnp.zeros_like(x), x),
        [lax.switch(n, [jnp.sin, jnp.cos], x) for n in (i[0, 2], i[1, 1])],
    ),
    "scans": lambda x, i: [
        lax.scan(lambda c, row: (c * x[0] + row, c.sum()), x[1], x, reverse=back)
        for back in (False, True)
    ],
    "lanes of a loop": lambda x, i: jax.vmap(
        lambda row: lax.while_loop(lambda v: v.sum() < 30, lambda v: 2 * v, row**2 + 0.1)
    )(x),
}


def agree(f, *args):
    program = pickle.loads(pickle.dumps(translate(jax.jit(f).trace(*args).jaxpr)))
    for ours, theirs in zip(program(*args), jax.tree.leaves(jax.jit(f)(*args)), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=1e-13, atol=2e-15)
        else:
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_elementwise_functions_agree_on_arrays_and_scalars(name):
    f = ELEMENTWISE[name]
    agree(lambda x: (f(x), lax.map(f, x)), EDGES)


@pytest.mark.parametrize("name", STRUCTURAL)
def test_structural_operations_agree(name):
    agree(STRUCTURAL[name], MATRIX, INDICES)


@given(
    arrays(float, (3, 4), elements=st.integers(-9, 9)),
    arrays(int, (3, 3), elements=st.integers(-6, 6)),
)
def test_any_index_is_treated_as_xla_treats_it(x, i):
    for name in ("gathers", "windows", "slices"):
        agree(STRUCTURAL[name], x, i)


def draws(seed, index):
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), index), 3)
    raw = jax.random.key_data(keys)
    bits = [jax.random.bits(keys[1], (2, 3), kind) for kind in (np.uint32, np.uint64)]
    return raw, bits, jax.vmap(jax.random.uniform)(jax.random.wrap_key_data(raw))


@given(st.integers(0, 2**63 - 1), st.integers(0, 2**32 - 1))
def test_random_streams_are_the_same(seed, index):
    agree(draws, np.uint64(seed), np.uint32(index))


def test_a_key_may_be_an_argument_or_a_constant():
    key = jax.random.key(3)
    agree(lambda other: jax.random.normal(key, (2,)) + jax.random.normal(other), jax.random.key(4))


@pytest.mark.parametrize(
    "f",
    [
        jnp.linalg.qr,
        lambda x: x.astype(complex).real,
        lambda x: jax.debug.print("{}", x),
        lambda x: jax.random.uniform(jax.random.key(0, impl="rbg")) * x,
    ],
)
def test_what_has_no_rule_is_refused(f):
    with pytest.raises(rules.Untranslatable):
        translate(jax.jit(f).trace(MATRIX).jaxpr)


def test_a_parameter_of_unknown_meaning_is_refused():
    rules.check_parameters("exp", {"base": None})
    with pytest.raises(rules.Untranslatable, match="exp with base"):
        rules.check_parameters("exp", {"base": 10})
