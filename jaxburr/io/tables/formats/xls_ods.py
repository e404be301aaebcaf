"""The sheets of .xls and .ods workbooks, by python-calamine.

It gives an error such as #DIV/0! as an empty cell, and an empty upper bound or end date means
"still running". So such cells are looked up in the file itself.
"""

import datetime
import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree

from jaxburr.io.tables.cells import Row, Uncalculated, check_rows
from jaxburr.io.tables.formats.sheets import Sheet, cell_text, reading

_Faults = dict[tuple[int, int, int], str]
"""The text of a cell by its sheet, row and column, each from 0."""

_ERROR = "#ERROR!"
_DURATION = re.compile(r"P(?:(\d+)D)?T(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
# BIFF8 records: the start of a sheet, a cell that is an error, and a formula that gave one.
_RECORDS = re.compile(
    rb"\x09\x08\x10\x00\x00\x06[\x10\x40]\x00"
    rb"|\x05\x02\x08\x00(.{4})...\x01"
    rb"|\x06\x00..(.{4})..\x02\x00.\x00..\xff\xff",
    re.DOTALL,
)


def calamine_sheets(raw: bytes, kind: str) -> list[Sheet]:
    """`kind` is ".xls" or ".ods"."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with reading(kind):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    faults = cache(partial(_ods_faults if kind == ".ods" else _xls_faults, raw))
    sheets = [x.name for x in book.sheets_metadata if x.typ != SheetTypeEnum.ChartSheet]
    return [Sheet(x, partial(_rows, book, x, i, kind, faults)) for i, x in enumerate(sheets)]


def _rows(
    book: Any, title: str, index: int, kind: str, faults: Callable[[], _Faults]
) -> Iterator[Row]:
    with reading(kind):
        sheet = book.get_sheet_by_name(title)
        check_rows(sheet.total_height, slack=True)
        rows = sheet.to_python(skip_empty_area=False)
        hidden = [(i, j, text) for (k, i, j), text in faults().items() if k == index]
    text_of = _ods_text if kind == ".ods" else cell_text
    cells = [list(map(text_of, row)) for row in rows]
    for i, j, text in hidden:
        if i < len(cells):
            cells[i].extend([""] * (j + 1 - len(cells[i])))
            cells[i][j] = cells[i][j] or text
    return enumerate(cells, 1)


def _ods_text(value: object) -> str:
    """The format has one type for clock times and durations."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        value = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
    return cell_text(value)


def _xls_faults(raw: bytes) -> _Faults:
    found, sheet = {}, -1
    for match in _RECORDS.finditer(raw):
        if place := match[1] or match[2]:
            row, column = struct.unpack("<HH", place)
            if column < 256:
                found[sheet, row, column] = _ERROR
        else:
            sheet += 1
    return found


def _ods_faults(raw: bytes) -> _Faults:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        content = archive.read("content.xml")
    found: _Faults = {}
    if b":formula=" not in content:
        return found
    sheet = row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag == f"{_TABLE}table":
            sheet, row = sheet + 1, 0
        elif element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                if formula := cell.get(f"{_TABLE}formula"):
                    if (text := "".join(cell.itertext())).startswith(("#", "Err:")):
                        found[sheet, row, column] = text if text[0] == "#" else _ERROR
                    elif cell.get(f"{_OFFICE}value-type") is None and not len(cell):
                        found[sheet, row, column] = Uncalculated(formula.removeprefix("of:"))
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
    return found
