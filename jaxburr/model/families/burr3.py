"""The Burr III distribution (Burr, 1942), which is also Dagum's."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Limit, Rough
from jaxburr.model.families.cdf_form import CdfForm
from jaxburr.model.families.inverse_weibull import InverseWeibull
from jaxburr.model.families.power import PowerFunction
from jaxburr.numerics import special


class Burr3(CdfForm):
    """F(t) = (1 + (t / scale)^-c)^-k. Its limits are the inverse Weibull and the power function."""

    c: Real = positive()
    k: Real = positive()
    scale: Real = positive(unit=1)

    power_parameter = "k"
    power_of = "cdf"
    limiting_families = (
        Limit(
            "inverse Weibull",
            InverseWeibull,
            ("k", "scale"),
            "k grows and scale falls",
            (("c", "shape"),),
        ),
        Limit(
            "power function", PowerFunction, ("c", "k"), "c grows and k falls", (("scale", "end"),)
        ),
    )

    def _score(self, y: Real) -> Real:
        return self.c * (jnp.log(self.scale) - y)

    def _depth(self, y: Real) -> Real:
        return jnp.log(self.k) + special.log_softplus(self._score(y))

    def _log_fall(self, y: Real) -> Real:
        z = self._score(y)
        return jnp.log(self.c) - (special.softplus_pair(z)[1] + special.log_softplus(z))

    def _log_time(self, depth: Real) -> Real:
        return jnp.log(self.scale) - special.log_expm1_exp(depth - jnp.log(self.k)) / self.c

    def log_mean_life(self) -> Real:
        c = jnp.where(self.c > 1, self.c, 2.0)
        value = jnp.log(self.scale) + lax.lgamma(1 - 1 / c) + special.log_gamma_ratio(self.k, 1 / c)
        return jnp.where(self.c > 1, value, np.inf)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        """Points along the ridge from the inverse Weibull limit to the power function."""
        shape, scale, _ = rough
        return [
            {"c": factor * shape, "scale": scale * shift ** (1 / shape)}
            for factor, shift in ((1.3, 0.6), (1.0, 0.05), (3.0, 1.5), (8.0, 2.5))
        ]
