import jax
import numpy as np
import pytest
from oracles import REFERENCE, BurrShapes
from scipy import stats

import jaxburr as jb

TIMES = np.array([0.2, 0.5, 0.6, 0.9, 1.1, 1.7, 2.4, 3.0])
EXPOSURE = TIMES.sum() + 4 * TIMES[-1]


def gamma_posterior(shape, rate, **options):
    prior = {"rate": jb.priors.Gamma(shape, rate)}
    return jb.posterior(jb.Exponential, jb.data.type2(TIMES, n=12), prior, **options)


def half_width(shape, rate):
    return np.diff(stats.gamma.ppf(stats.norm.cdf([-1, 1]), shape, scale=1 / rate))[0] / 2


def difference(f, step=1e-5):
    return (f(step) - f(-step)) / (2 * step)


def test_derivatives_match_the_reference(wingo):
    post = jb.posterior(jb.Burr12, wingo, jb.priors.AlHussainiJaheen(1, 1, 1, 1))
    phi, loss = jb.Reliability(0.5), jb.losses.Linex(5.0)
    report = jb.sensitivity(post, phi, loss)
    expected = REFERENCE["type2_wingo"]["exact"]["d_linex(5)_of_R_by_hyperparameter"]
    found = {name: effect.derivative for name, effect in report.hyperparameters.items()}
    assert found == pytest.approx(expected, rel=1e-6)
    assert report.verdict == "data"

    def log_precision(h):
        # The prior's density of (ln c, ln k), raised to the power 1 + h.
        log_prior_c = lambda c: h * np.log(c) - (1 + h) * c
        times, weights = REFERENCE["type2_wingo"]["times"], [1] * 19 + [11]
        oracle = BurrShapes(times, weights, 2 * (1 + h), lambda c: (1 + h) * c, log_prior_c)
        k_at = lambda x, c: -np.log(x) / np.maximum(np.log1p(0.5**c), 1e-200)
        ends = [oracle.quantile(k_at, p, (0.1, 0.99), False) for p in stats.norm.cdf([-1, 1])]
        return -2 * np.log(ends[1] - ends[0])

    assert report.prior.share == pytest.approx(difference(log_precision, 1e-4), rel=1e-5)


def test_everything_matches_the_gamma_posterior():
    report = jb.sensitivity(gamma_posterior(3.0, 2.0), "rate")
    a, b = 3.0 + 8, 2.0 + EXPOSURE
    sd = half_width(a, b)
    assert (report.estimate, report.sd) == pytest.approx((a / b, sd), rel=1e-8)
    assert report.hyperparameters["rate.shape"] == pytest.approx((3, 1 / b, 3 / a, 3, 3 / b / sd))
    assert report.hyperparameters["rate.rate"].elasticity == pytest.approx(-2 / b)
    for power, (events, exposure) in ((report.prior, (3, 2)), (report.likelihood, (8, EXPOSURE))):
        slope = events / b - a * exposure / b**2
        widening = difference(lambda h, n=events, s=exposure: half_width(a + h * n, b + h * s))
        assert power == pytest.approx((slope, slope / sd, -2 * widening / sd), rel=1e-6)

    seen, times = report.observations, np.append(TIMES, TIMES[-1])
    assert seen.kind.tolist() == ["failure"] * 8 + ["running"]
    np.testing.assert_array_equal(seen.units, [1] * 8 + [4])
    np.testing.assert_allclose(seen.by_weight, (seen.kind == "failure") / b - a * times / b**2)
    np.testing.assert_allclose(seen.by_log_time, -a * times / b**2)


def test_a_median():
    report = jb.sensitivity(gamma_posterior(3.0, 2.0), "rate", jb.losses.Absolute())
    median = lambda events, time: stats.gamma.median(11 + events) / (2 + EXPOSURE + time)
    by_shape = report.hyperparameters["rate.shape"].derivative
    assert by_shape == pytest.approx(difference(lambda h: median(h, 0)), rel=1e-6)
    by_weight = report.observations.by_weight[0]
    assert by_weight == pytest.approx(difference(lambda h: median(h, h * TIMES[0])), rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "rate", "verdict"),
    [
        (1.0, 0.1, "data"),
        (6.0, 14.0, "prior_matters"),
        (100.0, 280.0, "prior_dominates"),
        (30.0, 10.0, "conflict"),
    ],
)
def test_verdicts(shape, rate, verdict):
    report = jb.sensitivity(gamma_posterior(shape, rate), "rate")
    assert report.verdict == verdict
    assert report.diagnosis in " ".join(str(report).split())


def test_lower_records_under_jeffreys_prior():
    values = np.array([2.0, 1.1, 0.6, 0.25])
    data = jb.data.records(values, lower=True)
    report = jb.sensitivity(jb.posterior(jb.GenExp, data, {"theta": jb.priors.Jeffreys()}), "theta")
    levels = -np.log(-np.expm1(-values))
    expected = 1 / levels[-1] - 4 * np.diff(levels, prepend=0) / levels[-1] ** 2
    np.testing.assert_allclose(report.observations.by_weight, expected)
    assert report.hyperparameters == {}
    assert "no hyperparameters" in str(report)


def test_rows_are_flat():
    rows = jb.sensitivity(gamma_posterior(3.0, 2.0), "rate").rows()
    sections = [row["section"] for row in rows]
    assert sections == ["hyperparameter"] * 2 + ["power"] * 2 + ["observation"] * 9
    assert all(type(value) in (str, float) for row in rows for value in row.values())


def test_an_estimate_that_does_not_exist_has_no_derivatives():
    loss = jb.losses.Linex(-100.0)
    with pytest.raises(jb.EstimationError, match="DIVERGENT"):
        jb.sensitivity(gamma_posterior(3.0, 2.0), "rate", loss)
    report = jb.sensitivity(gamma_posterior(3.0, 2.0, throw=False), "rate", loss)
    assert (report.status, report.verdict) == (jb.Status.DIVERGENT, "unknown")
    assert np.isnan([report.estimate, report.prior.derivative, *report.observations[-1]]).all()


def test_bad_input():
    post = gamma_posterior(3.0, 2.0)
    with pytest.raises(jb.DataError, match="one estimate"):
        jb.sensitivity(post, jb.Reliability([1.0, 2.0]))
    with pytest.raises(jb.DataError, match="one estimate"):
        jb.sensitivity(post, "rate", jb.losses.Squarex(1.0, [1.0, 2.0]))
    with pytest.raises(jb.DataError, match=r"jb\.posterior"):
        jb.sensitivity(post.data, "rate")
    with pytest.raises(jb.DataError, match="outside jit"):
        jax.jit(lambda t: jb.sensitivity(post, jb.Reliability(t)).sd)(1.0)
