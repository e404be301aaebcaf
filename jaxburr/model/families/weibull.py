"""The Weibull distribution."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.family import Family
from jaxburr.numerics import special


class Weibull(Family):
    """S(t) = exp(-(t / scale)^shape)."""

    shape: Real = positive()
    scale: Real = positive(unit=1)

    def logcumhazard_y(self, y: Real) -> Real:
        return self.shape * (y - jnp.log(self.scale))

    def logsf_y(self, y: Real) -> Real:
        # Where exp overflows, this form keeps the derivative of the survival 0 and not NaN.
        z = self.logcumhazard_y(y)
        return -jnp.where(z > 709.7, np.inf, jnp.exp(jnp.where(z > 709.7, 0.0, z)))

    def loghazard_y(self, y: Real) -> Real:
        return jnp.log(self.shape) - y + self.logcumhazard_y(y)

    def invert_y(self, cum_hazard: Real) -> Real:
        return jnp.log(self.scale) + special.log(cum_hazard) / self.shape

    def log_mean_life(self) -> Real:
        return jnp.log(self.scale) + lax.lgamma(1 + 1 / self.shape)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"shape": rough.shape}]
