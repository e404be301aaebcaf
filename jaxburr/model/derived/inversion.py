"""Quantiles of a distribution that gives no closed form for them."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.model.base import Distribution
from jaxburr.model.derived.axis import Axis
from jaxburr.numerics import special
from jaxburr.numerics.arrays import any_lane, select
from jaxburr.numerics.derivatives import implicit_root, slope
from jaxburr.numerics.roots import find_root

# The error in ln(-ln S) after which one more Newton step is exact, and the most steps.
_SETTLED, _NEWTON_STEPS = 1e-8, 10
# Beyond this size of a log-time, NaN is taken for overflow.
_FAR_OUT = 5
# The bracketed search: a typical log-time, full precision, and a residual that shows a jump.
_ROOT_SCALE, _ROOT_TOLERANCE, _JUMP = 4.0, 1e-15, 1e-3
# This close to an end of the support, in log-time, a jump is the rounding of the time.
_AT_AN_END = 1e-9
# Log-times at which S is compared for a level that it keeps, since a formula may overflow at any.
_LATE = np.array([10.0, 20.0, 40.0, 80.0, 160.0, 340.0, 700.0, 1e4, 1e8, 1e15])
# ln S is level if it changes by less than this share. A lower level is a guard against ln 0.
_LEVEL, _LEAST_LOG_FRACTION = 1e-12, -34.0

_Args = tuple[Distribution, Axis, Array]
# The coordinate, the last residual, and the steps taken.
_Step = tuple[Real, Real, Integer]


def log_never(dist: Distribution) -> Array:
    """ln of the fraction that never fails."""
    late = jnp.asarray(jax.lax.stop_gradient(dist).logsf_y(_LATE))
    last = jnp.max(jnp.where(jnp.isnan(late), 1, np.arange(_LATE.size)))
    level = late[last]
    is_kept = (jnp.abs(level - late[last - 1]) < -_LEVEL * level) & (level > _LEAST_LOG_FRACTION)
    return jnp.where(is_kept, level, -np.inf)


def invert(dist: Distribution, cum_hazard: Array) -> Real:
    axis = Axis.of(dist.support_ends())
    z = coordinate_at(dist, axis, cum_hazard)
    if axis.is_whole:
        return z
    return jnp.where(z == np.inf, z, axis.log_time(jnp.where(z == np.inf, 0.0, z)))


def coordinate_at(dist: Distribution, axis: Axis, cum_hazard: Real) -> Array:
    """Newton on the log cumulative hazard, which is nearly straight; else a bracketed search."""
    args = (dist, axis, special.log(cum_hazard))
    fixed = jax.lax.stop_gradient(args)

    def newton(carry: _Step) -> _Step:
        value, rate = slope(lambda v: _gap(v, fixed), carry[0])
        return carry[0] - value / rate, value, carry[2] + 1

    def unsettled(carry: _Step) -> Array:
        return any_lane(jnp.abs(carry[1]) > _SETTLED) & (carry[2] < _NEWTON_STEPS)

    def held(carry: _Step) -> _Step:
        z, value, count = newton(carry)
        return *select(jnp.abs(carry[1]) > _SETTLED, (z, value), carry[:2]), count

    # The first step is apart, as it evaluates the family at one point for all levels.
    z, residual, _ = jax.lax.while_loop(unsettled, held, newton((jnp.zeros(()), np.inf, 0)))
    settled = (jnp.abs(residual) <= _SETTLED) & jnp.isfinite(z)

    def bracketed() -> Array:
        never = fixed[2] >= jnp.log(-log_never(fixed[0]))
        gap = lambda v, a: jnp.where(settled | never, 0.0, _far_gap(v, a))
        root = find_root(gap, fixed, 0.0, _ROOT_SCALE, tolerance=_ROOT_TOLERANCE)
        at_an_end = fixed[1].is_near_an_end(fixed[1].log_time(root.x), _AT_AN_END)
        found = root.found & ((jnp.abs(root.residual) < _JUMP) | at_an_end)
        return jnp.where(never, np.inf, jnp.where(settled, z, jnp.where(found, root.x, np.nan)))

    z = jax.lax.cond(any_lane(~settled), bracketed, lambda: z)
    never = z == np.inf
    return jnp.where(never, np.inf, implicit_root(_far_gap, jnp.where(never, 0.0, z), args))


def _gap(z: Array, args: _Args) -> Real:
    dist, axis, log_level = args
    return dist.logcumhazard_y(axis.log_time(z)) - log_level


def _far_gap(z: Array, args: _Args) -> Real:
    value = _gap(z, args)
    # Far out, overflow makes NaN of what is surely beyond the root.
    return jnp.where(jnp.isnan(value) & (jnp.abs(z) > _FAR_OUT), z * np.inf, value)
