"""Read the rest of a table into columns, keeping no Python string for each cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Column, Grid, Row, StoredDuration, StoredNumber, check_rows
from jaxburr.io.tables.formats.layout import Layout, first_cell
from jaxburr.io.tables.options import option, quote

# Few enough rows that they are gone before the garbage collector has to look at them.
_CHUNK = 256


@dataclass(frozen=True)
class Packed:
    """A column as one string a chunk, which costs little more than its share of the file."""

    label: str
    unit: str
    texts: list[str] = field(default_factory=list)
    stored: list[NDArray[np.bool_]] = field(default_factory=list)
    durations: list[NDArray[np.bool_]] = field(default_factory=list)

    def add(self, cells: list[str], grid: Grid) -> None:
        text = "\0".join(cells)
        if grid.delimiter is None:
            text = "\0".join(cell.replace("\0", "") for cell in cells)
            self.stored.append(np.array([isinstance(c, StoredNumber) for c in cells], bool))
            self.durations.append(np.array([isinstance(c, StoredDuration) for c in cells], bool))
        self.texts.append(text)

    def unpack(self, lines: NDArray[np.int64], rows: NDArray[np.intp] | None = None) -> Column:
        """All of the column, or these `rows` of it in rising order. `lines` are theirs."""
        cells = np.empty(len(lines), np.dtypes.StringDType())
        passed = done = 0
        for text in self.texts:
            part = text.split("\0")
            start, passed = passed, passed + len(part)
            if rows is not None:
                part = [part[i - start] for i in rows[done : np.searchsorted(rows, passed)]]
            cells[done : done + len(part)] = list(map(str.strip, part))
            done += len(part)
        if not self.stored:
            return Column(self.label, cells, np.zeros(len(cells), bool), lines, self.unit)
        stored, durations = np.concatenate(self.stored), np.concatenate(self.durations)
        chosen = slice(None) if rows is None else rows
        return Column(self.label, cells, stored[chosen], lines, self.unit, durations[chosen])


def _chunks(layout: Layout) -> Iterator[list[Row]]:
    yield layout.head
    while chunk := list(islice(layout.rest, _CHUNK)):
        yield chunk


def collect_columns(
    layout: Layout, indices: Sequence[int]
) -> tuple[Mapping[int, Packed], NDArray[np.int64]]:
    """The columns at `indices`, and the line of each row."""
    width, needed = layout.width, max(indices) + 1
    columns = {index: Packed(layout.label(index), layout.grid.unit) for index in indices}
    lines, count = [], 0
    for chunk in _chunks(layout):
        count += len(chunk)
        check_rows(count)
        rows = list(map(itemgetter(1), chunk))
        if set(map(len, rows)) != {width} or needed > width:
            for line, cells in chunk:
                check_width(layout, line, cells, width)
                cells.extend([""] * (needed - len(cells)))
        lines.append(np.fromiter(map(itemgetter(0), chunk), np.int64, len(chunk)))
        for index, column in columns.items():
            column.add(list(map(itemgetter(index), rows)), layout.grid)
    return columns, np.concatenate(lines)


def check_width(layout: Layout, line: int, cells: list[str], width: int) -> None:
    """Refuse a row of text whose cells may have shifted."""
    delimiter = layout.grid.delimiter
    if delimiter is None or len(cells) == width:
        return
    if first_cell(cells[width:]) or layout.grid.aligned:
        advice = f"Put quotes around a value that contains {delimiter!r}"
        raise DataError(
            f"line {line}: {quote(delimiter.join(cells))} has {len(cells)} cells, but the table "
            f"has {width} columns. {advice if len(cells) > width else 'Write NA for a blank'}, "
            f"or set {option('delimiter')}."
        )


def collect_list(layout: Layout) -> Column:
    """Read the rest of a plain list, in which every cell is a time."""
    column, lines, count = Packed("", layout.grid.unit), [], 0
    for chunk in _chunks(layout):
        values: list[str] = []
        sizes = []
        for _, cells in chunk:
            while not cells[-1].strip():
                cells.pop()
            if layout.grid.delimiter is None:
                cells = [cell for cell in cells if cell]
            values += cells
            sizes.append(len(cells))
        count += len(values)
        check_rows(count)
        column.add(values, layout.grid)
        lines.append(np.repeat([line for line, _ in chunk], sizes))
    return column.unpack(np.concatenate(lines))
