"""A test of whether a posterior expectation is infinite. It is a test, not a proof.

The integrand is evaluated on two boxes far from the mode, 40 and 60 units away in the
unconstrained coordinates. If its highest point on the outer box is no lower than on the inner
one, it does not die out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Boolean, Real, Vector
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional
from jaxburr.model.likelihood import ROWS_AT_ONCE
from jaxburr.model.problem import Problem, log_density
from jaxburr.model.requests import ExponentialMean, Mean, Minimiser, Request
from jaxburr.numerics.programs import Tracked
from jaxburr.numerics.quadrature.rules import on_tensor

# The distances of the two boxes, and of the nearer points that cover their faces.
_INNER, _OUTER = 40.0, 60.0
_NEAR = (0.4, 1.0, 2.0, 4.0, 9.0, 20.0)
# An integrand that has fallen this far has died out, and its value there is mostly rounding.
_GONE = -1e12
# Relative, of the weights that condition: more than the rounding of what they cancel.
_SHRINK = 1e-11
# A full grid is too large beyond this many parameters, and so many random directions replace it.
_GRID_DIMENSIONS, _DIRECTIONS = 4, 500
# A smaller fall between the boxes is no fall.
_LEVEL = 1e-6


class Tails(NamedTuple):
    """Points on both boxes, and the log-posterior there relative to the mode."""

    inner: tuple[Vector, Array]
    outer: tuple[Vector, Array]

    def is_improper(self) -> Array:
        return _rises(self.inner[1], self.outer[1])

    def diverges(
        self, problem: Problem, phi: Functional, request: Request, estimate: Real
    ) -> Boolean:
        """Whether the expectation behind a request is infinite."""
        bounded = phi.is_probability and not getattr(request, "log", False)
        if bounded or not isinstance(request, Mean | ExponentialMean | Minimiser):
            return False
        problem, phi, request, estimate = lax.stop_gradient((problem, phi, request, estimate))
        points = jax.tree.map(lambda *x: jnp.concatenate(x), self.inner[0], self.outer[0])
        log_p = jnp.concatenate([self.inner[1], self.outer[1]])
        size = jax.vmap(lambda u: _log_integrand(problem.dist(u), phi, request, estimate))(points)
        # Where the posterior is gone, an infinite integrand is taken for overflow.
        height = jnp.where((size == np.inf) & (log_p < _GONE), -np.inf, log_p + size)
        return _rises(*jnp.split(height, [self.inner[1].size]))


def axes_at_once(problem: Problem) -> int:
    """Of a grid, in memory: a plane, and one more axis if the last needs no pass over the data."""
    is_cheap = (
        problem.hoists and problem.terms.rows() == problem.terms.points.y.size <= ROWS_AT_ONCE
    )
    return 3 if is_cheap else 2


def probe_tails(problem: Problem, centre: Vector) -> Tails:
    problem, centre = lax.stop_gradient((problem, centre))
    # Shrinking the weights that condition keeps cancellation from faking a rise.
    cautious = replace(
        problem,
        terms=problem.terms.reweighted(lambda w: jnp.where(w < 0, w * (1 - _SHRINK), w)),
        sums=None,
    )
    dim = len(centre)

    def at(offset: Vector) -> Real:
        return log_density(tuple(c + x for c, x in zip(centre, offset, strict=True)), cautious)

    if dim <= _GRID_DIMENSIONS:
        half = np.array([*(_NEAR if dim < _GRID_DIMENSIONS else _NEAR[1::2]), _INNER, _OUTER])
        axis = np.concatenate([[0.0], half, -half])
        offsets = np.stack(np.meshgrid(*[axis] * dim, indexing="ij")).reshape(dim, -1)
        log_p = on_tensor(at, [axis] * dim, axes_at_once(problem)).ravel()
    else:
        steps = np.random.default_rng(0).choice([0.0, 0.0, 1.0, -1.0], size=(dim, _DIRECTIONS))
        steps = np.concatenate([np.eye(dim), -np.eye(dim), steps], axis=1)
        offsets = np.concatenate([np.zeros((dim, 1)), _INNER * steps, _OUTER * steps], axis=1)
        log_p = jax.vmap(at)(tuple(offsets))
    log_p = jnp.where(log_p < np.inf, log_p - log_p[0], -np.inf)

    def box(radius: float) -> tuple[Vector, Array]:
        on_it = np.flatnonzero(np.abs(offsets).max(axis=0) == radius)
        return tuple(c + x[on_it] for c, x in zip(centre, offsets, strict=True)), log_p[on_it]

    return Tails(box(_INNER), box(_OUTER))


def _log_integrand(dist: Model, phi: Functional, request: Request, estimate: Real) -> Real:
    if isinstance(request, Minimiser):
        truth = Tracked(phi.value(dist))
        return jnp.log(jnp.abs(jax.grad(lambda e: request.loss(Tracked(e), truth).value)(estimate)))
    assert isinstance(request, Mean | ExponentialMean)
    of_mean = jnp.log(jnp.abs(phi.log_size(dist))) if request.log else phi.log_size(dist)
    if isinstance(request, Mean):
        return of_mean
    tilt = request.s * (phi.log_size(dist) if request.log else phi.value(dist))
    return jnp.where(request.s == 0, of_mean, tilt)


def _rises(inner: Array, outer: Array) -> Array:
    near, far = (jnp.max(jnp.where(jnp.isnan(x), -np.inf, x)) for x in (inner, outer))
    return (far > _GONE) & (far >= near - _LEVEL)
