"""The ranges that the fields of a record declare."""

import dataclasses
from typing import Any, cast

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Boolean, Real
from jaxburr.errors import DataError


@dataclasses.dataclass(frozen=True)
class Constraint:
    """An interval; None is an infinite end.

    `unit` is the power of time in which a positive parameter is measured. A real parameter with
    unit 1 is the logarithm of a time.
    """

    lower: Real | None = None
    upper: Real | None = None
    unit: float = 0.0
    includes_lower: bool = False

    def holds(self, x: Real) -> Boolean:
        ok: Boolean = cast(Real, abs(x)) < np.inf  # `abs` loses the type of a union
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
        def tighter(a: Real | None, b: Real | None, pick: Any) -> Real | None:
            if a is None or b is None:
                return b if a is None else a
            return a if isinstance(b, float) and isinstance(a, float) and a == b else pick(a, b)

        lower = tighter(self.lower, other.lower, jnp.maximum)
        return Constraint(lower, tighter(self.upper, other.upper, jnp.minimum), self.unit)

    def is_same(self, other: "Constraint") -> bool:
        """Whether the ends are known to be the same."""
        ends = zip((self.lower, self.upper), (other.lower, other.upper), strict=True)
        return all(
            a is b or (isinstance(a, float) and isinstance(b, float) and a == b) for a, b in ends
        )

    @property
    def is_positive(self) -> bool:
        """Whether this is exactly the positive half-line."""
        return isinstance(self.lower, float) and self.lower == 0 and self.upper is None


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
