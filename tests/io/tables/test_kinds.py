"""Engineers' files: counts, kinds of censoring, codes, tallies and chosen rows."""

import io
from math import inf
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxburr.errors import DataError, EstimationWarning
from jaxburr.io.tables.read import read_data

FILES = Path(__file__).parent / "files"
INSPECTED = {(0, 10): 2, (10, 20): 3, (20, 30): 4, (30, inf): 60}
COUNTED = {(120, 120): 1, (260, 260): 2, (410, 410): 1, (500, inf): 40}


def file(prefix):
    (path,) = FILES.glob(f"{prefix}_*")
    return path.read_bytes()


def failures(*times):
    return {(time, time): 1 for time in times}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("1a", INSPECTED),
        ("1b", INSPECTED),
        ("1c", INSPECTED),
        ("2", COUNTED),
        ("6a", failures(420, 336, 316)),
        ("7a", failures(670, 910) | {(695, inf): 1}),
        ("7b", failures(610, 1010, 190, 300)),
        ("7c", failures(6, 15) | {(13, inf): 1}),
        ("7d", failures(4, 15) | {(13, inf): 1}),
        ("7e", {(12, 12): 1, (25, 25): 2, (40, inf): 30}),
        ("7g", failures(0.8, 1.7) | {(0, 0.5): 1}),
        ("9b", failures(26.5, 51, 100.25, 300)),
    ],
)
def test_files_that_need_no_option(read, name, expected):
    assert read.rows(file(name)) == expected


def test_files_that_need_an_answer(read):
    assert read.follow(file("3"), "mean failure") == failures(90, 150, 230, 310) | {(400, inf): 2}
    assert read.follow(file("7f"), "'1' means") == failures(100, 61) | {(94, inf): 1}
    assert "--as-of" in read.error(file("6b"))
    assert read.rows(file("6b"), as_of="2022-06-01") == failures(420, 316) | {(485, inf): 1}
    assert "never calculated" in read.error(file("9a"))


@pytest.mark.parametrize("heading", ["type", "Zensur", "x7", "kind of observation"])
def test_kinds_of_censoring_under_any_heading(read, heading):
    assert read.rows(file("1a").replace(b"event", heading.encode())) == INSPECTED


def test_declining_the_kinds_is_obeyed_with_a_warning(read):
    assert "still running" in read.warning(file("1a"), status_column="none")


@pytest.mark.parametrize(
    "text",
    [
        "lower,upper,event,n\n10,,Left,2\n10,20,Interval,3\n20,30,Failed,4\n30,0,Right,60",
        "L,R,n\n0,10,2\n10,20,3\n20,30,4\n30,,60",
        "lower,upper,status,n\n10,10,L,2\n10,20,I,3\n20,30,I,4\n30,30,R,60",
        "lower,upper,eye,n\n0,10,left,2\n10,20,right,3\n20,30,left,4\n30,,left,60",
        "lower,upper,n\n0,,7\n0,10,2\n10,20,3\n20,30,4\n30,,60",
    ],
)
def test_other_ways_to_write_bounds(read, text):
    assert read.rows(text) == INSPECTED


@pytest.mark.parametrize("row", ["5,8,Left", "5,5,Interval", "5,,Failed"])
def test_a_kind_that_contradicts_its_bounds(read, row):
    assert "line 3" in read.error(f"lower,upper,event\n1,2,Interval\n{row}")


@pytest.mark.parametrize(
    "heading", ["nrep", "No. of failures", "Occurrences", "Quantidade", "数量", "NumUnits", "nobs"]
)
def test_counts_by_name(read, heading):
    assert read.rows(file("2").replace(b"n_events", heading.encode())) == COUNTED


@given(
    st.text("bcdfgkpqvwxzжш漢", min_size=4, max_size=9), st.lists(st.integers(1, 99), min_size=3)
)
def test_counts_under_any_heading_are_never_passed_over_in_silence(heading, counts):
    counts = [1, 7, *counts]
    rows = "".join(f"{i + 1.5},{i % 2},{count}\n" for i, count in enumerate(counts))
    with pytest.raises((DataError, EstimationWarning), match=heading):
        read_data(io.StringIO(f"time,status,{heading}\n{rows}"))


@pytest.mark.parametrize(
    "text",
    [
        "time,volts\n5,100\n8,200",
        "time,unit no\n5,17\n8,4",
        "time,Oven (°C)\n5,170\n8,140",
        "time,dose_level\n5,3\n8,2",
        "time,wear\n5,0.3\n8,2",
    ],
)
def test_what_cannot_be_counts_causes_no_warning(read, text):
    assert read.rows(text) == failures(5, 8)


@pytest.mark.parametrize("heading", ["cracks", "n_repairs", "exposed", "events"])
def test_what_only_might_be_counts_is_not_used(read, heading):
    text = f"time,failed,{heading}\n5,1,3\n8,0,2"
    with pytest.warns(EstimationWarning, match=heading):
        assert read.rows(text, status_column="failed" if heading == "events" else None) == {
            (5, 5): 1,
            (8, inf): 1,
        }


def test_numbers_of_failures_do_not_count_running_units(read):
    text = "time,status,n_failures\n5,1,2\n8,0,0"
    assert "'n_failures'" in read.warning(text)
    assert "No unit is still running" in read.warning(text, count_column="n_failures")


def test_r_is_removals_only_where_every_row_is_a_failure(read):
    assert read("time,status,r\n1,1,2\n4,1,0").scheme == "progressive"
    assert read.rows("time,status,r\n1,1,1\n4,0,0") == {(1, 1): 1, (4, inf): 1}
    assert read.rows("time,r\n1,0.5\n4,0.25") == failures(1, 4)


def test_a_unit_running_at_zero_is_dropped_with_a_note(read):
    sample = read("time,status,count,lot\n4,1,1,a\n0,0,3,b\n6,0,2,c", n=6)
    assert (sample.n_units, list(sample.columns["lot"])) == (3, ["a", "c"])
    assert "Dropped 3" in read.notes and "line 3" in read.notes


def test_several_codes(read):
    expected = failures(90, 150, 230, 310) | {(400, inf): 2}
    for codes in (["seal", "Bearing"], ("seal,bearing",)):
        assert read.rows(file("3"), failure_value=codes) == expected
    assert read(file("3"), status_column="mode", failure_value="seal").n_failures == 2
    assert "--failure-value wear" in read.error(file("3"), failure_value=["seal", "wear"])
    assert read("time,status,mode\n1,1,a\n2,1,b\n3,0,", failure_value="b").n_failures == 1
    assert "Fill it in" in read.error("time,status\n1,1\n2,0\n3,", failure_value=1)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,censored\n1,TRUE\n2,FALSE", {"left_value": True}),
        ("x,censored\n1,TRUE\n2,FALSE", {"left_censored_column": "censored"}),
        ("x,nondetect\n1,1\n2,0", {}),
        ("x,status,left_censored\n1,0,yes\n2,1,no", {}),
        ("x,status\n1,2\n2,1", {"left_value": 2}),
        ("x,status\n<1,0\n2,1", {}),
    ],
)
def test_a_flag_may_mean_left_censored(read, text, options):
    assert read.rows(text, **options) == {(0, 1): 1, (2, 2): 1}


def test_marks_that_contradict_a_status(read):
    assert "disagrees" in read.error("time,status\n5+,1\n6,1")
    assert "disagrees" in read.error("time,status\n<5,suspended\n6,failed")


ONCE = {(0, 4): 1, (4, inf): 38, (0, 10): 4, (10, inf): 49}
NEW = {(0, 4): 1, (4, 10): 4, (10, inf): 15}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("age,inspected,failed\n4,39,1\n10,53,4", {}, ONCE),
        ("hours,Number cracked,Number not cracked\n4,1,38\n10,4,49", {}, ONCE),
        ("t,a,b\n4,39,1\n10,53,4", {"inspected_column": "a", "failures_column": "b"}, ONCE),
        ("t,n,failed\n4,39,1\n10,53,4", {"tally": "once"}, ONCE),
        ("age,tested,failed\n0,9,0\n4,3,0\n6,4,1", {}, {(4, inf): 3, (0, 6): 1, (6, inf): 3}),
        ("t,inspected,failed\n4,20,1\n10,20,5", {"tally": "cumulative"}, NEW),
        ("t,failed\n4,1\n10,4", {"tally": "new", "n": 20}, NEW),
        ("from,to,at risk,failed\n0,4,20,1\n4,10,19,4", {}, NEW),
        ("t,at risk,failed\n4,20,1\n10,17,4", {"tally": "new"}, NEW | {(4, inf): 2, (10, inf): 13}),
        ("time,failures,suspensions\n4,1,0\n10,4,15", {}, {(4, 4): 1, (10, 10): 4, (10, inf): 15}),
        ("time,failed,count\n4,1,3\n10,0,15", {}, {(4, 4): 3, (10, inf): 15}),
    ],
)
def test_tallies(read, text, options, expected):
    assert read.rows(text, **options) == expected


def test_tallies_that_may_be_of_one_batch(read):
    assert read.follow("t,inspected,failed\n4,20,1\n10,19,4", "the new ones") == NEW
    text = "t,inspected,failed\n4,20,1\n10,20,5"
    assert read.rows(text, **read.advice(read.warning(text), "total so far")) == NEW
    assert "line 3" in read.error("t,inspected,failed\n4,20,1\n10,3,4", inspected_column=2)
    assert "line 3" in read.error("t,inspected,failed\n4,20,1\n10,25,4", tally="new")


def test_each_batch_of_a_tally_keeps_its_columns(read):
    text = "lot,t,inspected,failed\na,4,20,1\na,10,19,4\nb,5,8,2"
    assert read.rows(text, tally="new") == NEW | {(0, 5): 2, (5, inf): 6}
    assert list(read(text, tally="new").columns["lot"]) == ["a", "a", "b", "a", "b"]


LOTS = "volts,lot,hours,mode\n100,A,5,seal\n100.0,b,6,running\n200,A,7,wear\n100,C,8,seal\n"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("volts=200", failures(7)),
        ({"Volts": 100}, failures(5, 8) | {(6, inf): 1}),
        (["volts=100", "lot=a", "lot = B"], failures(5) | {(6, inf): 1}),
        ({"lot": ["A", "C"], "volts": 100.0}, failures(5, 8)),
    ],
)
def test_choosing_rows(read, where, expected):
    assert read.rows(LOTS, where=where, failure_value=["seal", "wear"]) == expected
    assert f"{len(expected)} of 4 rows" in read.notes


@pytest.mark.parametrize(
    ("where", "part"),
    [
        ("volts", "COLUMN=VALUE"),
        ("volts>=100", "COLUMN=VALUE"),
        ("amps=1", "matches no column"),
        (["lot=A", "lot=D"], "no row has 'D'"),
        (["volts=200", "lot=C"], "no row where"),
    ],
)
def test_bad_choices_of_rows(read, where, part):
    assert part in read.error(LOTS, where=where, failure_value="seal")


def test_chosen_rows_may_lie_far_down_and_others_be_bad(read):
    text = "lot,time\n" + "a,-2\n" * 6000 + "b,5\nb,-1\n"
    assert "line 6003" in read.error(text, where="lot=b")


def test_tabs_that_stand_for_blanks_are_not_merged(read):
    text = "lower\tupper\tcount\n\t10\t2\n10\t20\t3\n20\t30\t4\n30\t\t60\n"
    assert read.rows(text) == INSPECTED
