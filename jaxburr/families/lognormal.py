"""The lognormal distribution."""

import jax.numpy as jnp
import numpy as np

from jaxburr.families.base import Family, Rough
from jaxburr.numerics import normal
from jaxburr.numerics.arrays import Array
from jaxburr.numerics.constraints import positive, real


class Lognormal(Family):
    """ln T is normal with mean mu and standard deviation sigma."""

    mu: Array = real(log_time=True)
    sigma: Array = positive()

    def _log_sf(self, y: Array) -> Array:
        return normal.log_sf((y - self.mu) / self.sigma)

    def _log_cdf(self, y: Array) -> Array:
        return normal.log_sf((self.mu - y) / self.sigma)

    def _log_cum_hazard(self, y: Array) -> Array:
        z = (y - self.mu) / self.sigma
        early = z < -9.0  # -ln S and F agree to rounding
        log_tail = normal.log_sf(jnp.where(early, -z, z))
        return jnp.where(early, log_tail, jnp.log(-log_tail))

    def _log_hazard(self, y: Array) -> Array:
        return normal.log_hazard((y - self.mu) / self.sigma) - jnp.log(self.sigma) - y

    def _log_time(self, cum_hazard: Array) -> Array:
        return self.mu + self.sigma * normal.inverse_log_sf(-cum_hazard)

    def _log_mean(self) -> Array:
        return self.mu + self.sigma**2 / 2

    @classmethod
    def _starts(cls, rough: Rough) -> list[dict[str, Array]]:
        return [{"sigma": np.pi / np.sqrt(6) / rough.shape}]
