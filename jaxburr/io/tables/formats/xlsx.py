"""The sheets of an .xlsx workbook, by openpyxl, which shows formulas beside their results."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from jaxburr.io.tables.cells import Row, Uncalculated, check_rows
from jaxburr.io.tables.formats.sheets import Sheet, cell_text, reading


def xlsx_sheets(raw: bytes) -> list[Sheet]:
    with reading(".xlsx"):
        sheets = _load(raw, results=False).worksheets
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            parts = [archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml")]
    # Libraries that write formulas cannot calculate them, and ask the spreadsheet to.
    is_stale = any(re.search(rb"""fullCalcOnLoad=["'](1|true)""", part) for part in parts)
    return [Sheet(sheet.title, partial(_rows, raw, sheet, is_stale)) for sheet in sheets]


def _load(raw: bytes, *, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=results, keep_links=False
    )


def _rows(raw: bytes, sheet: Any, is_stale: bool) -> Iterator[Row]:
    rows = _cell_rows(raw, sheet, is_stale)
    while True:
        with reading(".xlsx"):
            batch = list(islice(rows, 256))
        if not batch:
            return
        yield from batch


def _cell_rows(raw: bytes, sheet: Any, is_stale: bool) -> Iterator[Row]:
    # Some programs record the sheet's size wrongly, which would cut rows off.
    sheet.reset_dimensions()
    # Reading results alone would show a formula that was never computed as an empty cell.
    results: Iterator[Any] | None = None
    zeros: set[int] = set()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        check_rows(number, slack=True)
        if results is None and any(cell.data_type == "f" for cell in cells):
            computed = _load(raw, results=True)[sheet.title]
            computed.reset_dimensions()
            results = islice(computed.iter_rows(), number - 1, None)
            zeros = _placeholders(sheet, computed) if is_stale else zeros
        if results is None:
            yield number, [cell_text(cell.value) for cell in cells]
        else:
            pairs = enumerate(zip(cells, next(results), strict=True))
            yield number, [_result(cell, result, i in zeros) for i, (cell, result) in pairs]


def _result(cell: Any, result: Any, is_placeholder: bool) -> str:
    is_absent = result.value is None and result.data_type == "n"
    if cell.data_type == "f" and (is_absent or is_placeholder):
        return Uncalculated(getattr(cell.value, "text", cell.value))
    return cell_text(result.value)


def _placeholders(sheet: Any, computed: Any) -> set[int]:
    """The columns in which every formula has the result 0, as a library leaves it."""
    zero: dict[int, bool] = {}
    for cells, results in zip(sheet.iter_rows(), computed.iter_rows(), strict=True):
        for i, (cell, result) in enumerate(zip(cells, results, strict=True)):
            if cell.data_type == "f":
                is_zero = cell_text(result.value) in ("", "0", "0.0", "00:00:00")
                zero[i] = zero.get(i, True) and is_zero
    return {i for i, is_zero in zero.items() if is_zero}
