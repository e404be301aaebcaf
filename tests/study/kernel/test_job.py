"""No estimate depends on how a run is padded or compiled."""

import jax
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.compiling.executables import Tier
from jaxburr.model.data import terms_of
from jaxburr.study.kernel.job import Job, Pace, choose_pace
from jaxburr.study.study import plan_of

S, L = jb.schemes, jb.losses
TRUTH, PRIOR = jb.Burr12(4.9195, 7.6922), jb.priors.AlHussainiJaheen(6, 3, 5, 7)
SCHEMES = [
    (S.Complete(5), S.Complete(70)),
    (S.Type2(20, 15), S.Type2(100, 100)),
    (S.Progressive([1, 0, 2]), S.Progressive([0] * 30 + [4])),
    (S.Progressive([1, 0, 2], unobserved=2), S.Progressive([1] * 9, unobserved=5)),
    (S.Records(4), S.Records(9)),
    (S.Records(4, lower=True), S.Records(9, lower=True)),
    (S.Type1(9, 0.7), S.Type1(40, 0.6)),
    (S.Hybrid(9, 5, 0.7), S.Hybrid(40, 30, 0.6)),
    (S.Hybrid(9, 5, 0.7, "last"), S.Hybrid(40, 30, 0.6, "last")),
    (S.AdaptiveProgressive([2, 2, 1], 0.4), S.AdaptiveProgressive([1] * 20, 0.6)),
]


def cell(scheme, **more):
    losses = {"squared": None, "linex": L.Linex(1), "squarex": L.Squarex(1, 1)}
    estimators = {name: jb.Bayes(PRIOR, loss, "tierney_kadane") for name, loss in losses.items()}
    return jb.Study(
        TRUTH, scheme, {"R": jb.Reliability(0.7)}, {"mle": jb.MLE(), **estimators, **more}
    )


@pytest.mark.parametrize("pair", SCHEMES, ids=lambda pair: type(pair[0]).__name__)
def test_padding_keeps_the_likelihood_and_hides_the_size(pair):
    def likelihoods(scheme, key):
        terms = terms_of(scheme.sample(key, TRUTH))
        return [terms.log_likelihood(dist) for dist in (TRUTH, jb.GenExp(2.0))]

    padded = [scheme.padded(128) for scheme in pair]
    assert jax.tree.map(np.shape, padded[0]) == jax.tree.map(np.shape, padded[1])
    for scheme, longer in zip(pair, padded, strict=True):
        found, expected = (jax.jit(likelihoods)(s, jax.random.key(3)) for s in (longer, scheme))
        np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_the_cells_of_a_table_share_one_program(compilations):
    cell(S.Type2(20, 15)).run(500, chunk_size=50, workers=4)
    assert len(compilations) <= 1
    compilations.clear()
    for n, r in [(20, 20), (50, 40), (100, 80), (100, 100)]:
        assert not cell(S.Type2(n, r)).run(500).statuses["R"]["squarex"].any()
    assert not compilations


def test_the_effort_follows_the_size_of_the_job():
    plan = plan_of(cell(S.Type2(50, 40), other=jb.MLE()))
    assert choose_pace(plan, 500) == Pace(128, (Tier.DIRECT,))
    assert choose_pace(plan, 10**6) == Pace(40, (Tier.OPTIMISED,))
    assert choose_pace(plan, 500) == Pace(128, (Tier.DIRECT,))


def test_estimates_agree_between_tiers_and_paddings():
    gentle = jb.Bayes(PRIOR, L.Linex(0.02), "tierney_kadane")
    plan = plan_of(cell(S.Type2(50, 40), exact=jb.Bayes(PRIOR), gentle=gentle))
    device = jax.local_devices()[0]
    paces = Pace(128, (Tier.DIRECT,)), Pace(64, (Tier.UNOPTIMISED,)), Pace(40, (Tier.OPTIMISED,))
    first, *others = (Job(plan, pace).compute(1, np.arange(600), device) for pace in paces)
    for other in others:
        for key, column in first.items():
            if key[3] != "loss":
                np.testing.assert_allclose(other[key], column, rtol=1e-12, err_msg=str(key))


def test_doubtful_replications_never_reach_the_compiler(compilations):
    # Where no failure is below 1, the likelihood rises towards its Pareto limit.
    study = jb.Study(jb.Burr12(3.0, 0.7), S.Complete(8), {"c": "c"}, {"mle": jb.MLE()})
    statuses = study.run(300).statuses["c"]["mle"]
    assert 0 < np.count_nonzero(statuses) < 15
    for i in np.flatnonzero(statuses):
        assert statuses[i] == jb.Status.NO_MAXIMUM and study.sample(0, i).rows()[0].min() > 1
    assert "jit(run_blocks)" not in compilations
