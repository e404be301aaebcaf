"""The lognormal distribution."""

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import positive, real
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.family import Family
from jaxburr.numerics import normal


class Lognormal(Family):
    """ln T is normal with mean mu and standard deviation sigma."""

    mu: Real = real(log_time=True)
    sigma: Real = positive()

    def logsf_y(self, y: Real) -> Real:
        return normal.log_sf((y - self.mu) / self.sigma)

    def logcdf_y(self, y: Real) -> Real:
        return normal.log_sf((self.mu - y) / self.sigma)

    def logcumhazard_y(self, y: Real) -> Real:
        z = (y - self.mu) / self.sigma
        early = z < -9.0  # -ln S and F agree to rounding
        log_tail = normal.log_sf(jnp.where(early, -z, z))
        return jnp.where(early, log_tail, jnp.log(-log_tail))

    def loghazard_y(self, y: Real) -> Real:
        return normal.log_hazard((y - self.mu) / self.sigma) - jnp.log(self.sigma) - y

    def invert_y(self, cum_hazard: Real) -> Real:
        return self.mu + self.sigma * normal.inverse_log_sf(-cum_hazard)

    def log_mean_life(self) -> Real:
        return self.mu + self.sigma**2 / 2

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"sigma": np.pi / np.sqrt(6) / rough.shape}]
