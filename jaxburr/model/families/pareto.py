"""The Pareto distribution, which is here only as a limit of the Burr XII."""

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Array
from jaxburr.model.families.base import Family


class Pareto(Family):
    """S(t) = (t / threshold)^-index from the threshold on."""

    index: Array = positive()
    threshold: Array = positive(unit=1)

    power_parameter = "index"

    def logsf_y(self, y: Array) -> Array:
        return -self.index * jnp.maximum(y - jnp.log(self.threshold), 0.0)

    def loghazard_y(self, y: Array) -> Array:
        # The margin keeps a failure at the threshold inside, whatever exp and log round to.
        inside = y >= jnp.log(self.threshold) - 1e-14 * (1 + jnp.abs(y))
        return jnp.where(inside, jnp.log(self.index) - y, -np.inf)

    def invert_y(self, cum_hazard: Array) -> Array:
        return jnp.log(self.threshold) + cum_hazard / self.index

    def log_mean_life(self) -> Array:
        index = jnp.where(self.index > 1, self.index, 2.0)
        return jnp.where(self.index > 1, jnp.log(self.threshold * index / (index - 1)), np.inf)
