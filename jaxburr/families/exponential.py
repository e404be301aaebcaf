"""The exponential distribution."""

import jax.numpy as jnp

from jaxburr.families.base import Family
from jaxburr.numerics import special
from jaxburr.numerics.arrays import Array
from jaxburr.numerics.constraints import positive


class Exponential(Family):
    """S(t) = exp(-rate t)."""

    rate: Array = positive(unit=-1)

    power_parameter = "rate"

    def _log_cum_hazard(self, y: Array) -> Array:
        return jnp.log(self.rate) + y

    def _log_sf(self, y: Array) -> Array:
        return -self.rate * jnp.exp(y)

    def _log_hazard(self, y: Array) -> Array:
        return jnp.log(self.rate) + jnp.zeros_like(y)

    def _log_time(self, cum_hazard: Array) -> Array:
        return special.log(cum_hazard) - jnp.log(self.rate)

    def _log_mean(self) -> Array:
        return -jnp.log(self.rate)
