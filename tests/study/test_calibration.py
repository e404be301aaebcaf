"""With the truth drawn from the prior, intervals cover at their level.

experiments/calibration.py runs every scheme; these are the most distinct.
"""

import numpy as np
import pytest

import jaxburr as jb
from experiments import calibration

COUNT = 20_000
ERROR = (0.9 * 0.1 / COUNT) ** 0.5


def run(scheme, prior):
    prior, fixed = {"k": prior}, {"c": 2.0}
    bayes = jb.Bayes(prior, interval=0.9, prediction=0.9)
    truth = jb.FromPrior(jb.Burr12, prior, fixed)
    result = jb.Study(truth, scheme, {"k": "k"}, {"bayes": bayes}, fixed).run(COUNT)
    estimate, prediction = result.summary().rows()
    assert estimate["succeeded"] == estimate["interval_succeeded"] == COUNT
    assert prediction["succeeded"] == COUNT
    assert abs(estimate["coverage"] - 0.9) < 3 * ERROR
    assert abs(prediction["coverage"] - 0.9) < 3 * ERROR
    # Over the prior, the posterior mean has no bias.
    assert abs(estimate["bias"]) < 3 * estimate["bias_se"]
    return result


@pytest.mark.parametrize(
    "scheme",
    [jb.schemes.Hybrid(12, 5, 0.6), jb.schemes.AdaptiveProgressive([2, 0, 1, 0, 3], 0.4)],
    ids=lambda scheme: type(scheme).__name__,
)
def test_coverage(scheme):
    run(scheme, jb.priors.Gamma(3.0, 2.0))


@pytest.mark.parametrize("name", calibration.MODELS)
def test_coverage_in_models(name):
    given, count = calibration.MODELS[name](), 300
    # Gamma draws would need the compiler, which takes longer than the study.
    prior = {
        name: jb.priors.LogNormal(0.5, 0.3) if isinstance(x, jb.priors.Gamma) else x
        for name, x in given.truth.prior.items()
    }
    bayes = jb.Bayes(prior, method="importance", interval=0.9)
    study = jb.Study(
        jb.FromPrior(given.truth.family, prior), given.scheme, given.targets, {"b": bayes}
    )
    (row,) = study.run(count).summary().rows()
    assert row["interval_succeeded"] == count
    assert abs(row["coverage"] - 0.9) < 3 * (0.9 * 0.1 / count) ** 0.5
    assert abs(row["bias"]) < 3 * row["bias_se"]


def test_nine_records_with_k_from_an_exponential_do_not_overflow():
    result = run(jb.schemes.Records(9), jb.priors.Exponential(1.06))
    assert np.isfinite(result.estimates["k"]["bayes"]).all()
    # The records themselves are beyond a float where k is small, and the summary says so.
    beyond = np.isinf(result.predictions["bayes"].upper).sum()
    row = result.summary().rows()[1]
    assert beyond > 100 and (row["width"], row["infinite_widths"]) == (np.inf, beyond)
