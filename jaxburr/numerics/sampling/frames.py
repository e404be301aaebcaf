"""Coordinates in which a density is about standard normal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array
from jaxburr.numerics import normal
from jaxburr.numerics.newton import Optimum


class Frame(NamedTuple):
    """The map from scores y to points `centre + root @ y`. Each point is a column."""

    centre: Array
    root: Array
    log_determinant: Array

    @classmethod
    def at_mode(cls, mode: Optimum) -> "Frame":
        root = whitener(jnp.array(mode.curvature))
        return cls(jnp.stack(mode.x), root, jnp.sum(jnp.log(_diagonal(root))))

    def place(self, scores: Array) -> Array:
        return self.centre[:, None] + self.root @ scores

    def log_normal(self, scores: Array) -> Array:
        """The log-density, at the points of these scores, of the frame's normal distribution."""
        return jnp.sum(normal.log_pdf(scores), axis=0) - self.log_determinant

    def moved(self, mean: Array, covariance: Array) -> "Frame":
        """The frame of a distribution whose scores have these moments."""
        root = covariance @ whitener(covariance)
        volume = self.log_determinant + jnp.sum(jnp.log(_diagonal(root)))
        return Frame(self.centre + self.root @ mean, self.root @ root, volume)


def whitener(matrix: Array) -> Array:
    """The upper triangular B with B' `matrix` B = I, by Gram-Schmidt.

    A loop, since LAPACK's factorisations would keep a kernel from running on NumPy.
    """
    index = np.arange(matrix.shape[0])

    def step(basis: jax.Array, j: Array) -> tuple[jax.Array, None]:
        column = basis @ (index == j).astype(float)
        products = column @ matrix @ basis
        square = jnp.abs(products @ (index == j).astype(float))
        shares = jnp.where(index == j, 1 - lax.rsqrt(square), (index > j) * products / square)
        return basis - column[:, None] * shares[None], None

    return lax.scan(step, jnp.eye(index.size), index)[0]


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the covariance under weights that sum to 1."""
    mean = points @ weights
    centred = points - mean[:, None]
    return mean, (centred * weights[None]) @ centred.T


def _diagonal(matrix: Array) -> Array:
    return jnp.sum(matrix * np.eye(matrix.shape[0]), axis=0)
