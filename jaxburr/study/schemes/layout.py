"""All that is known of a study's samples before any is drawn: their rows, columns and sizes."""

import functools
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxburr.compiling.identity import is_ours
from jaxburr.compiling.record import Record, replace, static
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model.base import Model, Row
from jaxburr.model.checks import namespace
from jaxburr.model.composite.modes import for_each_mode
from jaxburr.model.covariates.binding import (
    ModelLike,
    Template,
    bound,
    encoded,
    family_at,
    lefts_have_modes,
)
from jaxburr.model.covariates.frame import Frame
from jaxburr.model.data import Data, complete, terms_of
from jaxburr.model.data.columns import Column, Labels, listing, shape_of, take
from jaxburr.model.data.grouping import joined
from jaxburr.model.data.sample import origins_of
from jaxburr.model.likelihood import MODE, Terms
from jaxburr.model.problem import frame_for
from jaxburr.study.schemes.arranged import Arranged, batched, beside, sizes_of
from jaxburr.study.schemes.base import Scheme, Simulator


class Reading(Record):
    """How one model reads the samples: the row of each test and of each term, and its frame.

    `modes` has the place among the model's of each mode of the truth, if it looks at modes.
    """

    encoded: Row
    columns: tuple[Row | None, ...] | None
    frame: Frame | None
    modes: tuple[int, ...] = static(default=())

    def terms(self, sample: Terms) -> Terms:
        columns = self.columns
        if self.modes:
            assert sample.columns is not None
            pairs = zip(sample.columns, columns or ({},) * 3, strict=True)
            columns = tuple(x and {**(own or {}), MODE: self._placed(x[MODE])} for x, own in pairs)
        return replace(sample, columns=columns).lengthened(sample.points.y.size)

    def _placed(self, modes: Array) -> Array:
        moves = [
            (modes == i) * float(place - i) for i, place in enumerate(self.modes) if place != i
        ]
        return sum(moves, modes)


class Layout:
    """Tests of a truth of the class `model`. Without `columns` there is one, a plain sample."""

    def __init__(
        self, model: type[Model], schemes: Sequence[Scheme], columns: Mapping[str, Column] | None
    ) -> None:
        self.model, self.columns = model, columns
        self._readings: dict[tuple[type, tuple[str, ...]], Reading] = {}
        if model.mode_column in (columns or ()):
            raise DataError(
                f"the column {model.mode_column!r} is drawn for each failure: leave it out of the "
                "scheme's rows"
            )
        rows = self._encoded(model)
        family = family_at(model, rows) if rows else model
        made: dict[Hashable, Simulator] = {}
        keys = [x if schemes[1:] and is_ours(type(x)) else id(x) for x in schemes]
        for key, scheme in zip(keys, schemes, strict=True):
            made[key] = made.get(key) or scheme.as_simulator(family)
        simulators = [made[key] for key in keys]
        examples = [x.example() for x in simulators]
        self._tests = [_with_room_for(model.modes, x) for x in examples]
        self.is_plain = columns is None and model.mode_column is None
        self.simulator = simulators[0]
        self.most_running = simulators[0].most_running()
        # A sample without its columns, in which only the weights that are constants mean anything.
        self.example = self._tests[0] if columns is None else joined(self._tests)
        if not self.is_plain:
            like = Data(terms_of(self.example), self.example.scheme)
            self.simulator = Arranged(
                batched(simulators),
                rows,
                like,
                tuple(map(sizes_of, examples)),
                tuple(x.scheme for x in examples),
                sum(x.span() for x in simulators),
            )

    def bind(self, model: ModelLike) -> type[Model]:
        """Its class of parameters on these samples."""
        return bound_on(model, self._with_columns(self.example), self.columns is not None)

    def reading(self, model: type[Model], fixed: Collection[str]) -> Reading | None:
        """None if neither it nor the samples have columns or modes."""
        key = model, tuple(sorted(fixed))
        if key not in self._readings:
            rows, modes = self._encoded(model), self._places_of_modes(model)
            if self.is_plain:
                return None
            frame = frame_for(model, self._with_columns(self.example), fixed)
            columns = beside(rows, list(map(sizes_of, self._tests)))
            self._readings[key] = Reading(rows, columns, frame, modes)
        return self._readings[key]

    def example_terms(self) -> Terms:
        """Those of `example`, with a mode for each if the truth has modes."""
        terms = terms_of(self.example)
        modes = tuple(part and {MODE: np.zeros(part[0].size)} for part in terms.parts)
        return replace(terms, columns=modes) if self.model.mode_column else terms

    def trimmed(self, terms: Terms) -> Terms:
        """A sample in the form of `example_terms`: without padding, and with modes alone."""
        cut = lambda x, like: x[: like.size]
        return jax.tree.map(cut, with_modes_alone(terms), self.example_terms())

    def data_of(self, terms: Terms) -> Data:
        """A sample as a user has it, from its trimmed terms."""
        bare, like = replace(terms, columns=None), self.example
        if self.columns is None:
            data = _like(like, bare)
        else:
            ends = np.cumsum([(0, 0, 0), *map(sizes_of, self._tests)], axis=0)
            samples = tuple(
                _like(test, _between(bare, ends[i], ends[i + 1]))
                for i, test in enumerate(self._tests)
            )
            whole = Data(bare, like.scheme, origins_of(like), like.n_rows, _samples=samples)
            data = self._with_columns(whole)
        if self.model.mode_column is None:
            return data
        return data.with_columns({self.model.mode_column: self._modes_by_row(terms)})

    def _with_columns(self, data: Data) -> Data:
        tests = np.repeat(np.arange(len(self._tests)), [x.n_rows for x in self._tests])
        return data.with_columns({name: x[tests] for name, x in (self.columns or {}).items()})

    def _encoded(self, model: type[Model]) -> Row:
        columns = self.columns or {}
        for name in model.column_names(list(columns)):
            if self.columns is None:
                raise _needs_rows(model, f"the column {name!r}")
            if name not in columns:
                raise DataError(
                    f"{model.__name__} reads the column {name!r}, and the scheme's rows have "
                    f"{listing(list(columns))}"
                )
        return encoded(model, one_unit_each(columns))

    def _places_of_modes(self, model: type[Model]) -> tuple[int, ...]:
        if model.mode_column is None:
            return ()
        if self.model.mode_column is None:
            raise DataError(f"{model.__name__} needs modes of failure, and the truth has none")
        if model.mode_column != self.model.mode_column or set(self.model.modes) - set(model.modes):
            raise DataError(
                f"{model.__name__} must have the truth's modes, {listing(self.model.modes)}, in "
                f"the column {self.model.mode_column!r}"
            )
        return tuple(map(model.modes.index, self.model.modes))

    def _modes_by_row(self, terms: Terms) -> Labels:
        """Of the terms of one row, one at most is a failure."""
        assert terms.columns is not None
        found = []
        for own, origin in zip(terms.columns, origins_of(self.example), strict=True):
            if own is not None and origin is not None:
                rows, first = np.unique(np.asarray(origin, int), return_index=True)
                index = np.full(self.example.n_rows, origin.size)
                index[rows] = first
                found.append(take(namespace(own[MODE]).append(own[MODE], -1.0), index))
        codes = functools.reduce(namespace(*found).maximum, found)
        return Labels(codes.astype(np.int32), self.model.modes)


def with_modes_alone(terms: Terms) -> Terms:
    """Without the columns that are the same in every sample."""
    if not terms.columns or MODE not in (terms.columns[0] or ()):
        return replace(terms, columns=None)
    return replace(terms, columns=tuple(x and {MODE: x[MODE]} for x in terms.columns))


def one_unit_each(columns: Mapping[str, Column]) -> Data:
    """Data that have these columns."""
    size = next((shape_of(x)[0] for x in columns.values()), 1)
    return complete(np.ones(size)).with_columns(columns)


def bound_on(model: ModelLike, data: Data, has_rows: bool) -> type[Model]:
    try:
        return bound(model, data)
    except DataError:
        if has_rows or not isinstance(model, Template):
            raise
        raise _needs_rows(model, "columns") from None


def _needs_rows(model: ModelLike, what: str) -> DataError:
    return DataError(
        f"{model.__name__} reads {what}, so the scheme must say at which rows its units are: give "
        'jb.schemes.ByRow([(row, scheme), ...]) or jb.schemes.ByGroup({"x": scheme, ...})'
    )


def _with_room_for(modes: Sequence[str], example: Data) -> Data:
    """Failures within bounds get a row for each mode."""
    terms = terms_of(example)
    if not modes:
        return _like(example, terms)
    origins, size = list(origins_of(example)), example.n_rows
    for kind, origin in enumerate(origins):
        if kind and origin is not None:
            rows = np.repeat(np.asarray(origin)[:, None], len(modes), axis=1)
            if kind == 2 or lefts_have_modes(example.scheme):
                added = rows[:, 1:].size
                rows[:, 1:] = size + np.arange(added).reshape(len(rows), -1)
                size += added
            origins[kind] = rows.ravel()
    return Data(for_each_mode(terms, len(modes)), example.scheme, tuple(origins), size)


def _like(example: Data, terms: Terms) -> Data:
    """These terms, from the same rows as those of the example."""
    plain, origins = Data(terms, example.scheme), origins_of(example)
    pairs: Any = zip(origins_of(plain), origins, strict=True)
    is_plain = plain.n_rows == example.n_rows and all(np.array_equal(*pair) for pair in pairs)
    return plain if is_plain else Data(terms, example.scheme, origins, example.n_rows)


def _between(terms: Terms, starts: np.ndarray, stops: np.ndarray) -> Terms:
    points, lefts, intervals = (
        jax.tree.map(lambda x, a=a, b=b: x[a:b], part) if b > a else None
        for part, a, b in zip(terms.parts, starts.tolist(), stops.tolist(), strict=True)
    )
    assert points is not None
    return Terms(points, lefts, intervals)
