"""From draws that nearly follow a density, to draws that follow it."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array
from jaxburr.numerics.quadrature.grid import Nodes
from jaxburr.numerics.sampling.cloud import pick

# From a key to points, one a column, and the log-density with which each was proposed.
Proposer = Callable[[Array], tuple[Array, Array]]


def between_nodes(key: Array, grid: Nodes, count: int) -> tuple[Array, Array]:
    """A `Proposer`: a node by its weight, and then any place in the cell around it."""
    first, second = jax.random.split(key)
    dim, size, log_weights = len(grid.cubes), grid.cubes[0].shape[0], grid.log_weights.ravel()
    chosen = pick(first, jnp.exp(log_weights), count)
    strides = size ** np.arange(dim, dtype=np.int32)[::-1]
    place = chosen[None] // strides[:, None] % size + jax.random.uniform(second, (dim, count)) - 0.5
    cell = jnp.clip(jnp.floor(place), 0, size - 2)
    corners = np.array(list(itertools.product((0, 1), repeat=dim)), np.int32)
    index = (corners @ strides)[:, None] + (strides.astype(float) @ cell).astype(np.int32)[None]
    shares = jnp.where(corners[..., None], (place - cell)[None], 1 - (place - cell)[None])

    # Each variable depends on the axes up to its own, so the Jacobian is a product.
    points, log_density = [], log_weights[chosen]
    for axis, cube in enumerate(grid.cubes):
        terms = cube.ravel()[index] * jnp.prod(jnp.delete(shares, axis, axis=1), axis=1)
        points.append(jnp.sum(terms * shares[:, axis], axis=0))
        log_density -= jnp.log(jnp.abs((2.0 * corners[:, axis] - 1) @ terms))
    return jnp.stack(points), log_density


def metropolis(
    key: Array,
    density: Callable[[Array], Array],
    propose: Proposer,
    steps: int,
    start: tuple[Array, Array],
) -> Array:
    """Move each point of `start` by its own chain of independent proposals.

    `start` has points and their log-weights; one with a log-weight of -∞ moves at once.
    """

    def step(held: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], None]:
        first, second = jax.random.split(key)
        points, log_proposal = propose(first)
        log_weights = density(points) - log_proposal
        chance = jnp.log(jax.random.uniform(second, log_weights.shape))
        moves = (log_weights < np.inf) & (chance < log_weights - held[1])
        return (
            jnp.where(moves[None], points, held[0]),
            jnp.where(moves, log_weights, held[1]),
        ), None

    return lax.scan(step, start, jax.random.split(key, steps))[0][0]
