import jax
import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.classical.bootstrap import refits
from jaxburr.compiling.record import replace

TIMES = np.array([0.21, 0.48, 0.66, 0.83, 1.07, 1.31, 1.62, 2.04])
SAMPLES = 3999
# Four standard errors of the probability below a 5% limit.
SLACK = 4 * np.sqrt(0.05 * 0.95 / SAMPLES)


def ends(found):
    return np.array([found.lower, found.upper])


def rate_limits(fit, kind="bootstrap", **options):
    return ends(fit.interval("rate", 0.9, kind, bootstrap=SAMPLES, **options))


@pytest.mark.parametrize(
    "data",
    [
        jb.data.complete(TIMES),
        jb.data.type2(TIMES, 40),
        jb.data.progressive(TIMES, [3, 0, 0, 5, 0, 1, 0, 2]),
        jb.data.records(TIMES),
    ],
    ids=lambda data: data.scheme,
)
def test_limits_follow_the_exact_law_of_an_exponential_rate(data):
    fit = jb.mle(jb.Exponential, data)
    rate, pivot = float(fit.dist.rate), stats.gamma(TIMES.size, scale=1 / TIMES.size)
    np.testing.assert_allclose(pivot.sf(rate / rate_limits(fit)), [0.05, 0.95], atol=SLACK)
    studentised = rate_limits(fit, "bootstrap_t")
    np.testing.assert_allclose(pivot.cdf(studentised / rate), [0.05, 0.95], atol=SLACK)


def test_timed_and_hybrid_tests_are_repeated_as_they_were_run():
    fit = jb.mle(jb.Exponential, jb.data.censored(TIMES, right=[2.1] * 12))
    lives = np.random.default_rng(0).exponential(1 / float(fit.dist.rate), (100_000, 20))
    hybrid = np.minimum(np.sort(lives)[:, 8:9], 2.1)
    for stop, scheme in ((2.1, None), (hybrid, jb.schemes.Hybrid(20, 9, 2.1))):
        rates = (lives <= stop).sum(1) / np.minimum(lives, stop).sum(1)
        below = [np.mean(rates <= end) for end in rate_limits(fit, scheme=scheme)]
        np.testing.assert_allclose(below, [0.05, 0.95], atol=SLACK)


class Power(jb.Family):
    """F(t) = (t / (1 + t))^b, for which lower records give a gamma pivot."""

    b: float = jb.positive()

    def logsf(self, t):
        return jax.numpy.log1p(-((t / (1 + t)) ** self.b))


def test_lower_records():
    fit = jb.mle(Power, jb.data.records(TIMES[::-1], lower=True))
    found = ends(fit.interval("b", 0.9, "bootstrap", bootstrap=SAMPLES)) / float(fit.dist.b)
    pivot = stats.gamma(TIMES.size, scale=1 / TIMES.size)
    np.testing.assert_allclose(pivot.sf(1 / found), [0.05, 0.95], atol=SLACK)


def test_one_inspection_gives_binomial_limits():
    fit = jb.mle(jb.Exponential, jb.data.from_bounds([0, 1], [1, np.inf], counts=[120, 280]))
    failed = 400 * -np.expm1(-rate_limits(fit))
    np.testing.assert_allclose(failed, stats.binom(400, 0.3).ppf([0.05, 0.95]), atol=1.01)


def test_spacings_are_refitted_by_spacings():
    fit = jb.mps(jb.Exponential, TIMES[:3])
    lives = np.sort(np.random.default_rng(0).exponential(1 / float(fit.dist.rate), (20_000, 3)))
    gaps, low, high = np.diff(lives, prepend=0.0), np.full(20_000, -9.0), np.full(20_000, 9.0)
    for _ in range(30):  # bisection on the score
        middle = (low + high) / 2
        with np.errstate(over="ignore"):
            rises = (gaps / np.expm1(np.exp(middle)[:, None] * gaps) - lives).sum(1) > 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    below = [np.mean(low <= np.log(end)) for end in rate_limits(fit)]
    np.testing.assert_allclose(below, [0.05, 0.95], atol=SLACK)


def test_a_seed_repeats_and_arrays_share_their_samples():
    fit, times = jb.mle(jb.Exponential, TIMES), np.array([0.5, 2.0])
    rates = ends(fit.interval("rate", 0.9, "bootstrap", seed=5))
    curve = ends(fit.interval(jb.Reliability(times), 0.9, "bootstrap", seed=5))
    np.testing.assert_allclose(curve, np.exp(-np.outer(rates[::-1], times)), rtol=1e-9)
    assert np.all(ends(fit.interval("rate", 0.9, "bootstrap", seed=6)) != rates)


def test_samples_without_a_fit_widen_the_interval_and_then_end_it():
    fit = jb.mle(jb.Exponential, jb.data.censored([0.2, 0.5, 0.9], right=[1.0] * 17))
    rate = float(fit.dist.rate)
    with pytest.warns(jb.EstimationWarning, match="gave no estimate"):
        found = fit.interval("rate", 0.8, "bootstrap", bootstrap=SAMPLES)
    none = np.exp(-20 * rate)
    assert found.failures["NO_MAXIMUM"] / SAMPLES == pytest.approx(none, abs=SLACK)
    lives = np.random.default_rng(0).exponential(1 / rate, (100_000, 20))
    rates = (lives <= 1).sum(1) / np.minimum(lives, 1).sum(1)
    beyond = np.mean(rates < found.lower), np.mean(rates > found.upper) + none
    np.testing.assert_allclose(beyond, 0.1, atol=0.02)

    with pytest.raises(jb.EstimationError, match=r"of 999 bootstrap samples gave no estimate"):
        fit.interval("rate", 0.99, "bootstrap")
    lenient = fit.interval("rate", 0.99, "bootstrap", throw=False)
    assert lenient.status == jb.Status.NO_MAXIMUM and np.isnan(ends(lenient)).all()


def test_a_refit_at_a_limit_has_a_reliability_and_no_parameter():
    fit = jb.mle(jb.Lomax, stats.lomax(3).ppf((np.arange(20) + 0.5) / 20))
    shape = fit.interval(fit.parameters[0], 0.9, "bootstrap", bootstrap=199, throw=False)
    assert shape.status == jb.Status.NO_MAXIMUM and shape.failures["NO_MAXIMUM"] > 10
    found = fit.interval(jb.Reliability(0.3), 0.9, "bootstrap", bootstrap=199)
    assert found.failures == {}
    np.testing.assert_allclose(ends(found), ends(fit.interval(jb.Reliability(0.3), 0.9)), atol=0.06)


def test_bad_requests_name_their_cause():
    fit = jb.mle(jb.Exponential, TIMES)
    for options, cause in (
        ({"kind": "bootstrap", "bootstrap": 18}, "needs bootstrap=19"),
        ({"kind": "bootstrap", "bootstrap": 99.5}, "whole number"),
        ({"kind": "bootstrap", "seed": -1}, "seed"),
        ({"kind": "bootstrap", "scheme": "type2"}, "scheme must be"),
        ({"kind": "wald", "bootstrap": 99}, "are for kind"),
    ):
        with pytest.raises(jb.DataError, match=cause):
            fit.interval("rate", 0.9, **options)
    with pytest.raises(jb.DataError, match="outside jit"):
        jax.jit(lambda: fit.interval("rate", 0.9, "bootstrap").lower)()
    overlapping = jb.mle(jb.Exponential, jb.data.from_bounds([1, 2], [3, 4]))
    with pytest.raises(jb.DataError, match="give scheme="):
        overlapping.interval("rate", 0.9, "bootstrap")
    with pytest.raises(jb.DataError, match="bootstrap needs an interval"):
        study({"x": jb.MLE(interval=0.9, bootstrap=99)})


def study(estimators):
    return jb.Study(jb.Exponential(2.0), jb.schemes.Type2(12, 5), {"rate": "rate"}, estimators)


def test_a_bootstrap_leaves_the_other_draws_of_a_study_alone():
    others = {"bayes": jb.Bayes({"rate": jb.priors.Gamma(2, 1)}, prediction=0.5)}
    boot = {"boot": jb.MLE(interval=0.9, kind="bootstrap", bootstrap=19)}
    result, plain = study(others | boot).run(40, seed=3), study(others).run(40, seed=3)
    assert np.array_equal(result.estimates["rate"]["bayes"], plain.estimates["rate"]["bayes"])
    assert np.array_equal(result.predictions["bayes"].covered, plain.predictions["bayes"].covered)


def test_a_study_has_the_exact_coverage_and_is_stored_with_its_samples(tmp_path):
    boots = {
        "p": jb.MLE(interval=0.9, kind="bootstrap", bootstrap=59),
        "t": jb.MLE(interval=0.9, kind="bootstrap_t", bootstrap=19),
    }
    result = study(boots).run(2000, seed=3, out=tmp_path)
    fewer = {"p": jb.MLE(interval=0.9, kind="bootstrap", bootstrap=39)}
    with pytest.raises(jb.DataError, match="bootstrap' was 59"):
        study(boots | fewer).run(2000, seed=3, out=tmp_path)

    # The estimate is rate / G for a gamma pivot G, and each refit divides it by another.
    found, pivot = result.intervals["rate"], stats.gamma(5, scale=1 / 5)
    assert found["t"].covered.mean() == pytest.approx(0.9, abs=0.025)
    tails = pivot.sf(result.estimates["rate"]["p"] / found["p"].lower)
    assert stats.kstest(tails, stats.beta(3, 57).cdf).pvalue > 0.001


def test_refits_that_the_quick_search_leaves_open_get_a_careful_one(monkeypatch):
    class Rate(jb.Family):
        rate: float = jb.positive()

        def logsf(self, t):
            return -self.rate * t

    def faltering(problem, parent):
        found = quickly(problem, parent)
        gives_up = found.optimum.x[0] > jax.numpy.log(parent.rate) + 0.5
        lost = replace(found.optimum, x=(jax.numpy.where(gives_up, np.nan, found.optimum.x[0]),))
        status = jax.numpy.where(gives_up, np.int32(jb.Status.NOT_CONVERGED), found.status)
        return replace(found, optimum=lost, status=status)

    def upper_limits(family):
        estimator = jb.MLE(family=family, interval=0.9, kind="bootstrap", bootstrap=39)
        single = jb.mle(family, TIMES).interval("rate", 0.9, "bootstrap", bootstrap=99)
        return [single.upper, *study({"x": estimator}).run(8).intervals["rate"]["x"].upper]

    expected, quickly = upper_limits(jb.Exponential), refits.refit_quickly
    monkeypatch.setenv("JAXBURR_NO_CACHE", "1")
    monkeypatch.setattr(refits, "refit_quickly", faltering)
    np.testing.assert_allclose(upper_limits(Rate), expected, rtol=1e-8)
