"""Workbooks: sheets, stored numbers, formulas and damaged archives."""

import datetime
import io
import zipfile
from math import inf
from pathlib import Path

import openpyxl
import pytest

from jaxburr.errors import DataError
from jaxburr.io.tables import decoding
from jaxburr.io.tables.read import read_data, read_with_notes

FILES = Path(__file__).parent / "files"
TABLE = [["Time (h)", "Failed"], [1.234, True], [950, False]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return io.BytesIO(file.getvalue())


def edited(file, old, new):
    result = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(result, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return io.BytesIO(result.getvalue())


def times(sample):
    # A sample keeps log-times, so the last bits differ.
    return [float(f"{time:.13g}") for time in sorted(sample.rows()[0])]


def test_stored_numbers_are_never_ambiguous():
    sample = read_data(workbook(data=[*TABLE, ["1.520,5", "yes"]]))
    assert times(sample) == [1.234, 950, 1520.5]
    assert (sample.n_failures, sample.n_right) == (2, 1)


def test_an_offset_table_between_notes_sheets():
    rows = [["Report"], [], *([None, *row] for row in TABLE)]
    sample, notes = read_with_notes(workbook(about=[["Version", 2]], data=rows, empty=[]))
    assert times(sample) == [1.234, 950]
    assert "Read sheet 'data'; ignored 'about', 'empty'." in notes


def test_several_sheets_need_a_choice():
    sheets = {"a": TABLE, "b": [["time"], [7]]}
    with pytest.raises(DataError, match=r"'a', 'b'.*--sheet \(sheet=\)"):
        read_data(workbook(**sheets))
    for choice in ("B", 2, "2"):
        assert times(read_data(workbook(**sheets), sheet=choice)) == [7]
    with pytest.raises(DataError, match="matches no sheet"):
        read_data(workbook(**sheets), sheet="c")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=A2*2", "formula"),
        (datetime.date(2024, 1, 5), "date"),
        ("#DIV/0!", "#DIV/0!"),
        ("1,234", "--decimal"),
        (0, "left-censored"),
    ],
)
def test_bad_cells_name_their_row(value, message):
    with pytest.raises(DataError, match=f"row 3.*{message}"):
        read_data(workbook(data=[["time"], [5.5], [value], [7]]))


def test_formulas_give_their_saved_results():
    file = workbook(data=[["time"], [5], ["=A2*2"], [7]])
    file = edited(file, b"<f>A2*2</f>", b"<f>A2*2</f><v>10</v>")
    assert times(read_data(file)) == [5, 7, 10]


def test_a_wrong_recorded_size_cuts_nothing_off():
    assert times(read_data(edited(workbook(data=TABLE), b'"A1:B3"', b'"A1:A2"'))) == [1.234, 950]


def test_damaged_workbooks():
    cut = io.BytesIO(workbook(data=TABLE).read(1000))
    for file in (cut, edited(workbook(data=TABLE), b"</sheetData>", b"<")):
        with pytest.raises(DataError, match="not a readable"):
            read_data(file)


def test_the_unpacked_size_is_limited(monkeypatch):
    file = workbook(data=TABLE)
    monkeypatch.setattr(decoding, "MAX_BYTES", len(file.getvalue()))
    with pytest.raises(DataError, match="unpacked"):
        read_data(file)


def test_dates(read):
    day = datetime.datetime
    rows = [["in", "out"], [day(2021, 1, 2), day(2021, 2, 1, 12)], [day(2021, 2, 3), None]]
    file = workbook(about=[["Version", 2]], data=rows).read()
    assert read.rows(file, as_of="2021-04-01") == {(30.5, 30.5): 1, (57, inf): 1}


def test_durations(read):
    rows = [["time"], [datetime.timedelta(hours=36)], [datetime.timedelta(hours=6)]]
    assert times(read(workbook(data=rows).read())) == [6, 36]
    assert times(read(workbook(data=rows).read(), time_unit="days")) == [0.25, 1.5]
    assert "row 4" in read.error(workbook(data=[*rows, [2.5]]).read())


def test_zeros_that_stand_in_for_results(read):
    stale = io.BytesIO((FILES / "9a_formula_placeholders.xlsx").read_bytes())
    assert "never calculated" in read.error(stale.getvalue())
    saved = edited(
        stale, b"1000,1,0)</f><v>0</v></c></row></", b"1000,1,0)</f><v>1</v></c></row></"
    )
    assert read(saved.read()).n_right == 1


def test_an_uncalculated_column_that_has_no_role(read):
    rows = [["time", "late", "status"], [5, "=A2>6", 1], [7, "=A3>6", 0]]
    assert "never calculated" in read.warning(workbook(data=rows).read())
    assert "never calculated" in read.error(workbook(data=[row[:2] for row in rows]).read())


@pytest.mark.parametrize("name", ["book.xls", "book.ods"])
def test_other_kinds_of_workbook(read, name):
    file = (FILES / name).read_bytes()
    assert "--sheet" in read.error(file)
    assert read.rows(file, sheet="field", as_of="2021-04-01") == {(35, 35): 1, (57, inf): 1}
    assert list(read(file, sheet=1, as_of="2021-04-01").columns["volts"]) == [1.125, 100]
    assert read.rows(file, sheet="rig") == {(26.5, 26.5): 1, (6, inf): 1}
    assert "row 3, column 'upper': '#" in read.error(file, sheet="errors")
    assert "not a readable" in read.error(file[:700])
