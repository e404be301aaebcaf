"""Values that may or may not belong to a JAX transformation."""

import jax
import numpy as np

from jaxburr.compiling.types import Real


def is_traced(tree: object) -> bool:
    """Whether any leaf belongs to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def concrete(x: Real) -> np.ndarray | None:
    """The value of `x`, which is known eagerly and under grad, but not under jit or vmap."""
    if isinstance(x, jax.core.Tracer):
        x = jax.lax.stop_gradient(x)
        if isinstance(x, jax.core.Tracer):
            return None
    return np.asarray(x)
