"""The columns that a sample carries: stresses, groups and failure modes."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError

_LISTED = 12


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Labels:
    """A column of text, as indices into `levels`; -1 is missing. `== "a"` works when traced."""

    codes: Array
    levels: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def __eq__(self, level: object) -> Array:  # type: ignore[override]
        return self.codes == (self.levels.index(level) if level in self.levels else -2)  # type: ignore[arg-type]

    def __ne__(self, level: object) -> Array:  # type: ignore[override]
        return ~(self == level)

    def __getitem__(self, index: Array) -> "Labels":
        return Labels(take(self.codes, index), self.levels)

    def texts(self) -> np.ndarray:
        """As objects, with None where it is missing."""
        return np.array([*self.levels, None], dtype=object)[np.asarray(self.codes, int)]

    def in_use(self) -> "Labels":
        """Without the levels that no row has."""
        codes = np.asarray(self.codes, int)
        is_used = np.bincount(codes.ravel() + 1, minlength=len(self.levels) + 1)[1:] > 0
        levels = tuple(x for x, used in zip(self.levels, is_used, strict=True) if used)
        return Labels(np.append(np.cumsum(is_used) - 1, -1).astype(np.int32)[codes], levels)


# Numbers are floats, with NaN where one is missing.
Column: TypeAlias = Array | Labels


class Table(Mapping[str, Column]):
    """Known columns of one length. One that is given as a function is made when first used,
    whole, or for an array of rows if it is called with that.

    `lines` gives the line of each row in its file, for messages.
    """

    def __init__(
        self,
        columns: Mapping[str, Column | Callable[..., Column]],
        lines: Callable[[int], int] | None = None,
    ) -> None:
        self._columns, self.lines = dict(columns), lines

    def __getitem__(self, name: str) -> Column:
        column = self._columns[name]
        if callable(column):
            column = self._columns[name] = column()
        return column

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table) or tuple(self) != tuple(other):
            return False
        return self is other or all(_same(self[name], other[name]) for name in self)

    def __reduce__(self) -> tuple[type["Table"], tuple[dict[str, Column]]]:
        return Table, (dict(self),)

    def joined(self, other: "Table") -> "Table":
        return Table(self._columns | other._columns, other.lines or self.lines)

    def taken(self, rows: np.ndarray) -> "Table":
        lines = self.lines

        def part(name: str, some: np.ndarray | None = None) -> Column:
            column, chosen = self._columns[name], rows if some is None else rows[some]
            return column(chosen) if callable(column) else column[chosen]

        columns = {name: functools.partial(part, name) for name in self}
        return Table(columns, lines and (lambda row: lines(int(rows[row]))))

    def error(self, problem: str, row: int) -> DataError:
        """One that names the row, by its line if it is from a file."""
        if self.lines is None:
            return DataError(problem, row)
        return DataError(f"line {self.lines(row)}: {problem}")


def as_column(values: Any, name: str) -> Column:
    """Numbers or text, from a list, an array, or a column of a pandas or Polars frame.

    Levels are in alphabetical order, or in that of a pandas `Categorical`.
    """
    if isinstance(values, Labels):
        return values
    if is_traced(values[:1000] if isinstance(values, list | tuple) else values):
        return jnp.asarray(values, dtype=float)
    categorical = getattr(values, "array", values)
    if hasattr(categorical, "categories") and hasattr(categorical, "codes"):
        return Labels(np.array(categorical.codes), tuple(map(label, categorical.categories)))
    if np.ma.is_masked(values):
        values = values.astype(object).filled(None)
    is_list = isinstance(values, list | tuple)
    raw = np.asarray(values, dtype=object if is_list and _has_text(values) else None)
    if raw.dtype.kind in "biuf":
        return raw.astype(float)
    if raw.dtype.kind not in "OUST":
        raise DataError(f"the column {name!r} holds {raw.dtype} values: give numbers or text")
    items = raw.ravel().tolist()
    distinct = [x for x in dict.fromkeys(items) if not _is_missing(x)]
    if _has_text(distinct):
        levels = sorted(set(map(label, distinct)))
        index = {level: i for i, level in enumerate(levels)}
        places = {x: index[label(x)] for x in distinct}
        codes = np.array([places.get(x, -1) for x in items], np.int32)
        return Labels(codes.reshape(raw.shape), tuple(levels))
    try:
        return np.array([np.nan if _is_missing(x) else float(x) for x in items]).reshape(raw.shape)
    except (TypeError, ValueError):
        raise DataError(f"the column {name!r} must hold numbers or text") from None


def as_columns(given: Any) -> dict[str, Column]:
    """Of a dict or a data frame."""
    if not isinstance(given, Mapping) and not hasattr(given, "columns"):
        raise DataError(
            'columns are a dict such as {"celsius": [...]}, or a data frame; got '
            f"{type(given).__name__}"
        )
    names = list(given if isinstance(given, Mapping) else given.columns)
    if len(set(map(str, names))) < len(names):
        raise DataError(f"two columns have the same name, among {listing(names)}")
    return {str(name): as_column(given[name], str(name)) for name in names}


def as_labels(column: Column) -> Labels:
    """Each distinct number becomes a level, in rising order."""
    if isinstance(column, Labels):
        return column
    if is_traced(column):
        raise DataError("a column of levels must be known, and not traced by jit, vmap or grad")
    values = np.asarray(column)
    distinct = np.unique(values[~np.isnan(values)])
    codes = np.where(np.isnan(values), -1, np.searchsorted(distinct, values))
    return Labels(codes.astype(np.int32), tuple(map(label, distinct)))


def codes_in(levels: tuple[str, ...], column: Column, name: str) -> Array:
    """The place of each value among `levels`, as a float; -1 where it is missing."""
    labels = as_labels(column)
    if not is_traced(labels):
        labels = labels.in_use()
    for level in labels.levels:
        if level not in levels:
            raise DataError(
                f"the column {name!r} has no level {level!r} in this model; it has "
                f"{listing(levels)}"
            )
    return take(np.array([*map(levels.index, labels.levels), -1.0]), labels.codes)


def is_missing(column: Column) -> np.ndarray:
    return np.asarray(column.codes) < 0 if isinstance(column, Labels) else np.isnan(column)


def shape_of(column: Column) -> tuple[int, ...]:
    return np.shape(column.codes if isinstance(column, Labels) else column)


def take(values: Array, index: Array) -> Array:
    """`values[index]`, where either may be traced and the indices may be floats."""
    if is_traced((values, index)):
        return jnp.asarray(values)[jnp.asarray(index).astype(np.int32)]
    return np.asarray(values)[np.asarray(index).astype(np.intp)]


def label(value: object) -> str:
    """The name of a level: 10 and 10.0 are both "10"."""
    if isinstance(value, int | float | np.number | np.bool_):
        return repr(float(value) + 0.0).removesuffix(".0")
    return value.decode() if isinstance(value, bytes) else str(value)


def listing(names: Sequence[object]) -> str:
    shown = ", ".join(repr(name) for name in list(names)[:_LISTED])
    return (shown or "none") + (f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED))


def _has_text(values: Sequence[object]) -> bool:
    return any(isinstance(x, str | bytes) for x in values)


def _is_missing(x: object) -> bool:
    if isinstance(x, str):
        return not x.strip()
    return x is None or type(x).__name__ in ("NAType", "NaTType") or bool(x != x)


def _same(a: Column, b: Column) -> bool:
    if isinstance(a, Labels) and isinstance(b, Labels):
        return a.levels == b.levels and np.array_equal(a.codes, b.codes)
    if isinstance(a, Labels) or isinstance(b, Labels):
        return False
    return np.array_equal(a, b, equal_nan=True)


def described(row: Mapping[str, Any]) -> str:
    """A row in words, as "celsius=50, lot=a"."""
    shown = lambda x: "..." if is_traced(x) or np.ndim(x) else label(np.asarray(x).item())
    return ", ".join(f"{name}={shown(x)}" for name, x in row.items())
