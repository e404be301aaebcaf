"""From what a user gives as a model and as data, to a class of parameters and its terms."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxburr.compiling.code import SCALAR, advising
from jaxburr.compiling.record import ranges_of, replace, unchecked
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model, Row, check_parameter_names
from jaxburr.model.checks import namespace
from jaxburr.model.data.columns import (
    Column,
    Labels,
    as_columns,
    as_labels,
    is_missing,
    listing,
    shape_of,
    take,
)
from jaxburr.model.data.sample import (
    Data,
    View,
    column_of,
    origins_of,
    row_error,
    samples_of,
    terms_of,
)
from jaxburr.model.family import Family
from jaxburr.model.likelihood import MODE, Terms


class Template:
    """A model whose parameters depend on the data, as those of a factor do on its levels."""

    def bind(self, columns: Mapping[str, Column]) -> type[Model]:
        """The model for data with these columns."""
        raise NotImplementedError

    def column_names(self, available: Sequence[str]) -> tuple[str, ...]:
        """The columns in which every row needs a value."""
        raise NotImplementedError

    def implied_by(self, names: Sequence[str]) -> type[Model]:
        """The model that has these parameters, as far as their names tell."""
        raise NotImplementedError

    @property
    def __name__(self) -> str:
        return repr(self)

    def __call__(
        self, values: Mapping[str, Real] | None = None, /, columns: Any = None, **named: Real
    ) -> Model:
        """An instance with these parameters, such as the truth of a study or of a plan.

        `columns` (data, a dict or a data frame) gives the levels of the factors in a formula.
        """
        values = {**(values or {}), **named}
        if columns is None:
            kind = self.implied_by(list(values))
        elif isinstance(columns, Data):
            kind = self.bind(Complete(columns))
        else:
            kind = self.bind(Asked(as_columns(columns)))
        check_parameter_names(values, kind)
        return kind(**values)


ModelLike = type[Model] | Template


class Complete(View[Column]):
    """The columns of a sample, as a model may use them: with a value for every unit."""

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._checked = set[str]()

    def __getitem__(self, name: str) -> Column:
        column = column_of(self._data, name)
        if name in self._checked or is_traced(column):
            return column
        if (gaps := is_missing(column)).any():
            others = f", nor have {gaps.sum() - 1:,} more rows" * int(gaps.sum() > 1)
            problem = (
                f"the column {name!r} has no value{others}; fill it in, or leave such rows out "
                f"with data.drop_missing({name!r}) or --drop-missing"
            )
            raise row_error(self._data, problem, int(np.argmax(gaps)))
        for sample in samples_of(self._data):
            _check_alike(sample, name)
        self._checked.add(name)
        return column


def bound(model: ModelLike, data: Data) -> type[Model]:
    """The class of parameters that a family or a model has on these data."""
    return model.bind(Complete(data)) if isinstance(model, Template) else check_model(model)


def is_plain(model: type[Model]) -> bool:
    """Whether it reads no column, not even of failure modes."""
    return model.mode_column is None and not model.column_names()


def check_family(family: Any, caller: str) -> Any:
    if isinstance(family, Template) or not is_plain(check_model(family)):
        raise DataError(
            f"{caller} is for one distribution, and {family.__name__} reads columns: give a "
            "family, such as jb.Weibull"
        )
    return family


def check_model(family: Any) -> Any:
    if isinstance(family, Model):
        raise DataError(f"give the family, {type(family).__name__}, and not a distribution")
    if isinstance(family, Template):
        raise DataError(f"{family!r} cannot be used here: give a family, such as jb.Weibull")
    if not (isinstance(family, type) and issubclass(family, Model) and ranges_of(family)):
        raise DataError(f"expected a family with parameters, such as jb.Burr12, got {family!r}")
    return family


def encoded(model: type[Model], data: Data) -> Row:
    """What the model reads of each row as given. It is empty for a family."""
    try:
        return model.encode(Complete(data))
    except DataError as error:
        if error.position is None:
            raise
        raise row_error(data, error.problem, error.position) from None


def terms_for(model: type[Model], data: Data, rows: Row | None = None) -> Terms:
    """The likelihood of a sample, with what the model reads beside each term."""
    terms = terms_of(data)
    rows = encoded(model, data) if rows is None else rows
    if not rows and model.mode_column is None:
        return terms
    failures = [] if model.mode_column is None else _failures(data)
    modes = _modes(model, data, failures) if failures else None

    def beside(kind: int) -> Row | None:
        part, origin = terms.parts[kind], origins_of(data)[kind]
        if part is None or origin is None:
            return None
        is_in_order = not is_traced(origin) and np.array_equal(origin, np.arange(data.n_rows))
        row = dict(rows if is_in_order else jax.tree.map(lambda x: take(x, origin), rows))
        if modes is not None:
            failed = failures[kind]
            row[MODE] = namespace(failed, modes, origin).where(failed, take(modes, origin), -1.0)
        return row

    return replace(terms, columns=(beside(0), beside(1), beside(2)))


def units_by_row(data: Data) -> Array:
    """How many units each row as given stands for."""
    pairs = zip(terms_of(data).parts, origins_of(data), strict=True)
    return _added_up([(at, part[-1] * (part[-1] > 0)) for part, at in pairs if part], data.n_rows)


def question_rows(model: type[Model], row: Any) -> tuple[Row, tuple[int, ...]]:
    """What the model reads of a user's rows, which are flattened, and the shape that they had."""
    columns = as_columns(row)
    try:
        shape = np.broadcast_shapes(*map(shape_of, columns.values()))
    except ValueError:
        raise DataError(f"the values of {listing(list(columns))} differ in length") from None
    flat = jax.tree.map(lambda x: namespace(x).broadcast_to(x, shape).ravel(), columns)
    return model.encode(Asked(flat)), shape


class Asked(Mapping[str, Column]):
    """The rows that a question is about, with errors that name what is wrong with them."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            raise DataError(
                f"the model needs a value of the column {name!r}, and the row has "
                f"{listing(list(self))}: say at which row, as in jb.At(jb.Quantile(0.1), "
                f"{{{name!r}: ...}})"
            )
        column = self._columns[name]
        if not is_traced(column) and is_missing(column).any():
            raise DataError(f"the row has no value of {name!r}")
        return column

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def family_at(model: type[Model], rows: Row) -> type[Model]:
    """The class of what `at` gives, for rows as `encode` gives them."""
    if not issubclass(model, Family) and not is_traced(rows) and (known := model.slopes(rows)):
        return known[0]
    abstract = unchecked(model, **dict.fromkeys(ranges_of(model), SCALAR))
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x)[1:], x.dtype), dict(rows))
    with advising(f"{model.__name__}.at"):
        found = jax.eval_shape(lambda instance, row: instance.at(row), abstract, row)
    if not isinstance(found, Model) or any(x.shape for x in jax.tree.leaves(found)):
        raise DataError(
            f"at(row) of {model.__name__} must give one distribution, such as jb.Weibull(2, 100)"
        )
    return type(found)


def _added_up(parts: Sequence[tuple[Any, Array]], size: int) -> Array:
    xp = namespace(*jax.tree.leaves(parts))
    index, values = (xp.concatenate(column) for column in zip(*parts, strict=True))
    if xp is np:
        return np.bincount(index.astype(np.intp), values, size)
    return xp.zeros(size).at[index.astype(np.int32)].add(values)


def _failures(data: Data) -> list[Any]:
    """For each kind of term, which are failures that have a row, and so a mode, of their own."""
    points, lefts, intervals = terms_of(data).parts
    found = [points.hazard > 0, lefts and lefts.weight > 0, intervals and intervals.weight > 0]
    if lefts is not None:
        samples = [(terms_of(x).lefts, x.scheme) for x in samples_of(data)]
        own = [np.full(x.y.size, lefts_have_modes(scheme)) for x, scheme in samples if x]
        found[1] &= np.concatenate(own)
    return found


def _modes(model: type[Model], data: Data, failures: Sequence[Any]) -> Array:
    """For each row as given, the place of its mode among the model's, or -1."""
    name = str(model.mode_column)
    labels = as_labels(column_of(data, name))
    places = [model.modes.index(x) if x in model.modes else -1.0 for x in labels.levels]
    codes = take(np.array([*places, -1.0]), labels.codes)
    pairs = zip(origins_of(data), failures, strict=True)
    failed = _added_up([(at, x * 1.0) for at, x in pairs if at is not None], data.n_rows)
    if concrete(failed) is not None and not is_traced(codes):
        for row in np.flatnonzero((np.asarray(failed) > 0) & (codes < 0))[:1]:
            text = labels[np.array([row])].texts()[0]
            problem = f"has the {name} {text!r}" if text else f"has no value of {name!r}"
            problem = f"a failure {problem}, and the model's modes are {listing(model.modes)}"
            raise row_error(data, problem, int(row))
    return codes


def _check_alike(sample: Data, name: str) -> None:
    """Units that were withdrawn at a failure have no row, so they must be like those that do."""
    column = column_of(sample, name)
    values = np.asarray(column.codes if isinstance(column, Labels) else column)
    if sample.scheme in ("complete", "censored") or np.all(values == values[0]):
        return
    survival = concrete(terms_of(sample).points.survival)
    if sample.is_records or survival is None or np.any(survival > 1):
        raise DataError(
            f"the column {name!r} varies within a sample of the scheme {sample.scheme!r}, which "
            "does not say what its running units had: give each sample its own scheme with "
            "jb.data.groups, or one row a unit with jb.data.from_events"
        )


def lefts_have_modes(scheme: str) -> bool:
    """Whether the left-censored terms of such a sample are failures that someone examined."""
    return scheme not in ("progressive", "lower_records")
