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

_BLOCK = 2**14


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number: its point is a decimal point."""

    __slots__ = ()


class StoredDuration(StoredNumber):
    """A cell that a workbook stores as a duration, in hours."""

    __slots__ = ()


class Uncalculated(str):
    """A formula for which a workbook holds no result."""

    __slots__ = ()


UNCALCULATED = (
    "is a formula that was never calculated. Open the workbook in a spreadsheet, recalculate it "
    "(Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
)


@dataclass(frozen=True)
class Grid:
    """The rows of a file, to be read once. A workbook has no delimiter.

    In `aligned` text a run of delimiters is one, so that an empty cell leaves no trace.
    """

    rows: Iterator[Row]
    delimiter: str | None
    aligned: bool = False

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
    durations: NDArray[np.bool_] | None = None

    def place(self, index: int) -> str:
        """Name the line of a cell."""
        return f"{self.unit} {self.lines[index]}"

    def about(self, index: int, problem: str) -> str:
        """Name a cell's line, column and value, and then `problem`."""
        cell = self.cells[index]
        value = quote(cell) if cell else "the empty cell"
        where = f"{self.place(index)}, {self.label}" if self.label else self.place(index)
        return f"{where}: {value} {problem}"

    def error(self, index: int, problem: str) -> DataError:
        return DataError(self.about(index, problem))

    def refuse(self, wrong: NDArray[np.bool_], problem: str) -> None:
        """Raise an error for the first cell that is `wrong`, if there is one."""
        if wrong.any():
            raise self.error(int(np.argmax(wrong)), problem)

    def distinct(self) -> tuple[list[str], NDArray[np.int32]]:
        """The different cells in order of appearance, and which of them each row has."""
        places: dict[str, int] = {}
        which = np.empty(len(self.cells), np.int32)
        for start in range(0, len(which), _BLOCK):
            block = self.cells[start : start + _BLOCK].tolist()
            for cell in dict.fromkeys(block):
                places.setdefault(cell, len(places))
            which[start : start + _BLOCK] = list(map(places.__getitem__, block))
        return list(places), which


def check_rows(count: int, *, slack: bool = False) -> None:
    """Refuse more than `MAX_ROWS`; `slack` allows for lines that hold no data."""
    if count > MAX_ROWS + (HEAD_ROWS if slack else 0):
        raise DataError(
            f"the file has more than {MAX_ROWS:,} rows, which is the limit. Group equal times "
            "with a count column."
        )
