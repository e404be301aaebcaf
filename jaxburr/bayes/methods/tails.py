"""A test of whether a posterior expectation is infinite. It is a test, not a proof.

The integrand is evaluated on two boxes far from the mode, 40 and 60 units away in the
unconstrained coordinates. If its highest point on the outer box is no lower than on the inner
one, it does not die out.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FAST
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Array, Boolean, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional
from jaxburr.model.likelihood import ROWS_AT_ONCE
from jaxburr.model.problem import Problem, log_density
from jaxburr.model.requests import ExponentialMean, Mean, Minimiser, Request
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.programs import Tracked
from jaxburr.numerics.quadrature.rules import on_tensor
from jaxburr.numerics.sampling.cloud import evaluate
from jaxburr.numerics.special import total

# The distances of the two boxes, and of the nearer points that cover their faces.
_INNER, _OUTER = 40.0, 60.0
_NEAR = (0.4, 1.0, 2.0, 4.0, 9.0, 20.0)
# An integrand that has fallen this far has died out, and its value there is mostly rounding.
_GONE = -1e12
# Relative, of the weights that condition: more than the rounding of what they cancel.
_SHRINK = 1e-11
# A full grid is too large beyond this many parameters, and so many random directions replace it.
# On long data there are fewer.
_GRID_DIMENSIONS, _DIRECTIONS, _FEW_DIRECTIONS = 4, 500, 50
# ln of a size below which a quantity of either sign is taken to be crossing 0.
_SMALL = -20.0
# Of those directions, at most this many diagonals for each parameter.
_DIAGONALS = 16
# A smaller fall between the boxes is no fall.
_LEVEL = 1e-6
# Under a prior that may be improper, so is a posterior with this much mass this far from its mode,
# or whose search fails beyond the last distance from 0. All are in unconstrained coordinates.
_FAR_MASS, _FAR, _LOST = 1e-8, 300.0, 25.0
# Data are long beyond this many rows.
_LONG_DATA = 16_384
# Points times rows that are evaluated together, so that they stay in a processor's cache.
_BLOCK = 2**14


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
        if _is_bounded(phi, request) or not isinstance(request, Mean | ExponentialMean | Minimiser):
            return False
        return _rises(*self._heights(problem, phi, request, estimate))

    def outweigh(
        self, problem: Problem, phi: Functional, request: Request, centre: Vector
    ) -> Boolean:
        """Whether a mean's integrand is higher out there than at the mode, even if it dies out."""
        if not isinstance(request, Mean | ExponentialMean) or _is_bounded(phi, request):
            return False
        near = _log_integrand(problem.dist(centre), phi, request, 0.0)
        if isinstance(request, Mean):  # of a quantity that may just be crossing 0 there
            near = jnp.where(
                request.log | ~jnp.asarray(phi.is_positive()), jnp.maximum(near, _SMALL), near
            )
        return jnp.any(jnp.concatenate(self._heights(problem, phi, request, 0.0)) > near)

    def _heights(
        self, problem: Problem, phi: Functional, request: Request, estimate: Real
    ) -> list[Array]:
        """ln of the integrand on each box."""
        problem, phi, request, estimate = lax.stop_gradient((problem, phi, request, estimate))
        points = jax.tree.map(lambda *x: jnp.concatenate(x), self.inner[0], self.outer[0])
        log_p = jnp.concatenate([self.inner[1], self.outer[1]])
        size = jax.vmap(lambda u: _log_integrand(problem.dist(u), phi, request, estimate))(points)
        # Where the posterior is gone, an infinite integrand is taken for overflow.
        height = jnp.where((size == np.inf) & (log_p < _GONE), -np.inf, log_p + size)
        return list(jnp.split(height, [self.inner[1].size]))


def axes_at_once(problem: Problem) -> int:
    """Of a grid, in memory: a plane, and one more axis if the last needs no pass over the data."""
    is_cheap = (
        problem.hoists and problem.terms.rows() == problem.terms.points.y.size <= ROWS_AT_ONCE
    )
    return 3 if is_cheap else 2


def is_long(problem: Problem) -> bool:
    terms = problem.terms
    return any(
        p[0].shape[0] > _LONG_DATA for p in (terms.points, terms.lefts, terms.intervals) if p
    )


def points_at_once(problem: Problem) -> int:
    return _BLOCK // min(1 << (problem.terms.rows() - 1).bit_length(), ROWS_AT_ONCE)


def density_of(problem: Problem) -> Callable[[Array], Array]:
    """`log_density` at each column of an array of points. XLA does best on half blocks."""
    f = jax.jit(lambda u: log_density(u, problem))
    return functools.partial(evaluate, f, at_once=points_at_once(problem) // 2)


def posterior_status(
    problem: Problem,
    level: int,
    mode: Optimum,
    tails: Tails,
    distance: Callable[[], Array],
    weights: Array,
) -> Array:
    """Whether it exists and its mode was found. `distance()` is from the mode to each node."""
    assert problem.prior is not None
    improper: Boolean = False
    if not problem.prior.known_proper:
        improper = tails.is_improper() | (total((distance() > _FAR) * 1.0, weights) > _FAR_MASS)
        lost = (mode.status != 0) & (sum(jnp.abs(x) for x in mode.x) > _LOST)
        improper |= (mode.status == Status.NO_MAXIMUM.value) | lost
        if level == FAST:  # a quick search that failed proves nothing
            improper &= mode.status == 0
    return first_failure(
        flag(~is_valid(problem), Status.INVALID_INPUT),
        flag(improper, Status.DIVERGENT),
        flag(mode.status != 0, Status.NOT_CONVERGED),
    )


def count_probes(problem: Problem) -> int:
    """Of a posterior with too many parameters for a grid."""
    return 2 * (_FEW_DIRECTIONS if is_long(problem) else _DIRECTIONS)


def probe_tails(problem: Problem, centre: Vector, is_sparse: bool = False) -> Tails:
    """`is_sparse` spares a grid of points, where they would cost more than the posterior."""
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

    if dim <= _GRID_DIMENSIONS and not is_sparse:
        half = np.array([*(_NEAR if dim < _GRID_DIMENSIONS else _NEAR[1::2]), _INNER, _OUTER])
        axis = np.concatenate([[0.0], half, -half])
        offsets = np.stack(np.meshgrid(*[axis] * dim, indexing="ij")).reshape(dim, -1)
        log_p = on_tensor(at, [axis] * dim, axes_at_once(problem)).ravel()
    else:
        offsets = _scattered(problem)
        log_p = evaluate(at, jnp.asarray(offsets), points_at_once(problem))
    log_p = jnp.where(log_p < np.inf, log_p - log_p[0], -np.inf)

    def box(radius: float) -> tuple[Vector, Array]:
        on_it = np.flatnonzero(np.abs(offsets).max(axis=0) == radius)
        return tuple(c + x[on_it] for c, x in zip(centre, offsets, strict=True)), log_p[on_it]

    return Tails(box(_INNER), box(_OUTER))


def _scattered(problem: Problem) -> np.ndarray:
    """Offsets on both boxes, for where a grid of them would be too large.

    They lie along the axes, along diagonals, and far along one axis with a second moved a little:
    a small shape can make up for any coefficient, however far that has gone.
    """
    dim, rng, count = len(problem.free), np.random.default_rng(0), count_probes(problem) // 4
    axes = np.concatenate([np.eye(dim), -np.eye(dim)], axis=1)
    diagonals = rng.choice([0.0, 0.0, 1.0, -1.0], size=(dim, min(count, _DIAGONALS * dim)))
    mixed = problem.frame.names if problem.frame is not None else ()
    own = [i for i, name in enumerate(problem.free) if name not in mixed] or range(dim)
    pairs = np.array(list(itertools.product(range(2 * dim), own, range(2), _NEAR[3:5])))
    far, second, side, size = rng.permutation(pairs)[:count].T
    far = axes[:, far.astype(int)]
    near = axes[:, (second + dim * side).astype(int)] * size * (far == 0)
    boxes = [np.hstack([r * axes, r * diagonals, r * far + near]) for r in (_INNER, _OUTER)]
    return np.hstack([np.zeros((dim, 1)), *boxes])


def _is_bounded(phi: Functional, request: Request) -> bool:
    return phi.is_probability and not getattr(request, "log", False)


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
