"""Specifications of models say what the same studies say in Python."""

from pathlib import Path

import pytest

import jaxburr as jb
from jaxburr.io.specs.read import read_specification

S = jb.schemes
GROUPS = """
version = 1
targets.P = { quantity = "exceeds", first = { group = "x" }, second = { group = "y" } }
estimators.mle = { type = "mle" }
[truth]
family = { type = "groups", family = "Burr12", shared = ["c"] }
parameters = { c = 2, "k[x]" = 1, "k[y]" = 3 }
[scheme]
type = "progressive"
groups.y = { removed = [1, 0, 2] }
groups.x = { removed = [[0, 0, 3], [3, 0, 0]] }
"""
MODES = """
version = 1
[truth]
prior = { seal.rate = "lognormal(0, 1)", wear.rate.Intercept = "normal(0, 1)" }
fixed = { wear.rate.volts = 0.5 }
[truth.family]
type = "competing"
modes.seal = "exponential"
modes.wear = { type = "regression", family = "exponential", rate = "volts" }
[scheme.rows]
low = { at = { volts = 1 }, type = "complete", n = 5 }
high = { at = { volts = 2 }, type = "type2", n = 5, r = 3 }
[targets]
seal = { quantity = "incidence", mode = "seal", t = 2, at = { volts = 1 } }
wear = { quantity = "rate", at = { volts = 1, mode = "wear" } }
slope = "wear.rate.volts"
[estimators.bayes]
type = "bayes"
prediction = 0.9
row = { volts = 1 }
"""


@pytest.fixture
def read(tmp_path):
    def studies(text):
        (tmp_path / "spec.toml").write_text(text)
        return read_specification(tmp_path / "spec.toml").studies()

    return studies


def test_the_example_is_a_grid_of_designs():
    found = read_specification(Path(__file__).parents[3] / "experiments/examples/accelerated.toml")
    assert found.labels == [{"time": 1500}, {"time": 3000}]
    study = found.studies()[1]
    tests = [({"celsius": x}, S.Type1(n, 3000)) for x, n in ((60, 30), (80, 15), (100, 15))]
    assert study.scheme == S.ByRow(tests)
    assert study.truth["scale.arrhenius(celsius)"] == 0.7
    assert study.targets == {"b10": jb.At(jb.Quantile(0.1), {"celsius": 40})}
    expected = jb.Regression(jb.Lognormal, mu="arrhenius(celsius)")
    assert study.estimators["lognormal"].family == expected


def test_groups(read):
    _, study = read(GROUPS)
    assert study.scheme == S.ByGroup({"y": S.Progressive([1, 0, 2]), "x": S.Progressive([3, 0, 0])})
    assert study.truth.at({"group": "y"}) == jb.Burr12(2.0, 3.0)
    assert study.targets["P"].first == {"group": "x"}


def test_modes_with_a_formula_and_dotted_names(read):
    (study,) = read(MODES)
    assert study.truth.fixed == {"wear.rate.volts": 0.5}
    assert list(study.truth.prior) == ["seal.rate", "wear.rate.Intercept"]
    assert study.targets["seal"] == jb.At(jb.Incidence("seal", 2), {"volts": 1})
    assert study.targets["wear"].phi == "rate"
    assert study.estimators["bayes"].row == {"volts": 1}


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (GROUPS, '"groups"', '"group"', "truth.family.type: unknown model"),
        (GROUPS, "shared =", "share =", "unknown key 'truth.family.share'"),
        (GROUPS, '["c"]', "3", "shared must be a list of parameters"),
        (GROUPS, '"k[y]"', '"k[z]"', r"unknown key 'truth.parameters.k\[z\]'"),
        (GROUPS, "second =", "other =", "unknown key 'targets.P.other'"),
        (GROUPS, "{ removed = [1", "{ remove = [1", "unknown key 'scheme.groups.y.remove'"),
        (MODES, "low = { at = { volts = 1 },", "low = {", "'scheme.rows.low.at' is missing"),
        (MODES, 'rate = "volts"', 'rate = "amps"', "truth.family: .*'amps'"),
        (MODES, 'rate = "volts"', "rate = 2", "give a formula as text"),
        (MODES, 'mode = "seal", ', "", "'targets.seal.mode' is missing"),
    ],
    ids=range(10),
)
def test_errors_name_their_keys(read, text, old, new, message):
    with pytest.raises(jb.DataError, match=message):
        read(text.replace(old, new))
