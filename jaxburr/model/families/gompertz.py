"""The Gompertz distribution."""

import jax.numpy as jnp

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Limit, Rough
from jaxburr.model.families.exponential import Exponential
from jaxburr.model.family import Family
from jaxburr.numerics import special


class Gompertz(Family):
    """S(t) = exp(-eta (e^(t / scale) - 1))."""

    eta: Real = positive()
    scale: Real = positive(unit=1)

    power_parameter = "eta"
    limiting_families = (Limit("exponential", Exponential, ("eta", "scale"), "eta and scale grow"),)

    def logcumhazard_y(self, y: Real) -> Real:
        return jnp.log(self.eta) + special.log_expm1_exp(y - jnp.log(self.scale))

    def logsf_y(self, y: Real) -> Real:
        return -self.eta * jnp.expm1(jnp.exp(y) / self.scale)

    def loghazard_y(self, y: Real) -> Real:
        return jnp.log(self.eta) - jnp.log(self.scale) + jnp.exp(y) / self.scale

    def invert_y(self, cum_hazard: Real) -> Real:
        level = special.log(cum_hazard) - jnp.log(self.eta)
        return jnp.log(self.scale) + special.log_softplus(level)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        # A falling hazard is nearest to the exponential limit, where the scale is large.
        return [{"scale": rough.scale * (1 / rough.shape + 2 / rough.shape**4)}]
