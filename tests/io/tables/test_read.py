"""Text files: what is read, what is noted, and what is refused."""

import inspect
import io
import subprocess
import sys
from dataclasses import fields
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxburr import data
from jaxburr.errors import DataError
from jaxburr.io.tables import cells, decoding
from jaxburr.io.tables.options import Options
from jaxburr.io.tables.read import read_data, read_with_notes

PLAIN = data.complete([12.5, 48.0, 1520.25])
STATUS = data.from_events([12.5, 48.0, 1520.25], [True, False, True])
QUICK = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def stream(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def read(content, **options):
    return read_data(stream(content), **options)


def table(sample):
    return sorted(zip(*(np.asarray(part).tolist() for part in sample.rows()), strict=True))


def assert_same(found, expected):
    assert table(found) == table(expected)
    assert found.describe() == expected.describe()


@pytest.mark.parametrize(
    "text",
    [
        "12.5\n48\n1520.25",
        "12.5 48 1520.25\n",
        "12.5,48,1520.25\n",
        "12.5, 48, 1520.25,\n",
        "12,5; 48; 1520,25\n",
        "12,5 48 1520,25\n",
        "[12.5, 48, 1520.25]\n",
        "time\r12.5\r48\r1520.25\r",
        "time\r\r\n12.5\r\r\n48\r\r\n1520.25\r\r\n",
        "Time to failure (h)\n12,5\n48\n1.520,25\n",
        "time\n12,5\n48\n1\u00a0520,25\n",
        'time\n12.5\n48\n"1,520.25"\n',
        "time\n1.25E+01\n４８\n1'520.25\n",
        "strength\n12.5\n48\n1520.25\n",
        "Test 7 of 2024\n\nstrength\nMPa\n12.5\n48\n1520.25\n",
        "Failure times in hours\n12.5 48 1520.25\n",
        "# failure times\n12.5\n# 99\n48\n1520.25\n",
        "```\ntime\n12.5\n\n48\n1520.25\n```\n",
        ",time\n0,12.5\n1,48\n2,1520.25\n",
        "Specimen,Strength\n1,12.5\n2,48\n3,1520.25\n",
        "n,t\n1,12.5\n2,48\n3,1520.25\n",
        "id time\n1 12.5\n2 48\n3 1520.25\n",
        "Time,Hours\n09:30,12.5\n10:00,48\n11:15,1520.25\n",
        "age,sex,futime\n61.5,0,12.5\n47,1,48\n55,1,1520.25\n",
        "time,failure mode\n12.5,crack\n48,wear\n1520.25,wear\n",
        "serial,time\n#17,12.5\n#18,48\n#19,1520.25\n",
    ],
)
def test_plain_samples(text):
    assert_same(read(text), PLAIN)


@pytest.mark.parametrize(
    "text",
    [
        "time,status\n12.5,1\n48,0\n1520.25,1\n",
        "EVENT , Time (hours) \n1.0, 12.5\n0.0, 48\n1.0, 1520.25\n",
        "TimeToFailure\tis_censored\n12.5\t0\n48\t1\n1520.25\t0\n",
        "Zeit;Status\n12,5;F\n48;S\n1.520,25;f\n",
        "sep=;\ntime;status\n12.5;1\n48;0\n1520.25;1\n",
        "time   status\n12.5   1\n  48   0\n1520.25 1\n",
        '"time" "status"\n"1" 12.5 1\n"2" 48 0\n"3" 1520.25 1\n',
        "Time (h)  Status\n12.5  1\n48  0\n1520.25  1\n",
        'time,"status (1=failed, 0=censored)"\n12.5,1\n48,0\n1520.25,1\n',
        "# time status\n12.5 1\n48 0\n1520.25 1\n",
        "# time,status\n12.5,1\n48,0\n1520.25,1\n",
        "#,time,status\n1,12.5,1\n2,48,0\n3,1520.25,1\n",
        "| time | status |\n|---|---|\n| 12.5 | 1 |\n| 48 | 0 |\n| 1520.25 | 1 |\n",
        "Life test\nTime,12:30\nTemperature,85\n\ntime,status\n12.5,1\n48,0\n1520.25,1\n",
        "Duration,2000\nUnits,3\ntime,status\n12.5,1\n48,0\n1520.25,1\n",
        "time,status\nhours,-\n12.5,1\n48,0\n1520.25,1\n,,\n",
        "id,time,status\nA,12.5,1\nB,48,0\nC,1520.25,1\nTotal,1580.75,2\n",
        'time,status,note\n12.5,1,"two\nlines"\n48,0\n1520.25,1,5" pipe\n',
        "time,status,note\n12.5,1,a;b\n48,0,c;d\n1520.25,1,e;f\n",
        "hours,state\n12.5,Failed\n48,Suspended\n1520.25,Failed.\n",
        "time,event\n12.5,T\n48,F\n1520.25,T\n",
        "time,censored\n12.5,no\n48,YES\n1520.25,No\n",
        "time,censoring\n12.5,none\n48,right\n1520.25,none\n",
        "time\n12.5\n48+\n1520.25\n",
        "12.5, 48+, 1520.25\n",
        "lower,upper\n12.5,12.5\n48,\n1520.25,1520.25\n",
        "left,right,status\n12.5,12.5,1\n48,NA,0\n1520.25,1520.25,1\n",
    ],
)
def test_right_censored_samples(text):
    assert_same(read(text), STATUS)


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"],
)
def test_encodings(encoding):
    text = "time,status,site\n12.5,1,Zürich\n48,0,Lyon\n1520.25,1,Orléans\n"
    assert_same(read(text.encode(encoding)), STATUS)


@pytest.mark.parametrize(("encoding", "site"), [("cp1251", "Новосибирск"), ("gbk", "北京实验室")])
def test_code_pages_are_noted(encoding, site):
    text = f"site,time\n{site},12.5\n{site},48\n{site},1520.25\n"
    sample, notes = read_with_notes(stream(text.encode(encoding)))
    assert_same(sample, PLAIN)
    assert any("not UTF-8" in note for note in notes)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("3\n1\n2\n", {"n": 5}, data.type2([1, 2, 3], 5)),
        ("2\n3\n", {"n": 6, "unobserved": 1}, data.progressive([2, 3], [0, 3], 1)),
        ("time,R\n1,2\n4,0\n", {"n": 4}, data.progressive([1, 4], [2, 0])),
        ("time,removed\n1,2\n4,0\n", {"unobserved": 2}, data.progressive([1, 4], [2, 0], 2)),
        ("1\n2\n5\n", {"records": "upper"}, data.records([1, 2, 5])),
        ("5\n2\n1\n", {"records": "lower"}, data.records([5, 2, 1], lower=True)),
        ("time,status,qty\n1,1,2\n4,0,9\n", {}, data.from_events([1, 4], [True, False], [2, 9])),
        ("time,count\n1,2\n4,3\n", {"n": 9}, data.from_bounds([1, 4, 4], [1, 4, inf], [2, 3, 4])),
        ("entry,exit\n0,3\n1,4\n", {}, data.from_bounds([3, 4], [3, 4], None, [0, 1])),
        ("from,to\n,2\n0,3\n3,5\n5,inf\n", {}, data.from_bounds([0, 0, 3, 5], [2, 3, 5, inf])),
        ("time,status\n1,left\n2,F\n3,right\n", {}, data.from_bounds([0, 2, 3], [1, 2, inf])),
        ("<1\n2\n>3\n", {}, data.from_bounds([0, 2, 3], [1, 2, inf])),
        ("1.5 2.5 3.5\n4.5 6\n", {}, data.complete([1.5, 2.5, 3.5, 4.5, 6])),
        ("time;count\n2;1.200\n2,5;1\n", {}, data.from_bounds([2, 2.5], [2, 2.5], [1200, 1])),
        ('from,to\n"1,200","1,500.5"\n', {}, data.from_bounds([1200], [1500.5])),
        ("1.125\n2.250\n", {}, data.complete([1.125, 2.25])),
        ("time,status\n12.5,2\n48,1\n1520.25,2\n", {"failure_value": 2}, STATUS),
        ("time,cens\n12.5,0\n48,1\n1520.25,0\n", {"failure_value": "0"}, STATUS),
        ("12.5,1\n48,0\n1520.25,1\n", {"time_column": 1, "status_column": "2"}, STATUS),
        ("a,b\n12.5,0\n48,1\n1520.25,0\n", {"time_column": "A", "censored_column": "b"}, STATUS),
        ("time,d\n12.5,1\n48,0\n1520.25,1\n", {"status_column": "none"}, PLAIN),
        ("1.5 2\n3 4\n", {"time_column": "all"}, data.complete([1.5, 2, 3, 4])),
        ("12,5\n48,0\n1520,25\n", {"delimiter": "none"}, PLAIN),
        ("12,5\n48,0\n1520,25\n", {"decimal": ","}, PLAIN),
        ('time\n"1,234"\n', {"decimal": "."}, data.complete([1234])),
        ("time;id\n1.234;a\n", {"decimal": ","}, data.complete([1234])),
    ],
)
def test_schemes_and_options(text, options, expected):
    assert_same(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "options", "parts"),
    [
        ("", {}, ["empty"]),
        ("time,status\n", {}, ["no data"]),
        ("time\n1\n0\n", {}, ["line 3", "'0'", "left-censored"]),
        ("time\n\n1\n-2.5\n", {}, ["line 4", "'-2.5'", "negative"]),
        ("time\n1\nNaN\n", {}, ["line 3", "'NaN'"]),
        ("time\n1\ninf\n", {}, ["line 3", "'inf'"]),
        ("time\n1\n1e999\n", {}, ["line 3", "'1e999'"]),
        ("time\n1\n#N/A\n", {}, ["line 3", "'#N/A'"]),
        ("time\n1\n1_0\n", {}, ["line 3", "'1_0'"]),
        ("time\n1\n10³\n", {}, ["line 3", "'10³'"]),
        ("time\n-\n1\n", {}, ["line 2", "'-'"]),
        ("time\n1\n2024-01-05\n", {}, ["line 3", "date"]),
        ("time\n1\n\x1b[31m\n", {}, ["line 3", "\\x1b"]),
        ("n/a\n1\n2\n", {}, ["line 1", "'n/a'"]),
        ("12.5h\n1\n2\n", {}, ["line 1", "'12.5h'"]),
        ("12.5 hours\n1\n2\n", {}, ["line 1", "'12.5 hours'"]),
        ("1\n2\ntime\n3\n", {}, ["line 1", "above the header"]),
        ("time\n1\n2\ntime\n3\n", {}, ["line 4", "'time'"]),
        ("time,status\n1,1\n,0\n", {}, ["line 3", "empty"]),
        ("time,status\n1,1\n2,\n", {}, ["line 3", "empty"]),
        ("time,status\n1,1\n2,2\n", {}, ["line 3", "'2'", "--failure-value (failure_value=)"]),
        ("time,cens\n1,1\n2,0\n", {}, ["line 2", "--failure-value"]),
        ("time,status\n1,1\n2,2\n", {"failure_value": 3}, ["--failure-value 3", "'1', '2'"]),
        ("time\n1\n", {"failure_value": 1}, ["--status-column"]),
        ("time,d\n1,1\n2,0\n", {}, ["'d'", "--status-column none"]),
        ("time,remark\n1,\n2,still running\n", {}, ["'remark'", "--status-column"]),
        ("time,mode\n1,crack\n2,\n", {}, ["'mode'", "--status-column"]),
        ("time,number\n1,5\n2,7\n", {}, ["'number'", "--count-column"]),
        ("time,n\n1,30\n2,30\n", {}, ["'n'", "--count-column none"]),
        ("time,status,type\n1,1,exact\n2,0,left\n", {}, ["'type'", "--status-column"]),
        ("a,b\n1,2\n3,5\n", {}, ["'a'", "'b'", "--time-column"]),
        ('time\n1\n""\n2\n', {}, ["line 3", "missing"]),
        ("time,flag\n1,1\n2,2\n", {}, ["'flag'", "--status-column"]),
        ("time,status (1=censored)\n1,1\n2,0\n", {}, ["line 2", "--failure-value"]),
        ("time,units\n1,hours\n2,days\n", {}, ["days, hours"]),
        ("time,failures\n1,1\n2,0\n", {}, ["'failures'", "--count-column"]),
        ("time,status,censored\n1,1,0\n", {}, ["--status-column", "--censored-column"]),
        ("hours,cycles\n1,2\n", {}, ["'hours'", "'cycles'", "--time-column"]),
        ("age,score\n61,2.5\n", {}, ["--time-column"]),
        ("start,stop,event\n0,2,1\n", {}, ["--entry-column", "--lower-column"]),
        ("time\n1\n", {"time_column": "age"}, ["--time-column age", "'time'"]),
        ("12.5,1\n48,0\n", {}, ["line 1", "--time-column 1"]),
        ("12.5 48 60 71\n1 0 1 1\n", {}, ["line 1", "--time-column"]),
        ("12,1\n48,0\n", {}, ["line 1", "'12,1'", "--delimiter"]),
        ("1,200, 1,350, 980\n", {}, ["line 1", "--decimal"]),
        ('time\n5\n"1,234"\n', {}, ["line 3", "'1,234'", "--decimal"]),
        ("time;status\n1.234;1\n", {}, ["line 2", "'1.234'", "--decimal"]),
        ("950\n1.234\n", {}, ["line 2", "'1.234'", "--decimal"]),
        ("time;status\n1,5;1\n2.5;1\n", {}, ["line 3", "'2.5'", "decimal comma"]),
        ("time,status\n12,1,1\n", {}, ["line 2", "3 cells"]),
        ('time,note\n1,"\n2,b\n3,"\n', {}, ["line 2", "quote"]),
        ("id,time\nA,1\nTotal,1\nB,2\n", {}, ["line 3", "summary"]),
        ("time,count\n1,2.5\n", {}, ["line 2", "'2.5'", "whole"]),
        ("lower,upper\n1,2\n\n5,3\n", {}, ["line 4"]),
        ("lower,upper\n1,2\n#REF!,3\n", {}, ["line 3", "'#REF!'"]),
        ("lower,upper,status\n1,2,0\n", {}, ["line 2", "disagrees"]),
        ("lower,count\n1,2\n", {}, ["--upper-column"]),
        ("time\n1\n3\n2\n", {"records": "upper"}, ["line 4"]),
        ("1\n2\n", {"n": 1}, ["--n 1"]),
        ("1\n2\n", {"n": 3, "records": "upper"}, ["--records", "--n"]),
        ("time,status\n1,1\n2,0\n", {"n": 5}, ["--n 5", "2 units"]),
        ("time,status,removed\n1,1,0\n2,0,1\n", {}, ["line 3", "--removed-column"]),
        ("1\n", {"sheet": "a"}, ["--sheet"]),
        ("1\n", {"encoding": "nonsense"}, ["--encoding"]),
        (b"time\n1\n\xff\n", {"encoding": "utf-8"}, ["line 3", "--encoding"]),
        (b"\xd0\xcf\x11\xe0", {}, [".xls"]),
    ],
)
def test_refusals_name_the_cause(text, options, parts):
    with pytest.raises(DataError) as caught:
        read(text, **options)
    for part in parts:
        assert part in str(caught.value)


def test_notes_account_for_everything_left_out():
    text = "Pump test\n# by hand\nid;time;status\nA;1,5;F\n\nB;2;S\nTotal;3,5;\n"
    notes = " ".join(read_with_notes(stream(text))[1])
    for part in ("Pump test", "comment line 2", "blank line 5", "line 7", "decimal comma"):
        assert part in notes
    for part in ("semicolons", "Ignored column 'id'", "'time' for times", "'s' is still running"):
        assert part in notes


def test_sources(tmp_path, monkeypatch):
    text = "12.5\n48\n1520.25\n"
    path = tmp_path / "times.txt"
    path.write_text(text)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    for source in (path, str(path), io.StringIO("\ufeff" + text), "-"):
        assert_same(read_data(source), PLAIN)
    for source in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(DataError, match=source.name):
            read_data(source)


def test_rows_past_the_first_thousands_keep_their_line_numbers():
    text = "time,status\n" + "1.5,1\n" * 9000
    assert read(text).n_failures == 9000
    with pytest.raises(DataError, match=r"line 9002.*'x'"):
        read(text + "x,1\n")


def test_limits(monkeypatch):
    with pytest.raises(DataError, match="10,000,000 rows"):
        read(b"1\n" * (data.MAX_ROWS + 10_000))
    monkeypatch.setattr(cells, "MAX_ROWS", 3)
    assert read("time\n1\n2\n3\n").n_units == 3
    for text in ("1\n2\n3\n4\n", "1 2 3 4\n"):
        with pytest.raises(DataError, match="more than 3 rows"):
            read(text)
    monkeypatch.setattr(decoding, "MAX_BYTES", 5)
    with pytest.raises(DataError, match="5 bytes"):
        read("1\n2\n3\n")


def test_both_entry_points_take_the_same_options():
    names = list(inspect.signature(read_data).parameters)[1:]
    assert names == [*(field.name for field in fields(Options)), "explain"]


def test_plain_text_needs_no_optional_library():
    code = (
        "import io, sys, jaxburr.io.tables.read as r; r.read_data(io.BytesIO(b'1\\n2'));"
        "heavy = {'openpyxl', 'python_calamine', 'charset_normalizer', 'pandas'};"
        "assert not heavy & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@QUICK
@given(
    rows=st.lists(
        st.tuples(st.floats(1e-9, 1e12), st.booleans(), st.integers(1, 5000)),
        min_size=1,
        max_size=12,
    ),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    coding=st.sampled_from(
        [("status", "1", "0"), ("Censored", "0", "1"), ("STATE", "failed", "S")]
    ),
    order=st.permutations(range(3)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Prüfstand 4, run 2", ""], ["# time, in hours"]]),
)
def test_tables_round_trip(rows, dialect, coding, order, encoding, newline, title):
    delimiter, mark = dialect
    lines = [("time", coding[0], "count")]
    lines += [(f"{t:.17e}".replace(".", mark), coding[2 - f], str(c)) for t, f, c in rows]
    text = newline.join([*title, *(delimiter.join(line[i] for i in order) for line in lines)])
    times, failed, counts = zip(*rows, strict=True)
    assert table(read(text.encode(encoding))) == table(data.from_events(times, failed, counts))


@QUICK
@given(
    times=st.lists(st.floats(1e-3, 1e6).map(lambda t: round(t, 4)), min_size=1, max_size=20),
    separator=st.sampled_from(["\n", " ", ", ", ",", "\t", ";"]),
)
def test_lists_round_trip(times, separator):
    assert table(read(separator.join(f"{t:.4f}" for t in times))) == table(data.complete(times))


@settings(QUICK, max_examples=300)
@given(st.lists(st.sampled_from([*'012.,;"#+- \t\n\ré', "time", "status", "to", "from", "n"])))
def test_any_text_is_read_or_refused(pieces):
    try:
        sample = read("".join(pieces))
    except DataError:
        return
    assert sample.n_units > 0


def test_explain_gets_the_notes():
    notes = []
    text = "Pump;Hours;Status\nA;812,5;failed\nB;1500;suspended\n"
    sample = read_data(io.StringIO(text), explain=notes.append)
    assert (sample.n_failures, sample.n_right) == (1, 1)
    assert all(any(f"'{name}'" in note for note in notes) for name in ("Pump", "Hours", "Status"))
