import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.design.removals import race, space
from jaxburr.planning import least_risk_removals
from jaxburr.schemes import Progressive

WEIBULL = jb.Weibull(2.0, 1.0)
MLE = jb.MLE(loss=jb.losses.SquaredLog())


def losses_of_all(seed, replications=1000):
    """Of the log-moment estimator of a Weibull's 1 / shape, under the plans of 17 and 5."""
    plans = space.all_plans(17, 5)
    rates = np.cumsum(plans[:, ::-1] + 1, axis=1)[:, ::-1]
    waits = np.random.default_rng(seed).exponential(size=(replications, 5))
    ranges = np.log(1 / rates @ waits.T) - np.log(waits[:, 0] / 17)
    return np.log(ranges / ranges.mean(axis=1, keepdims=True)) ** 2 + 0.05 * (plans[:, :1] / 6) ** 2


def test_a_race_finds_the_winner_of_scoring_all_alike_for_a_tenth():
    for seed in range(4):
        losses, spent = losses_of_all(seed), []

        def score(which, start, stop, losses=losses, spent=spent):
            spent.append(which.size * (stop - start))
            return losses[which, start:stop]

        found, finished = race.race(score, len(losses), 1000, 110, 8)
        alike = race.standing(losses)
        assert found.leader == alike.leader == losses.mean(axis=1).argmin()
        assert finished[0]
        assert sum(spent) <= losses.size / 10
        assert np.mean(found.is_within(2) == alike.is_within(2)) > 0.99


def test_unrelated_candidates_use_up_the_allowance_and_stay_in_doubt():
    losses = np.random.default_rng(0).exponential(size=(600, 200))
    found, finished = race.race(lambda which, a, b: losses[which, a:b], 600, 200, 100, 8)
    assert finished.sum() == 100
    assert found.is_within(2)[losses.mean(axis=1).argmin()]


def test_no_candidate_gains_by_failing_on_hard_samples():
    losses = np.array([[1.0, 1.0, 9.0], [1.1, 1.1, np.nan], [1.0, np.inf, 1.0]])
    assert race.standing(losses).leader == 0


def test_the_figures_are_those_of_studies_on_fresh_samples(compilations):
    plan = least_risk_removals(WEIBULL, 9, 4, "shape", MLE, replications=300, seed=3)
    assert compilations.count("_blocks") <= 1
    assert (plan.search, plan.searched, plan.simulated) == ("exhaustive", 56, (56 + 10) * 300)

    def losses(scheme):
        found = jb.Study(WEIBULL, scheme, {"x": "shape"}, {"mle": MLE}).run(600, seed=3)
        return np.log(found.estimates["x"]["mle"] / 2) ** 2

    best, plain = losses(plan.scheme), losses(plan.type2.scheme)
    summary = lambda x: pytest.approx((x.mean(), x.std(ddof=1) / 300**0.5), rel=1e-6)
    assert (plan.value, plan.error) == summary(best[300:])
    assert (plan.type2.excess, plan.type2.excess_error) == summary((plain - best)[300:])
    assert all(best[:300].mean() <= losses(x.scheme)[:300].mean() for x in plan.runners_up[:2])
    assert plan.type2.removed not in plan.ties
    for other in plan.runners_up:
        assert (other.removed in plan.ties) == (other.excess <= 2 * other.excess_error)


def test_a_limit_and_given_candidates():
    plan = least_risk_removals(WEIBULL, 9, 4, "shape", MLE, replications=300, max_duration=0.9)
    assert 1 < plan.searched < 56
    assert max(row["duration"] for row in plan.rows()) <= 0.9
    assert plan.type2.duration == pytest.approx(
        jb.planning.best_removals(WEIBULL, 9, 4).type2.duration
    )
    given = [[5, 0, 0, 0], Progressive([1, 1, 1, 2])]
    plan = least_risk_removals(WEIBULL, 9, 4, "shape", MLE, replications=300, candidates=given)
    assert (plan.search, plan.searched, plan.removed) == ("given", 3, (5, 0, 0, 0))


def test_a_bayes_risk_that_no_plan_changes_is_a_tie_of_all():
    """With a gamma(a, b) prior, the risk under squared error is a (a + 1) / b^2 / (a + m + 1)."""
    prior = {"rate": jb.priors.Gamma(6.0, 3.0)}
    plan = least_risk_removals(
        jb.FromPrior(jb.Exponential, prior), 12, 4, "rate", jb.Bayes(prior), replications=500
    )
    assert (plan.removed, len(plan.ties)) == ((0, 0, 0, 8), 164)
    assert plan.finished < 100
    assert abs(plan.value - 42 / 9 / 11) < 4 * plan.error
    assert plan.duration == pytest.approx(sum(1 / np.arange(9, 13)) / 1.8902, rel=0.03)


def test_a_truth_with_modes_runs_each_plan_as_a_study_does():
    truth = jb.Competing({"a": jb.Exponential, "b": jb.Exponential})({"a.rate": 1.0, "b.rate": 2.0})
    last = jb.Estimator(lambda data, target: jnp.max(data.rows()[0]))
    plan = least_risk_removals(truth, 5, 2, "b.rate", last, replications=100, candidates=[[3, 0]])
    found = jb.Study(truth, plan.scheme, {"x": "b.rate"}, {"last": last}).run(200)
    assert plan.removed == (3, 0)
    assert plan.value == pytest.approx(np.mean((found.estimates["x"]["last"][100:] - 2) ** 2))


def test_an_estimator_of_ones_own_that_sometimes_fails():
    def last(data, target):
        time = jnp.max(data.rows()[0])
        return jnp.where(time < 2, time, jnp.nan)

    options = {"replications": 200, "candidates": [[1, 0]]}
    with pytest.warns(jb.EstimationWarning, match=r"failed \(\w+\) in \d+ of 200"):
        plan = least_risk_removals(
            WEIBULL, 3, 2, lambda d: 2.5 * d.scale, jb.Estimator(last), **options
        )
    assert plan.removed == (1, 0)
    assert plan.failures > plan.type2.failures
    with pytest.raises(jb.EstimationError, match="failed under every plan"):
        least_risk_removals(jb.Weibull(2.0, 1e6), 3, 2, "scale", jb.Estimator(last), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 10}, "cannot be observed"),
        ({"candidates": [[1, 1, 1]]}, r"4 removals that add up to 5, got \(1, 1, 1\)"),
        ({"target": jb.Reliability([1.0, 2.0])}, "one number"),
        ({"max_duration": 0.1}, "no plan has an expected duration"),
        ({"estimator": "mle"}, r"expected jb\.MLE"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(jb.DataError, match=message):
        least_risk_removals(
            **{"truth": WEIBULL, "n": 9, "m": 4, "target": "shape", "estimator": MLE} | options
        )
