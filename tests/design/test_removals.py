import itertools
import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxburr as jb
from jaxburr.design.removals import exhaustive, search
from jaxburr.planning import best_removals, information
from jaxburr.schemes import Progressive

WEIBULL = jb.Weibull(2.0, 10.0)
CRITERIA = {
    "det": "determinant",
    "trace": "trace",
    "var_ln_b10": lambda d: jnp.log(d.ppf(0.1)),
    # The variance of mu + z sigma, averaged over z, has parts from z's mean and from its spread.
    "integrated_var_ln_quantile": lambda d: jnp.stack(
        [d.mu - np.euler_gamma * d.sigma, np.pi / 6**0.5 * d.sigma]
    ),
}


class Redundant(jb.Family):
    a: float = jb.positive()
    b: float = jb.positive()

    def logsf(self, t):
        return -self.a * self.b * t


def every_plan(n, m):
    return [x for x in itertools.product(range(n - m + 1), repeat=m) if sum(x) == n - m]


def at_risk(removed):
    return np.cumsum(np.add(removed, 1)[::-1])[::-1]


@pytest.mark.parametrize("case", range(5))
@pytest.mark.parametrize("family", ["weibull", "burr12"])
def test_the_reference_plans_come_out(reference, log_weibull, family, case):
    expected = reference["progressive_type2"][family]["results"][case]
    truth = log_weibull if family == "weibull" else jb.Burr12(c=3.0, k=2.0)
    for key in CRITERIA.keys() & expected.keys():
        plan, own = best_removals(truth, expected["n"], expected["m"], CRITERIA[key]), expected[key]
        assert (plan.search, plan.searched) == ("exhaustive", expected["plans"])
        assert plan.scheme == Progressive(own["R"])
        found = plan.value, plan.runners_up[0].value, plan.type2.value
        assert found == pytest.approx((own["value"], own["second_best"], own["type2"]), rel=1e-6)
    entries = information(truth, Progressive(expected["det"]["R"]))[np.triu_indices(2)]
    in_order = entries if family == "weibull" else entries[::-1]
    assert in_order == pytest.approx(expected["information_of_det_plan"], rel=1e-6)


@given(st.integers(1, 5), st.integers(0, 3), st.floats(0, 1))
def test_the_search_ranks_plans_as_scoring_each_does(m, spare, share):
    """A Lomax life is exp(x / k) - 1 at the cumulative hazard x, so its mean is a product."""
    truth, plans = jb.Burr12(1.0, 2.0), every_plan(m + spare, m)
    values = [np.trace(np.linalg.inv(information(truth, Progressive(x)))) for x in plans]
    durations = [np.prod(at_risk(x) / (at_risk(x) - 1 / 2)) - 1 for x in plans]
    limit = min(durations) + share * np.ptp(durations) + 1e-8
    expected = sorted(x for x in zip(values, durations, plans, strict=True) if x[1] <= limit)

    plan = best_removals(truth, m + spare, m, "trace", max_duration=limit, runners_up=99)
    rows = plan.rows()[:-1]
    assert [row["removed"] for row in rows] == [x[2] for x in expected]
    figures = [(row["value"], row["duration"]) for row in rows]
    np.testing.assert_allclose(figures, [x[:2] for x in expected], rtol=1e-8)
    assert plan.type2.efficiency == pytest.approx(plan.value / values[0])

    pairs = list(zip(values, durations, strict=True))
    beaten = lambda v, d: any(a < v and b <= d for a, b in pairs)
    front = {x for x, pair in zip(plans, pairs, strict=True) if not beaten(*pair)}
    assert {x.removed for x in plan.frontier()} == front


def test_three_parameters_and_a_known_one():
    truth = jb.Burr12Scaled(2.0, 1.5, 100.0)
    for fixed in (None, "k"):
        matrices = {x: information(truth, Progressive(x), fixed=fixed) for x in every_plan(7, 4)}
        values = {x: 1 / np.linalg.det(matrix) for x, matrix in matrices.items()}
        plan = best_removals(truth, 7, 4, fixed=fixed)
        assert plan.removed == min(values, key=values.get)
        assert plan.value == pytest.approx(values[plan.removed], rel=1e-8)
        ratio = plan.type2.efficiency ** (2 if fixed else 3)
        assert ratio == pytest.approx(plan.value / values[0, 0, 0, 3])


def test_where_all_plans_are_alike_the_shortest_wins():
    plan = best_removals(jb.Exponential(0.5), 20, 6, "rate")
    assert plan.removed == (0, 0, 0, 0, 0, 14)
    assert (plan.value, plan.duration) == pytest.approx((0.25 / 6, sum(2 / np.arange(15, 21))))


def test_a_plan_that_waits_for_a_heavy_tail_has_no_mean_duration():
    truth = jb.Burr12(1.0, 0.45)
    free, limited = (best_removals(truth, 12, 4, max_duration=x) for x in (None, 1e6))
    assert (free.removed[-1] < 2, free.duration) == (True, math.inf)
    assert best_removals(jb.Burr12(0.3, 0.01), 12, 4).type2.duration == math.inf
    rates = at_risk(limited.removed)
    assert limited.removed[-1] == 2
    assert limited.duration == pytest.approx(np.prod(rates / (rates - 1 / 0.45)) - 1, rel=1e-8)


@pytest.mark.parametrize(("criterion", "limit"), [("determinant", None), ("trace", 9.0)])
def test_the_local_search_finds_what_the_exhaustive_one_does(monkeypatch, criterion, limit):
    expected = best_removals(WEIBULL, 24, 10, criterion, max_duration=limit)
    monkeypatch.setattr(exhaustive, "is_quick", lambda *_: False)
    monkeypatch.setattr(search, "_QUICK", 1e7)
    found = best_removals(WEIBULL, 24, 10, criterion, max_duration=limit)
    assert (found.search, found.removed) == ("local", expected.removed)
    assert found.searched < expected.searched / 100


def test_a_large_search_is_local_and_says_so():
    plan = best_removals(WEIBULL, 120, 40, jb.Quantile(0.1))
    assert "search was local" in str(plan)
    gradient = float(WEIBULL.ppf(0.1)) * np.array([-np.log(-np.log(0.9)) / 4, 1 / 10])
    variance = lambda x: gradient @ np.linalg.solve(information(WEIBULL, Progressive(x)), gradient)
    assert plan.value == pytest.approx(variance(plan.removed), rel=1e-8)
    assert all(plan.value <= variance(80 * x) * (1 + 1e-9) for x in np.eye(40))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: best_removals(WEIBULL, 5, 6), "m = 6 failures cannot be observed among n = 5"),
        (lambda: best_removals(WEIBULL, 5, 0), "m must be a whole number"),
        (lambda: best_removals(WEIBULL, 5000, 2000), "the search takes up to"),
        (lambda: best_removals(WEIBULL, 9, 3, "det"), "'determinant', 'trace', a parameter"),
        (lambda: best_removals(WEIBULL, 9, 3, max_duration=1), "Type-II, is expected to last 5.9"),
        (lambda: best_removals(WEIBULL, 9, 3, max_duration=-1), "above 0"),
        (lambda: best_removals(WEIBULL, 9, 3, "shape", fixed="shape"), "does not change"),
        (lambda: best_removals(jb.Burr12(1.0, 0.5), 9, 3, jb.MeanLife()), "not finite"),
        (lambda: best_removals(Redundant(1.0, 2.0), 9, 3), "singular.*tell a and b apart"),
    ],
)
def test_impossible_requests_are_named(call, message):
    with pytest.raises(jb.DataError, match=message):
        call()
