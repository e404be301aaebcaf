"""Exact draws of order statistics and records, as cumulative hazards and log-times."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.model.base import Distribution
from jaxburr.numerics import special
from jaxburr.numerics.arrays import stored


def exponentials(key: Array, size: int) -> Array:
    """Standard exponential draws, none of them 0 or infinite."""
    bits = jax.random.bits(key, (size,), np.uint64) >> np.uint64(12)
    one_to_two = jax.lax.bitcast_convert_type(bits | np.uint64(0x3FF0000000000000), np.float64)
    return stored(-special.log(one_to_two - (1.0 - 2.0**-53)))


def running_sum(x: Array) -> Array:
    """`cumsum`; for short vectors a matrix product is faster on the CPU."""
    return x @ np.triu(np.ones((x.size, x.size))) if x.size <= 128 else jnp.cumsum(x)


def order_statistics(key: Array, dist: Distribution, at_risk: Array) -> Array:
    """Successive log failure times, with `at_risk[i]` units running before the i-th.

    The cumulative hazard between failures is exponential, at a rate of the number at risk. Rows
    with none at risk pad, and repeat the last time. A failure that never comes is at infinity.
    """
    rates = jnp.where(at_risk > 0, at_risk, np.inf)
    return jnp.asarray(dist.invert_y(running_sum(exponentials(key, at_risk.size) / rates)))


def at_risk(removed: Array) -> Array:
    """Units running before each failure of a progressive test."""
    return jnp.cumsum((1.0 + removed)[::-1])[::-1]


def record_log_times(dist: Distribution, levels: Array, lower: bool) -> Array:
    """Log-times at which -ln S, or for lower records -ln F, reaches `levels`."""
    return jnp.asarray(dist.invert_y(-special.log1mexp(-levels) if lower else levels))
