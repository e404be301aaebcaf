"""Selection, statuses and mapping, for values under jit and vmap."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Boolean, Integer, Real
from jaxburr.errors import Status

T = TypeVar("T")


def select(condition: Boolean, if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def zero_like(x: Real) -> jax.Array:
    """A zero that is batched as `x` is. A loop that starts from it saves vmap a pass."""
    return jnp.where(x == x, 0.0, np.float64(0.0))


def stored(tree: T) -> T:
    """The same values, computed once. XLA would repeat cheap arithmetic in every use of it."""
    return jax.tree.map(lambda x: lax.optimization_barrier(x) if is_traced(x) else x, tree)


def flag(condition: Boolean | Integer, status: Status) -> Array:
    """`status` where the condition holds, OK elsewhere."""
    return jnp.where(condition, np.int32(status), np.int32(Status.OK))


def first_failure(*statuses: Integer) -> Array:
    """The first status that is not OK."""
    result = jnp.asarray(statuses[-1], jnp.int32)
    for status in reversed(statuses[:-1]):
        status = jnp.asarray(status, jnp.int32)
        result = jnp.where(status != 0, status, result)
    return result


def nan_unless(ok: Boolean, x: Real) -> Array:
    """`x`, or NaN. A product, so that the derivative of a failure is NaN too and not zero."""
    return x * jnp.where(ok, 1.0, np.nan)


@jax.custom_batching.custom_vmap
def any_lane(condition: Array) -> Array:
    """`any` that also reduces over enclosing vmaps, so that a `lax.cond` on it stays lazy."""
    return jnp.any(condition)


@any_lane.def_vmap
def _any_lane_batched(_size: int, _batched: Any, condition: Array) -> tuple[Array, bool]:
    return any_lane(jnp.any(condition)), False


def map_elements(f: Callable[[Integer], Any], shape: tuple[int, ...], vectorise: bool) -> Any:
    """`f` of every flat index of `shape`: all at once, or in turn to bound memory."""
    if not shape:
        return f(0)
    index = jnp.arange(int(np.prod(shape)))
    flat = jax.vmap(f)(index) if vectorise else jax.lax.map(f, index)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), flat)


def argmax(x: Array) -> Array:
    """Along the last axis. On the CPU two plain reductions are far faster than XLA's own."""
    index = jax.lax.broadcasted_iota(np.float64, x.shape, x.ndim - 1)
    return jnp.max(jnp.where(x == jnp.max(x, -1, keepdims=True), index, 0.0), -1).astype(np.int32)
