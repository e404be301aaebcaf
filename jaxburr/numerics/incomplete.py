"""The incomplete gamma and beta functions, in logarithms and with every derivative.

JAX's own lack derivatives in their shapes. Here the smaller tail is an integral over ln x, or over
the log-odds, where the density is log-concave.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array, Real
from jaxburr.numerics import special
from jaxburr.numerics.quadrature.tail import log_tail_integral

# Enough for about 12 digits at shapes from 0.01 on.
_NODES = 48
# Logarithms that stand for those of 0 and of infinity.
_LOG_ZERO, _LOG_INFINITY = -1e30, 700.0
# From here on Stirling's series, with these coefficients, is exact.
_STIRLING_FROM = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


class Split(NamedTuple):
    """ln of the mass below and above a point, and ln |d/d ln x| of those logarithms."""

    lower: Array
    upper: Array
    lower_rate: Array
    upper_rate: Array


def split(is_upper: Array, log_density: Array, log_ratio: Array) -> Split:
    """From the density at the point, and the mass on one side of it relative to that."""
    own = jnp.minimum(log_density + log_ratio, -np.finfo(float).tiny)
    other = special.log1mexp(own)
    pick = lambda a, b: (jnp.where(is_upper, b, a), jnp.where(is_upper, a, b))
    return Split(*pick(own, other), *pick(-log_ratio, log_density - other))


@jax.jit
def gamma(a: Real, log_x: Real) -> Split:
    """Of the gamma distribution with shape a."""
    log_gamma = _log_gamma(a)
    a, log_x, log_gamma = jnp.broadcast_arrays(
        a, jnp.clip(log_x, _LOG_ZERO, _LOG_INFINITY), log_gamma
    )
    x = jnp.exp(log_x)
    is_upper = x > jnp.maximum(a, 0.5)

    def fall(s: Array, args: tuple[Array, Array]) -> Array:
        s = jnp.where(is_upper, s, -s)
        return args[0] * s - args[1] * jnp.expm1(s)

    ratio = log_tail_integral(fall, (a, x), 1 / (1 + jnp.abs(x - a) + jnp.sqrt(x)), _NODES)
    return split(is_upper, a * log_x - x - log_gamma, ratio)


@jax.jit
def beta(a: Real, b: Real, log_x: Real, log_rest: Real) -> Split:
    """Of the beta distribution, from ln x and ln(1 - x)."""
    log_beta = _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)
    logs = (jnp.maximum(v, _LOG_ZERO) for v in (log_x, log_rest))
    a, b, log_beta, log_x, log_rest = jnp.broadcast_arrays(a, b, log_beta, *logs)
    is_upper = log_x - log_rest > jnp.log((a + 1) / (b + 1))
    near, far = (
        jnp.exp(jnp.where(is_upper, *pair)) for pair in ((log_rest, log_x), (log_x, log_rest))
    )

    def fall(s: Array, args: tuple[Array, ...]) -> Array:
        shape, both, near, far = args
        change = near * jnp.expm1(-s)
        is_small = change > -0.5
        small = jnp.log1p(jnp.where(is_small, change, 0.0))
        return -shape * s - both * jnp.where(is_small, small, jnp.log(far + near * jnp.exp(-s)))

    shape = jnp.where(is_upper, b, a)
    unit = 1 / (1 + jnp.abs(shape - (a + b) * near) + jnp.sqrt((a + b) * near * far))
    ratio = log_tail_integral(fall, (shape, a + b, near, far), unit, _NODES)
    found = split(is_upper, a * log_x + b * log_rest - log_beta, ratio)
    return Split(found.lower, found.upper, found.lower_rate - log_rest, found.upper_rate - log_rest)


@jax.jit
def _log_gamma(x: Real) -> Array:
    """ln Γ(x) by elementary functions, whose derivatives need no compiler."""
    is_small = x < _STIRLING_FROM
    small = jnp.where(is_small, x, 1.0)
    # x (x + 1) ... (x + 9), with its factors paired from both ends.
    ends = product = small * (small + (_STIRLING_FROM - 1))
    for n in range(1, _STIRLING_FROM // 2):
        product = product * (ends + n * (_STIRLING_FROM - 1 - n))
    z = jnp.where(is_small, x + _STIRLING_FROM, x)
    series: Real = 0.0
    for coefficient in reversed(_STIRLING):
        series = series / (z * z) + coefficient
    value = (z - 0.5) * jnp.log(z) - z + np.log(2 * np.pi) / 2 + series / z
    return value - jnp.where(is_small, jnp.log(product), 0.0)
