"""The gamma distribution."""

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.family import Family
from jaxburr.numerics import incomplete, special


class Gamma(Family):
    """The density is proportional to t^(shape - 1) exp(-t / scale)."""

    shape: Real = positive()
    scale: Real = positive(unit=1)

    def _split(self, y: Real) -> incomplete.Split:
        return incomplete.gamma(self.shape, y - jnp.log(self.scale))

    def logsf_y(self, y: Real) -> Real:
        return self._split(y).upper

    def logcdf_y(self, y: Real) -> Real:
        return self._split(y).lower

    def logcumhazard_y(self, y: Real) -> Real:
        found = self._split(y)
        return special.log_minus_log(found.upper, found.lower)

    def loghazard_y(self, y: Real) -> Real:
        return self._split(y).upper_rate - y

    def log_mean_life(self) -> Real:
        return jnp.log(self.shape) + jnp.log(self.scale)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        """The variance of ln T is about 1 / shape if that is large, and its square if small."""
        precision = 6 / np.pi**2 * rough.shape**2
        shape = precision + precision**0.5 / 2
        return [{"shape": shape, "scale": rough.scale / shape}]
