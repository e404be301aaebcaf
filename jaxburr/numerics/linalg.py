"""Linear algebra on a few scalars, unrolled so that it vectorises under vmap.

Past `FEW` of them the unrolled code would take too long to compile, and arrays take over.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Boolean, Matrix, Real, Vector

FEW = 4


def packed(a: Any) -> Any:
    """A long vector or matrix as one array, which the functions here take as well."""
    return jnp.asarray(a, float) if len(a) > FEW else a


def each(f: Callable[..., Real], *vectors: Vector) -> Vector:
    """An elementwise function of vectors, packed or not."""
    if isinstance(vectors[0], tuple):
        return tuple(f(*values) for values in zip(*vectors, strict=True))
    return cast(Vector, f(*map(packed, vectors)))


def least(a: Vector) -> Real:
    return functools.reduce(jnp.minimum, a) if isinstance(a, tuple) else jnp.min(a)


def summed(a: Any) -> Real:
    """Of all entries of a vector or a matrix."""
    return sum(map(summed, a)) if isinstance(a, tuple) else jnp.sum(a) if jnp.ndim(a) else a


def dot(a: Vector, b: Vector) -> Real:
    if isinstance(a, jax.Array) and a.ndim == 1 and len(a) > FEW:
        return jnp.dot(a, packed(b))
    return functools.reduce(jnp.add, [x * y for x, y in zip(a, b, strict=True)])


def largest(a: Vector) -> Array:
    """The maximum norm."""
    if isinstance(a, jax.Array) and a.ndim == 1:
        return jnp.max(jnp.abs(a))
    return functools.reduce(jnp.maximum, [jnp.abs(x) for x in a])


def advance(x: Vector, step: Vector, length: Real = 1.0) -> Vector:
    if isinstance(x, jax.Array) and x.ndim == 1 and len(x) > FEW:
        return cast(Vector, x + length * packed(step))
    return tuple(a + length * b for a, b in zip(x, step, strict=True))


def basis(size: int, index: int) -> Vector:
    return tuple(float(i == index) for i in range(size))


class Factors(NamedTuple):
    """L D L' of a symmetric matrix; `lower` holds the rows of L below the diagonal."""

    lower: Matrix
    pivots: Vector
    positive_definite: Boolean

    def solve(self, b: Vector) -> Vector:
        size = len(b)
        x = list(b)
        for i in range(size):
            for j in range(i):
                x[i] = x[i] - self.lower[i][j] * x[j]
        for i in reversed(range(size)):
            x[i] = x[i] / self.pivots[i]
            for j in range(i + 1, size):
                x[i] = x[i] - self.lower[j][i] * x[j]
        return tuple(x)

    def inverse(self) -> Matrix:
        size = len(self.pivots)
        return tuple(self.solve(basis(size, i)) for i in range(size))

    def log_determinant(self) -> Real:
        return sum(jnp.log(pivot) for pivot in self.pivots)


class DenseFactors(NamedTuple):
    """As `Factors`, in arrays. `unlower` is the inverse of L."""

    lower: Array
    pivots: Array
    positive_definite: Boolean
    unlower: Array

    def solve(self, b: Vector) -> Vector:
        x = ((self.unlower @ packed(b)) / self.pivots) @ self.unlower
        return tuple(jnp.unstack(x)) if isinstance(b, tuple) else cast(Vector, x)

    def inverse(self) -> Matrix:
        return cast(Matrix, self.unlower.T @ (self.unlower / self.pivots[:, None]))

    def log_determinant(self) -> Real:
        return jnp.sum(jnp.log(self.pivots))


@jax.jit
def _eliminated(matrix: Array) -> DenseFactors:
    """By a loop of array operations, which unlike LAPACK also runs without XLA."""
    eye = np.eye(len(matrix))

    def step(both: jax.Array, masks: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        row = masks[0] @ both
        column = row[: len(eye)]
        pivot = column @ masks[0]
        multiples = column * masks[1] / jnp.maximum(jnp.abs(pivot), 1e-300)
        return both - multiples[:, None] * row[None], (pivot, multiples)

    # For each step: its own row, and those below it.
    masks = jnp.asarray(np.stack([eye, 1 - np.tri(len(eye))], axis=1))
    both, steps = lax.scan(step, jnp.hstack([matrix, eye]), masks)
    pivots, columns = steps
    sizes = jnp.maximum(jnp.abs(pivots), 1e-300)
    return DenseFactors(columns.T, sizes, jnp.all(pivots > 0), both[:, len(eye) :])


def factorise(matrix: Matrix, shift: Real = 0.0) -> Factors:
    """Factor `matrix + shift I`. A pivot that is not positive is replaced by its size."""
    if len(matrix) > FEW and jnp.ndim(packed(matrix)) == 2:
        return cast(Factors, _eliminated(packed(matrix) + shift * np.eye(len(matrix))))
    lower: list[list[Real]] = []
    pivots: list[Real] = []
    definite: Boolean = True
    for i, row in enumerate(matrix):
        entries: list[Real] = []
        for j in range(i):
            known = sum(entries[m] * lower[j][m] * pivots[m] for m in range(j))
            entries.append((row[j] - known) / pivots[j])
        pivot = row[i] + shift - sum(entries[m] ** 2 * pivots[m] for m in range(i))
        definite = definite & (pivot > 0)
        lower.append(entries)
        pivots.append(jnp.maximum(jnp.abs(pivot), 1e-300))
    return Factors(tuple(map(tuple, lower)), tuple(pivots), definite)
