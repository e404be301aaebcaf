"""Engineers' files through the command line."""

import re
import shlex
from pathlib import Path

import click
import pytest

from jaxburr.cli import options
from jaxburr.cli.main import jaxburr
from jaxburr.io.tables.options import CHOICES

FILES = Path(__file__).parents[1] / "io" / "tables" / "files"


def fit(command, name, *more):
    found = command("fit --family weibull --json", str(FILES / name), *more).json()
    return found["data"], {row["quantity"]: row["value"] for row in found["mle"]["estimates"]}


@pytest.mark.parametrize(
    ("name", "running", "shape", "scale"),
    [("1a_interval_status.csv", 60, 1.4507, 116.5), ("2_count_ignored.csv", 40, 1.403, 2657)],
)
def test_fits_agree_with_scipy(command, name, running, shape, scale):
    data, found = fit(command, name)
    assert data["right_censored"] == running
    assert (found["shape"], found["scale"]) == pytest.approx((shape, scale), 4e-4)


def test_advice_can_be_pasted(command):
    message = command("fit", str(FILES / "3_two_modes.csv"), status=1).err
    words = shlex.split(re.search(r"give (--.*?) \(", message)[1])
    assert words.count("--failure-value") == 2
    data, found = fit(command, "3_two_modes.csv", *words)
    assert data["failures"] == 4
    assert (found["shape"], found["scale"]) == pytest.approx((1.647, 358.7), 4e-4)


def test_dates_and_chosen_rows(command):
    words = "--as-of 2022-06-01 --time-unit weeks --where serial=A1 --where serial=A2"
    data, _ = fit(command, "6b_dates.csv", *words.split())
    assert (data["failures"], data["right_censored"]) == (1, 1)
    assert "the weeks from start to end" in " ".join(data["notes"])


def test_the_reader_warns(command):
    Path("ages.csv").write_text("time,age\n5,61\n8,47\n9,50\n")
    words = "fit ages.csv --family weibull --json"
    assert "column 'age' might be counts" in command(words).json()["warnings"][0]
    assert command(f"{words} --count-column none").json()["data"]["warnings"] == []


def test_the_choices_are_those_of_the_reader():
    assert {name: tuple(options.READING[name]["type"].choices) for name in CHOICES} == CHOICES


def test_no_option_of_any_command_drops_a_value(command):
    tried = 0
    for name, each in jaxburr.commands.items():
        for option in each.params:
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                flag, tried = option.opts[0], tried + 1
                message = command(f"{name} {flag} 1 file {flag}=2", status=2).err
                assert f"{flag} takes one value, but has '1' and '2'" in message
    assert tried > 50


def test_the_same_value_twice_is_harmless(command):
    assert "No such file" in command("fit absent.csv --n 3 --n 3", status=1).err
