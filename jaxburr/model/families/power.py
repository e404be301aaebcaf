"""The power function distribution, which is here only as a limit of other families."""

import jax.numpy as jnp

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.families.cdf_form import CdfForm


class PowerFunction(CdfForm):
    """F(t) = (t / end)^index up to the end."""

    index: Real = positive()
    end: Real = positive(unit=1)

    power_parameter = "index"
    power_of = "cdf"

    def support(self) -> tuple[Real, Real]:
        return 0.0, self.end

    def _log_room(self, y: Real) -> Real:
        return jnp.log(jnp.maximum(jnp.log(self.end) - y, 0.0))

    def _depth(self, y: Real) -> Real:
        return jnp.log(self.index) + self._log_room(y)

    def _log_fall(self, y: Real) -> Real:
        return -self._log_room(y)

    def loghazard_y(self, y: Real) -> Real:
        return jnp.where(y < jnp.log(self.end), super().loghazard_y(y), jnp.inf)

    def _log_time(self, depth: Real) -> Real:
        return jnp.log(self.end) - jnp.exp(depth) / self.index

    def log_mean_life(self) -> Real:
        return jnp.log(self.end * self.index / (self.index + 1))

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{}]
