"""The Burr XII distribution (Burr, 1942), without and with a scale."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Limit, Rough
from jaxburr.model.families.pareto import Pareto, fit_pareto
from jaxburr.model.families.weibull import Weibull
from jaxburr.model.family import Family
from jaxburr.numerics import special


class BurrForm(Family):
    """Closed forms for every family with S(t) = (1 + (t / scale)^c)^-k."""

    def _form(self) -> tuple[Real, Real, Real]:
        """c, k and ln scale."""
        raise NotImplementedError

    def logsf_y(self, y: Real) -> Real:
        c, k, shift = self._form()
        return -k * special.softplus(c * (y - shift))

    def loghazard_y(self, y: Real) -> Real:
        c, k, shift = self._form()
        return jnp.log(c) + jnp.log(k) - y - special.softplus_pair(c * (y - shift))[1]

    def logcumhazard_y(self, y: Real) -> Real:
        c, k, shift = self._form()
        return jnp.log(k) + special.log_softplus(c * (y - shift))

    def invert_y(self, cum_hazard: Real) -> Real:
        c, k, shift = self._form()
        return shift + special.log_expm1(cum_hazard / k) / c

    def log_mean_life(self) -> Real:
        c, k, shift = self._form()
        exists = c * k > 1
        c, k = jnp.where(exists, c, 2.0), jnp.where(exists, k, 1.0)
        value = shift + lax.lgamma(1 + 1 / c) + special.log_gamma_ratio(k, -1 / c)
        return jnp.where(exists, value, np.inf)


class Burr12(BurrForm):
    """S(t) = (1 + t^c)^-k. It has no scale, so its fit depends on the unit of time."""

    c: Real = positive()
    k: Real = positive()

    power_parameter = "k"
    limiting_families = (
        Limit(
            "Pareto",
            Pareto,
            ("c", "k"),
            "c grows and k falls, because no failure is below 1; this family has no scale, so "
            "use Burr12Scaled",
            pins=(("threshold", 1.0),),
            fit=fit_pareto,
        ),
    )

    def _form(self) -> tuple[Real, Real, Real]:
        return self.c, self.k, 0.0

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"c": rough.shape}]


class Burr12Scaled(BurrForm):
    """S(t) = (1 + (t / scale)^c)^-k. Its limits are the Weibull and the Pareto distribution."""

    c: Real = positive()
    k: Real = positive()
    scale: Real = positive(unit=1)

    power_parameter = "k"
    limiting_families = (
        Limit("Weibull", Weibull, ("k", "scale"), "k and scale grow", (("c", "shape"),)),
        Limit(
            "Pareto",
            Pareto,
            ("c", "k"),
            "c grows and k falls",
            (("scale", "threshold"),),
            fit=fit_pareto,
        ),
    )

    def _form(self) -> tuple[Real, Real, Real]:
        return self.c, self.k, jnp.log(self.scale)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        """Points along the ridge from the Weibull limit to the Pareto limit."""
        shape, scale, first = rough
        return [
            {"c": 1.3 * shape, "scale": scale},
            {"c": shape, "scale": scale * 20 ** (1 / shape)},
            *(
                {"c": factor * shape, "scale": scale * (first / scale) ** part}
                for factor, part in ((2.0, 0.4), (4.0, 0.7), (6.0, 1.0), (25.0, 1.0))
            ),
        ]
