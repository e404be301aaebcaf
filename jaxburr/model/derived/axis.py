"""A coordinate that stretches a support over the whole real line."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Ends
from jaxburr.numerics import special

# Stands for the logarithm of an end at 0 or at infinity, and keeps derivatives finite.
_ENDLESS = 1e30


class Axis(NamedTuple):
    """z is ln(t - lower) far from the upper end, and the log-odds of t's place, shifted, near it.

    The fields are the logarithms of both ends and of their distance; None where there is no end.
    """

    lower: Array | None
    upper: Array | None
    width: Array | None

    @classmethod
    def of(cls, ends: Ends) -> "Axis":
        lower, upper = ends
        log_lower = None if lower is None else _log(lower)
        if upper is None:
            return cls(log_lower, None, None)
        width = upper if lower is None else upper - jnp.maximum(lower, 0.0)
        return cls(log_lower, _log(upper), _log(width))

    @property
    def is_whole(self) -> bool:
        return self.lower is None and self.upper is None

    def is_bounded(self) -> Array:
        return np.asarray(False) if self.upper is None else self.upper < _ENDLESS

    def is_below(self, y: Real) -> Array:
        return np.asarray(False) if self.lower is None else y < self.lower

    def is_above(self, y: Real) -> Array:
        return np.asarray(False) if self.upper is None else y >= self.upper

    def is_near_an_end(self, y: Real, distance: float) -> Array:
        """Or beyond it."""
        return self.is_below(y - distance) | self.is_above(y + distance)

    def inner_point(self) -> Real:
        """A log-time within the support."""
        z = 0.0 if self.lower is None else jnp.where(self.lower > -_ENDLESS, self.lower, 0.0)
        return self.log_time(z if self.width is None else jnp.minimum(z, self.width))

    def log_time(self, z: Real) -> Real:
        if self.width is not None:
            over, under = special.softplus_pair(z - self.width)
            z = jnp.where(z < self.width, z - over, self.width - under)
        if self.lower is None:
            return z
        over, under = special.softplus_pair(z - self.lower)
        return jnp.where(z < self.lower, self.lower + over, z + under)

    def coordinate(self, y: Real) -> Real:
        z = y if self.lower is None else y + special.log1mexp(self.lower - y)
        if self.upper is None or self.width is None:
            return z
        return z + (self.width - self.upper) - special.log1mexp(y - self.upper)

    def log_speed(self, z: Real) -> Real:
        """ln dt/dz."""
        return z if self.width is None else z - 2 * special.softplus(z - self.width)


def _log(end: Real) -> Array:
    usable = (end > 0) & (end < np.inf)
    beyond = jnp.where(end > 0, _ENDLESS, -_ENDLESS)
    return jnp.where(usable, jnp.log(jnp.where(usable, end, 1.0)), beyond)
