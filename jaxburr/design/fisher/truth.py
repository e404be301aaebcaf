"""The planning values: a model's instance, and which of its parameters a test must estimate."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxburr.analysis.common import require_concrete
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import Record, checked, ranges_of, replace, static
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model, check_parameter_names
from jaxburr.model.data.columns import listing
from jaxburr.model.problem import check_fixed

# The parameters that are known: their names, or a dict as `mle` takes it.
Known: TypeAlias = str | Iterable[str] | Mapping[str, Real] | None


class Truth(Record):
    model: Model
    free: tuple[str, ...] = static()

    def point(self) -> Array:
        return jnp.array([getattr(self.model, name) for name in self.free], float)

    def moved(self, point: Array) -> Model:
        return replace(self.model, **{name: point[i] for i, name in enumerate(self.free)})


def as_truth(model: Model, fixed: Known = None) -> Truth:
    if not isinstance(model, Model):
        shown = f"the family {model.__name__}" if isinstance(model, type) else repr(model)
        raise DataError(
            f"a plan needs planning values, such as jb.Weibull(2.0, 1000.0) or fit.dist, and not "
            f"{shown}"
        )
    require_concrete(model, "planning")
    values = [(c, np.asarray(getattr(model, name))) for name, c in ranges_of(model).items()]
    if not all(x.ndim == 0 and c.holds(x) for c, x in values):
        raise DataError(f"each parameter must be one valid number, got {model!r}")
    known = known_values(model, fixed)
    return Truth(model, tuple(name for name in ranges_of(model) if name not in known))


def known_values(model: Model, fixed: Known) -> dict[str, Real]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Iterable):
        raise DataError(f"fixed must name the parameters that are known, got {fixed!r}")
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    check_parameter_names(names, type(model))
    own = check_fixed(type(model), {name: getattr(model, name) for name in names})
    given = check_fixed(type(model), fixed) if isinstance(fixed, Mapping) else {}
    for name, value in given.items():
        if not np.isclose(value, own[name], rtol=1e-9, atol=0):
            raise DataError(f"fixed {name} is {value:g}, but the truth has {own[name]:g}")
    return own


def check_columns(model: Model, row: Iterable[str], advice: str) -> None:
    if missing := [name for name in type(model).column_names(list(row)) if name not in row]:
        raise DataError(f"the model reads {listing(missing)}: {advice}")


def number(value: Real, label: str, below: float | None = None) -> float:
    """One positive number."""
    require_concrete(value, "planning")
    if np.ndim(value := checked(value, Constraint(0.0, below), label)):
        raise DataError(f"{label} must be one number")
    return float(value)
