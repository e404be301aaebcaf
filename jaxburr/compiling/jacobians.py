"""Derivatives of a kernel under an eager `grad`, as a kernel of their own.

JAX would trace, linearise and compile the kernel in every process. Its Jacobian is an ordinary
kernel instead, which is cached, and all that JAX sees is a product with that matrix. Only the
first leaf of a result has a derivative.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxburr.compiling.types import Array

# With this few inputs or results, a whole Jacobian costs about as much as one product with it.
FEW = 8

# A row for each number of the first leaf, with its value and then its slopes; and the result.
Linearised = tuple[jax.Array, object]


def moving_leaves(leaves: Sequence[Array]) -> tuple[int, ...]:
    return tuple(i for i, x in enumerate(leaves) if isinstance(x, jax.core.Tracer))


def linearise(
    f: Callable[..., object], leaves: Sequence[Array], moving: tuple[int, ...]
) -> Linearised:
    """`f(*leaves)`, and its Jacobian by the leaves at the positions `moving`."""

    def first(values: list[Array]) -> tuple[jax.Array, object]:
        result = f(*_merged(leaves, moving, values))
        return jnp.ravel(jax.tree.leaves(result)[0]), result

    values = [leaves[i] for i in moving]
    mode = jax.jacfwd if sum(x.size for x in values) <= FEW else jax.jacrev
    slopes, result = mode(first, has_aux=True)(values)
    value = jax.tree.leaves(result)[0]
    return jnp.hstack([jnp.reshape(x, (jnp.size(value), -1)) for x in (value, *slopes)]), result


def through_jacobian(
    run: Callable[[list[Array]], object],
    linearised: Callable[[list[Array]], Linearised],
    leaves: Sequence[Array],
) -> object:
    """`run(leaves)`, differentiable in the leaves that are traced."""
    moving = moving_leaves(leaves)

    @jax.custom_jvp
    def call(*values: Array) -> object:
        return run(_merged(leaves, moving, values))

    @call.defjvp
    def rule(values: Sequence[Array], tangents: Sequence[Array]) -> tuple[object, object]:
        matrix, result = linearised(_merged(leaves, moving, values))
        structure: PyTreeDef
        (value, *others), structure = jax.tree.flatten(result)
        if isinstance(matrix, jax.core.Tracer):  # an outer grad needs the value's slope too
            value = matrix[:, 0].reshape(value.shape)
        dots = [_product(matrix, tangents, value), *map(_zero_tangent, others)]
        return structure.unflatten([value, *others]), structure.unflatten(dots)

    return call(*(leaves[i] for i in moving))


@jax.jit
def _product(matrix: jax.Array, tangents: Sequence[Array], like: Array) -> jax.Array:
    return (matrix[:, 1:] @ jnp.concatenate([jnp.ravel(x) for x in tangents])).reshape(like.shape)


def _zero_tangent(x: Array) -> Array:
    return np.zeros(x.shape, x.dtype if x.dtype.kind == "f" else jax.dtypes.float0)


def _merged(leaves: Sequence[Array], at: tuple[int, ...], values: Sequence[Array]) -> list[Array]:
    return list((dict(enumerate(leaves)) | dict(zip(at, values, strict=True))).values())
