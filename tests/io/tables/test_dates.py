"""Field data: a start and an end for each unit."""

import datetime
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxburr.io.tables.values import dates

FIELD = "serial,installed,failed on\nA,{},{}\nB,{},\n"
DAYS = [datetime.date(2021, 1, 25), datetime.date(2021, 3, 1), datetime.date(2021, 2, 3)]
EXPECTED = {(35, 35): 1, (57, inf): 1}
FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%d %B %Y"]
FORMS += ['"%b %d, %Y"', "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y年%m月%d日", "%d%b%Y"]


def field(form):
    return FIELD.format(*(day.strftime(form) for day in DAYS))


@pytest.mark.parametrize("form", FORMS)
def test_ways_to_write_dates(read, form):
    assert read.rows(field(form), as_of="2021-04-01") == EXPECTED


@given(st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)))
def test_moments_agree_with_the_standard_library(moment):
    seconds = (moment.replace(microsecond=0) - datetime.datetime(1970, 1, 1)).total_seconds()
    for order, form in (("dmy", "%d.%m.%Y %H:%M:%S"), ("mdy", "%m/%d/%Y %I:%M:%S %p")):
        assert dates.readings(moment.strftime(form))[order] == seconds
    assert dates.readings(moment.strftime("%Y-%m-%dT%H:%M:%S-01:30"))["ymd"] == seconds + 5400


@pytest.mark.parametrize(
    "as_of", [datetime.date(2021, 4, 1), np.datetime64("2021-04-01"), "01.04.2021", "1 Apr 2021"]
)
def test_ways_to_give_the_end_of_observation(read, as_of):
    assert read.rows(field("%d.%m.%Y"), as_of=as_of) == EXPECTED


def test_units(read):
    found = read.rows(field("%Y-%m-%d"), as_of="2021-04-01", time_unit="hours")
    assert found == {(35 * 24, 35 * 24): 1, (57 * 24, inf): 1}
    assert "the hours from start to end" in read.notes


def test_day_and_month_are_asked_about_together_with_the_end(read):
    text = FIELD.format("01/02/2021", "03/04/2021", "02/02/2021")
    message = read.error(text)
    assert "--as-of" in message
    for truth, days in (("2021-02-01", 61), ("2021-01-02", 61)):
        found = read.rows(text, as_of="2021-05-01", **read.advice(message, truth))
        assert found == {(days, days): 1, (88, inf): 1}
    other = "in,out\n01/02/2021,01/03/2021\n"
    assert read.follow(other, "2021-02-01") == {(28, 28): 1}
    assert read.follow(other, "2021-01-02") == {(1, 1): 1}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Ausbau;Einbau\n01.03.2021;25.01.2021\n;03.02.2021\n", {}),
        ("Report,2021-04-01\n\nid,a,b,cost\nB,2021-02-03,,\nA,2021-01-25,2021-03-01,4.5\n", None),
        ("start end\n2021-01-25 2021-03-01\n2021-02-03 NA\n", {}),
        ("start,end\n2021-01-25,2021-03-01\n2021-02-03,in service\n", {}),
        ("start,end,mode\n2021-01-25,2021-03-01,seal\n2021-02-03,,\n", {}),
        ("start,end,status\n2021-01-25,2021-03-01,F\n2021-02-03,2021-04-01,S\n", {}),
        ("start date,end date\n20210125,20210301\n20210203,\n", {}),
        ("2021-01-25,2021-03-01\n2021-02-03,\n", {"start_column": 1, "end_column": 2}),
        ("a,b,seen\n2021-01-25,2021-03-01,\n2021-02-03,,2021-04-01\n", {"as_of": "seen"}),
        ("a,b\n10,45\n43,\n", {"start_column": "a", "end_column": "b", "as_of": 100}),
    ],
)
def test_layouts(read, text, options):
    assert read.rows(text, **{"as_of": "2021-04-01"} | (options or {})) == EXPECTED


def test_dates_beside_numbers(read):
    text = "Einbau,Ausbau,{}\n2021-01-25,2021-03-01,{}\n2021-02-03,2021-02-05,{}\n"
    by_dates = {(35, 35): 1, (2, 2): 1}
    assert read.follow(text.format("Kosten", 9.5, 7), "run from") == by_dates
    assert read.follow(text.format("Festigkeit", 9, 7), "holds them") == {(9, 9): 1, (7, 7): 1}
    assert read.rows(text.format("hours", 9, 7)) == {(9, 9): 1, (7, 7): 1}
    assert read.rows(text.format("Tage", 35, 2)) == by_dates
    message = read.warning(text.format("x", 9.5, 7))
    assert read.rows(text.format("x", 9.5, 7), **read.advice(message, "run from")) == by_dates
    assert "'cost'" in read.warning("failure date,cost\n2021-01-25,9.5\n2021-02-03,7\n")


def test_a_third_date(read):
    text = "installed,failed,removed\n2021-01-25,2021-03-01,\n2021-02-03,,2021-02-13\n2021-02-03,,"
    options = read.advice(read.error(text), "'installed' to column 'failed'")
    assert "--as-of removed" in read.warning(text, as_of="2021-04-01", **options)
    found = read.rows(text, as_of=["2021-04-01", "removed"], **options)
    assert found == EXPECTED | {(10, inf): 1}


def test_day_numbers_of_a_spreadsheet(read):
    text = "start date,end date\n44221,44256\n44230,\n"
    assert read.follow(text, "day numbers", as_of="2021-04-01") == EXPECTED


def test_the_day_of_the_start(read):
    text = "start,end\n2021-01-25,2021-01-25\n2021-04-01,\n2021-02-03,\n"
    assert read.rows(text, as_of="2021-04-01") == {(0, 1): 1, (57, inf): 1}


@pytest.mark.parametrize(
    ("row", "options", "parts"),
    [
        ("2021-03-05,2021-03-01", {}, ["line 5", "before the start"]),
        (",2021-03-01", {}, ["line 5", "missing"]),
        ("2021-01-05,2021-02-30", {}, ["line 5", "not a date"]),
        ("2021-01-05,2021-03", {}, ["line 5", "no day"]),
        ("25/01/2021,02/25/2021", {}, ["line 5", "day first"]),
        ("2021-01-05,2021-06-01", {"as_of": "2021-04-01"}, ["line 5", "after --as-of"]),
        ("2021-01-05,", {"as_of": "04/05/2021"}, ["--as-of", "like 2022-03-15"]),
        ("2021-01-05,", {"as_of": ["2021-04-01", "2021-05-01"]}, ["one date"]),
        ("2021-01-05,", {"time_unit": "eons"}, ["--time-unit", "'days'"]),
    ],
)
def test_bad_dates(read, row, options, parts):
    message = read.error("start,end\n" + "2021-01-25,2021-03-01\n" * 3 + row, **options)
    assert all(part in message for part in parts), message


@pytest.mark.parametrize("option", [{"as_of": "2021-04-01"}, {"time_unit": "days"}])
def test_options_for_dates_are_not_ignored(read, option):
    assert read.error("time\n5\n8\n", **option)
