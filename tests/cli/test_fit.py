import html.parser
import io
import math
import os
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.classical.results import Interval
from jaxburr.classical.summary.cells import ON_COMMAND_LINE, Cells, plain_ends
from jaxburr.cli import fit, options
from jaxburr.io.tables.options import Options
from jaxburr.reporting import findings

CONJUGATE = "fit wingo.csv --n 30 --family burr12 --fix c=2"
GAMMA = f"{CONJUGATE} --prior k=gamma(9,3)"


def exposure():
    """With c = 2, the Burr XII likelihood of Wingo's data is k^20 exp(-k exposure)."""
    t = np.loadtxt("wingo.csv", skiprows=1)
    return np.log1p(t**2).sum() + 10 * np.log1p(t.max() ** 2)


@pytest.fixture
def only_k(monkeypatch):
    """Leaves out the other quantities, each of which would compile once more."""
    every = fit._questions
    monkeypatch.setattr(
        fit, "_questions", lambda *args: replace(every(*args), quantities=[("k", "k")])
    )


def by_quantity(part):
    return {row["quantity"]: row for row in part["estimates"]}


def test_estimates_match_the_gamma_posterior(command):
    found = command(
        f"{GAMMA} --at 0.5 --loss linex(5) --loss squared-error --level 0.9 --json"
    ).json()
    assert (found["format"], found["version"]) == ("jaxburr-fit", 1)
    assert (found["data"]["failures"], found["data"]["right_censored"]) == (20, 10)
    assert found["prior"][0]["hyperparameters"] == {"shape": 9, "rate": 3}

    best, k_hat = by_quantity(found["mle"]), 20 / exposure()
    assert list(best) == ["k", "B10 life", "median life", "R(0.5)", "h(0.5)"]
    assert best["k"]["value"] == pytest.approx(k_hat, 1e-9)
    assert best["k"]["interval"]["upper"] == pytest.approx(
        k_hat * np.exp(stats.norm.ppf(0.95) / 20**0.5), 1e-8
    )
    fitted = stats.burr12(2, k_hat)
    assert best["B10 life"]["value"] == pytest.approx(fitted.ppf(0.1), 1e-9)
    assert best["h(0.5)"]["value"] == pytest.approx(fitted.pdf(0.5) / fitted.sf(0.5), 1e-9)

    rate = 3 + exposure()
    law, bayes = stats.gamma(29, scale=1 / rate), by_quantity(found["posterior"])
    assert bayes["k"]["median"]["value"] == pytest.approx(law.median(), 1e-8)
    assert [row["value"] for row in bayes["k"]["losses"]] == pytest.approx(
        [29 * np.log1p(5 / rate) / 5, law.mean()], 1e-9
    )
    assert bayes["R(0.5)"]["interval"]["lower"] == pytest.approx(1.25 ** -law.ppf(0.95), 1e-8)
    # The posterior mean of a quantile is infinite.
    mean = bayes["B10 life"]["losses"][1]
    assert (mean["status"], mean["value"]) == ("DIVERGENT", None)


def test_the_tables_say_what_was_read_and_what_does_not_exist(command):
    done = command(f"{GAMMA} --loss squared-error")
    assert "20 failures, 10 right-censored" in done.text
    assert "Used column 'time'" in done.text
    assert "Prior of k: gamma(shape=9, rate=3), given" in done.text
    [row] = [line for line in done.out.splitlines() if "B10" in line and "divergent" in line]
    assert float(row.split()[2]) > 0
    assert "divergent: infinite or" in done.text
    assert "nan" not in done.text.split()
    assert not done.err


def test_no_option_gives_the_limit_and_a_posterior(command):
    times = [2.0, 4.0, 6.0, 8.0, 10.0]
    Path("few.txt").write_text("\n".join(map(str, times)))
    done = command("fit few.txt")
    assert "Family: Burr12Scaled" in done.text
    assert done.text.count(", default.") == 3
    assert "rises towards its Weibull limit" in done.text
    limit, bayes = (
        {name: float(x) for name, x in re.findall(r"^  (\S+)  +([\d.]+)", part, re.MULTILINE)}
        for part in done.out.split("\nPosterior\n")
    )
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    expected = {"shape": shape, "scale": scale, "R(8)": np.exp(-((8 / scale) ** shape))}
    assert {name: limit[name] for name in expected} == pytest.approx(expected, 1e-4)

    # Importance sampling from the prior.
    rng = np.random.default_rng(0)
    c, k, s = np.exp(rng.normal([0, 0, np.log(times).mean()], [1.5, 1.5, 4], (1_500_000, 3))).T
    log_sf = lambda t: -k * np.logaddexp(0, c * np.log(t / s))
    log_hazard = lambda t: np.log(c * k / t) - np.logaddexp(0, -c * np.log(t / s))
    weights = np.exp(sum(log_sf(t) + log_hazard(t) for t in times))
    error = 0.5 * np.linalg.norm(weights) / weights.sum()
    for name, draws in {"c": c, "k": k, "scale": s, "R(8)": np.exp(log_sf(8))}.items():
        below = np.average(draws < bayes[name], weights=weights)
        assert abs(below - 0.5) < 4 * error < 0.03


def test_empirical_bayes_and_prediction(command, only_k):
    words = f"{CONJUGATE} --prior exponential(1) --empirical-bayes joint --predict 1 --json"
    found = command(words).json()
    rate = exposure() / 20  # maximises rate / (rate + exposure)^21
    assert found["prior"][0]["origin"] == "estimated"
    assert found["prior"][0]["hyperparameters"]["rate"] == pytest.approx(rate, 1e-7)
    [future] = found["posterior"]["predictions"]
    gap = np.log1p(future["median"]["value"] ** 2) - np.log1p(3.1**2)
    assert (1 + 10 * gap / (rate + exposure())) ** -21 == pytest.approx(0.5, 1e-6)


def test_empirical_bayes_without_a_maximum_leaves_the_mle(command):
    text = command(f"{GAMMA} --empirical-bayes joint").text
    assert "no finite maximum" in text
    assert "Log-likelihood" in text
    assert "credible" not in text


def test_interval_kinds(command, only_k):
    found = command(f"{GAMMA} --interval hpd --interval PROFILE --json").json()
    law = stats.gamma(29, scale=1 / (3 + exposure()))
    hpd, profile = (by_quantity(found[part])["k"]["interval"] for part in ("posterior", "mle"))
    assert law.pdf(hpd["lower"]) == pytest.approx(law.pdf(hpd["upper"]), 1e-5)
    loglik = lambda k: 20 * math.log(k) - k * exposure()
    fall = loglik(20 / exposure()) - loglik(profile["upper"])
    assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), 1e-6)


def test_methods_side_by_side(command, only_k):
    [found] = command(f"{GAMMA} --compare-methods --json").json()["method_comparison"]
    methods = {row["method"]: row for row in found["methods"]}
    assert list(methods) == ["conjugate", "quadrature", "tierney_kadane", "lindley"]
    # Laplace's method is Stirling's formula here.
    stirling = 29**29.5 / 28**28.5 / math.e / (3 + exposure())
    assert methods["tierney_kadane"]["value"] == pytest.approx(stirling, 1e-8)
    assert f"{stirling:.8g}" in command(f"{GAMMA} --compare-methods").out


def test_standard_input_and_reading_options(command, monkeypatch):
    text = "id;Tage;Zustand\n" + "".join(f"{n};{n},5;{1 + n % 2}\n" for n in range(1, 21))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    words = "fit - --family burr12 --fix c=2 --prior k=gamma(9,3) --json --time-column 2"
    found = command(f"{words} --status-column zustand --failure-value 2").json()
    assert (found["data"]["source"], found["data"]["failures"]) == ("standard input", 10)
    exposed = np.log1p((np.arange(1, 21) + 0.5) ** 2).sum()
    assert by_quantity(found["mle"])["k"]["value"] == pytest.approx(10 / exposed, 1e-9)
    assert set(options.READING) == set(Options.__dataclass_fields__)


def test_an_improper_posterior_and_no_mle_are_verdicts(command, only_k):
    Path("none.csv").write_text("time,status\n" + "5,0\n" * 20)
    text = command("fit none.csv --family burr12 --fix c=2 --prior k=jeffreys").text
    assert "There are no failures" in text
    assert "The posterior is improper" in text


def test_warnings_become_notes(command, monkeypatch):
    real = findings.by_likelihood

    def doubtful(*args):
        warnings.warn("this is doubtful", jb.EstimationWarning, stacklevel=1)
        return real(*args)

    monkeypatch.setattr(findings, "by_likelihood", doubtful)
    assert command(GAMMA).text.endswith("Notes This is doubtful.")
    assert command(f"{GAMMA} --json").json()["notes"] == ["This is doubtful."]


def test_the_report_is_one_page_in_which_names_stay_text(command):
    rows = Path("wingo.csv").read_text().splitlines()[1:]
    Path("a&b.csv").write_text("time,<b>batch</b>\n" + "".join(f"{t},north\n" for t in rows))
    done = command(GAMMA.replace("wingo.csv", "a&b.csv"), "--report", "page.html")
    assert done.err == "Wrote page.html\n"
    tags, texts, parser = [], [], html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("page.html").read_text(encoding="utf-8"))
    assert not {"b", "script", "link"} & {tag for tag, _ in tags}
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == 5
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    assert any("<b>batch</b>" in text for text in texts)
    assert f"{20 / exposure():.6g}" in texts


def test_a_report_never_overwrites_the_input(command, monkeypatch):
    before = Path("wingo.csv").read_bytes()
    os.link("wingo.csv", "same.html")
    for name in ("wingo.csv", "./wingo.csv", "same.html"):
        assert "overwrite the input" in command(f"{GAMMA} --report {name}", status=1).err
    with open("wingo.csv") as redirected:
        monkeypatch.setattr("sys.stdin", redirected)
        assert "overwrite the input" in command("fit - --report same.html", status=1).err
    assert Path("wingo.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--family weibul", "did you mean Weibull"),
        ("--n 5", "less than the 20 failures"),
        ("--fix c", "NAME=VALUE"),
        ("--fix z=1", "no parameter 'z'"),
        ("--fix c=-1", "above 0"),
        ("--fix c=1 --fix c=2", "twice"),
        ("--fix c=1,k=1,scale=1", "every parameter"),
        ("--prior gamma(1,1)", "which parameter"),
        ("--prior k=gamma(1,1) --fix k=1", "--fix holds"),
        ("--prior al-hussaini-jaheen(1,1,1,1),k=jeffreys", "two priors"),
        ("--prior al-hussaini-jaheen(1,1,1,1) --family weibull", "no parameter 'c'"),
        ("--loss linex", "linex(a)"),
        ("--at 0", "above 0"),
        ("--at soon", "must be a number"),
        ("--level 95", "between 0 and 1"),
        ("--level nan", "between 0 and 1"),
        ("--method conjugate", "conjugate"),
        ("--n 30 --predict 11", "failure 11 of the 10 running"),
        ("--report nowhere/page.html", "no folder nowhere"),
        ("--report other.csv", "ends in .html"),
    ],
)
def test_errors_are_one_line(command, words, message):
    done = command(f"fit wingo.csv {words}", status=1)
    assert message in done.err
    assert (done.out, done.err.count("\n")) == ("", 1)


def test_parameters_left_out_get_the_default_prior():
    from jaxburr.cli.inputs import gather

    model = gather("wingo.csv", {}, "burr12scaled", (), ["c,k=al-hussaini-jaheen(1,2,3,4)"])
    assert model.origins == {"c,k": "given", "scale": "default"}
    assert model.prior == {
        "c,k": jb.priors.AlHussainiJaheen(1, 2, 3, 4),
        "scale": jb.priors.default(jb.Burr12Scaled, model.data)["scale"],
    }


def test_a_life_far_beyond_the_data_is_pointed_out(command):
    Path("few.csv").write_text("time,status,count\n1,1,2\n3,0,5000\n")
    [note] = command("fit few.csv --family burr12 --fix c=2 --prior k=gamma(3,1) --json").json()[
        "notes"
    ]
    assert "last time seen (3): B10 life, median life." in note
    assert command(f"{GAMMA} --json").json()["notes"] == []


def test_each_limit_is_explained_by_its_own_status():
    statuses = (jb.Status.INACCURATE, jb.Status.DIVERGENT)
    found = plain_ends(Interval(np.nan, np.nan, statuses[0], statuses))
    assert list(map(str, Cells(ON_COMMAND_LINE).ends(found))) == ["inaccurate", "divergent"]
