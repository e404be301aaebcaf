"""The Lomax distribution, a Burr XII with c = 1."""

import jax.numpy as jnp

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Limit, Rough
from jaxburr.model.families.burr12 import BurrForm
from jaxburr.model.families.exponential import Exponential


class Lomax(BurrForm):
    """S(t) = (1 + t / scale)^-k."""

    k: Real = positive()
    scale: Real = positive(unit=1)

    power_parameter = "k"
    limiting_families = (Limit("exponential", Exponential, ("k", "scale"), "k and scale grow"),)

    def _form(self) -> tuple[Real, Real, Real]:
        return 1.0, self.k, jnp.log(self.scale)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"scale": scale} for scale in (rough.scale, 20 * rough.scale, rough.first)]
