"""The mean of a distribution that gives no closed form for it."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.model.base import Distribution
from jaxburr.model.derived.axis import Axis
from jaxburr.model.derived.inversion import coordinate_at
from jaxburr.numerics.derivatives import slope

# The stretched axis, which reaches 600,000 widths either way, and its nodes.
_AXIS_END, _NODES_A_UNIT = 14, 20
# Falls in the integrand's logarithm beyond which a node is dropped, and within which the last
# one still counts.
_DEAD, _COUNTS = 60.0, 25.0
# A sum is cut short only this far out in log-time, and where ln S is still above the second.
_IN_TAIL, _NO_SURVIVORS = 30, -1e6
# A survival that ends above this logarithm is cut off; below the second, by the rounding of 1 - F.
_CUT_OFF, _ROUNDED = -38.0, -25.0
# What is cut off matters within this fall: about 1e-8 of the mean.
_MATTERS = 18.0
# A logarithm that changes by less than this is level, but for rounding.
_LEVEL = 1e-9
# A distribution narrower than this keeps the nodes on itself, even close to an upper end.
_NARROW = 0.5
# The centres that are tried for a wider one, from the middle of its support.
_CENTRES = -np.sinh(np.arange(0.0, 8.0, 0.25))


def log_mean(dist: Distribution) -> Array:
    """ln of the integral of S, by the trapezoid rule; NaN where S cannot be followed far enough."""
    axis = Axis.of(dist.support_ends())
    fixed, fixed_axis = jax.lax.stop_gradient((dist, axis))
    centre = coordinate_at(fixed, fixed_axis, 1.0)
    never = centre == np.inf
    centre = jnp.where(never, 0.0, centre)
    steepness = slope(lambda z: fixed.logcumhazard_y(fixed_axis.log_time(z)), centre)[1]
    width = jnp.where((steepness > 1) & (steepness < np.inf), 1 / steepness, 1.0)
    if fixed_axis.width is not None:
        # However far off most of a wide distribution lies, t S(t) dies out at the upper end.
        tried = jnp.append(fixed_axis.width + _CENTRES, centre)
        heights = fixed_axis.log_speed(tried) + fixed.logsf_y(fixed_axis.log_time(tried))
        best = tried[jnp.argmax(jnp.where(jnp.isnan(heights), -np.inf, heights))]
        centre = jnp.where((width < _NARROW) | ~fixed_axis.is_bounded(), centre, best)

    tau = np.linspace(-_AXIS_END, _AXIS_END, 2 * _AXIS_END * _NODES_A_UNIT + 1)
    z = centre + width * np.sinh(tau)
    log_sf = jnp.asarray(fixed.logsf_y(fixed_axis.log_time(z)))
    profile = fixed_axis.log_speed(z) + log_sf
    top = jnp.nanmax(profile)
    alive = profile > top - _DEAD
    safe = jnp.where(alive, z, centre)
    terms = axis.log_speed(safe) + dist.logsf_y(axis.log_time(safe))
    terms = jnp.where(alive, terms + np.log(np.cosh(tau) / _NODES_A_UNIT), -np.inf)
    value = jax.nn.logsumexp(terms) + jnp.log(width)
    if axis.lower is not None:
        value = jnp.logaddexp(value, axis.lower)
    if axis.upper is not None:
        value = jnp.minimum(value, axis.upper)

    # Where the last node that can be computed still counts, the tail decides: t S(t) that does
    # not fall makes the mean infinite, and otherwise the sum would be cut short.
    last = tau.size - 1 - jnp.argmax(jnp.isfinite(profile)[::-1])
    ends_early = (last < tau.size - 1) & (log_sf[last] > _CUT_OFF)
    cut = (profile[last] > top - _COUNTS) & (log_sf[last] > _NO_SURVIVORS)
    cut &= z[last] > centre + _IN_TAIL
    heavy = cut & (profile[last] >= profile[last - 1] - _LEVEL)
    heavy &= ~(ends_early & (log_sf[last] < _ROUNDED))
    cut |= ends_early & (profile[last] > top - _MATTERS)
    value = jnp.where(cut & ~axis.is_bounded(), jnp.where(heavy, np.inf, np.nan), value)
    return jnp.where(never, np.inf, value)
