"""The generalized exponential distribution (Gupta and Kundu, 1999), without and with a scale."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.families.cdf_form import CdfForm
from jaxburr.numerics import special


class _GenExpForm(CdfForm):
    theta: Real = positive()

    power_parameter = "theta"
    power_of = "cdf"

    def _log_scale(self) -> Real:
        return 0.0

    def _depth(self, y: Real) -> Real:
        return jnp.log(self.theta) + special.swap_tails(y - self._log_scale())

    def loghazard_y(self, y: Real) -> Real:
        # ln f - ln S, with the -t that both share taken out.
        z = y - self._log_scale()
        base = special.swap_tails(z)
        excess = jnp.where(z > 3.7, 0.0, base + jnp.exp(z))
        log_ratio = self.logsf_y(y) - self._depth(y)
        return -excess - (self.theta - 1) * jnp.exp(base) - log_ratio - self._log_scale()

    def _log_time(self, depth: Real) -> Real:
        return self._log_scale() + special.swap_tails(depth - jnp.log(self.theta))

    def log_mean_life(self) -> Real:
        # digamma(1 + theta) - digamma(1), by its series in zeta values where that cancels.
        x = jnp.minimum(self.theta, 1e-3)
        zetas = (np.pi**2 / 6, 1.2020569031595942, np.pi**4 / 90, 1.03692775514337)
        series = x * (zetas[0] - x * (zetas[1] - x * (zetas[2] - x * zetas[3])))
        direct = lax.digamma(1.0 + self.theta) + np.euler_gamma
        return self._log_scale() + jnp.log(jnp.where(self.theta < 1e-3, series, direct))


class GenExp(_GenExpForm):
    """F(t) = (1 - e^-t)^theta. It has no scale, so its fit depends on the unit of time."""

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{}]


class GenExpScaled(_GenExpForm):
    """F(t) = (1 - e^(-t / scale))^theta."""

    scale: Real = positive(unit=1)

    def _log_scale(self) -> Real:
        return jnp.log(self.scale)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"scale": rough.scale / rough.shape}]
