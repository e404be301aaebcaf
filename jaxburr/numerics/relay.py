"""Several maximisations that share one dear function, run in turn through one Newton loop.

Each leg maximises the dear function plus a cheap one of its own. A leg starts where an earlier one
ended, so its first step needs no new evaluation, and the loop is traced and compiled once. There
are no safeguards beyond a bounded step, as those of `newton.search` cost as much as a pass over 40
observations: a leg that does not settle on a proper maximum is NOT_CONVERGED.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Boolean, Integer, Real, Vector
from jaxburr.errors import Status
from jaxburr.numerics.arrays import any_lane, flag, select, stored, zero_like
from jaxburr.numerics.derivatives import Quadratic, expand
from jaxburr.numerics.linalg import advance, dot, factorise, largest
from jaxburr.numerics.newton import Optimum, rise_between

T = TypeVar("T")

# A leg that has not settled after the first count of steps may be overshooting, and goes on with
# shorter ones up to the second. That is far cheaper than compiling a careful search for it.
_LONG_STEPS, _MOST_STEPS = 10, 40
_LONG, _SHORT = 1.0, 0.3
# A maximum with less curvature than this may be a plateau, which takes a careful search to tell.
_FLAT = 1e-2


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


class _Point(NamedTuple):
    x: Vector
    dear: Quadratic


class _State(NamedTuple):
    point: _Point
    first: Quadratic
    total: Quadratic
    step: Vector
    gain: Real
    steps: Integer


def relay(
    dear: Callable[[Vector, Boolean], tuple[Vector, Quadratic]],
    cheap: Callable[[Vector, T], Real],
    start: Vector,
    legs: Legs[T],
) -> Finish:
    """Run all legs; the result has a leading axis, and no derivatives.

    `dear(x, may_move)` expands the dear function at x or, if it may, at a higher point that it
    knows. Under vmap, lanes that have settled stand still, so no result depends on the others.
    """
    start = tuple(jnp.asarray(x, float) for x in start)
    zeros = (zero_like(start[0]),) * len(start)
    start = advance(start, zeros)
    blank = Quadratic(zeros[0], zeros, tuple(zeros[: i + 1] for i in range(len(start))))

    @jax.jit
    def evaluate(x: Vector, may_move: Boolean) -> _Point:
        x, expansion = dear(x, may_move)
        return _Point(x, _lower_half(expansion))

    @jax.jit
    def add_cheap(point: _Point, own: T) -> Quadratic:
        extra = _lower_half(expand(lambda x: cheap(x, own), point.x, unroll=True))
        return stored(jax.tree.map(jnp.add, point.dear, extra))

    def run(carry: tuple[_Point, Boolean], leg: Legs[T]) -> tuple[tuple[_Point, Boolean], Finish]:
        origin, is_raw = carry

        def unsettled(state: _State) -> Array:
            return jnp.asarray(state.gain > leg.tolerance**2)

        def step(state: _State) -> _State:
            is_first = state.steps == 0
            x = advance(state.point.x, select(unsettled(state), state.step, zeros))
            may_move = leg.bare | (is_raw & is_first)
            is_stale = ~is_first | any_lane(is_raw)
            point = lax.cond(is_stale, lambda: evaluate(x, may_move), lambda: state.point)
            total = add_cheap(point, leg.own)
            newton = factorise(total.curvature).solve(total.gradient)
            most = jnp.where(state.steps < _LONG_STEPS, _LONG, _SHORT)
            shrink = most / jnp.maximum(largest(newton), most)
            first = select(is_first, total, state.first)
            gain = dot(newton, total.gradient)
            return _State(
                point, first, total, advance(zeros, newton, shrink), gain, state.steps + 1
            )

        end = lax.while_loop(
            lambda state: any_lane(unsettled(state)) & (state.steps < _MOST_STEPS),
            step,
            _State(origin, blank, blank, zeros, zeros[0] + np.inf, 0),
        )
        factors = factorise(end.total.curvature)
        ok = (end.gain <= leg.tolerance**2) & factors.positive_definite
        for pivot in factors.pivots:
            ok &= pivot > _FLAT
        first, last = _whole(end.first), _whole(end.total)
        status = flag(~ok, Status.NOT_CONVERGED)
        optimum = Optimum(advance(end.point.x, end.step), last.value, last.curvature, status)
        rise = rise_between(first, last, advance(end.point.x, origin.x, -1.0))
        moves_on = stored(ok & leg.hands_on)
        return (select(moves_on, end.point, origin), is_raw & ~moves_on), Finish(optimum, rise)

    is_raw: Boolean = zeros[0] == 0
    return lax.scan(run, (_Point(start, blank), is_raw), legs)[1]


def _lower_half(q: Quadratic) -> Quadratic:
    """Each array that a loop carries costs a kernel of its own."""
    return Quadratic(q.value, q.gradient, tuple(row[: i + 1] for i, row in enumerate(q.curvature)))


def _whole(q: Quadratic) -> Quadratic:
    half, indices = q.curvature, range(len(q.gradient))
    whole = tuple(tuple(half[max(i, j)][min(i, j)] for j in indices) for i in indices)
    return Quadratic(q.value, q.gradient, whole)
