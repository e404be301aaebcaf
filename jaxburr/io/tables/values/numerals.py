"""Turn cells into numbers, with whichever decimal mark the file shows that it uses."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxburr.io.tables.cells import UNCALCULATED, Column
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import advise, option, quote

MISSING = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none", "-", "--", ".", "?", '""'})
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DATE = re.compile(r"\d+([-/.])\d+\1\d+")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{2,}$)")
_BLOCK = 4096
_NAMES = {".": "point", ",": "comma"}


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    # The lakh grouping 12,34,567 is allowed too.
    whole = rf"\d+|[1-9]\d{{0,2}}([{group} '’])(?:\d{{2,3}}\1)*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell
    # Full-width forms and no-break spaces are folded; superscripts are not, or 10³ would be 103.
    folded = (
        unicodedata.normalize("NFKC", c) if c.isspace() or "\uff00" < c < "\uff5f" else c
        for c in cell
        if unicodedata.category(c) != "Cf"
    )
    return "".join(folded).replace("\u2212", "-").strip()


def to_number(cell: str, mark: str) -> float | None:
    """Read one cell with the decimal mark `mark`; None if it is no number."""
    cell = _tidy(cell)
    match = _GRAMMARS[mark].fullmatch(cell)
    if match is None:
        return None
    return float((cell.replace(match[1], "") if match[1] else cell).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, perhaps marked as censored."""
    cell = _tidy(cell.strip()).lstrip("<> ").rstrip("+ ")
    return any(grammar.fullmatch(cell) for grammar in _GRAMMARS.values())


def is_error(cell: str) -> bool:
    """Whether a cell starts as a spreadsheet's errors do, such as #DIV/0!."""
    return bool(_SHEET_ERROR.match(cell))


def to_hours(cell: str) -> float | None:
    """Read hours:minutes or hours:minutes:seconds; None if the cell is neither."""
    match = _CLOCK.fullmatch(cell.strip())
    if match is None:
        return None
    return int(match[1]) + int(match[2]) / 60 + float((match[3] or "0").replace(",", ".")) / 3600


def decimal_mark(columns: Sequence[Column], delimiter: str | None, log: Log) -> str | None:
    """Find the decimal mark from the first number that can be read in only one way, if any."""
    doubts: list[tuple[Column, int, bool]] = []
    for column in columns:
        first: dict[bool, int] = {}
        for index in _marked(column):
            cell = _tidy(column.cells[index])
            if _EITHER_WAY.fullmatch(cell):
                first.setdefault("," in cell, int(index))
                continue
            marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if len(marks) == 1:
                if marks == [","]:
                    log.notes.append(
                        f"Read numbers with a decimal comma, as in {quote(cell)} on "
                        f"{column.place(int(index))}."
                    )
                return marks[0]
        doubts += [(column, start, has_comma) for has_comma, start in first.items()]
    for column, start, has_comma in doubts:
        # Among whole numbers, or between semicolons, 1.234 may well be 1234.
        whole = np.strings.isdigit(column.cells) & (column.cells != "0")
        if has_comma or delimiter == ";" or (delimiter != "," and whole.any()):
            log.ask(_ambiguity(column, start))
            return None
    if doubts and delimiter != ",":
        column, start, _ = doubts[0]
        log.notes.append(
            f"Read the point in {quote(column.cells[start])} as a decimal point; if it "
            f"separates thousands, use {option('decimal', ',')}."
        )
    return "." if doubts else None


def _marked(column: Column) -> Iterator[int]:
    """The rows of text with a point or a comma, block by block, as the first often settles it."""
    for start in range(0, len(column.cells), _BLOCK):
        cells = column.cells[start : start + _BLOCK]
        marked = np.any([np.strings.find(cells, mark) >= 0 for mark in ".,\uff0e\uff0c"], axis=0)
        rows = np.flatnonzero(marked & ~column.stored[start : start + _BLOCK])
        yield from (start + rows).tolist()


def _ambiguity(column: Column, index: int) -> str:
    cell = column.cells[index]
    choices = [(f"it is {to_number(cell, mark):g}", {"decimal": mark}) for mark in _NAMES]
    return column.about(index, f"can be read with either decimal mark. {advise(choices)}")


def parse(column: Column, mark: str, blank: float | None = None) -> NDArray[np.float64]:
    """Read a column as numbers. Missing cells become `blank`, or are an error without it."""
    cells = column.cells
    values = np.empty(len(cells))
    foreign = np.strings.find(cells, "," if mark == "." else ".") >= 0
    slow = (foreign & ~column.stored) | (np.strings.find(cells, "_") >= 0)
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    for start in range(0, len(cells), _BLOCK):
        block = slice(start, start + _BLOCK)
        try:
            with np.errstate(over="ignore"):
                values[block] = cells[block].astype(np.float64)
        except ValueError:
            slow[block] = True
    for index in np.flatnonzero(slow | ~np.isfinite(values)):
        values[index] = _parse_cell(column, int(index), mark, blank)
    return values


def _parse_cell(column: Column, index: int, mark: str, blank: float | None) -> float:
    cell = _tidy(column.cells[index])
    value = to_number(cell, "." if column.stored[index] else mark)
    if value is not None:
        return value
    if _INFINITE.fullmatch(cell):
        return -np.inf if cell.startswith("-") else np.inf
    if cell.lower() in MISSING:
        if blank is None:
            raise column.error(index, "is a missing value. Fill it in, or delete the row.")
        return blank
    if to_number(cell, "," if mark == "." else ".") is not None:
        raise column.error(
            index,
            f"does not fit the decimal {_NAMES[mark]} that this file is read with. Use one "
            f"decimal mark throughout, or set it with {option('decimal')}.",
        )
    if _CLOCK.fullmatch(cell):
        choice = ("it is the time elapsed, as hours:minutes[:seconds]", {"time_unit": "hours"})
        raise column.error(index, f"may be a clock time. {advise([choice])}")
    if _DATE.match(cell):
        raise column.error(
            index,
            f"is a date. Lifetimes need two columns of dates, {option('start_column')} and "
            f"{option('end_column')}, or one of plain numbers.",
        )
    if cell.startswith("="):
        raise column.error(index, UNCALCULATED)
    raise column.error(
        index, "is not a number. Correct it, or start the row with # if it holds no data."
    )
