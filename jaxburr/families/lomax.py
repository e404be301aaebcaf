"""The Lomax distribution, a Burr XII with c = 1."""

import jax.numpy as jnp

from jaxburr.families.base import Limit, Rough
from jaxburr.families.burr12 import BurrForm
from jaxburr.families.exponential import Exponential
from jaxburr.numerics.arrays import Array
from jaxburr.numerics.constraints import positive


class Lomax(BurrForm):
    """S(t) = (1 + t / scale)^-k."""

    k: Array = positive()
    scale: Array = positive(unit=1)

    power_parameter = "k"
    _limits = (Limit("exponential", Exponential, ("k", "scale"), "k and scale grow"),)

    def _form(self) -> tuple[Array, Array, Array]:
        return 1.0, self.k, jnp.log(self.scale)

    @classmethod
    def _starts(cls, rough: Rough) -> list[dict[str, Array]]:
        return [{"scale": scale} for scale in (rough.scale, 20 * rough.scale, rough.first)]
