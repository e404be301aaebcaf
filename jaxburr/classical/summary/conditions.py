"""The rows at which a summary shows a model, and the lives and acceleration factors there."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxburr.compiling.types import Real
from jaxburr.model.base import Model
from jaxburr.model.composite.functionals import At
from jaxburr.model.covariates.binding import units_by_row
from jaxburr.model.data import Data
from jaxburr.model.data.columns import Column, Labels, described
from jaxburr.model.data.sample import column_of, columns_of
from jaxburr.model.functionals import Functional, FunctionalLike, Quantile

Value: TypeAlias = float | str
Condition: TypeAlias = dict[str, Value]

# More combinations of values than this are no list of test conditions.
MOST_LEVELS = 12
_MOST_FACTORS = 24


class Conditions(NamedTuple):
    """`rows` differ in the columns that were asked for, and in others that have few values.

    Each lacks the columns in `typical`, which are held at their median or their commonest level.
    `tests` are the values in the data of the columns that were asked for.
    """

    rows: list[Condition]
    typical: Condition
    tests: list[Condition]

    def complete(self) -> list[Condition]:
        return [row | self.typical for row in self.rows]


class Acceleration(Functional):
    """The ratio of a life in use to that in a test."""

    use: Functional
    test: Functional

    def for_model(self, model: type[Model]) -> Functional:
        return Acceleration(self.use.for_model(model), self.test.for_model(model))

    def log_size(self, dist: Model) -> Real:
        return self.use.log_size(dist) - self.test.log_size(dist)

    def __repr__(self) -> str:
        return "an acceleration factor"


def conditions_of(
    model: type[Model], data: Data, use: Mapping[str, Sequence[Value]] | None = None
) -> Conditions:
    """`use` has one or more values for some of the columns."""
    use = use or {}
    needed = model.column_names(columns_of(data))
    rest = [name for name in needed if name not in use]
    levels = tested(data, rest)
    if levels is None:
        levels = tested(data, [name for name in rest if name == group_column(model)], None)
    assert levels is not None
    typical = typical_row(data, [name for name in rest if name not in levels[0]])
    asked = [dict(zip(use, values, strict=True)) for values in itertools.product(*use.values())]
    stresses = [name for name in use if name in needed and name != group_column(model)]
    tests = (tested(data, stresses) or [typical_row(data, stresses)]) if stresses else []
    return Conditions([row | level for row in asked for level in levels], typical, tests)


def group_column(model: type[Model]) -> str | None:
    """The `by` of groups."""
    by = getattr(model, "recipe", (None, None))[1]
    return by if isinstance(by, str) and by != model.mode_column else None


def tested(
    data: Data, names: Sequence[str], most: int | None = MOST_LEVELS
) -> list[Condition] | None:
    """The combinations of these columns that the data have, in order; None if there are many."""
    columns = {name: column_of(data, name) for name in names}
    key, first = np.zeros(data.n_rows if names else 1, np.intp), np.zeros(1, np.intp)
    for column in columns.values():
        distinct, index = np.unique(_numbers(column), return_inverse=True)
        _, first, key = np.unique(key * distinct.size + index, True, True)
        if most is not None and first.size > most:
            return None
    return [{name: _value(column, int(row)) for name, column in columns.items()} for row in first]


def typical_row(data: Data, names: Iterable[str]) -> Condition:
    """A median that occurs in the data, or the commonest level."""
    found: Condition = {}
    units = np.asarray(units_by_row(data)) if names else None
    for name in names:
        if isinstance(column := column_of(data, name), Labels):
            found[name] = column.levels[np.bincount(np.asarray(column.codes, int), units).argmax()]
        else:
            found[name] = float(np.quantile(column, 0.5, weights=units, method="inverted_cdf"))
    return found


def with_modes(model: type[Model], row: Condition) -> list[Condition]:
    """The row for each mode alone; the row itself if there is none, or it names one."""
    by = model.mode_column
    return [row] if by is None or by in row else [row | {by: mode} for mode in model.modes]


def placed(
    model: type[Model], conditions: Conditions, phis: Sequence[Functional]
) -> list[tuple[str, FunctionalLike]]:
    """Each at each row, for the system and then for each mode. Then the acceleration factors."""
    found: list[tuple[str, FunctionalLike]] = []
    for row in conditions.rows:
        for own in [row, *(x for x in with_modes(model, row) if x != row)]:
            where = described(own) or ("typical values" if conditions.typical else "")
            for phi in phis:
                at = f"{phi.label()} at {where}", At(phi, own | conditions.typical)
                found.append(at if where else (phi.label(), phi))
    return found + _accelerations(model, conditions)


def _accelerations(model: type[Model], conditions: Conditions) -> list[tuple[str, FunctionalLike]]:
    median = lambda row: At(Quantile(0.5), row | conditions.typical)
    rows = [own for row in conditions.rows for own in with_modes(model, row)]
    uses = {tuple(row[name] for name in test) for row in rows for test in conditions.tests[:1]}
    found: list[tuple[str, FunctionalLike]] = []
    for row in rows[: _MOST_FACTORS // max(len(conditions.tests), 1)]:
        for test in (test for test in conditions.tests if row | test != row):
            over = f" over {described({x: row[x] for x in test})}" * (len(uses) > 1)
            name = f"acceleration factor at {described(row | test)}{over}"
            found.append((name, Acceleration(median(row), median(row | test))))
    return found


def remarks(model: type[Model], conditions: Conditions) -> list[str]:
    """What a reader of those quantities needs to know."""
    found = []
    if conditions.typical:
        found.append(f"Typical values, at which lives are given: {described(conditions.typical)}.")
    if model.mode_column is not None:
        found.append(f"A quantity at a {model.mode_column} is as if no other mode could occur.")
    if conditions.tests:
        found.append("An acceleration factor is the median life in use over that at its condition.")
    return found


def _numbers(column: Column) -> np.ndarray:
    return np.asarray(column.codes if isinstance(column, Labels) else column)


def _value(column: Column, row: int) -> Value:
    value = _numbers(column)[row]
    return column.levels[int(value)] if isinstance(column, Labels) else float(value)
