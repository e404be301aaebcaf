"""What inference needs of a model: its parameters, and a distribution for a row of data."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.code import SCALAR, advising
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.identity import overrides
from jaxburr.compiling.record import Record, ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.covariates.probes import NoColumns, Probe, on_every_kind
from jaxburr.numerics.programs import Program, Tracked

# The values of a row's columns by name: numbers, text, or what `Model.encode` makes of them.
Row = Mapping[str, Any]
NO_COLUMNS: Row = NoColumns()
# The earliest and the latest possible lifetime. None is 0, or infinity, at all parameters.
Ends = tuple[Real | None, Real | None]
OF_A_DISTRIBUTION = (
    "sf",
    "logsf",
    "cdf",
    "logcdf",
    "pdf",
    "logpdf",
    "hazard",
    "ppf",
    "isf",
    "mean",
)
# More numbers than a model reads columns.
_ROW = jax.ShapeDtypeStruct((1024,), np.float64)


class Distribution(Protocol):
    """A lifetime distribution as inference sees it: elementwise functions of y = ln t."""

    def logsf_y(self, y: Real) -> Real: ...
    def logcdf_y(self, y: Real) -> Real: ...
    def logpdf_y(self, y: Real) -> Real: ...
    def loghazard_y(self, y: Real) -> Real: ...
    def logcumhazard_y(self, y: Real) -> Real: ...
    def invert_y(self, cum_hazard: Real) -> Real: ...
    def log_mean_life(self) -> Real: ...
    def support_ends(self) -> Ends: ...
    def total_probability_y(self, y: Real) -> Real: ...
    def exercise(self, inputs: Array) -> object: ...


class Rough(NamedTuple):
    """A rough Weibull fit and the earliest event, from which models take starting values."""

    shape: Real
    scale: Real
    first: Real


class Limit(NamedTuple):
    """A family that a model tends to, and towards which its likelihood can rise for ever.

    It is open when every parameter in `needs` is free. `inherits` maps parameters that may be
    fixed to the limit's own, `pins` fixes others, and `how` describes the approach. Where Newton's
    method does not suit the limit, `fit(terms, fixed)` gives its best member and log-likelihood.
    """

    name: str
    family: type["Model"]
    needs: tuple[str, ...]
    how: str
    inherits: tuple[tuple[str, str], ...] = ()
    pins: tuple[tuple[str, float], ...] = ()
    fit: Callable[..., tuple["Model", Real]] | None = None


class Slopes(NamedTuple):
    """An unconstrained parameter at each row, as `offset + matrix @ v` for the v of `names`."""

    names: tuple[str, ...]
    matrix: np.ndarray
    offset: np.ndarray | float


class Piece(NamedTuple):
    """A factor of a likelihood that is a family's own. `names` maps its parameters to the model's.

    `own(terms)` gives its terms, from those of the model.
    """

    title: str
    family: type["Model"]
    names: Mapping[str, str]
    own: Callable[[Any], Any]


class Model(Record):
    """A record of parameters, each with its range, and `at`. All else is optional.

    >>> class Eyring(Model):
    ...     a: float = real()
    ...     b: float = real()
    ...     shape: float = positive()
    ...     def at(self, row):
    ...         kelvin = row["kelvin"]
    ...         return Weibull(self.shape, jnp.exp(self.a + self.b / kelvin) / kelvin)

    `power_parameter` names a parameter k with S = S1^k, or with F = F1^k if `power_of` is "cdf";
    it makes a gamma prior conjugate, and fits faster.
    """

    power_parameter: ClassVar[str | None] = None
    power_of: ClassVar[str] = "sf"
    limiting_families: ClassVar[tuple[Limit, ...]] = ()
    # The column that says how each unit failed, and its values. The distributions then have
    # `by_mode(place)`, which is what the likelihood sees of a unit that failed by that one.
    mode_column: ClassVar[str | None] = None
    modes: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        name = cls.__name__
        for field in dataclasses.fields(cls):
            if field.name not in ranges_of(cls):
                raise DataError(
                    f"declare the range of {name}.{field.name}: write `{field.name}: float = "
                    "jb.positive()`, or jb.real() or jb.bounded(lower, upper)"
                )
        if cls.power_parameter not in (None, *ranges_of(cls)):
            raise DataError(f"power_parameter {cls.power_parameter!r} is no parameter of {name}")
        if cls.power_of not in ("sf", "cdf"):
            raise DataError(f"power_of must be 'sf' or 'cdf', got {cls.power_of!r}")

    def at(self, row: Row) -> Distribution:
        """The distribution of a unit with these values of the columns.

        It is traced, so choose by `jnp.where(row["lot"] == "A", ...)`, and not by `if`.
        """
        raise DataError(f"{type(self).__name__} must define at(self, row)")

    @classmethod
    def column_names(cls, available: Sequence[str] = ()) -> tuple[str, ...]:
        """The columns that `at` reads."""
        names: list[str] = []

        def read(instance: Model, inputs: Array) -> None:
            instance.at(probe := Probe(inputs))
            names.extend(probe)

        with advising(f"{cls.__name__}.at"):
            jax.eval_shape(read, unchecked(cls, **dict.fromkeys(ranges_of(cls), SCALAR)), _ROW)
        return tuple(names)

    @classmethod
    def encode(cls, columns: Row) -> Row:
        """Whole columns, as `at` is to be given each row of them. This runs once, untraced."""
        return {name: columns[name] for name in cls.column_names(list(columns))}

    @classmethod
    def slopes(cls, rows: Row) -> tuple[type["Model"], Mapping[str, Slopes]] | None:
        """Of a linear model at encoded rows: its family, and how each parameter of that varies.

        With None, autodiff finds them.
        """
        return None

    @classmethod
    def pieces(cls, is_exact: bool) -> Sequence[Piece]:
        """The factors of its likelihood, if it has such. `is_exact` if no failure is in a range.

        Where they share no free parameter, each gets all the starts and limits of its family.
        """
        return ()

    def support_ends(self) -> Ends:
        """The ends of the support that every row shares, for parameters that are single numbers."""
        return None, None

    @classmethod
    def may_have_ends(cls) -> bool:
        """False saves tracing `support_ends`."""
        return cls.support_ends is not Model.support_ends

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]] | None:
        """One start for each maximum that the likelihood may have; gaps in them are filled in.

        With None, a search begins with a coarse scan, and a study begins at its truth.
        """
        return None

    def exercise(self, inputs: Array) -> object:
        """Run all of a user's code, so that compiled kernels are known by what it computes."""
        kind, names = type(self), [None, *ranges_of(self)]
        found: list[object] = [names.index(self.power_parameter), self.power_of == "sf"]

        def at(row: Row) -> object:
            dist = self.at(row)
            if not isinstance(dist, Model):
                raise DataError(
                    f"at(row) of {kind.__name__} must give a distribution, such as "
                    f"jb.Weibull(2, 100), and not {type(dist).__name__}"
                )
            kind_of_dist = np.frombuffer(type(dist).__name__.encode(), np.uint8)
            return [kind_of_dist, jax.tree.leaves(dist), dist.exercise(inputs)]

        if overrides(kind, "at"):
            found += on_every_kind(at, inputs[-_ROW.size :])
        if overrides(kind, "support_ends"):
            found.append(self.support_ends())
        if overrides(kind, "starting_values"):
            starts = self.starting_values(Rough(inputs[0], inputs[1], inputs[2])) or []
            found += [[start.get(name, jnp.nan) for name in ranges_of(self)] for start in starts]
        return found


def count_starts(model: type[Model]) -> int:
    """How many starting values it declares."""
    return len(model.starting_values(Rough(1.0, 1.0, 1.0)) or ())


def tracked(model: Model) -> list[Tracked]:
    """The parameters, each with the logarithms that its range allows."""

    def one(c: Constraint, x: Real) -> Tracked:
        if c.lower is None or c.lower < 0:
            return Tracked(x)
        log = jnp.log(x)
        return Tracked(x, log, jnp.log(-log) if c.upper is not None and c.upper <= 1 else None)

    return list(map(one, ranges_of(model).values(), jax.tree.leaves(model)))


def trace_on_model(f: Callable[[Any], object], model: type[Model], label: str) -> Program:
    """A user's function of a model's instance, as a program."""
    abstract = unchecked(model, **dict.fromkeys(ranges_of(model), SCALAR))
    try:
        return Program.of(f, (abstract,), label)
    except AttributeError as error:
        if isinstance(error.obj, model):
            if error.name in OF_A_DISTRIBUTION:
                raise DataError(needs_a_row(model, str(error.name))) from None
            check_parameter_names([str(error.name)], model)
        raise


def needs_a_row(model: type[Model], method: str) -> str:
    return f"{model.__name__} has a distribution at each row: write .at({{...}}).{method}(...)"


def check_parameter_names(names: Iterable[str], model: type[Model]) -> None:
    for name in names:
        if name not in ranges_of(model):
            known = ", ".join(ranges_of(model))
            raise DataError(f"{model.__name__} has no parameter {name!r}; it has {known}")
