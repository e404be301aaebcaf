"""Several maximisations that share one dear function, run in turn through one Newton loop.

Each leg maximises the dear function plus a cheap one of its own. A leg starts where an earlier one
ended, so its first step needs no new evaluation, and the loop is traced and compiled once. There
are no safeguards beyond a bounded step, as those of `newton.search` cost as much as a pass over 40
observations: a leg that does not settle on a proper maximum is NOT_CONVERGED.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxburr.compiling.types import Array, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.numerics.arrays import any_lane, flag, select, stored, zero_like
from jaxburr.numerics.derivatives import Quadratic, expand
from jaxburr.numerics.linalg import FEW, advance, dot, factorise, largest, packed
from jaxburr.numerics.newton import Optimum, rise_between

T = TypeVar("T")
S = TypeVar("S")

# A leg that has not settled after the first count of steps may be overshooting, and goes on with
# shorter ones up to the second. That is far cheaper than compiling a careful search for it.
_LONG_STEPS, _MOST_STEPS = 14, 50
_LONG, _SHORT = 1.0, 0.3
# A maximum with less curvature than this may be a plateau, which takes a careful search to tell.
_FLAT = 1e-2
# Distances from a survey. Within the first its curvature is exact to 1e-11; a leg with a loose
# tolerance may end further away; and beyond the last a survey is no guide even to a step.
_NEAR, _NEAR_BY_TOLERANCE, _FAR = 3e-6, 30.0, 0.3


class Legs(NamedTuple, Generic[T]):
    """Arrays with one entry a leg.

    `own` is given to the cheap function. Later legs start from the end of one that `hands_on`.
    In one that is `bare`, the cheap function is 0.
    """

    own: T
    tolerance: Array
    hands_on: Array
    bare: Array


class Finish(NamedTuple):
    """The end of a leg, and how much higher it is than the start."""

    optimum: Optimum
    rise: Real


class Dear(Protocol[S]):
    """The dear function, through surveys: what one evaluation tells of the points around it."""

    def survey(self, x: Vector) -> S: ...

    def value(self, survey: S, x: Vector) -> Real:
        """By the survey. It is differentiated twice."""

    def distance(self, survey: S, x: Vector) -> Real:
        """How far x is from the survey, which is exact to the square of this; or infinity."""

    def improved(self, survey: S, x: Vector) -> Vector:
        """A point that is no lower than x, at the same distance."""


class _State(NamedTuple, Generic[S]):
    x: Vector
    survey: S
    first: Quadratic
    total: Quadratic
    step: Vector
    unsettled: Array
    steps: Integer


def relay(
    dear: Dear[S], cheap: Callable[[Vector, T], Real], start: Vector, legs: Legs[T]
) -> Finish:
    """Run all legs; the result has a leading axis, and no derivatives.

    Under vmap, lanes that have settled stand still, so no result depends on the others.
    """
    zero = zero_like(start[0])
    zeros = (zero,) * len(start)
    start = advance(start, zeros)
    blank = lower_half(Quadratic(zero, packed(zeros), packed((zeros,) * len(start))))
    survey = jax.jit(lambda x: dear.survey(x))

    @jax.jit
    def expansion(known: S, x: Vector, own: T) -> Quadratic:
        found = expand(lambda y: dear.value(known, y) + cheap(y, own), x, unroll=True)
        return stored(lower_half(found))

    def run(
        origin: tuple[Vector, S, Array], leg: Legs[T]
    ) -> tuple[tuple[Vector, S, Array], Finish]:
        is_raw, near = origin[2], jnp.maximum(_NEAR, _NEAR_BY_TOLERANCE * leg.tolerance)

        def step(state: _State[S]) -> _State[S]:
            is_first = state.steps == 0
            x = advance(state.x, select(state.unsettled, state.step, zeros))
            # Every second step rests on the last survey, unless that is far away.
            reach = jnp.where(state.steps % 2 == 1, jnp.maximum(near, _FAR), near)
            is_due = stored(jnp.where(is_first, is_raw, dear.distance(state.survey, x) > reach))
            renewed = lambda: select(is_due, survey(x), state.survey)
            known = lax.cond(any_lane(is_due), renewed, lambda: state.survey)
            x = stored(select(leg.bare | (is_raw & is_first), dear.improved(known, x), x))
            total = expansion(known, x, leg.own)
            newton = factorise(total.curvature).solve(total.gradient)
            most = jnp.where(state.steps < _LONG_STEPS, _LONG, _SHORT)
            move = advance(zeros, newton, most / jnp.maximum(largest(newton), most))
            gain = dot(newton, total.gradient)
            unsettled = (gain > leg.tolerance**2) | (dear.distance(known, x) > near)
            first = select(is_first, total, state.first)
            return _State(x, known, first, total, move, unsettled, state.steps + 1)

        end = lax.while_loop(
            lambda state: any_lane(state.unsettled) & (state.steps < _MOST_STEPS),
            step,
            _State(*origin[:2], blank, blank, zeros, zero == 0, 0),
        )
        factors = factorise(end.total.curvature)
        ok = ~end.unsettled & factors.positive_definite & jnp.isfinite(sum(end.step))
        for pivot in factors.pivots:
            ok &= pivot > _FLAT
        first, last = whole(end.first), whole(end.total)
        status = flag(~ok, Status.NOT_CONVERGED)
        optimum = Optimum(advance(end.x, end.step), last.value, last.curvature, status)
        rise = rise_between(first, last, advance(end.x, origin[0], -1.0))
        reached = end.x, end.survey, zero != 0
        return select(stored(ok & leg.hands_on), reached, origin), Finish(optimum, rise)

    nothing = jax.tree.map(lambda x: jnp.broadcast_to(zero, x.shape), survey.eval_shape(start))
    origin: tuple[Vector, S, Array] = start, nothing, zero == 0
    return lax.scan(run, origin, legs)[1]


def lower_half(q: Quadratic) -> Quadratic:
    """Each array that a loop carries costs a kernel of its own. A large matrix is one."""
    if len(q.gradient) > FEW:
        return q
    return Quadratic(q.value, q.gradient, tuple(row[: i + 1] for i, row in enumerate(q.curvature)))


def whole(q: Quadratic) -> Quadratic:
    if len(q.gradient) > FEW:
        return q
    half, indices = q.curvature, range(len(q.gradient))
    whole = tuple(tuple(half[max(i, j)][min(i, j)] for j in indices) for i in indices)
    return Quadratic(q.value, q.gradient, whole)
