"""The log-logistic distribution, a Burr XII with k = 1."""

import jax.numpy as jnp

from jaxburr.compiling.fields import positive
from jaxburr.compiling.types import Real
from jaxburr.model.base import Rough
from jaxburr.model.families.burr12 import BurrForm


class LogLogistic(BurrForm):
    """S(t) = 1 / (1 + (t / scale)^shape)."""

    shape: Real = positive()
    scale: Real = positive(unit=1)

    def _form(self) -> tuple[Real, Real, Real]:
        return self.shape, jnp.ones_like(self.shape), jnp.log(self.scale)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{"shape": rough.shape}]
