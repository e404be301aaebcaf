"""The columns that have no role stay with the sample."""

import pickle

import numpy as np
import pytest

from jaxburr.io.tables.formats import collect
from jaxburr.io.tables.options import Uses
from jaxburr.model.data.sample import row_error


def test_numbers_and_text_with_blanks(read):
    text = "time;status;volts;lot;care\n1,5;1;2,5;A;none\n\n# pause\n2;0;;NA;oil\n3;1;1.200;b;\n"
    sample = read(text)
    assert list(sample.columns) == ["volts", "lot", "care"]
    np.testing.assert_array_equal(sample.columns["volts"], [2.5, np.nan, 1200])
    assert list(sample.columns["lot"]) == ["A", None, "b"]
    assert list(sample.columns["care"]) == ["none", "oil", None]
    assert [str(row_error(sample, "x", row))[:6] for row in range(3)] == [
        "line 2",
        "line 5",
        "line 6",
    ]
    assert pickle.loads(pickle.dumps(sample)) == sample


def test_a_column_settles_its_own_decimal_mark(read):
    assert list(read("time;load\n1;2,5\n2;3\n").columns["load"]) == [2.5, 3]
    text = "time;load\n1;2,500\n2;3\n"
    assert list(read(text).columns["load"]) == ["2,500", "3"]
    options = read.advice(read.error(text, uses=Uses(["load"])), "2500")
    assert list(read(text, Uses(["load"]), **options).columns["load"]) == [2500, 3]


def test_a_slip_in_a_used_column_is_named(read):
    message = read.warning("time,volts\n1,100\n2,12o\n3,140\n", uses=Uses(["volts"]))
    assert "line 3" in message and "text" in message


def test_names(read):
    sample = read(",time,lot,lot,\n0,1,a,b,u\n1,2,a,c,v\n2,3,a,d,w\n")
    assert list(sample.columns) == ["lot", "lot_4", "column_5"]


def test_a_column_is_converted_only_when_used(read, monkeypatch):
    labels, unpack = [], collect.Packed.unpack
    spy = lambda self, *args: (labels.append(self.label), unpack(self, *args))[1]
    monkeypatch.setattr(collect.Packed, "unpack", spy)
    sample = read("time,volts,lot\n" + "".join(f"1,{i},a\n" for i in range(8000)))
    assert labels == ["column 'time'"]
    np.testing.assert_array_equal(sample.columns["volts"], np.arange(8000))
    assert labels[1:] == ["column 'volts'"]


@pytest.mark.parametrize("name", ["n", "r", "count", "age", "hours", "weight", "entry", "d"])
def test_a_column_that_a_model_uses_has_no_other_role(read, name):
    sample = read(f"life,{name}\n5,1\n8,2\n9,1\n", Uses([name, "log"]))
    assert sample.describe() == "3 units: 3 failures, 0 right-censored"
    assert list(sample.columns[name]) == [1, 2, 1]


@pytest.mark.parametrize(
    "text",
    [
        "hours,mode\n1,seal\n2,suspended\n3,wear\n",
        "hours,mode\n1,seal\n2,\n3,wear\n",
        "hours,status,mode\n1,1,seal\n2,0,none\n3,1,wear\n",
    ],
)
def test_modes(read, text):
    sample = read(text, Uses(modes="mode"))
    assert (sample.n_failures, list(sample.columns["mode"])) == (2, ["seal", None, "wear"])


def test_modes_in_the_status_column(read):
    text = "hours,status\n1,2\n2,0\n3,1\n"
    np.testing.assert_array_equal(
        read(text, Uses(modes="status")).columns["status"], [2, np.nan, 1]
    )
    assert list(read(text, failure_value=[1, 2]).columns["status"]) == [2, 0, 1]
    assert not read("hours,status\n1,2\n2,1\n", failure_value=2).columns


def test_a_mode_called_c_is_asked_about(read):
    text = "hours,mode\n1,A\n2,C\n3,B\n4,\n"
    options = read.advice(read.error(text, uses=Uses(modes="mode")), "'a', 'c', 'b' mean")
    assert read(text, Uses(modes="mode"), **options).n_failures == 3


def test_units_that_the_file_does_not_list_have_no_columns(read):
    text = "time,volts,mode\n5,100,seal\n8,200,wear\n"
    assert list(read(text, n=9).columns) == ["mode"]
    assert "7 units" in read.error(text, n=9, uses=Uses(["volts"]))
    assert list(read(text, n=2).columns) == ["volts", "mode"]
