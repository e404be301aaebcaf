"""Values that may or may not belong to a JAX transformation."""

import functools

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxburr.compiling.types import Integer, Real


def require_float64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "jaxburr needs float64, which has been turned off: call "
            "jax.config.update('jax_enable_x64', True) and leave any enable_x64(False) block"
        )


def is_traced(tree: object) -> bool:
    """Whether any leaf belongs to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def concrete(x: Real | Integer) -> np.ndarray | None:
    """The value of `x`, which is known eagerly and under grad, but not under jit or vmap."""
    if isinstance(x, jax.core.Tracer):
        x = jax.lax.stop_gradient(x)
        if isinstance(x, jax.core.Tracer):
            return None
    return np.asarray(x)


def values_are_known(tree: object) -> bool:
    """Whether results computed from `tree` can be inspected: eagerly or under grad alone."""
    if get_opaque_trace_state() == _eager_state():
        return True
    tracers = [x for x in jax.tree.leaves(tree) if isinstance(x, jax.core.Tracer)]
    # Under jit even a constant is traced.
    return all(concrete(x) is not None for x in [jax.device_put(np.zeros(())), *tracers])


@functools.cache
def _eager_state() -> object:
    with jax.core.eval_context():
        return get_opaque_trace_state()
