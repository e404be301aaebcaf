"""Find the header and the data among titles, comments, blank rows and totals."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from jaxburr.errors import DataError
from jaxburr.io.tables import headings
from jaxburr.io.tables.cells import HEAD_ROWS, Column, Grid, Row, StoredNumber, check_rows
from jaxburr.io.tables.numerals import MISSING, is_number
from jaxburr.io.tables.options import Options, listing, option, quote

TOP_ROWS = 200
"""The header must be among this many rows that are not blank."""

_CELLS = 500
_CHUNK = 2048
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{2,}$)")
_REMARK = ("#", "```", "//")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|summe|sum|gesamt|mean|average|median|std\.? ?dev\.?):?", re.IGNORECASE
)
_DAMAGED_VALUE = re.compile(
    r"[-+~<>≈≤≥=.]*\s*\d[\d.,]*\s*\S*|(ca|approx|about)\.?\s*\d.*|\S+ \d+[.,]\d+|[+-]?inf(inity)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """A table's column names (None if it has none), its first data rows, and the rest."""

    names: list[str] | None
    head: list[Row]
    rest: Iterator[Row]
    grid: Grid

    def label(self, index: int) -> str:
        """Name a column for a message."""
        name = self.names[index] if self.names and index < len(self.names) else ""
        return f"column {quote(name)}" if name else f"column {index + 1}"


def first_cell(cells: list[str]) -> str:
    """The first cell that is not blank, or the empty string."""
    for cell in cells:
        if cell := cell.strip():
            return cell
    return ""


def is_comment(first: str) -> bool:
    """Whether a row that starts with this cell is a comment."""
    return first.startswith(_REMARK) and not _SHEET_ERROR.match(first)


def has_number(cells: list[str]) -> bool:
    """Whether a row holds a number."""
    return any(map(is_number, cells[:_CELLS]))


def all_numbers(cells: list[str]) -> bool:
    """Whether a row holds numbers and nothing else."""
    return has_number(cells) and all(is_number(c) for c in cells[:_CELLS] if c.strip())


def _holds_data(cells: list[str]) -> bool:
    return has_number(cells) and not is_comment(first_cell(cells))


def named_header(rows: Sequence[Row], options: Options) -> int | None:
    """The index of the row that names a time column, or the columns that the user asked for."""
    wanted = {headings.fold(name) for name in options.named.values() if not name.isdigit()}
    best: tuple[tuple[bool, int, bool, int], int, list[int]] | None = None
    for index, (_, cells) in enumerate(rows):
        cells = cells[:_CELLS]
        if all_numbers(cells) or (_holds_data(cells) and best):
            if best and any(i < len(cells) and is_number(cells[i]) for i in best[2]):
                break
            if all_numbers(cells):
                continue
        kinds = ["time" if headings.fold(c) in wanted else headings.kind_of(c) for c in cells]
        times = [i for i, kind in enumerate(kinds) if kind in headings.TIME_KINDS]
        known = sum(kind is not None for kind in kinds)
        if not times or (has_number(cells) and (known < 2 or is_number(cells[0]))):
            continue
        if has_number(cells) and all(headings.is_unit(cells[i]) for i in times):
            continue
        if best and all(map(headings.is_unit, cells)) and best[1] == index - 1:
            continue
        plain = not is_comment(first_cell(cells)) or cells[0].strip() == "#"
        score = (plain, known, any(kinds[i] != "value" for i in times), index)
        if best is None or score > best[0]:
            best = (score, index, times)
    if best is None:
        return None
    # A title or a comment may mention time too; a header has no other header below it.
    index = best[1]
    for _, cells in rows[index + 1 :]:
        if has_number(cells):
            break
        filled = sum(bool(cell.strip()) for cell in cells)
        if is_comment(first_cell(cells)) or all(map(headings.is_unit, cells)):
            continue
        if not best[0][0] or filled > sum(bool(cell.strip()) for cell in rows[index][1]):
            return None
    return index


def _first_data_row(rows: Sequence[Row]) -> int | None:
    data = [_holds_data(cells) for _, cells in rows]
    for index, (_, cells) in enumerate(rows):
        if data[index] and (all_numbers(cells) or all(data[index : index + 2])):
            return index
    return None


def _split_top(top: list[Row], grid: Grid, options: Options) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the first row after it."""
    header = named_header(top, options)
    if header is not None:
        return header, header + 1
    start = _first_data_row(top)
    if start is None:
        raise DataError(
            f"no numbers were found; {grid.unit} {top[-1][0]} has {_show(top[-1][1])}. Times must "
            f"be plain numbers. If the cells were not told apart, use {option('delimiter')}."
        )
    above = [i for i in range(start) if not is_comment(first_cell(top[i][1]))]
    if len(above) > 1 and all(map(headings.is_unit, top[above[-1]][1])):
        above.pop()
    if not above:
        return None, start
    line, cells = top[above[-1]]
    first = first_cell(cells)
    if first.lower() in MISSING or _DAMAGED_VALUE.fullmatch(first) or _SHEET_ERROR.match(first):
        raise DataError(
            f"{grid.unit} {line}: {quote(first)} is neither a number nor a usual column name. "
            f"Correct it, or if it is a name, give it as {option('time_column')}."
        )
    return above[-1], above[-1] + 1


def find_layout(grid: Grid, options: Options, notes: list[str]) -> Layout:
    """Read the top of a file and decide where its data start."""
    skipped: dict[str, list[int]] = defaultdict(list)
    top: list[Row] = []
    for line, cells in grid.rows:
        if first_cell(cells):
            top.append((line, cells))
            if len(top) == TOP_ROWS:
                break
        else:
            skipped["blank"].append(line)
    if not top:
        raise DataError("the file is empty.")
    header, start = _split_top(top, grid, options)
    names = None if header is None else [cell.strip() for cell in top[header][1]]
    for line, cells in top[: start if header is None else header]:
        if all_numbers(cells):
            raise DataError(
                f"{grid.unit} {line}: {_show(cells)} looks like data, but lies above the header "
                f"on {grid.unit} {top[start - 1][0]}. Move it, or start it with # to skip it."
            )
        if is_comment(first_cell(cells)):
            skipped["comment"].append(line)
        else:
            notes.append(f"Skipped {grid.unit} {line}, above the table: {_show(cells)}.")
    if names is not None and start < len(top) and _is_units_row(top[start][1]):
        notes.append(f"Skipped {grid.unit} {top[start][0]}, the units: {_show(top[start][1])}.")
        start += 1
    if names and grid.delimiter == " " and names[0] == "#" and start < len(top):
        names = names[1:] if len(top[start][1]) < len(names) else names
    # Where every row starts like #17, the sign belongs to a serial number.
    numbered = [first_cell(cells) for _, cells in top[start:] if has_number(cells)]
    serials = bool(names and numbered) and all(re.match(r"#\w", first) for first in numbered)
    body = _data_rows(chain(top[start:], grid.rows), grid.unit, serials, skipped, notes)
    head = list(islice(body, HEAD_ROWS))
    if not head:
        raise DataError(f"there are no data below {grid.unit} {top[start - 1][0]}.")
    if names and grid.delimiter in (" ", "\t") and _has_row_names(names, head):
        names = ["", *names]
    return Layout(names, head, body, grid)


def _show(cells: list[str]) -> str:
    return quote(" ".join(cell.strip() for cell in cells[:30] if cell.strip()))


def _is_units_row(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    # A lone dash is more likely a missing value.
    return all(map(headings.is_unit, cells)) and filled != ["-"]


def _has_row_names(names: list[str], head: list[Row]) -> bool:
    """R's write.table numbers the rows and gives that column no name."""
    return len(names) + len(head) > 3 and all(
        len(cells) == len(names) + 1 and cells[0] == str(number) and bool(cells[-1])
        for number, (_, cells) in enumerate(head, 1)
    )


def _data_rows(
    rows: Iterator[Row], unit: str, serials: bool, skipped: dict[str, list[int]], notes: list[str]
) -> Iterator[Row]:
    summary = None
    for row in rows:
        line, cells = row
        if summary is None and cells and cells[0][:1].isdigit():
            yield row
            continue
        first = first_cell(cells)
        if not first:
            skipped["blank"].append(line)
        elif is_comment(first) and not (serials and re.match(r"#\w", first)):
            skipped["comment"].append(line)
        elif _SUMMARY.fullmatch(first):
            summary = f"{unit} {line}: {_show(cells)}"
            notes.append(f"Skipped the summary on {summary}.")
        elif summary:
            raise DataError(
                f"{summary} looks like a summary, but more rows follow it. Start it with # to "
                "skip it, or change its label if it is a unit."
            )
        else:
            yield row
    for kind, lines in skipped.items():
        plural = "s" if len(lines) > 1 else ""
        notes.append(f"Skipped {kind} {unit}{plural} {listing(sorted(lines))}.")


def _chunks(layout: Layout) -> Iterator[list[Row]]:
    yield layout.head
    while chunk := list(islice(layout.rest, _CHUNK)):
        yield chunk


class _Collector:
    """Gathers a column in compact arrays, so that no Python string is kept for each cell."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.cells: list[np.ndarray] = []
        self.stored: list[np.ndarray] = []

    def add(self, cells: list[str]) -> None:
        self.cells.append(np.array(list(map(str.strip, cells)), np.dtypes.StringDType()))
        if self.grid.delimiter is None:
            self.stored.append(np.array([isinstance(c, StoredNumber) for c in cells], bool))

    def column(self, label: str, lines: np.ndarray) -> Column:
        cells = np.concatenate(self.cells)
        self.cells.clear()
        stored = np.concatenate(self.stored) if self.stored else np.zeros(len(cells), bool)
        return Column(label, cells, stored, lines, self.grid.unit)


def collect_columns(layout: Layout, indices: dict[str, int]) -> dict[str, Column]:
    """Read the rest of a table, keeping the columns in `indices`."""
    width = len(layout.names or layout.head[0][1])
    needed = max(indices.values()) + 1
    collectors = {role: _Collector(layout.grid) for role in indices}
    lines, count = [], 0
    for chunk in _chunks(layout):
        count += len(chunk)
        check_rows(count)
        for line, cells in chunk:
            if len(cells) != width:
                _check_width(layout, line, cells, width)
            if len(cells) < needed:
                cells.extend([""] * (needed - len(cells)))
        lines.append(np.array([line for line, _ in chunk], np.int64))
        for role, index in indices.items():
            collectors[role].add([cells[index] for _, cells in chunk])
    numbers = np.concatenate(lines)
    return {
        role: collectors[role].column(layout.label(index), numbers)
        for role, index in indices.items()
    }


def _check_width(layout: Layout, line: int, cells: list[str], width: int) -> None:
    delimiter = layout.grid.delimiter
    # Between spaces an empty cell leaves no trace, and would shift the cells after it.
    if delimiter is not None and (first_cell(cells[width:]) or delimiter == " "):
        raise DataError(
            f"line {line}: {quote(delimiter.join(cells))} has {len(cells)} cells, but the table "
            f"has {width} columns. Put quotes around a value that contains {delimiter!r}, or "
            f"set {option('delimiter')}."
        )


def collect_list(layout: Layout) -> Column:
    """Read the rest of a plain list, in which every cell is a time."""
    collector, lines, count = _Collector(layout.grid), [], 0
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
        collector.add(values)
        lines.append(np.repeat([line for line, _ in chunk], sizes))
    return collector.column("", np.concatenate(lines))
