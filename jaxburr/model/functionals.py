"""Functionals: the quantities to estimate, each a function of a distribution."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import Constraint, bounded, constrained, positive
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, ranges_of, replace, static, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Boolean, Floats, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Model, check_parameter_names, trace_on_model, tracked
from jaxburr.model.checks import namespace
from jaxburr.model.family import Family
from jaxburr.numerics import special
from jaxburr.numerics.links import from_real, to_real
from jaxburr.numerics.programs import Program, Tracked

# A function is tried at this many points: at these spreads of the unconstrained coordinates about
# zero, and at these about a fit.
_TRIALS = 1200
_FAR_SPREADS, _NEAR_SPREADS = (0.3, 1.0, 3.0, 12.0), np.geomspace(1e-4, 1.0, 9)

FormulaT = TypeVar("FormulaT", bound="Formula")


class Functional(Record):
    """What the methods need of φ, for one instance of a model and one element of an array of times.

    The link is an increasing map of φ's range onto the real line. Intervals and quantiles are
    found on that scale, so they never leave the range.
    """

    # Whether φ is known to lie in [0, 1], so that its mean exists.
    is_probability: ClassVar[bool] = False

    def value(self, dist: Model) -> Real:
        return jnp.exp(self.log_size(dist))

    def log_size(self, dist: Model) -> Real:
        """ln |φ|."""
        raise NotImplementedError

    def log(self, dist: Model) -> Real:
        """ln φ, NaN where φ is negative."""
        return self.log_size(dist)

    def is_positive(self) -> Boolean:
        return True

    def link(self, dist: Model) -> Real:
        return self.log_size(dist)

    def unlink(self, x: Real) -> Real:
        return jnp.exp(x)

    def in_power(self, unit: Model) -> tuple[str, Real] | None:
        """φ in the power parameter k, from the distribution with k = 1, if it is simple.

        ("linear", m) is m k, ("exp", m) is exp(m k) and ("expm1", m) is 1 - exp(m k).
        """
        return None

    def cost(self) -> int:
        """Evaluations of the family in one value, for sizing the compiler's effort."""
        return 1

    def for_model(self, model: type[Model]) -> "Functional":
        """The same φ, checked against a model and in the form that it reads."""
        return self

    def near(self, centre: Callable[[], Model]) -> Self:
        """The same φ, to be used around a fit. One whose range is not declared checks it there."""
        return self

    def label(self) -> str:
        """What tables and axes call it."""
        return "value"

    def shape(self) -> tuple[int, ...]:
        return field_shape(self)

    def element(self, index: Integer, shape: tuple[int, ...]) -> Self:
        return field_element(self, index, shape)


class Reliability(Functional):
    """R(t), the probability of surviving past `t`, which may be an array."""

    t: Floats = constrained(Constraint(0.0, includes_lower=True))

    is_probability = True

    def __call__(self, dist: Family) -> Array:
        return dist.sf(self.t)

    def label(self) -> str:
        return "value" if self.shape() else f"R({float(self.t):.12g})"

    def _y(self) -> Array:
        return jnp.log(jnp.where(self.t == 0, 1e-300, self.t))

    def log_size(self, dist: Model) -> Real:
        return dist.at(NO_COLUMNS).logsf_y(self._y()) * jnp.sign(self.t)

    def link(self, dist: Model) -> Real:
        return jnp.where(self.t == 0, 1e3, -dist.at(NO_COLUMNS).logcumhazard_y(self._y()))

    def unlink(self, x: Real) -> Real:
        return jnp.exp(-jnp.exp(-x))

    def in_power(self, unit: Model) -> tuple[str, Real]:
        if unit.power_of == "sf":
            return "exp", self.log_size(unit)
        return "expm1", jnp.where(self.t == 0, -np.inf, unit.at(NO_COLUMNS).logcdf_y(self._y()))


class Hazard(Functional):
    """h(t), the failure rate at `t`, which may be an array."""

    t: Floats = positive()

    def __call__(self, dist: Family) -> Array:
        return dist.hazard(self.t)

    def label(self) -> str:
        return "value" if self.shape() else f"h({float(self.t):.12g})"

    def log_size(self, dist: Model) -> Real:
        return dist.at(NO_COLUMNS).loghazard_y(jnp.log(self.t))

    def in_power(self, unit: Model) -> tuple[str, Real] | None:
        return ("linear", self.value(unit)) if unit.power_of == "sf" else None


class Quantile(Functional):
    """The time by which a fraction `p` has failed; `Quantile(0.1)` is the B10 life."""

    p: Floats = bounded(0, 1)

    def __call__(self, dist: Family) -> Array:
        return dist.ppf(self.p)

    def label(self) -> str:
        if self.shape():
            return "value"
        return "median life" if self.p == 0.5 else f"B{100 * float(self.p):.10g} life"

    def log_size(self, dist: Model) -> Real:
        return dist.at(NO_COLUMNS).invert_y(-jnp.log1p(-self.p))


class MeanLife(Functional):
    """The mean time to failure; infinite for a distribution whose tail is too heavy."""

    def __call__(self, dist: Family) -> Array:
        return dist.mean()

    def label(self) -> str:
        return "mean life"

    def log_size(self, dist: Model) -> Real:
        return dist.at(NO_COLUMNS).log_mean_life()


class Parameter(Functional):
    """A parameter, which users give by its name."""

    name: str = static()
    constraint: Constraint = static()

    def label(self) -> str:
        return self.name

    def value(self, dist: Model) -> Real:
        return getattr(dist, self.name)

    def log_size(self, dist: Model) -> Real:
        return jnp.log(self.value(dist) if self.is_positive() else jnp.abs(self.value(dist)))

    def log(self, dist: Model) -> Real:
        return jnp.log(self.value(dist))

    def is_positive(self) -> Boolean:
        return self.constraint.lower is not None and self.constraint.lower >= 0

    def link(self, dist: Model) -> Real:
        return to_real(self.constraint, self.value(dist))

    def unlink(self, x: Real) -> Real:
        return from_real(self.constraint, x)

    def in_power(self, unit: Model) -> tuple[str, Real] | None:
        return ("linear", 1.0) if self.name == unit.power_parameter else None


class Formula(Functional):
    """A user's function. Its range is found by trying it at every scale, and around the fit."""

    program: Program
    index: Integer = 0
    never_negative: Boolean = False
    never_above_one: Boolean = False

    def _run(self, dist: Model) -> Tracked:
        result = self.program(*tracked(dist))
        if not self.program.shape:
            return result
        return jax.tree.map(lambda x: jnp.broadcast_to(x, self.shape()).ravel()[self.index], result)

    def value(self, dist: Model) -> Real:
        return self._run(dist).value

    def log_size(self, dist: Model) -> Real:
        value, log, _ = self._run(dist)
        return special.log(jnp.abs(value)) if log is None else log

    def log(self, dist: Model) -> Real:
        return self.log_size(dist) + jnp.where(self.value(dist) < 0, np.nan, 0.0)

    def is_positive(self) -> Boolean:
        return self.never_negative

    def link(self, dist: Model) -> Real:
        value, log, _ = self._run(dist)
        if log is None:
            log = special.log(jnp.where(self.never_negative, value, 1.0))
        is_unit = self.never_negative & self.never_above_one
        unit_link = -special.log(-jnp.where(is_unit, log, -1.0))
        return jnp.where(is_unit, unit_link, jnp.where(self.never_negative, log, value))

    def unlink(self, x: Real) -> Real:
        is_unit = self.never_negative & self.never_above_one
        log = jnp.where(is_unit, -jnp.exp(-jnp.where(is_unit, x, 0.0)), x)
        return jnp.where(self.never_negative, jnp.exp(jnp.where(self.never_negative, log, 0.0)), x)

    def near(self, centre: Callable[[], Model]) -> Self:
        dist = centre()
        offsets = _offsets(len(ranges_of(dist)), _NEAR_SPREADS, _TRIALS)
        return _narrowed(self, dist, offsets)

    def shape(self) -> tuple[int, ...]:
        return self.program.shape

    def element(self, index: Integer, shape: tuple[int, ...]) -> Self:
        if not self.program.shape:
            return self
        own = np.arange(np.prod(self.shape())).reshape(self.shape())
        return replace(self, index=jnp.asarray(np.broadcast_to(own, shape).ravel())[index])


def field_shape(record: Record) -> tuple[int, ...]:
    """The shape to which the numeric fields of a record broadcast."""
    return np.broadcast_shapes(*(np.shape(getattr(record, name)) for name in ranges_of(record)))


def common_shape(phi: Functional, request: Record) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(phi.shape(), field_shape(request))
    except ValueError:
        raise DataError(
            f"the functional has shape {phi.shape()} and the loss or probability has shape "
            f"{field_shape(request)}, which do not broadcast"
        ) from None


def field_element(record: Any, index: Integer, shape: tuple[int, ...]) -> Any:
    """The record with each array field replaced by its element at a flat index of `shape`."""
    fields = {name: getattr(record, name) for name in ranges_of(record)}
    return replace(
        record,
        **{
            n: namespace(x, index).broadcast_to(x, shape).ravel()[index]
            for n, x in fields.items()
            if np.shape(x)
        },
    )


# What users may give as a functional.
FunctionalLike = str | Functional | Callable[[Any], Real]


def as_functional(phi: FunctionalLike, family: type[Model]) -> Functional:
    """A parameter's name, a built-in functional or any function of a distribution."""
    if isinstance(phi, Functional):
        return phi.for_model(family)
    if isinstance(phi, str):
        check_parameter_names([phi], family)
        return Parameter(phi, ranges_of(family)[phi])
    if isinstance(phi, type) or not callable(phi):
        raise DataError(
            "expected a parameter's name, a functional such as jb.Reliability(t) or jb.MeanLife(), "
            f"or a function of a distribution, got {phi!r}"
        )
    formula = Formula(trace_on_model(phi, family, "the functional"), 0, True, True)
    ranges = ranges_of(family)
    offsets = _offsets(len(ranges), _FAR_SPREADS, _TRIALS // 2)
    # The coordinate of a real parameter is no logarithm, so it needs sinh to reach as far.
    is_real = np.array([[constraint.lower is None] for constraint in ranges.values()])
    offsets = np.hstack([offsets, np.where(is_real, np.sinh(offsets), offsets)])
    return _narrowed(formula, unchecked(family, **dict.fromkeys(ranges, np.nan)), offsets)


def _offsets(size: int, spreads: Sequence[float] | np.ndarray, count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return rng.standard_normal((size, count)) * rng.choice(spreads, (size, count))


def _narrowed(formula: FormulaT, centre: Model, offsets: np.ndarray) -> FormulaT:
    """The formula without those claims about its range that some trial point refutes."""
    inputs = formula, centre
    claims = _range(*(jax.lax.stop_gradient(inputs) if is_traced(inputs) else inputs), offsets)
    return replace(formula, never_negative=claims[0], never_above_one=claims[1])


@kernel("the range of a functional")
def _range(formula: Formula, centre: Model, offsets: Array) -> tuple[Array, Array]:
    """A centre of NaN is the origin of the unconstrained coordinates."""

    def moved(constraint: Constraint, x: Real, offset: Array) -> Real:
        u = to_real(constraint, x)
        u = jnp.where(jnp.isfinite(u), u, 0.0)
        unit = jnp.maximum(1.0, jnp.abs(u)) if constraint.lower is None else 1.0
        return from_real(constraint, u + unit * offset)

    def at(offset: Array) -> Real:
        items = zip(ranges_of(centre).items(), offset, strict=True)
        values = {name: moved(c, getattr(centre, name), x) for (name, c), x in items}
        return formula.program(*tracked(unchecked(type(centre), **values))).value

    values = jax.vmap(at)(offsets.T)
    is_positive = ~jnp.any(values < 0) & jnp.any(values > 0)
    return formula.never_negative & is_positive, formula.never_above_one & ~jnp.any(values > 1)
