"""The exponentiated Weibull distribution (Mudholkar and Srivastava, 1993)."""

import jax.numpy as jnp

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Limit, Rough
from jaxburr.model.families.cdf_form import CdfForm
from jaxburr.model.families.inverse_weibull import InverseWeibull
from jaxburr.model.families.power import PowerFunction
from jaxburr.numerics import special


class ExpWeibull(CdfForm):
    """F(t) = (1 - exp(-(t / scale)^shape))^theta. Its hazard may be a bathtub or a hump."""

    theta: Real = positive()
    shape: Real = positive()
    scale: Real = positive(unit=1)

    power_parameter = "theta"
    power_of = "cdf"
    limiting_families = (
        Limit(
            "inverse Weibull",
            InverseWeibull,
            ("theta", "shape", "scale"),
            "theta grows and shape and scale fall",
        ),
        Limit(
            "power function",
            PowerFunction,
            ("theta", "shape"),
            "shape grows and theta falls",
            (("scale", "end"),),
        ),
    )

    def _score(self, y: Real) -> Real:
        return self.shape * (y - jnp.log(self.scale))

    def _depth(self, y: Real) -> Real:
        return jnp.log(self.theta) + special.swap_tails(self._score(y))

    def _log_fall(self, y: Real) -> Real:
        return jnp.log(self.shape) + special.log_swap_slope(self._score(y))

    def _log_time(self, depth: Real) -> Real:
        return jnp.log(self.scale) + special.swap_tails(depth - jnp.log(self.theta)) / self.shape

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        """The Weibull, and a point towards each limit."""
        shape, scale, _ = rough
        return [
            {"shape": factor * shape, "scale": scale * shift ** (1 / shape)}
            for factor, shift in ((1.0, 1.0), (0.4, 0.05), (4.0, 2.0))
        ]
