"""Rows and columns of cells, as text files and workbooks both supply them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.options import quote
from jaxburr.model.checks import MAX_ROWS

Row = tuple[int, list[str]]
"""A 1-based line number and the cells on that line."""

HEAD_ROWS = 5000
"""How many rows at the top decide the layout and the columns' roles."""


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number: its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """The rows of a file, to be read once. A workbook has no delimiter."""

    rows: Iterator[Row]
    delimiter: str | None

    @property
    def unit(self) -> str:
        """What messages call a row."""
        return "row" if self.delimiter is None else "line"


@dataclass(frozen=True)
class Column:
    """The trimmed cells of one column, with the line of each."""

    label: str
    cells: NDArray[Any]
    stored: NDArray[np.bool_]
    lines: NDArray[np.int64]
    unit: str

    def place(self, index: int) -> str:
        """Name the line of a cell."""
        return f"{self.unit} {self.lines[index]}"

    def error(self, index: int, problem: str) -> DataError:
        """Build an error that names a cell's line, column and value, and then `problem`."""
        cell = self.cells[index]
        value = quote(cell) if cell else "the empty cell"
        where = f"{self.place(index)}, {self.label}" if self.label else self.place(index)
        return DataError(f"{where}: {value} {problem}")


def check_rows(count: int, *, slack: bool = False) -> None:
    """Refuse more than `MAX_ROWS`; `slack` allows for lines that hold no data."""
    if count > MAX_ROWS + (HEAD_ROWS if slack else 0):
        raise DataError(
            f"the file has more than {MAX_ROWS:,} rows, which is the limit. Group equal times "
            "with a count column."
        )
