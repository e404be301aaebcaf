"""Functionals of models: at a row, between two rows, and of a failure mode."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.identity import Caption
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, checked, replace, static
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Boolean, Floats, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Model, Row
from jaxburr.model.checks import namespace
from jaxburr.model.composite.competing import System
from jaxburr.model.composite.races import COST, wins
from jaxburr.model.covariates.binding import family_at, question_rows
from jaxburr.model.data.columns import as_columns, described, label, listing
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional
from jaxburr.numerics.arrays import map_elements


class Rows(Record):
    """The rows of a question as a model reads them, flat, and the shape that they were given in."""

    values: Row
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, model: type[Model], row: Any) -> "Rows":
        return cls(*question_rows(model, row))

    def element(self, index: Integer, shape: tuple[int, ...]) -> "Rows":
        if not self.shape:
            return self
        places = np.broadcast_to(np.arange(np.prod(self.shape)).reshape(self.shape), shape).ravel()
        place = namespace(index).asarray(places)[index]
        return Rows(
            jax.tree.map(lambda x: namespace(x, place).asarray(x)[place][None], self.values), ()
        )

    def of_model(self, instance: Model) -> Any:
        """The distribution at the first of them."""
        return instance.at(jax.tree.map(lambda x: x[0], self.values))


class At(Functional):
    """Any functional of the distribution at a row. The row's values may be arrays.

    >>> fit.interval(At(Quantile(0.1), {"celsius": 50}))
    """

    phi: FunctionalLike
    row: Mapping[str, Any]

    def __post_init__(self) -> None:
        self.__dict__["row"] = _as_row(self.row)

    def __call__(self, model: Model) -> Real:
        dist = model.at(self.row)
        return getattr(dist, self.phi) if isinstance(self.phi, str) else self.phi(dist)  # type: ignore[operator]

    def label(self) -> str:
        name = self.phi.label() if isinstance(self.phi, Functional) else self.phi
        return f"{name if isinstance(name, str) else 'value'} at {described(self.row)}"

    def for_model(self, model: type[Model]) -> Functional:
        rows = Rows.of(model, self.row)
        family = family_at(model, rows.values)
        return _Placed(as_functional(self.phi, family), rows, Caption(self.label()))


class _Placed(Functional):
    phi: Functional
    rows: Rows
    caption: Caption = static()

    @property
    def is_probability(self) -> bool:  # type: ignore[override]
        return self.phi.is_probability

    def value(self, dist: Model) -> Real:
        return self.phi.value(self.rows.of_model(dist))

    def log_size(self, dist: Model) -> Real:
        return self.phi.log_size(self.rows.of_model(dist))

    def log(self, dist: Model) -> Real:
        return self.phi.log(self.rows.of_model(dist))

    def is_positive(self) -> Boolean:
        return self.phi.is_positive()

    def link(self, dist: Model) -> Real:
        return self.phi.link(self.rows.of_model(dist))

    def unlink(self, x: Real) -> Real:
        return self.phi.unlink(x)

    def cost(self) -> int:
        return self.phi.cost()

    def in_power(self, unit: Model) -> tuple[str, Real] | None:
        dist = self.rows.of_model(unit)
        is_alike = (dist.power_parameter, dist.power_of) == (unit.power_parameter, unit.power_of)
        return self.phi.in_power(dist) if is_alike else None

    def near(self, centre: Callable[[], Model]) -> Self:
        phi = self.phi
        for i in range(int(np.prod(self.rows.shape))):
            rows = self.rows.element(i, self.rows.shape)
            phi = phi.near(lambda rows=rows: rows.of_model(centre()))  # type: ignore[misc]
            if phi is self.phi:
                break
        return replace(self, phi=phi)

    def label(self) -> str:
        return str(self.caption)

    def shape(self) -> tuple[int, ...]:
        return _common(self.phi.shape(), self.rows.shape)

    def element(self, index: Integer, shape: tuple[int, ...]) -> Self:
        return replace(
            self, phi=self.phi.element(index, shape), rows=self.rows.element(index, shape)
        )

    def __repr__(self) -> str:
        return str(self.caption)


class _Chance(Functional):
    """A probability that is known together with its complement."""

    is_probability = True

    def cost(self) -> int:
        return COST

    def _both(self, dist: Model) -> tuple[Real, Real]:
        """Its logarithm, and 1 less it."""
        raise NotImplementedError

    def log_size(self, dist: Model) -> Real:
        log, rest = self._both(dist)
        is_high = rest < 0.5
        return jnp.where(is_high, jnp.log1p(-jnp.where(is_high, rest, 0.0)), log)

    def link(self, dist: Model) -> Real:
        return -jnp.log(-self.log_size(dist))

    def unlink(self, x: Real) -> Real:
        return jnp.exp(-jnp.exp(-x))


class Exceeds(Functional):
    """P(X > Y) for independent lifetimes at two rows: the stress-strength reliability.

    >>> post.estimate(Exceeds({"group": "strength"}, {"group": "stress"}))
    """

    first: Mapping[str, Any]
    second: Mapping[str, Any]

    def __post_init__(self) -> None:
        self.__dict__.update(first=_as_row(self.first), second=_as_row(self.second))

    def __call__(self, model: Model) -> Real:
        return _evaluated(self.for_model(type(model)), model)

    def label(self) -> str:
        return f"P({described(self.first)} outlasts {described(self.second)})"

    def for_model(self, model: type[Model]) -> Functional:
        return _Outlasts(
            Rows.of(model, self.first), Rows.of(model, self.second), Caption(self.label())
        )


class _Outlasts(_Chance):
    first: Rows
    second: Rows
    caption: Caption = static()

    def _both(self, dist: Model) -> tuple[Real, Real]:
        return wins(self.second.of_model(dist), [self.first.of_model(dist)], None, None)

    def label(self) -> str:
        return str(self.caption)

    def shape(self) -> tuple[int, ...]:
        return _common(self.first.shape, self.second.shape)

    def element(self, index: Integer, shape: tuple[int, ...]) -> Self:
        first, second = (rows.element(index, shape) for rows in (self.first, self.second))
        return replace(self, first=first, second=second)

    def __repr__(self) -> str:
        return str(self.caption)


class Incidence(_Chance):
    """The chance of failing by `mode` before `t`, while the other modes compete.

    `t` may be an array. Without it, this is the share of all units that fail by that mode.
    """

    mode: str = static()
    t: Floats | None = None

    def __post_init__(self) -> None:
        self.__dict__["mode"] = label(self.mode)
        if self.t is not None and not (
            np.ndim(self.t) == 0 and not is_traced(self.t) and self.t == np.inf
        ):
            self.__dict__["t"] = checked(
                self.t, Constraint(0.0, includes_lower=True), "t of Incidence"
            )
        else:
            self.__dict__["t"] = None

    def __call__(self, dist: Model) -> Real:
        return _evaluated(self.for_model(type(dist)), dist)

    def for_model(self, model: type[Model]) -> Functional:
        if model.mode_column is None:
            raise DataError(f"Incidence is for jb.Competing, and {model.__name__} has no modes")
        if self.mode not in model.modes:
            raise DataError(f"the model has no mode {self.mode!r}; it has {listing(model.modes)}")
        return self

    def is_consistent(self) -> Boolean:
        return self.t is None or jnp.all(jnp.asarray(self.t) >= 0)

    def _both(self, dist: Model) -> tuple[Real, Real]:
        system = dist.at(NO_COLUMNS)
        assert isinstance(system, System)
        if self.t is None:
            return system.log_incidence(system.place_of(self.mode), None, None)
        y = jnp.log(jnp.where(self.t == 0, 1.0, self.t))
        log, rest = system.log_incidence(system.place_of(self.mode), None, y)
        return jnp.where(self.t == 0, -np.inf, log), jnp.where(self.t == 0, 1.0, rest)

    def label(self) -> str:
        by = "" if self.t is None or self.shape() else f" by {float(self.t):.12g}"
        return f"P({self.mode}{by})"

    def shape(self) -> tuple[int, ...]:
        return () if self.t is None else np.shape(self.t)

    def element(self, index: Integer, shape: tuple[int, ...]) -> Self:
        if self.t is None or not self.shape():
            return self
        return replace(self, t=namespace(self.t, index).broadcast_to(self.t, shape).ravel()[index])


def _evaluated(phi: Functional, instance: Model) -> Array:
    """For an instance whose parameters may be arrays of draws."""
    shape = np.broadcast_shapes(phi.shape(), *map(np.shape, jax.tree.leaves(instance)))
    return _values(phi, jax.tree.map(lambda x: namespace(x).broadcast_to(x, shape), instance))


@kernel("a probability")
def _values(phi: Functional, instances: Model) -> Array:
    shape = np.shape(jax.tree.leaves(instances)[0])
    one = lambda i: phi.element(i, shape).value(jax.tree.map(lambda x: x.ravel()[i], instances))
    return map_elements(one, shape, True)


def _as_row(row: Any) -> dict[str, Any]:
    as_columns(row)
    return dict(row) if isinstance(row, Mapping) else {x: row[x].to_numpy() for x in row.columns}


def _common(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise DataError(f"the shapes {shapes[0]} and {shapes[1]} do not broadcast") from None
