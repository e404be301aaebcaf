"""Linear algebra on a few scalars, unrolled so that it vectorises under vmap."""

import functools
from typing import NamedTuple

import jax.numpy as jnp

from jaxburr.compiling.types import Array, Boolean, Matrix, Real, Vector


def dot(a: Vector, b: Vector) -> Real:
    return functools.reduce(jnp.add, [x * y for x, y in zip(a, b, strict=True)])


def largest(a: Vector) -> Array:
    """The maximum norm."""
    return functools.reduce(jnp.maximum, [jnp.abs(x) for x in a])


def advance(x: Vector, step: Vector, length: Real = 1.0) -> Vector:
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


def factorise(matrix: Matrix, shift: Real = 0.0) -> Factors:
    """Factor `matrix + shift I`. A pivot that is not positive is replaced by its size."""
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
