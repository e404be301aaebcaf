"""A study's numbers are those of the public functions on its samples."""

import numpy as np
import pytest
from scipy import stats
from study.studies import assert_same, cheap

import jaxburr as jb

GAMMA = {"k": jb.priors.Gamma(3.0, 2.0)}


def test_two_parameter_estimates_equal_those_of_single_fits_and_failures_are_counted():
    prior, phi = jb.priors.AlHussainiJaheen(2.0, 3.0, 1.0, 1.0), jb.Reliability(1.2)
    estimators = {"mle": jb.MLE(), "bayes": jb.Bayes(prior, method="tierney_kadane")}
    study = jb.Study(jb.Burr12(2.0, 0.5), jb.schemes.Complete(8), {"R": phi}, estimators)
    result = study.run(150, seed=4)
    samples = [study.sample(4, i) for i in range(150)]
    # The likelihood has no maximum when every time is 1 or more.
    hopeless = np.array([sample.rows()[0].min() >= 1 for sample in samples])
    assert hopeless.any()
    np.testing.assert_array_equal(result.statuses["R"]["mle"], hopeless * jb.Status.NO_MAXIMUM)
    np.testing.assert_array_equal(np.isnan(result.estimates["R"]["mle"]), hopeless)
    assert result.summary().rows()[0]["failures"] == {"NO_MAXIMUM": hopeless.sum()}
    for i in np.flatnonzero(~hopeless)[:10]:
        post = jb.posterior(jb.Burr12, samples[i], prior, method="tierney_kadane")
        found = {name: values[i] for name, values in result.estimates["R"].items()}
        single = {"mle": phi(jb.mle(jb.Burr12, samples[i]).dist), "bayes": post.estimate(phi).value}
        assert found == pytest.approx({name: float(x) for name, x in single.items()}, rel=1e-6)
    # Replications that are tried again land in other lanes.
    assert_same(study.run(150, seed=4, chunk_size=17, workers=3), result)


def test_intervals_fit_tests_hyperparameters_and_arrays_of_times(tmp_path):
    times = np.array([0.5, 1.0])
    estimators = {
        "mle": jb.MLE(interval=0.9, ks=0.9, loss=jb.losses.Absolute()),
        "eb": jb.EmpiricalBayes({"k": jb.priors.Exponential(1.0)}),
    }
    study = cheap(
        scheme=jb.schemes.Complete(10), targets={"R": jb.Reliability(times)}, estimators=estimators
    )
    result = study.run(40, out=tmp_path)
    samples = np.array([study.sample(0, i).rows()[0] for i in range(40)])
    total, unit = np.log1p(samples**2).sum(axis=1), np.log1p(times**2)
    k, truth = 10 / total, np.exp(-1.5 * unit)
    mle = np.exp(-np.outer(k, unit))
    lower, upper = (mle ** np.exp(z / np.sqrt(10)) for z in stats.norm.ppf([0.95, 0.05]))
    covered = (lower <= truth) & (truth <= upper)
    tests = [stats.kstest(t, stats.burr12(2, x).cdf) for t, x in zip(samples, k, strict=True)]
    accepted = [test.pvalue >= 0.9 for test in tests]
    assert 0 < sum(accepted) < 40

    for found in (result, jb.load_study(tmp_path)):
        assert list(found.estimates) == ["R[0]", "R[1]"]
        np.testing.assert_allclose(found.estimates["R"]["mle"], mle, rtol=1e-8)
        np.testing.assert_allclose(found.truths["R"][7], truth)
        np.testing.assert_allclose(found.intervals["R"]["mle"].lower, lower, rtol=1e-8)
        np.testing.assert_array_equal(found.intervals["R[1]"]["mle"].covered, covered[:, 1])
        np.testing.assert_allclose(found.ks["mle"].statistic, [test.statistic for test in tests])
        np.testing.assert_allclose(found.hyperparameters["eb"]["k.rate"], total / 10, rtol=1e-7)
        first, *_, last = found.summary().rows()
        assert first["risk"] == pytest.approx(np.abs(mle - truth)[:, 0].mean())
        assert first["coverage"] == pytest.approx(covered[:, 0].mean())
        assert first["width"] == pytest.approx((upper - lower)[:, 0].mean())
        assert first["ks_accepted"] == sum(accepted)
        assert last["target"] == "hyperparameter k.rate"
        assert last["mean"] == pytest.approx(total.mean() / 10)
    with pytest.raises(KeyError, match="no target is named 'S'"):
        result.estimates["S"]


def test_target_error_does_not_wait_for_an_estimate_that_never_exists():
    loss = jb.losses.Linex(-1e6)
    study = cheap(estimators={"bayes": jb.Bayes(GAMMA, loss)})
    with pytest.warns(jb.EstimationWarning, match="has no standard error"):
        (row,) = study.run(target_error=0.1).summary().rows()
    assert (row["succeeded"], row["failures"]) == (0, {"DIVERGENT": 1000})
