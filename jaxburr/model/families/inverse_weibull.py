"""The inverse Weibull, or Fréchet, distribution."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.families.cdf_form import CdfForm


class InverseWeibull(CdfForm):
    """F(t) = exp(-(t / scale)^-shape)."""

    shape: Real = positive()
    scale: Real = positive(unit=1)

    def _depth(self, y: Real) -> Real:
        return self.shape * (jnp.log(self.scale) - y)

    def _log_fall(self, y: Real) -> Real:
        return jnp.log(self.shape)

    def _log_time(self, depth: Real) -> Real:
        return jnp.log(self.scale) - depth / self.shape

    def log_mean_life(self) -> Real:
        exists = self.shape > 1
        value = jnp.log(self.scale) + lax.lgamma(1 - 1 / jnp.where(exists, self.shape, 2.0))
        return jnp.where(exists, value, np.inf)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"shape": rough.shape, "scale": (rough.scale * rough.first) ** 0.5}]
