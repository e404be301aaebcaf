"""The maximum of a likelihood, or the reason why there is none."""

import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical import edge
from jaxburr.classical.effort import FAST, STANDARD
from jaxburr.classical.search import find_mode
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Array, Real, Vector
from jaxburr.errors import Status
from jaxburr.model.base import NO_COLUMNS, Limit, Model, Piece, count_starts
from jaxburr.model.derived import screening
from jaxburr.model.derived.screening import Fault
from jaxburr.model.problem import Problem, log_height
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.linalg import factorise
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.special import total

# Values of `Maximum.reason`. One that is 0 or more is an index into the family's open limits.
PLATEAU, DEGENERATE, NO_FAILURES, UNBOUNDED = -1, -2, -3, -4
# These two go with the status OK. A fault of the family is `FAULT` less its number.
ON_EDGE, LOCAL, FAULT = -5, -6, -7
# A search that is still on its way to a limit may overshoot it by this many times the rounding.
_UNSETTLED = 1e3
# The least curvature of a maximum, relative to its greatest.
_FLAT = 1e-12


class Maximum(NamedTuple):
    """`supremum` is the least upper bound of the log-likelihood, where that is known."""

    optimum: Optimum
    status: Array
    supremum: Real
    reason: Array
    limit_fits: tuple[Model, ...]


def open_limits(problem: Problem) -> list[Limit]:
    return [
        limit for limit in problem.model.limiting_families if set(limit.needs) <= set(problem.free)
    ]


def find_maximum(problem: Problem, level: int) -> Maximum:
    """Search from every start, then compare with what the model's limits reach.

    The result has no derivatives until `followed`.
    """
    if problem.edges():
        outcome = edge.search(problem, level)
        found = _with_edges(_compared(problem, outcome.optimum), outcome)
    elif pieces := pieces_of(problem):
        found = _compared(problem, _piece_by_piece(problem, pieces, level))
    else:
        found = _compared(problem, find_mode(log_height, problem, level))
    return _screened(found, problem) if screening.is_screened(problem.model) else found


def pieces_of(problem: Problem) -> list[tuple[Piece, Problem]]:
    """Independent factors of the likelihood, if one may have several maxima or none."""
    terms = problem.terms
    pieces = problem.model.pieces(terms.rows() == terms.points.y.size) if terms.columns else ()
    free = [name for piece in pieces for name in piece.names.values() if name in problem.free]
    is_easy = lambda family: count_starts(family) == 1 and not family.limiting_families
    if len(free) > len(problem.free) or all(is_easy(piece.family) for piece in pieces):
        return []

    def own(piece: Piece) -> Problem:
        fixed = {a: problem.fixed[b] for a, b in piece.names.items() if b in problem.fixed}
        return Problem(piece.own(terms), fixed, piece.family)

    return [(piece, own(piece)) for piece in pieces if set(piece.names.values()) & set(free)]


def _piece_by_piece(problem: Problem, pieces: list[tuple[Piece, Problem]], level: int) -> Optimum:
    def best(own: Problem) -> tuple[Vector, Array]:
        found = find_maximum(own, level)
        # A maximum on an edge of the support is none of the whole, which knows of no edges.
        on_edge = flag(found.reason == ON_EDGE, Status.NOT_CONVERGED)
        return own.parameters(found.optimum.x), first_failure(found.status, on_edge)

    problems = lax.stop_gradient([own for _, own in pieces])
    if len(set(map(jax.tree.structure, problems))) == 1:
        stacked = lax.map(best, jax.tree.map(lambda *x: jnp.stack(x), *problems))
        results = [jax.tree.map(operator.itemgetter(i), stacked) for i in range(len(problems))]
    else:
        results = list(map(best, problems))
    values = {
        piece.names[name]: x
        for (piece, own), (found, _) in zip(pieces, results, strict=True)
        for name, x in zip(own.free, found, strict=True)
    }
    start = problem.coordinates(tuple(values[name] for name in problem.free))
    optimum = newton.search(log_height, start, problem)
    return replace(
        optimum, status=first_failure(*(status for _, status in results), optimum.status)
    )


def _with_edges(found: Maximum, outcome: edge.Outcome) -> Maximum:
    is_plain = (found.reason == NO_FAILURES) | (found.reason == DEGENERATE)
    is_plain |= found.status == Status.INVALID_INPUT.value
    ok, endless = found.status == 0, outcome.unbounded & outcome.ran & ~is_plain
    reason = jnp.select(
        [endless, ok & outcome.on_edge, ok & outcome.unbounded],
        [UNBOUNDED, ON_EDGE, LOCAL],
        found.reason,
    )
    status = jnp.where(endless, np.int32(Status.NO_MAXIMUM), found.status)
    supremum = jnp.where(endless, np.nan, found.supremum)
    return replace(found, status=status, reason=reason, supremum=supremum)


def _screened(found: Maximum, problem: Problem) -> Maximum:
    """A fault of the family spoils a maximum. Lost digits also explain a search that failed."""
    problem = lax.stop_gradient(problem)
    dist = problem.dist(found.optimum.x).at(NO_COLUMNS)
    seen = screening.examine(dist, screening.span_of(problem.terms)).seen
    is_open = (found.status == Status.NOT_CONVERGED.value) | (
        (found.status == Status.NO_MAXIMUM.value) & (found.reason == PLATEAU)
    )
    is_digits = np.arange(len(Fault)) == Fault.LOSES_DIGITS
    seen &= (found.status == 0) | (is_open & is_digits)
    fault, spoilt = jnp.argmax(seen), jnp.any(seen)
    status = jnp.where(
        fault == Fault.LOSES_DIGITS.value,
        np.int32(Status.INACCURATE),
        np.int32(Status.INVALID_INPUT),
    )
    return replace(
        found,
        status=jnp.where(spoilt, status, found.status),
        reason=jnp.where(spoilt, FAULT - fault, found.reason),
        supremum=jnp.where(spoilt, np.nan, found.supremum),
    )


def _compared(problem: Problem, optimum: Optimum) -> Maximum:
    invalid = flag(~is_valid(problem), Status.INVALID_INPUT)
    if problem.frame is not None:
        optimum = replace(optimum, status=first_failure(optimum.status, _level(optimum)))
    converged = optimum.status == 0
    fixed, best = lax.stop_gradient((problem, optimum.value))
    fits = [_fit_limit(limit, fixed) for limit in open_limits(problem)]
    heights = jnp.stack([jnp.where(jnp.isnan(h), -np.inf, h) for _, h in fits] or [-np.inf])
    highest = jnp.max(heights)
    noise = newton.SAME_HEIGHT + newton.SAME_RELATIVE_HEIGHT * jnp.abs(best)
    at_limit = (highest > -np.inf) & (
        highest > best - jnp.where(converged, -noise, _UNSETTLED * noise)
    )
    no_failures = total(fixed.terms.events()[1]) == 0
    tied = fixed.terms.is_tied()
    degenerate = tied & (highest == np.inf) if fits else jnp.array(False)
    degenerate |= tied & ~converged & ~at_limit & (optimum.value > -np.inf)

    none = no_failures | degenerate | at_limit
    status = first_failure(invalid, flag(none, Status.NO_MAXIMUM), optimum.status)
    reason = jnp.select(
        [no_failures, degenerate, at_limit], [NO_FAILURES, DEGENERATE, jnp.argmax(heights)], PLATEAU
    )
    supremum = jnp.select(
        [status == 0, no_failures | degenerate, at_limit], [optimum.value, np.nan, highest], np.nan
    )
    return Maximum(optimum, status, supremum, reason, tuple(dist for dist, _ in fits))


def _level(optimum: Optimum) -> Array:
    """In a frame, a flat direction is a sum of coordinates, whose rounding can pass for a curve."""
    pivots = jnp.stack(list(factorise(optimum.curvature).pivots))
    return flag(jnp.min(pivots) < _FLAT * jnp.max(pivots), Status.NO_MAXIMUM)


def quick_maximum(problem: Problem, optimum: Optimum) -> Maximum:
    """The verdict on a quick search of a likelihood with one maximum at most.

    A failure that has no plain cause stays NOT_CONVERGED, for `find_maximum` to explain.
    """
    no_failures = total(problem.terms.events()[1]) == 0
    status = first_failure(
        flag(~is_valid(problem), Status.INVALID_INPUT),
        flag(no_failures, Status.NO_MAXIMUM),
        optimum.status,
    )
    return Maximum(optimum, status, optimum.value, jnp.where(no_failures, NO_FAILURES, PLATEAU), ())


def followed(found: Maximum, problem: Problem) -> Maximum:
    """The same maximum, with its derivatives in the problem."""
    if problem.edges():
        optimum = edge.differentiable(found.optimum, problem, found.reason == ON_EDGE)
    else:
        optimum = newton.differentiable(log_height, found.optimum, problem)
    supremum = jnp.where(found.status == 0, optimum.value, found.supremum)
    return replace(found, optimum=optimum, supremum=supremum)


def _fit_limit(limit: Limit, problem: Problem) -> tuple[Model, Real]:
    fixed = dict(limit.pins) | {
        new: problem.fixed[old] for old, new in limit.inherits if old in problem.fixed
    }
    if limit.fit is not None:
        return limit.fit(problem.terms, fixed)
    frames = (
        dict(zip(problem.model.limiting_families, problem.frame.limits, strict=True))
        if problem.frame
        else {}
    )
    simpler = Problem(problem.terms, fixed, limit.family, frame=frames.get(limit))
    if not simpler.free:
        return simpler.dist_at(()), simpler.log_joint(simpler.dist_at(()))
    if simpler.edges():
        optimum = edge.search(simpler, FAST).optimum
    else:
        optimum = find_mode(log_height, simpler, STANDARD)
    return simpler.dist(optimum.x), jnp.where(optimum.status == 0, optimum.value, -np.inf)
