"""Closed forms for the families whose distribution function is simpler than their survival."""

import jax.numpy as jnp

from jaxburr.compiling.types import Real
from jaxburr.model.family import Family
from jaxburr.numerics import special

# Beyond this ln(-ln F), -ln F overflows, and its derivative would be NaN.
_OVERFLOW = 700.0


class CdfForm(Family):
    """All follows from the depth ln(-ln F), which falls with the log-time."""

    def _depth(self, y: Real) -> Real:
        raise NotImplementedError

    def _log_fall(self, y: Real) -> Real:
        """ln of the rate at which the depth falls."""
        raise NotImplementedError

    def _log_time(self, depth: Real) -> Real:
        raise NotImplementedError

    def logcdf_y(self, y: Real) -> Real:
        return -jnp.exp(self._depth(y))

    def logsf_y(self, y: Real) -> Real:
        return special.log_complement(self._depth(y))

    def logcumhazard_y(self, y: Real) -> Real:
        return special.swap_tails(self._depth(y))

    def loghazard_y(self, y: Real) -> Real:
        depth = self._depth(y)
        over = depth > _OVERFLOW
        log_cdf = -jnp.where(over, jnp.inf, jnp.exp(jnp.where(over, 0.0, depth)))
        return (depth - special.log_complement(depth)) + self._log_fall(y) + log_cdf - y

    def invert_y(self, cum_hazard: Real) -> Real:
        return self._log_time(special.swap_tails(special.log(cum_hazard)))
