"""Elementary functions that keep their relative accuracy in both tails.

XLA calls libm one element at a time for float64 `log` and `log1p`. The polynomial versions here
vectorise, and are several times faster at the same accuracy.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.direct.translation import numpy_twin
from jaxburr.compiling.types import Array, Real
from jaxburr.numerics.arrays import stored

# Chebyshev fit of (2 atanh(s) / s - 2) / s^2 as a polynomial in s^2, for |s| <= 1/3.
_ATANH = (
    0.1616404561194353,
    0.08800738486144674,
    0.12001072809590713,
    0.13314144209654935,
    0.15385570064958623,
    0.18181789436132859,
    0.22222222717427864,
    0.2857142856710876,
    0.40000000000014585,
    0.6666666666666666,
)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_RANGE = 708.0  # within which e^x is a normal float
_TINY = float(np.finfo(float).tiny)
# Beyond this ln(-ln p), p is so small that -ln(1 - p) equals it.
FAR_TAIL = 3.7
_Pair = tuple[Array, Array]


def _log1p_reduced(x: Array) -> Real:
    """ln(1 + x) for -1/2 <= x <= 1."""
    s = x / (2.0 + x)
    return s * _atanh_ratio(s)


def _atanh_ratio(s: Array) -> Real:
    """2 atanh(s) / s."""
    w = s * s
    series: Real = _ATANH[0]
    for coefficient in _ATANH[1:]:
        series = series * w + coefficient
    return 2.0 + w * series


@jax.custom_jvp
@jax.jit
@numpy_twin("np.log({0})")
def log(x: Array) -> Array:
    """ln x."""
    x = jnp.asarray(x, dtype=float)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    value = exponent.astype(jnp.int32) * np.log(2.0) + _log1p_reduced(mantissa - 1.0)
    edge = jnp.where(x == np.inf, x, jnp.where(jnp.abs(x) < _TINY, -np.inf, np.nan))
    return jnp.where((x >= _TINY) & (x < np.inf), value, edge)


log.defjvp(lambda x, dx: (log(x[0]), dx[0] * (1.0 / x[0])))


@jax.custom_jvp
@jax.jit
@numpy_twin("np.log1p({0})")
def log1p(x: Array) -> Array:
    """ln(1 + x)."""
    return jnp.where((x > -0.5) & (x < 1.0), _log1p_reduced(x), log(1.0 + x))


log1p.defjvp(lambda x, dx: (log1p(x[0]), dx[0] * (1.0 / (1.0 + x[0]))))


@jax.custom_jvp
@jax.jit
@numpy_twin(f"np.where(abs({{0}}) < {_EXP_RANGE}, np.exp({{0}}), np.nan)[()]")
def exp(x: Array) -> Array:
    """e^x without the division in XLA's own; NaN beyond the range of normal floats."""
    shifted = x * (1 / np.log(2.0)) + 1.5 * 2.0**52
    bits = lax.bitcast_convert_type(shifted, jnp.int64)
    n = bits.astype(jnp.int32).astype(float)
    r = x - n * _LOG2_HIGH - n * _LOG2_LOW
    series: Real = 1 / math.factorial(12)
    for power in reversed(range(12)):
        series = series * r + 1 / math.factorial(power)
    scale = lax.bitcast_convert_type((bits + 1023) << 52, jnp.float64)
    return jnp.where(jnp.abs(x) < _EXP_RANGE, series * scale, np.nan)


exp.defjvp(lambda x, dx: (exp(x[0]), dx[0] * exp(x[0])))


@jax.jit
@numpy_twin("np.exp(-abs({0}))")
def _fall(z: Array) -> Array:
    return jnp.where(jnp.abs(z) >= _EXP_RANGE, 0.0, exp(-jnp.abs(z)))


@jax.jit
@numpy_twin("np.log1p(np.exp(-abs({0})))")
def _log1p_fall(z: Array) -> Array:
    e, reciprocal = _decay(z)
    s = e * (1.0 + e) * reciprocal
    return s * _atanh_ratio(s)


def _decay(z: Array) -> tuple[Array, Array]:
    """e = exp(-|z|), and one reciprocal that gives both 1 / (1 + e) and 1 / (2 + e)."""
    e = stored(_fall(z))
    return e, 1.0 / ((1.0 + e) * (2.0 + e))


@jax.custom_jvp
@jax.jit
def _sigmoids(z: Array) -> tuple[Array, Array]:
    e, reciprocal = _decay(z)
    large = (2.0 + e) * reciprocal
    small = e * large
    return jnp.where(z > 0, large, small), jnp.where(z > 0, small, large)


@_sigmoids.defjvp
def _sigmoids_jvp(z: tuple[Array], dz: tuple[Array]) -> tuple[_Pair, _Pair]:
    p, q = _sigmoids(z[0])
    return (p, q), (p * q * dz[0], -(p * q * dz[0]))


@jax.custom_jvp
@jax.jit
def softplus_pair(z: Real) -> tuple[Array, Array]:
    """ln(1 + e^z) and ln(1 + e^-z), for the price of one."""
    shared = stored(_log1p_fall(z))
    return jnp.where(z > 0, z, 0.0) + shared, shared - jnp.where(z > 0, 0.0, z)


@softplus_pair.defjvp
def _softplus_pair_jvp(z: tuple[Array], dz: tuple[Array]) -> tuple[_Pair, _Pair]:
    p, q = _sigmoids(z[0])
    return softplus_pair(z[0]), (p * dz[0], -(q * dz[0]))


def softplus(z: Real) -> Array:
    """ln(1 + e^z)."""
    return softplus_pair(z)[0]


def sigmoid(z: Real) -> Array:
    """1 / (1 + e^-z)."""
    return _sigmoids(z)[0]


@jax.jit
def log_softplus(z: Array) -> Array:
    """ln ln(1 + e^z)."""
    return jnp.where(z < -37.0, z, log(softplus(jnp.where(z < -37.0, 0.0, z))))


@jax.jit
def log_expm1(x: Array) -> Array:
    """ln(e^x - 1), the inverse of softplus."""
    return jnp.where(x > 37.0, x, log(stored(jnp.expm1(jnp.where(x > 37.0, 1.0, x)))))


@jax.jit
def log1mexp(x: Array) -> Array:
    """ln(1 - e^x) for x <= 0."""
    near = x > -np.log(2.0)
    from_near = log(-jnp.expm1(jnp.where(near, x, -1.0)))
    return jnp.where(near, from_near, log1p(-jnp.exp(jnp.where(near, -1.0, x))))


@jax.jit
def log_complement(log_h: Array) -> Array:
    """ln(1 - exp(-h)) from ln h: a log-CDF from a log cumulative hazard."""
    tiny = log_h < -37.0
    return jnp.where(tiny, log_h, log1mexp(-jnp.exp(jnp.clip(log_h, -38.0, 7.0))))


@jax.jit
def swap_tails(x: Array) -> Array:
    """ln(-ln(1 - p)) from x = ln(-ln p). It is its own inverse."""
    far = x > FAR_TAIL
    return jnp.where(far, -jnp.exp(x), log(-log_complement(jnp.where(far, 0.0, x))))


@jax.jit
def log_swap_slope(x: Array) -> Array:
    """ln of the rate at which `swap_tails` falls. Its large parts are made to cancel first."""
    far = x > FAR_TAIL
    near = jnp.where(far, 0.0, x)
    return (x - log_complement(x)) - jnp.where(far, 0.0, jnp.exp(near) + swap_tails(near))


@jax.jit
def log_expm1_exp(x: Array) -> Array:
    """ln(exp(e^x) - 1), the inverse of `log_softplus`."""
    return jnp.where(x < -37.0, x, log_expm1(jnp.exp(jnp.where(x < -37.0, 0.0, x))))


@jax.jit
def log_minus_log(log_p: Array, log_q: Array) -> Array:
    """ln(-ln p), from ln p and from ln q = ln(1 - p), whichever has the digits."""
    small, tiny = log_q < -1.0, log_q < -37.0
    from_q = log1p(-jnp.exp(jnp.where(small & ~tiny, log_q, -1.0)))
    return jnp.where(tiny, log_q, log(-jnp.where(small, from_q, log_p)))


@jax.jit
def exprel(x: Array) -> Array:
    """(e^x - 1) / x, with accurate derivatives at 0."""
    near = jnp.abs(x) < 1e-2
    s, safe = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
    series = 1 + s / 2 * (1 + s / 3 * (1 + s / 4 * (1 + s / 5 * (1 + s / 6 * (1 + s / 7)))))
    return jnp.where(near, series, jnp.expm1(safe) / safe)


@jax.jit
def log1prel(x: Array) -> Array:
    """ln(1 + x) / x, with accurate derivatives at 0."""
    near = jnp.abs(x) < 1e-3
    s, safe = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
    series = 1 - s * (1 / 2 - s * (1 / 3 - s * (1 / 4 - s * (1 / 5 - s / 6))))
    return jnp.where(near, series, jnp.log1p(safe) / safe)


@jax.jit
def log_gamma_ratio(x: Array, shift: Array) -> Array:
    """ln Γ(x + shift) - ln Γ(x), without cancellation at large x."""
    large = jnp.minimum(x, x + shift) > 100.0
    a, h = jnp.where(large, x, 200.0), jnp.where(large, shift, 0.0)

    def remainder(v: Array) -> Array:
        return (1 / 12 - (1 / 360 - 1 / (1260 * v * v)) / (v * v)) / v

    stirling = h * jnp.log(a) + (a + h - 0.5) * jnp.log1p(h / a) - h
    stirling += remainder(a + h) - remainder(a)
    return jnp.where(large, stirling, lax.lgamma(x + shift) - lax.lgamma(x))


def total(x: Real, weights: Array | None = None) -> Array:
    """The (weighted) sum of a vector. On the CPU a dot product is faster than a reduction."""
    return jnp.dot(x, jnp.ones(np.shape(x)[-1]) if weights is None else weights)


def chi_square_tail(x: float, freedom: int) -> float:
    """As SciPy's `chi2.sf`, whose import would take longer than its callers do."""
    if x / 2 <= 0:  # half of the least float is 0
        return 1.0
    powers = np.arange(freedom % 2 / 2, freedom / 2)
    terms = (math.exp(a * math.log(x / 2) - x / 2 - math.lgamma(a + 1)) for a in powers)
    return sum(terms) + freedom % 2 * math.erfc(math.sqrt(x / 2))
