"""A sample: the terms of its likelihood, and the columns of its rows."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.record import Record, replace, static, value_key
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError, EstimationWarning
from jaxburr.model.data.columns import (
    Column,
    Labels,
    Table,
    as_columns,
    is_missing,
    listing,
    shape_of,
    take,
)
from jaxburr.model.likelihood import Points, Terms

T = TypeVar("T")


class Data(Record):
    """A sample. Build it with the functions of `jaxburr.data` or with `jaxburr.read_data`.

    `scheme` is "complete", "type2", "progressive", "upper_records", "lower_records", "censored" or
    "groups". The counts of a traced sample are traced floats.
    """

    _terms: Terms
    scheme: str = static()
    # For each kind of term, the rows as given that it comes from, and how many rows there were.
    # By default there is one for each point, in order.
    _origins: tuple[Array | None, ...] | None = None
    _size: int = static(default=0)
    # Known columns are part of the structure, so that formulas can read them under jit.
    _table: Table | None = static(default=None)
    _traced: dict[str, Column] | None = None
    # Of groups: each sample, without its columns.
    _samples: tuple["Data", ...] = ()

    @property
    def n_rows(self) -> int:
        """The rows as they were given, which is the length of a column."""
        return self._size or np.shape(self._terms.points.y)[-1]

    @property
    def columns(self) -> Mapping[str, Array]:
        """Each column by name. A missing number is NaN, and missing text None."""
        return _Shown(self)

    def with_columns(self, columns: Any) -> "Data":
        """The same sample with further columns, from a dict or a data frame.

        A column has a number or a text for each row as given, or one for all of them. For
        `censored`, the rows are those of its arguments in turn.

        >>> complete([5.1, 3.2, 0.9]).with_columns({"celsius": [60, 60, 80], "lot": "A"})
        """
        if isinstance(columns, Table):
            return replace(self, _table=(self._table or Table({})).joined(columns))
        known: dict[str, Column] = {}
        traced = dict(self._traced or {})
        for name, column in as_columns(columns).items():
            if shape_of(column) == ():
                column = jax.tree.map(lambda x: x + np.zeros(self.n_rows, x.dtype), column)
            if shape_of(column) != (self.n_rows,):
                found = " by ".join(f"{size:,}" for size in shape_of(column))
                raise DataError(
                    f"the column {name!r} has {found} values, but the data have "
                    f"{_plural(self.n_rows, 'row')}"
                )
            traced.pop(name, None)
            (traced if is_traced(column) else known)[name] = column
        data = replace(self, _traced=traced or None)
        return data.with_columns(Table(known)) if known else data

    def without_columns(self) -> "Data":
        return replace(self, _table=None, _traced=None)

    def drop_missing(self, *columns: str) -> "Data":
        """Without the rows that lack a value in any of these columns, or by default in any at all.

        A warning says how many were dropped.
        """
        names = columns or tuple(columns_of(self))
        gaps = {name: is_missing(column_of(self, name)) for name in names}
        lost = np.any([np.zeros(self.n_rows, bool), *gaps.values()], axis=0)
        if not lost.any():
            return self
        where = " or ".join(repr(name) for name, gap in gaps.items() if gap.any())
        if lost.all():
            raise DataError(f"every row lacks a value of {where}")
        warnings.warn(
            f"Dropped {lost.sum():,} of {_plural(lost.size, 'row')} with no value of {where}.",
            EstimationWarning,
            stacklevel=2,
        )
        return subset(self, ~lost)

    @property
    def is_records(self) -> bool:
        return self.scheme.endswith("records")

    @property
    def n_failures(self) -> int:
        """Exactly observed failures, or records."""
        return _count(self._terms.points.hazard)

    @property
    def n_right(self) -> int:
        """Units that were still running when last seen."""
        points = self._terms.points
        return 0 if self.is_records else _count(points.survival - points.hazard)

    @property
    def n_left(self) -> int:
        """Units that had failed when first seen."""
        return 0 if self._terms.lefts is None else _count(self._terms.lefts.weight)

    @property
    def n_interval(self) -> int:
        """Units that failed between two inspections."""
        return 0 if self._terms.intervals is None else _count(self._terms.intervals.weight)

    @property
    def n_late(self) -> int:
        """Units that came under observation after time 0."""
        points, _, intervals = self._terms.parts
        return _count(-points.survival) + (0 if intervals is None else _count(-intervals.weight))

    @property
    def n_truncated(self) -> int:
        """Units that were recorded only because they had failed by some time."""
        if self._samples:
            return sum(sample.n_truncated for sample in self._samples)
        parts = [] if self.is_records else self._terms.parts[1:]
        return sum(_count(-part[-1]) for part in parts if part is not None)

    @property
    def n_units(self) -> int:
        return self.n_failures + self.n_right + self.n_left + self.n_interval

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(lower, upper, counts) of the observations, as `from_bounds` takes them.

        A traced sample cannot change its length, so rows with a count of 0 stay in it.
        """
        xp = jnp if is_traced(self) else np
        y, failed, survived = map(xp.asarray, self._terms.points)
        t = xp.exp(y)
        parts = [(t, t, failed)]
        if not self.is_records and self.scheme != "complete":
            parts.append((t, np.full(t.shape, np.inf), survived - failed))
        if self._terms.lefts is not None:
            y, weight = map(xp.asarray, self._terms.lefts)
            parts.append((np.zeros(y.shape), xp.exp(y), weight))
        if self._terms.intervals is not None:
            start, end, weight = map(xp.asarray, self._terms.intervals)
            parts.append((xp.exp(start), xp.exp(end), weight))
        lower, upper, counts = (xp.concatenate(column) for column in zip(*parts, strict=True))
        if xp is jnp:
            return lower, upper, xp.maximum(counts, 0.0)
        return lower[counts > 0], upper[counts > 0], counts[counts > 0]

    def describe(self) -> str:
        """What was observed, in one phrase."""
        if self.is_records:
            return _plural(self.n_failures, self.scheme[:-1].replace("_", " "))
        parts = [_plural(self.n_failures, "failure"), f"{self.n_right:,} right-censored"]
        for count, label in (
            (self.n_left, "left-censored"),
            (self.n_interval, "interval-censored"),
            (self.n_late, "entered late"),
            (self.n_truncated, "right-truncated"),
        ):
            if count:
                parts.append(f"{count:,} {label}")
        note = {"type2": " (Type-II)", "progressive": " (progressive Type-II)"}.get(self.scheme, "")
        return f"{_plural(self.n_units, 'unit')}: {', '.join(parts)}{note}"

    def __eq__(self, other: object) -> bool:
        """Columns count only if both have some."""
        if not isinstance(other, Data):
            return False
        if self._table and other._table:
            return value_key(self) == value_key(other)
        return self.scheme == other.scheme and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(self._terms)

    def __repr__(self) -> str:
        is_one = not is_traced(self) and np.ndim(self._terms.points.y) == 1
        return f"Data({self.describe() if is_one else self.scheme})"


def terms_of(data: Data) -> Terms:
    """The likelihood of a sample."""
    return data._terms


def columns_of(data: Data) -> tuple[str, ...]:
    """The names of its columns."""
    return tuple(dict.fromkeys((*(data._table or ()), *(data._traced or ()))))


def column_of(data: Data, name: str) -> Column:
    """With a value for each row as given."""
    for source in (data._traced, data._table):
        if source is not None and name in source:
            return source[name]
    if names := columns_of(data):
        raise DataError(f"the data have no column {name!r}; they have {listing(names)}")
    raise DataError(f"the data have no column {name!r}: add it with data.with_columns")


def columns_at(data: Data, rows: np.ndarray) -> Mapping[str, Column]:
    """The known columns at some rows, which costs no pass over the others."""
    return data._table.taken(rows) if data._table else {}


def row_error(data: Data, problem: str, row: int) -> DataError:
    return (data._table or Table({})).error(problem, row)


def origins_of(data: Data) -> tuple[Array | None, ...]:
    """For the points, lefts and intervals: the row as given that each comes from."""
    if data._origins is not None:
        return data._origins
    sizes = [part and np.shape(part[0])[-1] for part in data._terms.parts]
    return tuple(None if size is None else np.arange(size, dtype=np.float32) for size in sizes)


def samples_of(data: Data) -> tuple[Data, ...]:
    """The samples of `groups`, with their columns; of any other data, themselves."""
    found, start = [], 0
    for sample in data._samples:
        rows = np.arange(start, start + sample.n_rows)
        found.append(_with_rows_of(data, sample, rows))
        start += sample.n_rows
    return tuple(found) or (data,)


def subset(data: Data, keep: np.ndarray) -> Data:
    """The rows as given where `keep` is true."""
    rows = np.flatnonzero(keep)
    if rows.size == keep.size:
        return data
    start = 0
    for sample in samples_of(data):
        kept = keep[start : start + sample.n_rows]
        start += sample.n_rows
        if kept.all() and rows.size == kept.size:
            return sample
        if kept.any() and not kept.all() and sample.scheme not in ("complete", "censored"):
            raise DataError(
                f"rows cannot be left out of a sample of the scheme {sample.scheme!r}, as the "
                "others depend on them: give one row a unit, with jb.data.from_events"
            )
    places = (np.cumsum(keep) - 1).astype(np.float32)
    parts: list[Any] = []
    origins: list[Array | None] = []
    for part, origin in zip(data._terms.parts, origins_of(data), strict=True):
        index = np.flatnonzero(take(keep, origin)) if origin is not None else np.empty(0, int)
        is_kept = part is not None and origin is not None and index.size > 0
        parts.append(jax.tree.map(lambda x, i=index: x[i], part) if is_kept else None)
        origins.append(take(places, origin[index]) if is_kept and origin is not None else None)
    if parts[0] is None:
        first = next(i for i, part in enumerate(parts) if part)
        parts[0], origins[0] = (
            Points(parts[first][0][:1], np.zeros(1), np.zeros(1)),
            places[rows[:1]],
        )
    scheme = "complete" if data.scheme == "complete" else "censored"
    return _with_rows_of(data, Data(Terms(*parts), scheme, tuple(origins), rows.size), rows)


def _with_rows_of(source: Data, data: Data, rows: np.ndarray) -> Data:
    traced = source._traced and {name: x[rows] for name, x in source._traced.items()}
    return replace(data, _table=source._table and source._table.taken(rows), _traced=traced)


class View(Mapping[str, T]):
    """The columns of a sample, each in the form that a subclass gives it."""

    def __init__(self, data: Data) -> None:
        self._data = data

    def __contains__(self, name: object) -> bool:
        return name in columns_of(self._data)

    def __iter__(self) -> Iterator[str]:
        return iter(columns_of(self._data))

    def __len__(self) -> int:
        return len(columns_of(self._data))


class _Shown(View[Array]):
    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise KeyError(name)
        column = column_of(self._data, name)
        if is_traced(column):
            return column.codes if isinstance(column, Labels) else column
        return column.texts() if isinstance(column, Labels) else np.array(column)

    def __repr__(self) -> str:
        return repr(dict(self))


def _count(weights: Array) -> int:
    if is_traced(weights):
        return cast(int, jnp.sum(jnp.maximum(weights, 0.0)))
    return round(float(np.sum(np.maximum(np.asarray(weights), 0))))


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
