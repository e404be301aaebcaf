"""Choose the sheet of a workbook that holds the data."""

import io
import zipfile
from itertools import islice

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import HEAD_ROWS, Grid
from jaxburr.io.tables.decoding import check_size
from jaxburr.io.tables.formats import layout
from jaxburr.io.tables.formats.sheets import Sheet, reading
from jaxburr.io.tables.formats.xls_ods import calamine_sheets
from jaxburr.io.tables.formats.xlsx import xlsx_sheets
from jaxburr.io.tables.options import Options, listing, option, quote
from jaxburr.io.tables.values.headings import fold

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes begin as a workbook does, whatever the file is called."""
    return raw.startswith((_ZIP, _COMPOUND))


def read_workbook(raw: bytes, options: Options, notes: list[str]) -> Grid:
    """Return the rows of the sheet that was asked for, or of the only one with data."""
    sheets = _sheets(raw)
    titles = [sheet.title for sheet in sheets]
    if options.sheet is not None:
        index = _named_sheet(titles, str(options.sheet))
    else:
        index = _data_sheet(sheets, options) if len(sheets) != 1 else 0
    others = [quote(title) for title in titles if title != titles[index]]
    ignored = f"; ignored {listing(others)}" if others else ""
    notes.append(f"Read sheet {quote(titles[index])}{ignored}.")
    return Grid(sheets[index].rows(), None)


def _sheets(raw: bytes) -> list[Sheet]:
    if raw.startswith(_COMPOUND):
        return calamine_sheets(raw, ".xls")
    with reading(".xlsx or .ods"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
        is_ods = "content.xml" in archive.namelist()
    return calamine_sheets(raw, ".ods") if is_ods else xlsx_sheets(raw)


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


def _data_sheet(sheets: list[Sheet], options: Options) -> int:
    tables, dated, scraps = [], [], []
    for index, sheet in enumerate(sheets):
        filled = (row for row in islice(sheet.rows(), HEAD_ROWS) if any(row[1]))
        top = list(islice(filled, layout.TOP_ROWS))
        numbers = sum(layout.has_number(cells) for _, cells in top)
        if numbers > 2 or (numbers and layout.named_header(top, options) is not None):
            tables.append(index)
        elif len(top) > 2 and layout.first_dated_row(top):
            dated.append(index)
        elif numbers:
            scraps.append(index)
    found = tables or dated or scraps
    if not found:
        raise DataError("no sheet of the workbook holds numbers.")
    if len(found) > 1:
        titles = listing([quote(sheets[index].title) for index in found], 30)
        raise DataError(f"several sheets hold data: {titles}. Choose one with {option('sheet')}.")
    return found[0]
