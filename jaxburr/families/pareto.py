"""The Pareto distribution, which is here only as a limit of the Burr XII."""

import jax.numpy as jnp
import numpy as np

from jaxburr.families.base import Family
from jaxburr.numerics.arrays import Array
from jaxburr.numerics.constraints import positive


class Pareto(Family):
    """S(t) = (t / threshold)^-index from the threshold on."""

    index: Array = positive()
    threshold: Array = positive(unit=1)

    power_parameter = "index"

    def _log_sf(self, y: Array) -> Array:
        return -self.index * jnp.maximum(y - jnp.log(self.threshold), 0.0)

    def _log_hazard(self, y: Array) -> Array:
        # The margin keeps a failure at the threshold inside, whatever exp and log round to.
        inside = y >= jnp.log(self.threshold) - 1e-14 * (1 + jnp.abs(y))
        return jnp.where(inside, jnp.log(self.index) - y, -np.inf)

    def _log_time(self, cum_hazard: Array) -> Array:
        return jnp.log(self.threshold) + cum_hazard / self.index

    def _log_mean(self) -> Array:
        index = jnp.where(self.index > 1, self.index, 2.0)
        return jnp.where(self.index > 1, jnp.log(self.threshold * index / (index - 1)), np.inf)
