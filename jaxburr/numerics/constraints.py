"""Ranges of parameters, and their maps to and from the real line."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.numerics.arrays import Array
from jaxburr.numerics.special import sigmoid, softplus
from jaxburr.numerics.status import DataError


@dataclasses.dataclass(frozen=True)
class Constraint:
    """An interval; None is an infinite end.

    `unit` is the power of time in which a positive parameter is measured. A real parameter with
    unit 1 is the logarithm of a time.
    """

    lower: Array = None
    upper: Array = None
    unit: float = 0.0
    includes_lower: bool = False

    def holds(self, x: Array) -> Array:
        ok = abs(x) < np.inf
        if self.lower is not None:
            ok = ok & ((x >= self.lower) if self.includes_lower else (x > self.lower))
        return ok if self.upper is None else ok & (x < self.upper)

    def describe(self) -> str:
        if self.lower is None:
            return "finite"
        if self.upper is not None:
            return f"strictly between {self.lower:g} and {self.upper:g}"
        return f"finite and {'at least' if self.includes_lower else 'above'} {self.lower:g}"

    def intersect(self, other: "Constraint") -> "Constraint":
        def tighter(a: Array, b: Array, pick: Any) -> Array:
            if a is None or b is None:
                return b if a is None else a
            return a if isinstance(b, float) and isinstance(a, float) and a == b else pick(a, b)

        lower = tighter(self.lower, other.lower, jnp.maximum)
        return Constraint(lower, tighter(self.upper, other.upper, jnp.minimum), self.unit)

    @property
    def is_positive(self) -> bool:
        """Whether this is exactly the positive half-line."""
        return isinstance(self.lower, float) and self.lower == 0 and self.upper is None

    def from_real(self, u: Array) -> Array:
        if self.lower is None:
            return u
        if self.upper is None:
            return jnp.exp(u) if self.is_positive else self.lower + jnp.exp(u)
        return self.lower + (self.upper - self.lower) * sigmoid(u)

    def to_real(self, x: Array) -> Array:
        if self.lower is None:
            return x
        if self.upper is None:
            return jnp.log(x if self.is_positive else x - self.lower)
        return jnp.log(x - self.lower) - jnp.log(self.upper - x)

    def log_jacobian(self, u: Array) -> Array:
        """ln of the derivative of `from_real`."""
        if self.lower is None:
            return 0.0
        if self.upper is None:
            return u
        return jnp.log(self.upper - self.lower) + u - 2 * softplus(u)


def constrained(constraint: Constraint, **options: Any) -> Any:
    """A dataclass field that a `Record` converts to float and checks."""
    return dataclasses.field(metadata={"constraint": constraint}, **options)


def positive(*, unit: float = 0) -> Any:
    """Declare a positive parameter. `unit` is its power of time: 1 for a scale, -1 for a rate."""
    return constrained(Constraint(0.0, unit=float(unit)))


def real(*, log_time: bool = False) -> Any:
    """Declare a parameter of any sign. `log_time` says that it is the logarithm of a time."""
    return constrained(Constraint(unit=float(log_time)))


def bounded(lower: float, upper: float = np.inf) -> Any:
    """Declare a parameter that lies strictly between `lower` and `upper`."""
    if not -np.inf < lower < upper:
        raise DataError(f"bounded() needs a finite lower < upper, got {lower} and {upper}")
    return constrained(Constraint(float(lower), None if upper == np.inf else float(upper)))
