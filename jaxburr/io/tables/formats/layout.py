"""Find the header and the data among titles, comments, blank rows and totals."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import HEAD_ROWS, Grid, Row, Uncalculated
from jaxburr.io.tables.options import Options, listing, option, quote
from jaxburr.io.tables.values import dates, headings
from jaxburr.io.tables.values.numerals import MISSING, is_error, is_number

TOP_ROWS = 200
"""The header must be among this many rows that are not blank."""

_CELLS = 500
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
    """A table's column names (None if it has none), its first data rows, and the rest.

    Where rows were chosen, `unchosen` is the head of the whole table.
    """

    names: list[str] | None
    head: list[Row]
    rest: Iterator[Row]
    grid: Grid
    unchosen: Sequence[Row] = ()

    @property
    def width(self) -> int:
        return len(self.names or self.head[0][1])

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
    return first.startswith(_REMARK) and not is_error(first)


def has_number(cells: list[str]) -> bool:
    """Whether a row holds a number, or a formula that may give one."""
    return any(is_number(cell) or isinstance(cell, Uncalculated) for cell in cells[:_CELLS])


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


def first_dated_row(rows: Sequence[Row]) -> int | None:
    """Where a table of dates begins, if that is what the rows hold. It need not have numbers."""
    rows = [(i, cells[:_CELLS]) for i, (_, cells) in enumerate(rows)]
    rows = [(i, cells) for i, cells in rows if not is_comment(first_cell(cells))]
    found = [sum(map(dates.is_moment, cells)) for _, cells in rows]
    if max(found, default=0) < (2 if any(has_number(cells) for _, cells in rows) else 1):
        return None
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    # A title may have a date too, but the header below it has none, and fills every column.
    for k in range(1, len(rows)):
        is_header = not found[k - 1] and not has_number(rows[k - 1][1])
        is_wide = filled[k - 1] >= max(filled[k:]) - 1 and filled[k - 1] > 1
        if is_header and is_wide and found[k] and 2 * sum(map(bool, found[k:])) > len(found[k:]):
            return rows[k][0]
    first = next(k for k, count in enumerate(found) if count)
    return rows[first][0] if all(found[first:]) else None


def _first_data_row(rows: Sequence[Row]) -> int | None:
    if (dated := first_dated_row(rows)) is not None and not any(
        all_numbers(cells) for _, cells in rows[:dated]
    ):
        return dated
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
    if first.lower() in MISSING or _DAMAGED_VALUE.fullmatch(first) or is_error(first):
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
