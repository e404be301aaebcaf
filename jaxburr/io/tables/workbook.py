"""Choose the sheet of an .xlsx workbook that holds the data, and read its rows."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from jaxburr.errors import DataError
from jaxburr.io.tables import layout
from jaxburr.io.tables.cells import HEAD_ROWS, Grid, Row, StoredNumber, check_rows
from jaxburr.io.tables.decoding import check_size
from jaxburr.io.tables.headings import fold
from jaxburr.io.tables.options import Options, listing, option, quote


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes are a zip archive, as a workbook is, whatever the file is called."""
    return raw.startswith(b"PK\x03\x04")


def read_workbook(raw: bytes, options: Options, notes: list[str]) -> Grid:
    """Return the rows of the sheet that was asked for, or of the only one with data."""
    with _reading(), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
    with _reading():
        sheets = _load(raw, results=False).worksheets
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        index = _named_sheet(titles, str(options.sheet))
    else:
        index = _data_sheet(raw, sheets, options) if len(sheets) != 1 else 0
    others = [quote(title) for title in titles if title != titles[index]]
    ignored = f"; ignored {listing(others)}" if others else ""
    notes.append(f"Read sheet {quote(titles[index])}{ignored}.")
    return Grid(_rows(raw, sheets[index]), None)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it would lose on saving.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # A damaged archive surfaces as almost any exception.
        raise DataError(
            f"the file is not a readable .xlsx workbook ({quote(str(error))}). Save it again as "
            ".xlsx or CSV."
        ) from error


def _load(raw: bytes, *, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=results, keep_links=False
    )


def _named_sheet(titles: list[str], wanted: str) -> int:
    folded = [fold(title) for title in titles]
    if wanted in titles:
        return titles.index(wanted)
    if fold(wanted) in folded:
        return folded.index(fold(wanted))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    raise DataError(
        f"{option('sheet', wanted)} matches no sheet. The sheets are "
        f"{listing([quote(title) for title in titles], 30)}."
    )


def _data_sheet(raw: bytes, sheets: list[Any], options: Options) -> int:
    tables, scraps = [], []
    for index, sheet in enumerate(sheets):
        filled = (row for row in islice(_rows(raw, sheet), HEAD_ROWS) if any(row[1]))
        top = list(islice(filled, layout.TOP_ROWS))
        numbers = sum(layout.has_number(cells) for _, cells in top)
        if numbers > 2 or (numbers and layout.named_header(top, options) is not None):
            tables.append(index)
        elif numbers:
            scraps.append(index)
    found = tables or scraps
    if not found:
        raise DataError("no sheet of the workbook holds numbers.")
    if len(found) > 1:
        titles = listing([quote(sheets[index].title) for index in found], 30)
        raise DataError(f"several sheets hold data: {titles}. Choose one with {option('sheet')}.")
    return found[0]


def _rows(raw: bytes, sheet: Any) -> Iterator[Row]:
    rows = _cell_rows(raw, sheet)
    while True:
        with _reading():
            batch = list(islice(rows, 256))
        if not batch:
            return
        yield from batch


def _cell_rows(raw: bytes, sheet: Any) -> Iterator[Row]:
    # Some programs record the sheet's size wrongly, which would cut rows off.
    sheet.reset_dimensions()
    # Reading results alone would show a formula that was never computed as an empty cell.
    results: Iterator[Any] | None = None
    for number, cells in enumerate(sheet.iter_rows(), 1):
        check_rows(number, slack=True)
        if results is None and any(cell.data_type == "f" for cell in cells):
            computed = _load(raw, results=True)[sheet.title]
            computed.reset_dimensions()
            results = islice(computed.iter_rows(), number - 1, None)
        if results is not None:
            cells = [
                cell if result.value is None and result.data_type == "n" else result
                for cell, result in zip(cells, next(results), strict=True)
            ]
        yield number, [_text(cell.value) for cell in cells]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
