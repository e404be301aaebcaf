import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from jaxburr.io.specs.terms import split

CELSIUS = np.repeat([60.0, 80.0, 100.0], 12)
X = 11605 / (CELSIUS + 273.15)
LIVES = np.exp(-12 + 0.55 * X) * np.random.default_rng(0).weibull(2.0, X.size)
TIMES, FAILED = np.minimum(LIVES, 1200), LIVES <= 1200
OVEN = "fit oven.csv --covariates arrhenius(celsius) --fix shape=2"
POOLED = "100,5200\n100,6100\n100,6900\n100,7800\n200,51\n200,63\n200,70\n200,79\n"
BY_VOLTS = "pooled.csv --by volts --share shape --fix shape=2"
ENERGY = "scale.arrhenius(celsius)"


@pytest.fixture(autouse=True)
def files(own_folder):
    rows = zip(TIMES, FAILED, CELSIUS, strict=True)
    Path("oven.csv").write_text(
        "time,status,celsius\n" + "".join(f"{t},{f:d},{c}\n" for t, f, c in rows)
    )
    Path("pooled.csv").write_text("volts,hours\n" + POOLED)


def rows_of(part):
    return {row["quantity"]: row for row in part["estimates"]}


def test_an_accelerated_test(command):
    found = command(f"{OVEN} --use celsius=40 --at 5000 --estimate mean-life --json").json()
    # With the shape known, this is a Poisson regression with the exposure t^2.
    design = np.column_stack([np.ones(X.size), X - X.mean()])
    expected = lambda b: (TIMES / np.exp(design @ b)) ** 2
    b = optimize.root(lambda b: design.T @ (expected(b) - FAILED), [6.0, 0.5], tol=1e-13).x
    covariance = np.linalg.inv(4 * design.T @ (design * expected(b)[:, None]))
    use = np.array([1, 11605 / 313.15 - X.mean()])
    scale, step = np.exp(use @ b), use[1] - design[-1, 1]

    best = rows_of(found["mle"])
    assert (found["family"], found["model"]["conditions"]) == ("Weibull", [{"celsius": 40}])
    assert best[ENERGY]["value"] == pytest.approx(b[1], 1e-8)
    assert best[ENERGY]["standard_error"] == pytest.approx(covariance[1, 1] ** 0.5, 1e-7)
    life, reach = best["B10 life at celsius=40"], stats.norm.ppf(0.975)
    lower = stats.weibull_min.ppf(0.1, 2) * scale / np.exp(reach * (use @ covariance @ use) ** 0.5)
    assert life["interval"]["lower"] == pytest.approx(lower, 1e-7)
    assert best["R(5000) at celsius=40"]["value"] == pytest.approx(np.exp(-((5000 / scale) ** 2)))
    assert best["mean life at celsius=40"]["value"] == pytest.approx(scale * np.pi**0.5 / 2)
    factor = "acceleration factor at celsius=100"
    assert best[factor]["value"] == pytest.approx(np.exp(b[1] * step), 1e-7)
    bayes = rows_of(found["posterior"])
    median = bayes[ENERGY]["median"]["value"]
    assert bayes[factor]["median"]["value"] == pytest.approx(np.exp(median * step), 1e-4)
    assert found["warnings"] == []


def test_the_tables_and_the_report_of_a_regression(command):
    text = command(f"{OVEN} --use celsius=40 --report page.html").text
    assert (
        "Family: Weibull, with shape = 2 fixed. Formula for ln(scale): arrhenius(celsius)." in text
    )
    assert "coefficient estimate std. error lower upper scale.Intercept" in text
    page = Path("page.html").read_text(encoding="utf-8")
    captions = re.findall(r'<img alt="([^"]*)"', page)
    assert "could not be drawn" not in page
    assert [x for x in captions if x.startswith("Probability plot at")] == [
        f"Probability plot at celsius={x}." for x in (60, 80, 100)
    ]
    assert "Life against celsius." in captions
    assert sum(x.startswith("Residuals") for x in captions) == 2


def test_a_prediction_at_the_use_condition(command):
    words = f"{OVEN} --fix {ENERGY}=0.55 --use celsius=40 --predict 1 --json"
    [future] = command(words).json()["posterior"]["predictions"]
    assert future["event"] == "the life of a new unit at celsius=40"
    # Under a nearly flat prior, the intercept's 1 / scale^2 is a gamma variable.
    exposure = np.sum((TIMES * np.exp(0.55 * (11605 / 313.15 - X))) ** 2)
    median = (exposure * (2 ** (1 / FAILED.sum()) - 1)) ** 0.5
    assert future["median"]["value"] == pytest.approx(median, 1e-3)


def test_a_temperature_in_kelvin_is_a_warning(command):
    found = command(f"{OVEN} --use celsius=313 --json").json()
    assert ["looks like kelvin" in text for text in found["warnings"]] == [True]
    assert not any("kelvin" in text for text in found["notes"])


def test_rows_with_a_missing_value(command):
    Path("oven.csv").write_text(Path("oven.csv").read_text() + "77,1,\n")
    assert re.search("line 38: .*--drop-missing", command(OVEN, status=1).err)
    data = command(f"{OVEN} --drop-missing --json").json()["data"]
    assert data["units"] == 36
    assert data["notes"][-1] == "Dropped 1 of 37 rows with no value of 'celsius'."


def test_pooled_voltages_and_the_advice_followed(command):
    [warning] = command("fit pooled.csv --family weibull --json").json()["warnings"]
    assert "shorter where it is 200 than where it is 100" in warning
    assert "--covariates volts or --by volts, or fit one value with --where volts=100." in warning
    found = command("fit pooled.csv --family weibull --where volts=100 --json").json()
    shape = stats.weibull_min.fit([5200, 6100, 6900, 7800], floc=0)[0]
    assert rows_of(found["mle"])["shape"]["value"] == pytest.approx(shape, 1e-4)
    assert found["warnings"] == command(f"fit {BY_VOLTS} --json").json()["warnings"] == []


def test_a_heading_is_never_offered_as_a_formula(command):
    heading = "__import__('os').getcwd() $x"
    Path("odd.csv").write_text(f"{heading},hours\n{POOLED}")
    [warning] = command("fit odd.csv --family weibull --json").json()["warnings"]
    assert "--covariates with a formula" in warning
    option = shlex.split(re.search("--by .*(?=, or fit)", warning)[0])
    words = "fit odd.csv --share shape --fix shape=2 --json"
    assert command(words, *option).json()["model"]["by"] == heading


def test_a_level_with_no_failure_still_has_a_posterior(command):
    Path("two.csv").write_text("time,status,lot\n3,1,a\n5,1,a\n9,0,a\n9,0,b\n9,0,b\n")
    words = "fit two.csv --by LOT --share shape --fix shape=2 --prior scale[b]=lognormal(3,1)"
    found = command(f"{words} --json").json()
    assert (found["mle"]["status"], found["mle"]["estimates"]) == ("NO_MAXIMUM", [])
    assert "scale[b]" in found["mle"]["message"]
    y = np.linspace(-3, 12, 300_001)
    below = np.cumsum(stats.norm.pdf(y, 3, 1) * np.exp(-162 * np.exp(-2 * y)))
    median = np.exp(np.interp(0.5, below / below[-1], y))
    bayes = rows_of(found["posterior"])
    assert bayes["scale[b]"]["median"]["value"] == pytest.approx(median, 1e-4)
    assert "median life at lot=b" in bayes


def test_modes(command):
    times, modes = (
        np.array([2.0, 3, 5, 7, 8, 9, 9]),
        ["seal", "wear", "seal", "seal", "wear", "", ""],
    )
    rows = "".join(f"{t},{mode}\n" for t, mode in zip(times, modes, strict=True))
    Path("modes.csv").write_text(f"time,cause\n{rows}")
    best = rows_of(command("fit modes.csv --modes cause --family exponential --json").json()["mle"])
    medians = [best[f"median life{x}"]["value"] for x in ("", " at cause=seal", " at cause=wear")]
    assert medians == pytest.approx(np.log(2) * times.sum() / np.array([5, 3, 2]), 1e-8)


def test_a_column_that_a_model_leaves_out(command):
    good = np.arange(X.size) % 2
    rows = zip(LIVES * (1 + 9 * good), CELSIUS, good, strict=True)
    lines = "".join(f"{t},1,{c},{'ab'[g]},{c * 1.8 + 32}\n" for t, c, g in rows)
    Path("oven.csv").write_text(f"time,status,celsius,lot,fahrenheit\n{lines}")
    warnings = command(f"{OVEN} --json").json()["warnings"]
    [warning] = [text for text in warnings if "unused column" in text]
    assert "'lot'" in warning
    assert warning.endswith("--covariates lot.")


@pytest.mark.slow
def test_compare_and_sensitivity(command):
    words = "compare pooled.csv --by volts --share shape --family lognormal --json"
    [row] = command(words).json()["families"]
    y = np.log(np.loadtxt("pooled.csv", delimiter=",", skiprows=1)[:, 1]).reshape(2, 4)
    assert row["parameters"]["sigma"] == pytest.approx(y.var(axis=1).mean() ** 0.5, 1e-8)
    found = command(f"sensitivity {BY_VOLTS} --use volts=200 --json").json()
    same = rows_of(command(f"fit {BY_VOLTS} --json").json()["posterior"])["B10 life at volts=200"]
    assert found["estimate"] == pytest.approx(same["median"]["value"], 1e-5)


@pytest.mark.slow
def test_a_model_of_ones_own(command):
    Path("own.py").write_text(
        "import jax.numpy as jnp\nimport jaxburr as jb\n"
        "class Inverse(jb.Model):\n"
        "    a: float = jb.real()\n"
        "    def at(self, row):\n"
        "        return jb.Exponential(jnp.exp(self.a) * row['volts'])\n"
    )
    best = rows_of(
        command("fit pooled.csv --family own.py:Inverse --use volts=50 --json").json()["mle"]
    )
    volts, hours = np.loadtxt("pooled.csv", delimiter=",", skiprows=1).T
    median = np.log(2) * np.mean(volts * hours) / 50
    assert best["median life at volts=50"]["value"] == pytest.approx(median, 1e-8)


@pytest.mark.parametrize(
    ("words", "message", "status"),
    [
        ("fit oven.csv --use celsius=40", "--use is for", 2),
        ("fit oven.csv --share shape", "--share is for --by", 2),
        ("fit oven.csv --covariates kelvin", "names 'kelvin'", 1),
        ("fit oven.csv --covariates time~celsius", "no parameter 'time'", 1),
        ("fit oven.csv --by lot", "no column 'lot'", 1),
        ("fit oven.csv --by celsius --share size", "no parameter 'size'", 1),
        ("fit oven.csv --by celsius --use celsius=40", "no level '40'", 1),
        (f"{OVEN} --use volts=3", "the model reads 'celsius'", 1),
        (f"{OVEN} --use celsius=warm", "must be a number", 1),
        (f"{OVEN} --use 40", "COLUMN=VALUE", 1),
        (f"{OVEN} --estimate scale.arrhenius(kelvin)", f"did you mean {ENERGY}", 1),
        (f"{OVEN} --fix {ENERGY}=1 --prior {ENERGY}=normal(0,1)", "--fix holds", 1),
        (f"sensitivity {BY_VOLTS}", "as in --use volts=100", 1),
    ],
)
def test_errors(command, words, message, status):
    assert message in command(words, status=status).err


def test_names_may_have_commas_and_equals_signs():
    entries = split("k[a,b]=gamma(1,rate=2), scale.I(x==2)=jeffreys")
    assert [split(x, "=") for x in entries] == [
        ["k[a,b]", "gamma(1,rate=2)"],
        ["scale.I(x==2)", "jeffreys"],
    ]
