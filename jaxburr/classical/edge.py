"""The maximum of a likelihood whose support moves with the parameters.

As an end of the support nears the data, the likelihood may fall, level off, or grow for ever. So
the highest point inside is compared with those on each edge, and the edges are probed for growth.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.search import find_mode
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.problem import Problem, log_height
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import nan_unless, select
from jaxburr.numerics.newton import Optimum

# Coordinates, which are about ln of the relative gap to the data. The first stands for the edge: a
# gap of 7e-13, which rounding does not close. A search beyond the second has run to the edge, and
# the third is well inside.
_ON, _RAN, _INSIDE = -28.0, -18.0, -3.0
# Towards an edge in two equal steps. A likelihood with a limit rises in the second step by a
# thousandth of the first, and one that grows as a power of the gap by as much again.
_APPROACH = _ON + np.array([14.0, 7.0, 0.0])
_LEVELS_OFF, _GROWS = 0.01, 0.3
# The least growth that counts, and the rounding of a log-likelihood there, relative to its size.
_LEAST_GROWTH, _ROUNDING = 1e-3, 1e-10
# Growth is looked for this far along each of the other coordinates.
_OFFSETS = (-4.0, -2.0, 2.0, 4.0)


class Outcome(NamedTuple):
    """`ran` says that the search left the inside, and found no maximum on the edge either."""

    optimum: Optimum
    on_edge: Array
    unbounded: Array
    ran: Array


def search(problem: Problem, level: int) -> Outcome:
    """For a problem that has edges. The result has no derivatives."""
    problem = lax.stop_gradient(problem)
    places, dim = _places(problem), len(problem.free)
    has_run = lambda x: jnp.any(jnp.stack([x[i] < _RAN for i in places]), axis=0)
    inner = find_mode(log_height, problem, level, avoid=has_run)
    ran = has_run(inner.x)
    is_edge = np.isin(np.arange(dim), places)
    x = jnp.stack(inner.x)
    x = jnp.where(is_edge & (x < _RAN), _INSIDE, x)

    @jax.jit
    def rises(x: Array, pins: Array) -> tuple[Array, Array, Array]:
        """In both steps towards these edges, and the rounding of that."""
        at = lambda depth: log_height(tuple(jnp.where(pins, depth, x)), problem)
        far, near, on = jnp.asarray(jax.vmap(at)(_APPROACH))
        binding = jnp.stack([link.binding for link in problem.links(tuple(x)).values()])
        is_real = jnp.all(binding | ~pins[np.array(places)])
        return near - far, nan_unless(is_real, on - near), _ROUNDING * (1 + jnp.abs(on))

    steps = np.concatenate([np.zeros((1, dim)), *(size * np.eye(dim) for size in _OFFSETS)])
    singles = np.repeat(np.eye(dim, dtype=bool)[list(places)], len(steps), axis=0)
    first, second, noise = jax.vmap(rises)(x[None] + np.tile(steps, (len(places), 1)), singles)
    unbounded = jnp.any((second > _LEAST_GROWTH + noise) & (second > _GROWS * jnp.abs(first)))

    def on_face(pins: Array) -> Optimum:
        found = newton.search(_pinned, tuple(jnp.where(pins, _ON, x)), (problem, tuple(pins)))
        first, second, noise = rises(jnp.stack(found.x), pins)
        ok = (found.status == 0) & (first > 0) & (jnp.abs(second) < _LEVELS_OFF * first + noise)
        return replace(found, value=jnp.where(ok, found.value, -np.inf))

    subsets = [c for n in range(len(places)) for c in itertools.combinations(places, n + 1)]
    face = newton.best_of(jax.vmap(on_face)(np.array([np.isin(range(dim), c) for c in subsets])))
    on_edge = ~unbounded & (face.value > -np.inf) & (ran | ~(inner.value >= face.value))
    # So close to the edge, a search that seems to settle has met rounding.
    status = jnp.where(ran, np.int32(Status.NOT_CONVERGED), inner.status)
    optimum = select(on_edge, face, replace(inner, status=status))
    return Outcome(optimum, on_edge, unbounded, ran & ~on_edge)


def differentiable(optimum: Optimum, problem: Problem, on_edge: Array) -> Optimum:
    """With its derivatives in the problem. On an edge the curvature, which says nothing, is NaN."""
    places = _places(problem)
    pins = tuple((on_edge & (x < _RAN) & (i in places)) * 1.0 for i, x in enumerate(optimum.x))
    found = newton.differentiable(_pinned, optimum, (problem, lax.stop_gradient(pins)))
    curvature = jax.tree.map(lambda x: jnp.where(on_edge, np.nan, x), found.curvature)
    return replace(found, curvature=curvature)


def _places(problem: Problem) -> tuple[int, ...]:
    return tuple(problem.free.index(edge.name) for edge in problem.edges())


def _pinned(u: Vector, args: tuple[Problem, Vector]) -> Real:
    """The log-likelihood with some coordinates on their edges. A spring stands in for each."""
    pairs = list(zip(args[1], u, strict=True))
    springs = sum(jnp.where(pin, (x - _ON) ** 2 / 2, 0.0) for pin, x in pairs)
    return log_height(tuple(jnp.where(pin, _ON, x) for pin, x in pairs), args[0]) - springs
