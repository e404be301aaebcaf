"""The Weibull distribution."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.families.base import Family, Rough
from jaxburr.numerics import special
from jaxburr.numerics.arrays import Array
from jaxburr.numerics.constraints import positive


class Weibull(Family):
    """S(t) = exp(-(t / scale)^shape)."""

    shape: Array = positive()
    scale: Array = positive(unit=1)

    def _log_cum_hazard(self, y: Array) -> Array:
        return self.shape * (y - jnp.log(self.scale))

    def _log_sf(self, y: Array) -> Array:
        # Where exp overflows, this form keeps the derivative of the survival 0 and not NaN.
        z = self._log_cum_hazard(y)
        return -jnp.where(z > 709.7, np.inf, jnp.exp(jnp.where(z > 709.7, 0.0, z)))

    def _log_hazard(self, y: Array) -> Array:
        return jnp.log(self.shape) - y + self._log_cum_hazard(y)

    def _log_time(self, cum_hazard: Array) -> Array:
        return jnp.log(self.scale) + special.log(cum_hazard) / self.shape

    def _log_mean(self) -> Array:
        return jnp.log(self.scale) + lax.lgamma(1 + 1 / self.shape)

    @classmethod
    def _starts(cls, rough: Rough) -> list[dict[str, Array]]:
        return [{"shape": rough.shape}]
