"""Keep the columns that have no role, for models to use. Each is read when it is first used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jaxburr.io.tables.cells import Column
from jaxburr.io.tables.formats.collect import Packed
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import quote
from jaxburr.io.tables.roles.profile import Profile
from jaxburr.io.tables.values import numerals
from jaxburr.model.data import columns as model_columns
from jaxburr.model.data.columns import Labels, Table

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Lines:
    """The line of each row of a file, held as the rows at which the count jumps."""

    rows: Rows
    offsets: NDArray[np.int64]
    size: int

    @staticmethod
    def of(lines: NDArray[np.int64]) -> "Lines":
        rows = np.append(0, np.flatnonzero(np.diff(lines) != 1) + 1)
        return Lines(rows, lines[rows] - rows, len(lines))

    def at(self, rows: Rows) -> NDArray[np.int64]:
        return rows + self.offsets[np.searchsorted(self.rows, rows, "right") - 1]


@dataclass(frozen=True)
class Keeper:
    """`mark` is the decimal mark, if the options or the columns with a role settle it."""

    lines: Lines
    mark: str | None
    delimiter: str | None

    def read(
        self, packed: Packed, rows: Rows | None = None, log: Log | None = None
    ) -> model_columns.Column:
        """Numbers if all the values are, and otherwise text. Doubts go to `log`."""
        if rows is None:
            return self._convert(packed.unpack(self.lines.at(np.arange(self.lines.size))), log)
        rising, places = np.unique(rows, return_inverse=True)
        return self._convert(packed.unpack(self.lines.at(rising), rising), log)[places]

    def _convert(self, column: Column, log: Log | None) -> model_columns.Column:
        cells, which = column.distinct()
        first = np.full(len(cells), len(which))
        np.minimum.at(first, which, np.arange(len(which)))
        few = Column(
            column.label,
            column.cells[first],
            column.stored[first],
            column.lines[first],
            column.unit,
        )
        numbers = self._numbers(few, log or Log())
        if numbers is not None:
            return numbers[which]
        levels = sorted(cell for cell in cells if not _is_missing(cell) or cell.lower() == "none")
        places = {level: i for i, level in enumerate(levels)}
        return Labels(np.array([places.get(x, -1) for x in cells], np.int32)[which], tuple(levels))

    def _numbers(self, column: Column, log: Log) -> NDArray[np.float64] | None:
        cells = column.cells.tolist()
        others = [i for i, x in enumerate(cells) if not (_is_missing(x) or _is_plain_number(x))]
        if others:
            if 2 * len(others) < len(cells):
                problem = "is not a number, so the whole column is read as text."
                log.warnings.append(f"On {column.about(others[0], problem)}")
            return None
        asked = len(log.questions)
        mark = self.mark or numerals.decimal_mark([column], self.delimiter, replace(log, notes=[]))
        mark = mark or "."
        for index, cell in enumerate(cells):
            if (
                not (column.stored[index] or _is_missing(cell))
                and numerals.to_number(cell, mark) is None
            ):
                problem = (
                    f"does not fit the decimal mark {quote(mark)}, so the column is read as text."
                )
                log.warnings.append(f"On {column.about(index, problem)}")
                return None
        return None if len(log.questions) > asked else numerals.parse(column, mark, np.nan)

    def table(
        self,
        makers: Mapping[str, model_columns.Column | Callable[[], model_columns.Column]],
        source: Rows | None,
    ) -> Table:
        """`source` gives the file's row for each row of the sample, where the two differ."""
        table = Table(makers, lambda row: int(self.lines.at(np.array([row]))[0]))
        return table if source is None else table.taken(source)

    def lazily(self, packed: Packed) -> Callable[[], model_columns.Column]:
        return partial(self.read, packed)


def _is_missing(cell: str) -> bool:
    return cell.lower() in numerals.MISSING or cell.startswith("=") or numerals.is_error(cell)


def _is_plain_number(cell: str) -> bool:
    return numerals.is_number(cell) and cell[0] not in "<>" and cell[-1] != "+"


def names_of(columns: list[Profile]) -> dict[Profile, str]:
    """A distinct name for each column but an unnamed one that numbers the rows."""
    names: dict[Profile, str] = {}
    for column in columns:
        if column.name or not column.is_index:
            name = column.name or "column"
            is_free = column.name and name not in names.values()
            names[column] = name if is_free else f"{name}_{column.index + 1}"
    return names


def without(column: model_columns.Column, rows: NDArray[np.bool_]) -> model_columns.Column:
    """With no value in these rows."""
    if isinstance(column, Labels):
        return Labels(np.where(rows, -1, column.codes), column.levels).in_use()
    return np.where(rows, np.nan, column)
