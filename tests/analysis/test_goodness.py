import numpy as np
import pytest
from scipy import stats

import jaxburr as jb

TIMES = np.random.default_rng(1).weibull(1.5, 25) * 2.0
TRUTH = jb.Weibull(1.5, 2.0)


def progressive(rng, shape):
    removed, alive, times = [3, 0, 0, 4] + [0] * 13 + [3], np.sort(rng.weibull(shape, 30))[2:], []
    for count in removed:
        times.append(alive[0])
        alive = np.sort(rng.permutation(alive[1:])[count:])
    return jb.data.progressive(times, removed, unobserved=2)


def randomly_censored(rng, shape):
    life, seen = rng.weibull(shape, 30), rng.uniform(0.3, 2.5, 30)
    return jb.data.from_events(np.minimum(life, seen), life <= seen)


def entering_late(rng, shape):
    life, entry = rng.weibull(shape, 36), rng.uniform(0, 0.8, 36) * (np.arange(36) % 2)
    life, entry = life[life > entry], entry[life > entry]
    return jb.data.from_events(np.minimum(life, entry + 1.2), life <= entry + 1.2, entry=entry)


def grouped(rng, shape):
    edges = np.array([0, 0.3, 0.5, 0.7, 0.9, 1.2, 1.5, np.inf])
    return jb.data.from_bounds(
        edges[:-1], edges[1:], np.histogram(rng.weibull(shape, 200), edges)[0]
    )


def stopped_with_counts(rng, shape):
    end = 25e-9 ** (1 / shape)
    failures = end * rng.random(rng.poisson(25)) ** (1 / shape)
    ones = [1] * failures.size
    return jb.data.from_events([*failures, end], [*ones, 0], [*ones, 10**9 - failures.size])


DESIGNS = {
    "complete": lambda rng, shape: rng.weibull(shape, 20),
    "type2": lambda rng, shape: jb.data.type2(np.sort(rng.weibull(shape, 30))[:18], 30),
    "progressive": progressive,
    "random": randomly_censored,
    "late": entering_late,
    "grouped": grouped,
    "counts": stopped_with_counts,
}


@pytest.mark.parametrize("times", [TIMES, np.round(TIMES) + 0.5])
def test_a_distribution_on_complete_data_matches_scipy(times):
    found, expected = jb.ks_test(TRUTH, times), stats.kstest(times, "weibull_min", (1.5, 0, 2.0))
    assert (found.statistic, found.pvalue) == pytest.approx(tuple(expected), rel=1e-10)
    assert found.method == "table"
    assert bool(found.caution) == (times is not TIMES)


def test_the_bootstrap_matches_scipy():
    found = jb.ks_test(jb.Weibull, TIMES, {"shape": 1.0}, bootstrap=4999)
    options = {"known_params": {"loc": 0}, "statistic": "ks", "n_mc_samples": 4999}
    expected = stats.goodness_of_fit(stats.expon, TIMES, **options)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-8)
    assert found.pvalue == pytest.approx(expected.pvalue, abs=6 * found.pvalue_se)


def test_the_censored_distance_is_from_kaplan_meier_while_five_of_25_are_at_risk():
    failed = np.arange(25) % 3 > 0
    curve = stats.ecdf(stats.CensoredData.right_censored(TIMES, ~failed)).cdf
    grid = np.append(np.sort(TIMES)[:21], np.sort(TIMES)[:21] - 1e-12)
    expected = np.max(np.abs(curve.evaluate(grid) - stats.weibull_min.cdf(grid, 1.5, scale=2)))
    found = jb.ks_test(TRUTH, jb.data.from_events(TIMES, failed), bootstrap=99)
    assert (found.statistic, found.method) == (pytest.approx(expected), "bootstrap")


@pytest.mark.parametrize("design", DESIGNS)
def test_p_values_are_uniform_under_the_family(design):
    rng, count = np.random.default_rng(0), 150
    samples = (DESIGNS[design](rng, 1.5) for _ in range(count))
    tests = [jb.ks_test(jb.Weibull, s, bootstrap=19, seed=i) for i, s in enumerate(samples)]
    p = np.array([test.pvalue for test in tests])
    assert stats.binomtest(int(np.sum(p <= 0.1)), count, 0.1).pvalue > 0.002
    assert abs(p.mean() - 0.525) < 3.3 * np.sqrt(1 / 12 / count)


def test_a_wrong_family_is_rejected():
    times = np.sort(np.random.default_rng(0).pareto(1.5, 60) + 1)
    assert jb.ks_test(jb.Weibull, jb.data.type2(times[:55], 60), bootstrap=199).pvalue == 1 / 200


def test_samples_without_a_fit_are_counted():
    data = jb.data.from_events([0.4, 0.9, 1.0], [1, 1, 0], counts=[1, 1, 50])
    found = jb.ks_test(jb.Weibull, data, bootstrap=400)
    assert list(found.failures) == ["NO_MAXIMUM"]
    assert stats.binomtest(found.failures["NO_MAXIMUM"], 400, (50 / 52) ** 52).pvalue > 0.001
    assert found.rows()[0]["failed"] == found.failures["NO_MAXIMUM"]
    assert "have no fit" in found.note


def test_samples_that_run_to_a_limit_are_fitted_by_it():
    found = jb.ks_test(jb.Lomax, np.random.default_rng(3).pareto(3.0, 20), bootstrap=99)
    assert found.at_limit > 5
    assert found.failures == {}


def test_the_seed_decides():
    p = [jb.ks_test(jb.Weibull, TIMES, bootstrap=199, seed=seed).pvalue for seed in (0, 0, 1)]
    assert p[0] == p[1] != p[2]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((jb.Weibull, jb.data.records([1, 2, 3])), {}, "records"),
        ((jb.Weibull, jb.data.censored([1, 2], intervals=[(1, 3)])), {}, "same times"),
        ((TRUTH, jb.data.censored([], right=[1, 2])), {}, "at least one failure"),
        ((jb.Weibull, [1.0, 2.0]), {}, "more distinct times"),
        ((TRUTH, TIMES, {"shape": 1.0}), {}, "fixed is for a family"),
        ((jb.Weibull([1.0, 2.0], 1.0), TIMES), {}, "one valid number"),
        (("Weibull", TIMES), {}, "expected a family"),
        ((jb.Weibull, TIMES), {"bootstrap": 0}, "bootstrap"),
        ((jb.Weibull, TIMES), {"seed": 0.5}, "seed"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(jb.DataError, match=message):
        jb.ks_test(*arguments, **options)


if __name__ == "__main__":  # the table of sizes in docs/goodness-of-fit.md
    for name, design in DESIGNS.items():
        rng = np.random.default_rng(1)
        tests = [
            jb.ks_test(jb.Weibull, design(rng, 1.5), bootstrap=99, seed=i) for i in range(2000)
        ]
        print(name, [f"{np.mean([t.pvalue <= level for t in tests]):.1%}" for level in (0.05, 0.1)])
