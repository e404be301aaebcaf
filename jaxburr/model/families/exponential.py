"""The exponential distribution."""

import jax.numpy as jnp

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.family import Family
from jaxburr.numerics import special


class Exponential(Family):
    """S(t) = exp(-rate t)."""

    rate: Real = positive(unit=-1)

    power_parameter = "rate"

    def logcumhazard_y(self, y: Real) -> Real:
        return jnp.log(self.rate) + y

    def logsf_y(self, y: Real) -> Real:
        return -self.rate * jnp.exp(y)

    def loghazard_y(self, y: Real) -> Real:
        return jnp.log(self.rate) + jnp.zeros_like(y)

    def invert_y(self, cum_hazard: Real) -> Real:
        return special.log(cum_hazard) - jnp.log(self.rate)

    def log_mean_life(self) -> Real:
        return -jnp.log(self.rate)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{}]
