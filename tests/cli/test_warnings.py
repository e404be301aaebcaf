import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxburr.reporting import cautions

FEW_OF_MANY = "time,status,count\n2,1,2\n9,1,3\n30,1,4\n110,1,5\n400,1,7\n900,1,4\n1000,0,20000\n"


@pytest.fixture
def fit(command):
    def call(text, *words):
        Path("in.csv").write_text(text)
        return command("fit in.csv --family weibull --json", *words).json()

    return call


def advice(warning, option):
    """The option and its value, as a shell would pass them."""
    return shlex.split(re.search(rf"{option} ('[^']*'|[\w=]+)", warning)[0])


def test_a_prior_that_moves_the_answer_and_the_advice_followed(fit):
    [warning] = fit(FEW_OF_MANY)["warnings"]
    assert "default prior of scale" in warning
    assert "shape from 0.428 to 0.564" in warning
    again = fit(FEW_OF_MANY, *advice(warning, "--prior"))
    shape = again["posterior"]["estimates"][0]
    found = shape["median"]["value"], shape["interval"]["lower"], shape["interval"]["upper"]
    assert found == pytest.approx((0.414, 0.273, 0.598), abs=2e-3)
    assert again["warnings"] == []


def test_warnings_stand_above_the_tables(command):
    Path("in.csv").write_text(FEW_OF_MANY)
    out = command("fit in.csv --family weibull").out
    assert out.index("\nWarnings\n  * The default prior") < out.index("\nMaximum likelihood\n")


def test_the_readers_warnings_join_them(fit):
    found = fit("time,age\n3,41\n5,29\n9,63\n14,35\n")
    assert ["--count-column" in text for text in found["warnings"]] == [True]
    assert found["notes"] == []


def test_the_checks_compile_nothing(command, compilations, monkeypatch):
    real, made = cautions.of_fit, []

    def watched(*args):
        before = len(compilations)
        found = real(*args)
        made.append(compilations[before:])
        return found

    monkeypatch.setattr(cautions, "of_fit", watched)
    command("fit wingo.csv --n 30 --family lomax --fix scale=2")
    assert made == [[]]


def test_failures_that_stop(fit):
    times = stats.weibull_min(0.8, scale=20).ppf(np.arange(0.5, 30) / 30)
    rows = "".join(f"{t},1,1\n" for t in times)
    warning = fit(f"time,status,count\n{rows}2000,0,500\n")["warnings"][0]
    assert "the 500 units that outlasted them will never fail" in warning
    assert advice(warning, "--family") == ["--family", "cured(Weibull)"]


def test_a_family_that_does_not_fit(fit):
    times = [*np.linspace(1, 12, 20), *np.linspace(80, 90, 30)]
    [warning] = fit("time\n" + "\n".join(map(str, times)))["warnings"]
    assert warning.startswith("Weibull does not fit")
    assert "--family" in warning


def test_no_failures_give_the_classical_bounds(fit):
    found = fit("time,status,count\n1000,0,12\n", "--fix", "shape=2", "--level", "0.8")
    bounds = {row["quantity"]: row for row in found["bounds"]["estimates"]}
    assert found["bounds"]["level"] == pytest.approx(0.9)
    assert bounds["scale"]["value"] == pytest.approx(1000 * (12 / np.log(10)) ** 0.5, 1e-10)
    assert bounds["R(1000)"]["value"] == pytest.approx(0.1 ** (1 / 12), 1e-10)
    assert {row["side"] for row in bounds.values()} == {"lower"}
    [warning] = found["warnings"]
    assert "rests on the prior" in warning
    assert "90% confidence bounds: scale 2283 and R(1000) 0.8254 or more" in warning


def test_the_bound_on_a_rate_is_an_upper_one(command):
    Path("in.csv").write_text("time,status\n1,0\n2,0\n3,0\n")
    text = command("fit in.csv --family burr12 --fix c=2 --prior k=gamma(9,3) --at 2").text
    assert f"k upper {-np.log(0.025) / np.log(2 * 5 * 10):.5g}" in text
    assert "h(2) upper" in text
    assert "R(2) lower" in text
