"""Each composite scheme against the same test run event by event, also where some never fail."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxburr as jb
from jaxburr.compiling.direct.translation import translate
from jaxburr.model.data import terms_of

S = jb.schemes
SAMPLES = 3000
# Of about two hundred tests, none should come this low by chance.
LEVEL = 2e-5
REMOVED = [2, 0, 3, 0, 2]
TIMES = [0.4, 0.8, 1.5]


class Partly(jb.Family):
    """A share `p` has a Weibull life, and the others never fail."""

    p: float = jb.bounded(0, 2)

    def logsf(self, t):
        return jnp.log1p(self.p * jnp.expm1(-(t**1.5)))

    def invert_y(self, cum_hazard):
        share = -jnp.expm1(-cum_hazard) / self.p
        return jnp.where(share < 1, jnp.log(-jnp.log1p(-share)) / 1.5, jnp.inf)


class Test:
    """Units on test. `rows` logs (lower, upper) of each as it leaves."""

    __test__ = False

    def __init__(self, rng, p, n):
        self.rng, self.rows, self.failures = rng, [], 0
        self.units = list(np.where(rng.random(n) < p, rng.weibull(1.5, n), np.inf))

    def next(self):
        return min(self.units, default=np.inf)

    def fail(self):
        time = self.next()
        self.units.remove(time)
        self.rows.append((time, time))
        self.failures += 1
        return time

    def withdraw(self, time, count=np.inf):
        for _ in range(int(min(count, len(self.units)))):
            self.units.pop(int(self.rng.random() * len(self.units)))
            self.rows.append((time, np.inf))
        return self.rows


def progressive_hybrid(rng, p, time, k=0, wait=False):
    test, now = Test(rng, p, 12), 0.0
    while test.failures < 5 and (test.next() <= time or test.failures < k) and test.units:
        now = test.fail()
        if test.failures < 5:
            test.withdraw(now, REMOVED[test.failures - 1])
    if test.failures == 5 and not wait:
        return test.withdraw(now)
    while test.next() <= time:
        test.fail()
    return test.withdraw(max(now, time))


def unified(rng, p, k=3, r=6, first=0.7, second=1.0):
    test, now = Test(rng, p, 10), 0.0
    while test.next() <= first:
        now = test.fail()
    if test.failures >= r:
        return test.withdraw(first)
    while test.next() <= second:
        now = test.fail()
        if test.failures == r:
            return test.withdraw(now)
    while test.failures < k:
        now = test.fail()
    return test.withdraw(max(now, second))


def first_failure(rng, p):
    groups, rows = [Test(rng, p, 2) for _ in range(12)], []
    for count in REMOVED:
        group = min(groups, key=Test.next)
        groups.remove(group)
        now = group.fail()
        for leaving in [group, *(groups.pop(rng.integers(len(groups))) for _ in range(count))]:
            rows += leaving.withdraw(now)
    return rows


def inspections(rng, p, leaving):
    test = Test(rng, p, 12)
    for i, (before, now) in enumerate(zip([0.0, *TIMES], TIMES, strict=False)):
        while test.next() <= now:
            test.fail()
            test.rows[-1] = before, now
        test.withdraw(now, leaving(i, len(test.units)) if i < 2 else np.inf)
    return test.rows


def binomial(rng, p):
    test = Test(rng, p, 12)
    for still_wanted in (4, 3, 2, 1):
        now = test.fail()
        test.withdraw(now, rng.binomial(len(test.units) - still_wanted, 0.3))
    return test.withdraw(test.fail())


def random_censoring(rng, p):
    pairs = zip(Test(rng, p, 8).units, rng.exponential(2.0, 8), strict=True)
    return [(life, life) if life <= limit else (limit, np.inf) for life, limit in pairs]


CASES = {
    "type-I": (S.ProgressiveHybrid(REMOVED, 0.8), lambda *a: progressive_hybrid(*a, 0.8)),
    "type-II": (
        S.ProgressiveHybrid(REMOVED, 0.9, "last"),
        lambda *a: progressive_hybrid(*a, 0.9, k=5, wait=True),
    ),
    "generalized": (
        S.GeneralizedProgressiveHybrid(REMOVED, 3, 0.6),
        lambda *a: progressive_hybrid(*a, 0.6, k=3),
    ),
    "unified": (S.UnifiedHybrid(10, 3, 6, 0.7, 1.0), unified),
    "first-failure": (S.ProgressiveFirstFailure(REMOVED, 2), first_failure),
    "counts": (
        S.ProgressiveInspections(12, TIMES, removed=[2, 4]),
        lambda *a: inspections(*a, lambda i, alive: [2, 4][i]),
    ),
    "fractions": (
        S.ProgressiveInspections(12, TIMES, fractions=[0.3, 0.5, 1]),
        lambda *a: inspections(*a, lambda i, alive: [3, 5][i] * alive // 10),
    ),
    "binomial": (S.BinomialRemovals(12, 5, 0.3), binomial),
    "random": (S.RandomCensoring(8, jb.Exponential(0.5)), random_censoring),
}


def figures(lower, upper, counts):
    """Of one sample, or of one in each row."""
    failed, running = counts * (upper < np.inf), counts * (upper == np.inf)
    end = np.max(lower * (counts > 0), axis=-1, keepdims=True)
    sums = [counts, failed, failed * lower, failed * np.minimum(upper, 1e9), running * lower]
    return np.stack([end[..., 0], *(x.sum(-1) for x in [*sums, running * (lower == end)])], -1)


def simulated(scheme):
    """A function of p, as a study would run the scheme: on NumPy, and padded."""

    def draw(p, seed):
        key = jax.random.fold_in(jax.random.key(1), seed)
        data = simulator.padded(16).sample(key, Partly(p))
        return terms_of(data).is_consistent(), *data.rows()

    simulator, seeds = scheme.as_simulator(Partly), np.arange(SAMPLES, dtype=np.uint32)
    program = translate(jax.make_jaxpr(jax.vmap(draw, (None, 0)))(np.float64(1), seeds))
    return lambda p: map(np.asarray, program(np.float64(p), seeds))


@pytest.mark.parametrize("name", CASES)
def test_a_scheme_agrees_with_its_test_run_event_by_event(name):
    (scheme, by_hand), rng = CASES[name], np.random.default_rng(2)
    draw = simulated(scheme)
    for p in (1.0, 0.55):
        is_valid, *rows = draw(p)
        ours = figures(*(x[is_valid] for x in rows))
        logs = [np.transpose(by_hand(rng, p)) for _ in range(SAMPLES)]
        # A test that waits for a failure that never comes has no data.
        theirs = np.array(
            [figures(*log, np.ones(log[0].size)) for log in logs if log[0].max() < 1e9]
        )
        table = [[len(x), SAMPLES - len(x)] for x in (ours, theirs)]
        assert stats.fisher_exact(table).pvalue > LEVEL
        assert is_valid.all() == (len(theirs) == SAMPLES)
        for a, b in zip(ours.round(9).T, theirs.round(9).T, strict=True):
            assert stats.ks_2samp(a, b, method="asymp").pvalue > LEVEL


def test_units_that_never_fail_are_censored_or_fail_the_replication():
    def run(scheme):
        study = jb.Study(Partly(0.6), scheme, {"p": "p"}, {"mle": jb.MLE(), "count": counter})
        result = study.run(400)
        return result.estimates["p"], result.statuses["p"]

    counter = jb.Estimator(lambda data, target: data.n_failures)
    estimates, statuses = run(S.Hybrid(30, 18, 3.0))
    timed_out = estimates["count"] < 18
    assert not statuses["mle"].any() and 150 < timed_out.sum() < 200
    expected = estimates["count"] / 30 / -np.expm1(-(3**1.5))
    np.testing.assert_allclose(estimates["mle"][timed_out], expected[timed_out], rtol=1e-8)
    estimates, statuses = run(S.Hybrid(30, 18, 3.0, "last"))
    endless = statuses["count"] == jb.Status.INVALID_INPUT
    assert stats.binomtest(endless.sum(), 400, stats.binom(30, 0.6).cdf(17)).pvalue > LEVEL
    assert (statuses["mle"][endless] == jb.Status.INVALID_INPUT).all()
    assert np.isnan(estimates["mle"][endless]).all() and (estimates["count"][~endless] >= 18).all()


def test_a_study_of_inspections_maximises_their_likelihood():
    study = jb.Study(jb.Exponential(0.8), CASES["fractions"][0], {"r": "rate"}, {"mle": jb.MLE()})
    for i, found in enumerate(study.run(3).estimates["r"]["mle"]):
        lower, upper, counts = study.sample(0, i).rows()
        fall = lambda rate, a, b, n: -n @ np.log(np.exp(-rate * a) - np.exp(-rate * b))
        best = optimize.minimize_scalar(fall, (0.5, 0.6), args=(lower, upper, counts))
        assert found == pytest.approx(best.x, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: S.ProgressiveHybrid([], 1.0), "removed is empty"),
        (lambda: S.ProgressiveHybrid([1], [1.0, 2.0]), "time .* one number"),
        (lambda: S.ProgressiveHybrid([1], 1.0, "never"), "'first' or 'last'"),
        (lambda: S.ProgressiveHybrid([10**9], 1.0, "last"), "limit is 1,000,000"),
        (lambda: S.GeneralizedProgressiveHybrid([1, 1], 3, 1.0), "k = 3 is above the 2"),
        (lambda: S.UnifiedHybrid(9, 5, 4, 1.0, 2.0), "r = 4 is below .* k = 5"),
        (lambda: S.UnifiedHybrid(9, 3, 4, 2.0, 1.0), "time2 = 1 is before"),
        (lambda: S.ProgressiveFirstFailure([1], 0), "group_size"),
        (lambda: S.ProgressiveInspections(9, [2, 1]), "must rise"),
        (lambda: S.ProgressiveInspections(9, TIMES, [1]), "1 values, but there are 3"),
        (lambda: S.ProgressiveInspections(9, TIMES, fractions=[0, 25]), "index 1: .* 0 to 1"),
        (lambda: S.ProgressiveInspections(9, TIMES, [1, 1], [0, 0]), "not both"),
        (lambda: S.BinomialRemovals(3, 4, 0.5), "n = 3 is below"),
        (lambda: S.RandomCensoring(3, jb.Exponential), "one distribution"),
    ],
)
def test_bad_designs_are_refused_by_name(make, message):
    with pytest.raises(jb.DataError, match=message):
        make()
