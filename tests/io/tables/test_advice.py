"""One error names every option that a file needs, and following it gives the right sample."""

from math import inf

import pytest

ONE_RUNS = {(5, 5): 1, (8, inf): 1, (9, 9): 1}
ALL_FAIL = {(5, 5): 1, (8, 8): 1, (9, 9): 1}
INSPECTED = {(0, 10): 2, (10, 20): 3, (20, inf): 60}


@pytest.mark.parametrize(
    ("text", "truths", "expected"),
    [
        # Which units failed.
        ("time,d\n5,1\n8,0\n9,1", ["is a failure"], ONE_RUNS),
        ("time,d\n5,0\n8,1\n9,0", ["is still running"], ONE_RUNS),
        ("time,d\n5,0\n8,1\n9,0", ["all units failed"], ALL_FAIL),
        ("time,flag\n5,2\n8,1\n9,2", ["'2' means"], ONE_RUNS),
        ("time,status\n5,2\n8,1\n9,2", ["'2' means"], ONE_RUNS),
        ("time,status\n5,2\n8,0\n9,1", ["'2', '1' mean"], ONE_RUNS),
        ("time,cens\n5,0\n8,1\n9,0", ["'0' means"], ONE_RUNS),
        ("time,status (1=censored)\n5,0\n8,1\n9,0", ["'0' means"], ONE_RUNS),
        ("Zeit;Status\n5;kaputt\n8;heil\n9;kaputt", ["'kaputt'"], ONE_RUNS),
        ("time,mode\n5,crack\n8,\n9,wear", ["'crack', 'wear' mean"], ONE_RUNS),
        ("time,mode\n5,crack\n8,suspended\n9,worn out", ["mean failure"], ONE_RUNS),
        ("time,remark\n5,\n8,still running\n9,", ["'blank' means"], ONE_RUNS),
        ("time,failed\n5,x\n8,\n9,x", ["'x' means"], ONE_RUNS),
        ("time,mark\n5,\n8,+\n9,", ["'blank' means"], ONE_RUNS),
        ("time,status,censored\n5,1,0\n8,0,1\n9,1,0", ["'censored'"], ONE_RUNS),
        ("time,failures\n5,1\n8,0\n9,1", ["1 is a failure"], ONE_RUNS),
        ("time,status,type\n5,1,exact\n8,0,left", ["'type'"], {(5, 5): 1, (0, 8): 1}),
        ("x,censored\n<5,1\n8,1\n9,0", ["had failed"], {(0, 5): 1, (0, 8): 1, (9, 9): 1}),
        ("x,censored\n<5,1\n8,1\n9,0", ["running"], {(0, 5): 1, (8, inf): 1, (9, 9): 1}),
        ("time,reason\n5,failure\n8,preventive\n9,failure", ["'failure' means"], ONE_RUNS),
        ("km,failed on\n5,2021-03-01\n8,\n9,2021-05-02", ["with a date"], ONE_RUNS),
        # No header.
        ("5.0,1\n8.0,0\n9.0,1", ["is a failure"], ONE_RUNS),
        ("0 5.0\n1 8.0\n0 9.0", ["is censored"], ONE_RUNS),
        ("5.0,F\n8.0,S\n9.0,F", ["which units failed"], ONE_RUNS),
        ("5,1\n8,0\n9,1", ["1 for a failure"], ONE_RUNS),
        ("5,1\n8,0", ["it is one"], {(5.1, 5.1): 1, (8, 8): 1}),
        ("5,2\n8,3", ["a count"], {(5, 5): 2, (8, 8): 3}),
        ("Pump life\n5.0 8.0\n9.0 7.0", ["every value"], ALL_FAIL | {(7, 7): 1}),
        ("hours wear\n5 0.3\n8 0.1\n9 0.7", ["'hours' holds"], ALL_FAIL),
        # Times and bounds.
        ("hours,cycles\n5,50\n8,70\n9,95", ["'hours'"], ALL_FAIL),
        ('time\n"1,234"', ["1234"], {(1234, 1234): 1}),
        ("time\n5:00\n8:00\n9:00:00", ["elapsed"], ALL_FAIL),
        ("start,stop\n2,5\n3,8", ["lies between"], {(2, 5): 1, (3, 8): 1}),
        ("start,stop,event\n2,5,1\n3,8,0\n0,9,1", ["watched"], ONE_RUNS),
        ("start,stop,event\n2,7,1\n3,11,0\n0,9,1", ["difference"], ONE_RUNS),
        ("from,hours\n2,5\n3,8", ["lies between"], {(2, 5): 1, (3, 8): 1}),
        ("lower,upper,status\n0,5,F\n5,8,S", ["its upper"], {(0, 5): 1, (8, inf): 1}),
        ("lower,upper,status\n0,5,F\n5,999,S", ["its lower"], {(0, 5): 1, (5, inf): 1}),
        ("lower,upper,censored\n5,5,0\n5,8,1", ["failed between"], {(5, 5): 1, (5, 8): 1}),
        ("from,to,k,n\n0,10,1,2\n10,20,1,3\n20,20,0,60", ["is a failure"], INSPECTED),
        ("from,to,Art,n\n0,10,aus,2\n10,20,aus,3\n20,20,ein,60", ["'aus' means"], INSPECTED),
        ("time1,time2\n2,5\n3,", ["lies between"], {(2, 5): 1, (3, inf): 1}),
        # Counts.
        ("time,number\n5,2\n8,3", ["number of units"], {(5, 5): 2, (8, 8): 3}),
        ("time,n\n5,30\n8,30\n9,30", ["something else"], ALL_FAIL),
        ("time,status,zzz\n5,1,1\n6,1,2\n8,0,40", ["units"], {(5, 5): 1, (6, 6): 2, (8, inf): 40}),
        ("from,to,шт\n0,10,2\n10,20,3\n20,,60", ["number of units"], INSPECTED),
        ("time,failed\n5,3\n8,7", ["all failed"], {(5, 5): 3, (8, 8): 7}),
        ("time,n,failed\n5,9,3\n8,7,7", ["those in"], {(0, 5): 3, (5, inf): 6, (0, 8): 7}),
        ("time,n,failures\n5,9,3\n8,7,7", ["those in"], {(0, 5): 3, (5, inf): 6, (0, 8): 7}),
        ("time,cumulative failures\n5,3\n8,7", ["total found"], {(0, 5): 3, (5, 8): 4}),
        ("time,units removed early\n5,2\n8,0", ["withdrawn"], {(5, 5): 1, (5, inf): 2, (8, 8): 1}),
        # Several things at once.
        ("a,b,ok\n5,0.3,1\n8,0.1,0\n9,0.7,1", ["it is column 'a'", "is a failure"], ONE_RUNS),
        (
            "hours;days;code;weight\n5.000;1;2;1\n8.000;2;1;4",
            ["it is column 'hours'", "number of units", "'2' means", "it is 5000"],
            {(5000, 5000): 1, (8000, inf): 4},
        ),
    ],
)
def test_advice_leads_to_the_right_sample(read, text, truths, expected):
    assert read.follow(text, *truths) == expected


def test_advice_never_turns_named_survivors_into_failures(read):
    for text in (
        "time,mode\n5,seal\n8,suspended",
        "lower,upper,event\n10,20,Interval\n30,30,Right\n30,40,Right",
        "time,event\n10,Interval\n30,Right",
        "time,status,removed\n1,1,0\n2,0,1",
    ):
        assert "--status-column none" not in read.error(text)


@pytest.mark.parametrize(
    ("text", "remedy", "options", "expected"),
    [
        ("time,r\n9,1\n5,0\n8,0", "--removed-column none", {"removed_column": "none"}, ALL_FAIL),
        (
            "time,status,removed\n5,1,0\n8,0,1\n9,1,0",
            "--removed-column none",
            {"removed_column": "none"},
            ONE_RUNS,
        ),
        ("time,count\n5,.5\n8,1\n9,1", "--count-column none", {"count_column": "none"}, ALL_FAIL),
        ("lower,b\n2,5.5", "--upper-column", {"upper_column": "b"}, {(2, 5.5): 1}),
        ("1,200, 1,350", "--decimal", {"decimal": "."}, {(1200, 1200): 1, (1350, 1350): 1}),
    ],
)
def test_remedies_for_errors(read, text, remedy, options, expected):
    assert remedy in read.error(text)
    assert read.rows(text, **options) == expected


def test_a_failure_at_zero_can_be_mended_as_advised(read):
    assert "<0.5" in read.error("time,status\n0,1\n8,0")
    assert read.rows("time,status\n<0.5,1\n8,0") == {(0, 0.5): 1, (8, inf): 1}


@pytest.mark.parametrize(
    ("text", "truth", "expected"),
    [
        ("time,age\n5,61\n8,47", "counts units", {(5, 5): 61, (8, 8): 47}),
        ("time,age\n5,61\n8,47\n9,50", "one unit", ALL_FAIL),
        (
            "Zeit,Befund\n5,hin\n6,hin\n8,heil\n8,heil",
            "still running",
            {(5, 5): 1, (6, 6): 1, (8, inf): 2},
        ),
        ("Zeit,a,b\n5,9,3\n8,20,7", "among", {(0, 5): 3, (5, inf): 6, (0, 8): 7, (8, inf): 13}),
        (
            "x,censored\n" + "1,TRUE\n" * 6 + "2,FALSE\n" * 9,
            "had failed",
            {(0, 1): 6, (2, 2): 9},
        ),
        ("x,censored\n" + "1,1\n" * 6 + "2,0\n" * 9, "running", {(1, inf): 6, (2, 2): 9}),
    ],
)
def test_following_a_warning_ends_it(read, text, truth, expected):
    assert read.rows(text, **read.advice(read.warning(text), truth)) == expected
