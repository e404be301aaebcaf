"""The standard normal tail, accurate with its derivatives however far out."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.direct.translation import numpy_twin
from jaxburr.compiling.types import Array, Real
from jaxburr.numerics import special

LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
# From this score on, a short continued fraction is exact, and erfc nears its underflow.
_FAR = 20.0


def log_pdf(z: Real) -> Real:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def _far_log_hazard(z: Array) -> Array:
    """By Laplace's continued fraction for Mills' ratio."""
    z = jnp.where(z > _FAR, z, _FAR)
    fraction = z
    for n in range(8, 0, -1):
        fraction = z + n / fraction
    return special.log(fraction)


def _near_log_sf(z: Array) -> Array:
    z = jnp.where(z > _FAR, 0.0, z)
    tail = 0.5 * lax.erfc(jnp.where(z > 0, z, -z) * np.sqrt(0.5))
    return jnp.where(z > 0, special.log(jnp.where(z > 0, tail, 0.5)), special.log1p(-tail))


@jax.jit
def log_sf(z: Array) -> Array:
    return jnp.where(z > _FAR, log_pdf(z) - _far_log_hazard(z), _near_log_sf(z))


@jax.jit
def log_hazard(z: Array) -> Array:
    return jnp.where(z > _FAR, _far_log_hazard(z), log_pdf(z) - _near_log_sf(z))


@jax.jit
@numpy_twin("special('ndtri', {0})")
def quantile(p: Array) -> Array:
    """The normal score of p, to about 1e-16 / min(p, 1 - p)."""
    return np.sqrt(2.0) * lax.erf_inv(2.0 * p - 1.0)


@jax.jit
def inverse_log_sf(log_p: Array) -> Array:
    """The z at which `log_sf` is `log_p`: Newton steps in the smaller tail."""
    upper = log_p < -np.log(2.0)
    target = jnp.where(upper, log_p, special.log1mexp(jnp.where(upper, -1.0, log_p)))
    deep = jnp.sqrt(-2 * target - jnp.log(-4 * np.pi * target) * (target < -20))
    z = lax.stop_gradient(jnp.where(target < -20, deep, -quantile(jnp.exp(target))))
    for _ in range(3):
        z = z + (log_sf(z) - target) * jnp.exp(-log_hazard(z))
    return jnp.where(upper, z, -z)
