"""The computations that the papers' values are pinned to are right, and owe nothing to jaxburr."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from experiments.papers import pins
from experiments.papers.independent import burr_progressive, burr_type2, empirical_bayes, genexp

ROOT = Path(__file__).parents[2]
VALUES = json.loads((ROOT / "tests/reference_values.json").read_text())
close = lambda expected: pytest.approx(expected, rel=1e-8)


def test_they_import_neither_jaxburr_nor_jax():
    names = [path.stem for path in (ROOT / "experiments/papers/independent").glob("[a-z]*.py")]
    code = (
        f"from experiments.papers.independent import {', '.join(names)};"
        "from experiments.papers import closed_forms, pins;"
        "import sys; print([name for name in sys.modules if name.startswith('jax')])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


@pytest.mark.parametrize(
    ("name", "quantity"),
    [("c", burr_type2.log_c), ("k", burr_type2.log_k), ("R", burr_type2.log_reliability(0.5))],
)
def test_tierney_kadane_by_hand(name, quantity):
    case = VALUES["type2_wingo"]
    fit, post = (burr_type2.Posterior(case["times"], 30, x) for x in (burr_type2.FLAT, [1.0] * 4))
    assert fit.at_mode(quantity).item() == close(case["mle"][name])
    mean = post.mean(quantity).item()
    found = {"squared_error": mean}
    for a, d in [(5, 5), (2, 2), (-5, 5)]:
        linex = found[f"linex({a})"] = post.linex(quantity, a).item()
        found[f"squarex({a},{d})"] = burr_type2.squarex(mean, linex, a, d)
    assert found == close(case["tierney_kadane"][name])


@pytest.mark.parametrize("name", ["general_progressive_kim", "general_progressive_many_unobserved"])
def test_general_progressive_censoring(name):
    case = VALUES[name]
    sample = burr_progressive.Sample(case["times"], case["removed"], case["unobserved"], 2.0)
    post = burr_progressive.Posterior(sample, 9.0, 3.0)
    assert [sample.mle(), *sample.bounds()[:2]] == close([case["mle"], *case["mle_bounds"]])
    assert [post.mode, post.quantile(0.5)] == close([case["mode"], case["median"]])
    assert list(post.hpd(0.9)) == close(case["hpd_90"])
    assert post.mean(lambda k: k) == close(case["k"]["squared_error"])
    assert post.linex(lambda k: 1.25**-k, 0.01) == close(case["R"]["linex(0.01)"])


def test_the_estimated_priors():
    case = VALUES["records_wang_shi"]
    prior, posterior = empirical_bayes.record_rates(np.log1p(np.array([case["records"]]) ** 3))
    assert prior.item() == close(case["rate_per_unit"])
    assert 5 / posterior.item() == close(case["k"]["squared_error"])
    case = VALUES["progressive_eb_li"]
    exposures = np.log1p(np.array([case["times"]]) ** 3)
    prior, posterior = empirical_bayes.progressive_rates(exposures, case["removed"])
    assert prior.item() == close(case["rate_per_unit"])
    assert 22 * np.log1p(0.5 / posterior.item()) == close(case["k"]["linex(0.5)"])


@pytest.mark.parametrize(("name", "prior"), [("gamma(3,2)", (3, 2)), ("jeffreys", (0, 0))])
def test_the_generalized_exponential(name, prior):
    case = VALUES["genexp"]
    exposures = genexp.exposure(np.array([case["times"]]))
    losses, total = ["squared", "absolute", "squared-log", "entropy"], exposures.sum(axis=1)
    for target, t in [("theta", None), ("R", 1.5)]:
        found = [genexp.estimate(loss, 10, total, prior, t).item() for loss in losses]
        assert found == close(list(case[name][target].values()))
    test = stats.kstest(case["times"], lambda x: (1 - np.exp(-x)) ** 1.3)
    assert genexp.ks_distance(exposures, np.array([1.3])).item() == close(test.statistic)


@pytest.mark.parametrize("n", [10, 50])
def test_the_exact_law_of_the_mle(n):
    nodes, weights = genexp.gamma_rule(n)
    law = stats.invgamma(n, scale=n * 1.6)
    pin = pins.expected(genexp.estimate("MLE", n, nodes / 1.6, (0, 0)), weights, 100)
    assert [pin.value, pin.within] == pytest.approx([law.mean(), 0.4 * law.std()], rel=1e-12)
