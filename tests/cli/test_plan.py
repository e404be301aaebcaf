from pathlib import Path

import pytest

import jaxburr as jb

TRUTH = "--truth shape=2,scale=1000"
ADHESIVE = (
    "plan stresses --covariates arrhenius(celsius) --n 300 --time 183 --stress celsius=50:120 "
    "--truth shape=1.667,scale.Intercept=-16.7191850845223,scale.arrhenius(celsius)=0.726"
)


def test_removals_as_text_json_and_a_picture(command):
    words = "plan removals --family burr12 --truth c=3,k=2 --n 20 --m 5"
    text = command(f"{words} --plot front.svg").text
    assert "exhaustive: all 3,876 plans" in text
    assert "best (0, 15, 0, 0, 0) 0.455989" in text
    assert Path("front.svg").read_text().count("<svg") == 1
    found = command(f"{words} --criterion trace --json").json()
    assert (found["format"], found["version"]) == ("jaxburr-plan-removals", 1)
    assert (found["truth"], found["best"]["removed"]) == ({"c": 3, "k": 2}, [15, 0, 0, 0, 0])
    assert found["type2"]["value"] == pytest.approx(3.6499015)
    heavy = command("plan removals --family burr12 --truth c=1,k=0.45 --n 12 --m 4 --json").json()
    assert heavy["best"]["duration"] == "Infinity"


def test_a_bayes_risk_draws_its_truth_from_the_prior(command):
    words = "plan risk --family exponential --prior gamma(6,3) --n 7 --m 4 --quantity rate"
    found = command(f"{words} --replications 400 --json").json()
    assert (found["truth"], found["estimator"], len(found["ties"])) == (None, "bayes", 19)
    assert abs(found["best"]["risk"] - 42 / 99) < 4 * found["best"]["error"]
    text = command(f"plan risk {TRUTH} --n 9 --m 4 --loss squared-log --replications 100").text
    assert "Estimator: mle. Loss: squared-log." in text
    assert "All 56 plans raced" in text


def test_the_adhesive_bond(command):
    found = command(f"{ADHESIVE} --use celsius=50 --json").json()
    levels = [(round(x["row"]["celsius"], 2), x["units"]) for x in found["levels"]]
    assert levels == [(94.65, 212), (120, 88)]
    assert round(found["standard_error"] / found["target"], 5) == 0.37968
    assert "105.15 60" in command(f"{ADHESIVE} --use celsius=50 --middle 0.2").text


def test_sizes_and_demonstrations(command):
    scheme = lambda n: jb.schemes.Type1(n, 500.0)
    expected = jb.planning.sample_size(jb.Weibull(2, 1000), jb.Quantile(0.1), scheme, factor=1.2)
    assert command(f"plan size {TRUTH} --time 500 --factor 1.2 --json").json()["n"] == expected.n
    known = "plan size --truth scale=1 --fix shape=1 --quantity scale --standard-error 0.101"
    assert "197 units estimate scale" in command(f"{known} --failing 0.5").text
    words = "plan demonstration --life 200 --reliability 0.9"
    assert "run 22 units for 200 each; none may fail" in command(words).text
    found = command(f"{words} {TRUTH} --n 10 --json").json()
    assert (found["units"], found["time"]) == (10, pytest.approx(295.664, abs=1e-3))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (f"plan removals {TRUTH} --n 5 --m 6", 1, "cannot be observed"),
        ("plan removals --truth shape=2 --n 9 --m 3", 1, "add --truth 'scale=...'"),
        ("plan removals --truth shape=2,k=1 --n 9 --m 3", 1, "no parameter 'k'"),
        ("plan removals --truth 2,1 --n 9 --m 3", 1, "NAME=VALUE"),
        (f"plan removals {TRUTH} --fix shape=3 --n 9 --m 3", 1, "the truth has 2"),
        (f"plan removals {TRUTH} --n 9 --m 3 --plot x.txt", 1, "ends in .png"),
        (f"plan risk {TRUTH} --n 9 --m 3 --method lindley", 2, "for --estimator bayes"),
        (f"{ADHESIVE} --criterion b10", 1, "give --use celsius="),
        (f"{ADHESIVE} --criterion trace --use celsius=50", 1, "--use is for a life"),
        (f"plan stresses {TRUTH} --n 9 --time 1 --stress x=0:1", 1, "--covariates"),
        (f"plan size {TRUTH}", 2, "--standard-error and --factor"),
        (f"plan size {TRUTH} --factor 1.00001", 1, "out of reach"),
        ("plan demonstration --life 1 --reliability 0.9 --time 2", 2, "needs --truth"),
    ],
)
def test_bad_requests_are_one_message(command, words, status, message):
    done = command(words, status=status)
    assert (message in done.err, done.out) == (True, ""), done.err
