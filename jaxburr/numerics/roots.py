"""Roots of increasing functions, differentiated implicitly."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Real
from jaxburr.numerics.arrays import zero_like
from jaxburr.numerics.derivatives import implicit_root

# Enough to widen a bracket across all floats and then bisect it.
_MOST_STEPS = 200
# Relative to a root: about two floats, closer than which it cannot be told.
_ROUNDING = 4e-16
# In scales: a secant over a short step can end the search, and one over a long step is a slope.
_SHORT_STEP, _LONG_STEP = 1e-3, 0.1


class Root(NamedTuple):
    """A root, with the residual and the side value of the last evaluation.

    Only `x` carries derivatives. `found` is also true at a jump across zero, which the residual
    shows. `slope` is that of the last long step, so that a jump does not pass for steepness,
    and `last_slope` that of the last step.
    """

    x: Array
    found: Array
    residual: Array
    slope: Array
    last_slope: Array
    extra: Array


class _State(NamedTuple):
    x: Array
    lower: Array
    upper: Array
    previous: Array
    older_step: Array
    stop: Array
    steps: Array
    last: Root


def find_root(
    f: Callable[[Array, Any], Any],
    args: Any,
    guess: Real,
    scale: Real = 1.0,
    *,
    bracket: tuple[Real, Real] = (-np.inf, np.inf),
    tolerance: float = 1e-12,
    reach: Real = 1e15,
    has_extra: bool = False,
) -> Root:
    """Solve f(x, args) = 0, for an f that is negative below the root and positive above.

    Secant steps, widened until the root is bracketed and bisected when they stall. It needs no
    derivative, so that nested solves stay cheap to compile. `tolerance` and `reach`, the farthest
    it looks from `guess`, are in units of `scale`. With `has_extra`, f returns a second scalar.
    """
    both = f if has_extra else lambda x, a: (f(x, a), jnp.zeros(()))
    fixed_args, guess, scale, bracket = lax.stop_gradient((args, guess, scale, bracket))

    # vmap goes over the body of a loop several times, but over a jitted call in it only once.
    evaluate = jax.jit(lambda x: both(x, fixed_args))
    step = lambda s: _update(s, *evaluate(s.x), guess, scale, tolerance, reach)

    zero = zero_like(guess)
    start, lower, upper, nan, inf = (zero + x for x in (guess, *bracket, np.nan, np.inf))
    no = zero != 0
    state = _State(
        start, lower, upper, nan, inf, no, zero.astype(np.int32), Root(nan, no, nan, nan, nan, nan)
    )
    root = lax.while_loop(lambda s: ~s.stop, step, state).last
    return replace(root, x=implicit_root(lambda x, a: both(x, a)[0], root.x, args))


@jax.jit
def _update(
    s: _State, value: Array, extra: Array, guess: Real, scale: Real, tolerance: Real, reach: Real
) -> _State:
    lower = jnp.where(value < 0, s.x, s.lower)
    upper = jnp.where(value > 0, s.x, s.upper)
    moved = jnp.abs(s.x - s.previous)
    resolution = tolerance * scale + _ROUNDING * jnp.abs(s.x)
    secant = (value - s.last.residual) / (s.x - s.previous)
    usable = (secant > 0) & (secant < np.inf)
    ahead = jnp.where(usable, jnp.abs(value / secant), np.inf)
    close = (ahead <= resolution) & (moved <= _SHORT_STEP * scale + resolution)
    found = (value == 0) | close | (upper - lower <= 2 * resolution)

    room = jnp.where(value < 0, upper - s.x, s.x - lower)
    first = s.steps == 0
    stride = jnp.where(first, scale / 4, jnp.maximum(4 * moved, scale))
    bounded = room < np.inf
    stalled = bounded & (ahead > s.older_step / 2)
    length = jnp.where(bounded & ~first, ahead, jnp.minimum(ahead, stride))
    length = jnp.where(stalled & ~first, room / 2, jnp.maximum(length, resolution))
    length = jnp.where(length >= room, room / 2, length)
    x = s.x - jnp.sign(value) * jnp.where(found, jnp.where(close, ahead, 0.0), length)

    fresh = usable & (moved > _LONG_STEP * scale)
    last = Root(x, found, value, jnp.where(fresh, secant, s.last.slope), secant, extra)
    stop = found | ~(jnp.abs(x - guess) <= reach * scale) | (s.steps >= _MOST_STEPS)
    older = jnp.where(first, np.inf, moved)
    return _State(x, lower, upper, s.x, older, stop, s.steps + 1, last)
