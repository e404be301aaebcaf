"""Safeguarded Newton maximisation that works under jit and vmap and differentiates implicitly."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Matrix, Real, Vector
from jaxburr.errors import Status
from jaxburr.numerics.arrays import select, zero_like
from jaxburr.numerics.derivatives import Quadratic, attach, expand, perturbation
from jaxburr.numerics.linalg import advance, dot, each, factorise, largest, least, packed, summed

# f(x, args). Everything that may be differentiated goes in `args`, not in a closure.
Objective = Callable[[Vector, Any], Real]

_RUNNING = -1
# A factor of 7 in a positive parameter.
_FIRST_RADIUS = 2.0
# Relative curvature below which a stationary point is taken for a plateau, not for a maximum.
_FLAT = 1e-10
# The rounding of a sum, relative to its size or to that of its terms, which its curvature shows.
_VALUE_NOISE = 2e-15
# A gain is twice the rise that Newton's step promises. Below the first of these, rounding can hide
# the rise; below the second, a gain that has stopped falling is noise; below the third, nothing
# is left to gain. Above the last, a step that keeps its promise is on an exponential wall.
_NEAR_TOP, _AT_NOISE, _NO_GAIN, _ON_WALL = 1e-6, 1e-10, 1e-12, 30.0
# A last step longer than this, relative to the coordinates, is still on its way along a plateau.
_SMALL_STEP = 1e-4
# A trust region this small has met a kink or a jump.
_LEAST_RADIUS = 1e-13
# Gradients that are level if the search is also stuck, and that are level in any case.
_NEARLY_LEVEL, _LEVEL = 1e-6, 1e-11
# Two maxima this close in height, absolutely or relatively, are equally high.
SAME_HEIGHT, SAME_RELATIVE_HEIGHT = 1e-9, 1e-13


class Optimum(NamedTuple):
    """Where a search ended. NO_MAXIMUM means on a plateau; `curvature` is minus the Hessian."""

    x: Vector
    value: Real
    curvature: Matrix
    status: Array


class _State(NamedTuple):
    x: Vector
    model: Quadratic
    step: Vector
    gain: Real  # of the full Newton step: twice the rise that the model predicts
    radius: Array
    boost: Array
    status: Array


def search(
    f: Objective,
    start: Vector,
    args: Any,
    *,
    tolerance: float = 1e-12,
    max_steps: int = 200,
    noise: float = 0.0,
) -> Optimum:
    """Maximise `f`, without derivatives of the result.

    It stops when the Newton step is below `tolerance` in the metric of the Hessian (posterior
    standard deviations), or at rounding noise, and then takes that last step. Steps that leave
    the trust region or meet a Hessian of the wrong sign are damped; steps that lose are retried
    shorter; and steps down an exponential wall, where Newton crawls, are lengthened. A long
    step that promises less than `noise` counts as a plateau.
    """
    start, args = lax.stop_gradient((tuple(jnp.asarray(v, float) for v in start), args))
    zero = zero_like(start[0])
    start, zeros = packed(start), packed((zero,) * len(start))
    nothing = Quadratic(zero - np.inf, zeros, packed((zeros,) * len(start)))
    running = zero.astype(np.int32) + _RUNNING
    first = _State(
        advance(start, zeros),
        nothing,
        zeros,
        zero + np.inf,
        zero + _FIRST_RADIUS,
        zero + 1,
        running,
    )

    # vmap goes over the body of a loop several times, but over a jitted call in it only once.
    expansion = jax.jit(lambda x: expand(lambda y: f(y, args), x))

    def step(carry: tuple[_State, jax.Array]) -> tuple[_State, jax.Array]:
        state, count = carry
        trial = advance(state.x, state.step)
        return _update(state, trial, expansion(trial), tolerance, noise), count + 1

    last, _ = lax.while_loop(
        lambda carry: (carry[0].status == _RUNNING) & (carry[1] < max_steps),
        step,
        (first, running + 1),
    )
    ok = last.status == Status.OK.value
    status = jnp.where(last.status == _RUNNING, np.int32(Status.NOT_CONVERGED), last.status)
    x = select(ok, advance(last.x, last.step), last.x)
    return Optimum(tuple(x), last.model.value, last.model.curvature, status)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _update(state: _State, trial: Vector, new: Quadratic, tolerance: float, noise: float) -> _State:
    length = largest(state.step)
    rise = new.value - state.model.value
    finite = jnp.isfinite(new.value + summed(new.gradient) + summed(new.curvature))
    # Close to the top the rise is lost in rounding, and the model is the better judge.
    accepted = finite & (
        (rise >= 0) | ((state.gain < _NEAR_TOP) & (rise > -_NEAR_TOP) & (length < 1e-2))
    )
    x, model = select(accepted, (trial, new), (state.x, state.model))
    radius = jnp.where(accepted, jnp.maximum(state.radius, 2 * length), length / 4)
    on_wall = accepted & (state.gain > _ON_WALL) & (state.gain < np.inf) & (rise > 0.6 * state.gain)
    boost = jnp.where(on_wall, 2 * state.boost, 1.0)

    factors = factorise(model.curvature)
    newton = factors.solve(model.gradient)
    gain = dot(newton, model.gradient)
    trusted = factors.positive_definite & (largest(newton) <= radius)
    damped = factorise(model.curvature, largest(model.gradient) / radius).solve(model.gradient)
    step = select(trusted, newton, damped)
    stretch = jnp.minimum(boost, radius / (largest(step) + 1e-300))
    step = each(lambda s: s * stretch, step)

    sizes = each(lambda v: 1 + jnp.abs(v), x)
    small = largest(each(jnp.divide, newton, sizes)) < _SMALL_STEP
    bends = each(lambda pivot, size: pivot * size * size, factors.pivots, sizes)
    curved = factors.positive_definite & (least(bends) > _FLAT)
    at_noise = (gain < _AT_NOISE) & (gain > state.gain / 16)
    converged = curved & small & ((gain <= tolerance**2) | at_noise)
    stuck = radius < _LEAST_RADIUS
    plateau = ((gain < _NO_GAIN) & ~(curved & small)) | (
        (stuck | (largest(model.gradient) < _LEVEL))
        & (largest(model.gradient) < _NEARLY_LEVEL)
        & ~curved
    )
    if noise:
        plateau |= (gain < noise) & (largest(newton) > 0.05)
    status = jnp.where(stuck, np.int32(Status.NOT_CONVERGED), np.int32(_RUNNING))
    status = jnp.where(plateau & (model.value > -np.inf), np.int32(Status.NO_MAXIMUM), status)
    status = jnp.where(converged, np.int32(Status.OK), status)
    gain = jnp.where(factors.positive_definite, gain, np.inf)
    return _State(x, model, step, gain, radius, boost, status)


def rise_between(first: Quadratic, last: Quadratic, step: Vector) -> Real:
    """The difference of two values of a function, which `step` separates.

    Over a short step, the trapezoid rule with end corrections has more digits than the
    subtraction. It is used where the two agree to the rounding of the values.
    """
    direct = last.value - first.value
    a, b, step = lax.stop_gradient((first, last, step))
    bends = tuple(
        dot(advance(p, q, -1.0), step) for p, q in zip(b.curvature, a.curvature, strict=True)
    )
    integral = dot(advance(a.gradient, b.gradient), step) / 2 + dot(bends, step) / 12
    correction = integral - lax.stop_gradient(direct)
    is_rounding = jnp.abs(correction) < _VALUE_NOISE * (
        jnp.abs(a.value) + largest(tuple(map(largest, a.curvature)))
    )
    return direct + jnp.where(is_rounding, correction, 0.0)


def best_of(found: Optimum) -> Optimum:
    """The highest of a batch of searches. Within rounding, one that converged wins."""
    score = jnp.where(jnp.isnan(found.value), -np.inf, found.value)
    margin = SAME_HEIGHT + SAME_RELATIVE_HEIGHT * jnp.abs(score)
    index = jnp.argmax(jnp.where(found.status == Status.OK.value, score + margin, score))
    return jax.tree.map(lambda leaf: leaf[index], found)


def differentiable(f: Objective, found: Optimum, args: Any) -> Optimum:
    """Give the result of a search its derivatives in `args`, by the implicit function theorem."""
    x = _stationary(f, found.x, found.curvature, args)

    def at(point: Any) -> tuple[Real, Matrix]:
        model = expand(lambda y: f(y, point[1]), point[0])
        return model.value, model.curvature

    value, curvature = attach(at, (found.value, found.curvature), (x, args))
    return Optimum(x, value, curvature, found.status)


def maximise(f: Objective, start: Vector, args: Any, **options: Any) -> Optimum:
    """`search`, with derivatives."""
    return differentiable(f, search(f, start, args, **options), args)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _stationary(f: Objective, x: Vector, curvature: Matrix, args: Any) -> Vector:
    return x


@functools.partial(_stationary.defjvp, symbolic_zeros=True)
def _stationary_jvp(f: Objective, primals: Any, tangents: Any) -> tuple[Vector, Vector]:
    x, args = _stationary(f, *primals), primals[2]
    curvature = attach(
        lambda point: expand(lambda y: f(y, point[1]), point[0]).curvature, primals[1], (x, args)
    )
    shift = perturbation(
        lambda a: jax.jacfwd(lambda y: f(tuple(y), a))(jnp.stack(x)), args, tangents[2]
    )
    return x, factorise(curvature).solve(tuple(shift))
