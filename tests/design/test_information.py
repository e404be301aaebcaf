import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxburr as jb
from jaxburr.planning import information
from jaxburr.schemes import ByGroup, ByRow, Complete, Hybrid, Progressive, Records, Type1, Type2

WEIBULL = jb.Weibull(2.0, 10.0)


class Kumaraswamy(jb.Family):
    a: float = jb.positive()
    b: float = jb.positive()

    def support(self):
        return 0.0, 1.0

    def logsf(self, t):
        return self.b * jnp.log1p(-(t**self.a))


class Step(jb.Family):
    early: float = jb.positive()
    late: float = jb.positive()
    change: float = jb.positive()

    def logsf(self, t):
        later = self.early * self.change + self.late * (t - self.change)
        return -jnp.where(t < self.change, self.early * t, later)


def alternating_sums(removed):
    """The literature's formula for the log-Weibull, with enough digits for it."""
    with mpmath.workdps(30 + 2 * len(removed)):
        rates = np.cumsum(np.add(removed, 1)[::-1])[::-1].tolist()
        means = [1 - mpmath.euler - mpmath.log(rate) for rate in rates]
        weights, totals = [], [0] * len(rates)
        for rate in rates:
            weights = [w * rate / (rate - r) for w, r in zip(weights, rates, strict=False)]
            weights.append(1 - mpmath.fsum(weights))
            totals[: len(weights)] = [a + b for a, b in zip(totals, weights, strict=False)]
        first = float(mpmath.fdot(totals, means))
        second = float(mpmath.fdot(totals, [x * x + mpmath.pi**2 / 6 for x in means]))
    return np.array([[len(rates), first], [first, second]])


def agrees(exact, simulated):
    assert (exact.method, simulated.method) == ("quadrature", "simulation")
    assert np.all(np.diag(simulated.error) < 0.04 * np.diag(exact))
    assert np.all(np.abs(exact - simulated) <= 4 * simulated.error + 1e-12)
    assert simulated.failures == pytest.approx(exact.failures, rel=0.02)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=12))
def test_any_progressive_plan_has_the_value_of_the_alternating_sums(log_weibull, removed):
    found = information(log_weibull, Progressive(removed))
    np.testing.assert_allclose(found, alternating_sums(removed), rtol=1e-10, atol=1e-10)
    assert found.failures == pytest.approx(len(removed), rel=1e-10)


def test_hundreds_of_failures_keep_their_digits(log_weibull):
    removed = np.random.default_rng(0).integers(0, 6, 300)
    found, exact = information(log_weibull, Progressive(removed)), alternating_sums(removed)
    np.testing.assert_allclose(found, exact, rtol=1e-10)
    assert np.all(found.error < 1e-8 * np.abs(exact))


@pytest.mark.parametrize(("n", "r"), [(1, 1), (12, 5), (400, 150), (10**6, 4)])
def test_type2_has_that_value_too(log_weibull, n, r):
    exact = alternating_sums([0] * (r - 1) + [n - r])
    np.testing.assert_allclose(information(log_weibull, Type2(n, r)), exact, rtol=1e-9)


def test_complete_samples_have_their_closed_forms():
    gamma = [[special.polygamma(1, 0.3), 1 / 2], [1 / 2, 0.3 / 4]]
    np.testing.assert_allclose(information(jb.Gamma(0.3, 2.0), Complete(7)) / 7, gamma, rtol=1e-9)
    found = information(jb.Lognormal(3.0, 0.5), Complete(1))
    np.testing.assert_allclose(found, np.diag([4.0, 8.0]), atol=1e-9)


@pytest.mark.parametrize("time", [1e-3, 4.0, 60.0])
def test_type1_is_the_variance_of_scipys_score(time):
    def score(log_density, t):
        steps = 1e-5 * np.diag([2.0, 10.0])
        at = lambda x: log_density(t, 2.0 + x[0], scale=10.0 + x[1])
        return np.array([(at(h) - at(-h)) / (2 * h.max()) for h in steps])

    dist, square = stats.weibull_min, lambda x: np.outer(x, x)
    failing = lambda u: square(score(dist.logpdf, time * u**4)) * dist.pdf(time * u**4, 2, scale=10)
    failed = integrate.quad_vec(lambda u: 4 * time * u**3 * failing(u), 0, 1, epsrel=1e-7)[0]
    exact = failed + square(score(dist.logsf, time)) * dist.sf(time, 2, scale=10)
    found = information(WEIBULL, Type1(30, time))
    np.testing.assert_allclose(found, 30 * exact, rtol=1e-6)
    assert found.failures == pytest.approx(30 * dist.cdf(time, 2, scale=10), rel=1e-10)


@pytest.mark.parametrize(
    "scheme",
    [Complete(8), Type1(8, 0.5), Type2(8, 3), Progressive([3, 0, 2, 1]), Progressive([2, 0, 1], 3)],
    ids=repr,
)
def test_a_users_family_matches_the_simulated_covariance_of_its_score(scheme):
    truth = Kumaraswamy(2.0, 3.0)
    agrees(information(truth, scheme), information(truth, scheme, method="simulation"))


def test_that_covariance_is_the_one_of_a_test_run_by_hand():
    rng, removed, a, b = np.random.default_rng(1), [3, 0, 2, 1], 2.0, 3.0
    lives, scores = (1 - rng.random((40_000, 10)) ** (1 / b)) ** (1 / a), 0.0
    for count in removed:
        lives = np.sort(lives)
        t, lives = lives[:, 0], rng.permuted(lives[:, 1:], axis=1)[:, count:]
        by_a = 1 / a + np.log(t) * (1 - (b * (count + 1) - 1) * t**a / (1 - t**a))
        scores += np.array([by_a, 1 / b + (count + 1) * np.log1p(-(t**a))])
    found = information(Kumaraswamy(a, b), Progressive(removed))
    np.testing.assert_allclose(found, np.cov(scores), rtol=0.04)


def test_other_schemes_are_simulated_with_their_error():
    found = information(jb.Exponential(2.0), Records(5))
    assert found.method == "simulation"
    assert abs(found[0, 0] - 5 / 4) < 4 * found.error[0, 0] < 0.1
    agrees(information(WEIBULL, Type2(8, 5)), information(WEIBULL, Hybrid(8, 5, 1e3)))
    errors = [
        (x - 5 / 4).item() / x.error.item()
        for seed in range(40)
        for x in [information(jb.Exponential(2.0), Records(5), replications=2000, seed=seed)]
    ]
    assert 0.7 < np.std(errors) < 1.4


def test_a_threshold_has_its_closed_form_until_its_information_is_infinite():
    shifted = jb.shifted(jb.Weibull)
    for shape in (2.1, 3.0):
        found = information(shifted(shape, 1.0, 1.0), Complete(1))
        assert found[2, 2] == pytest.approx((shape - 1) ** 2 * special.gamma(1 - 2 / shape), 1e-7)
    for shape, why in ((2.0, "infinite"), (0.7, "infinite"), (1.0, "mean of its score")):
        with pytest.raises(jb.DataError, match=f"does not hold for threshold.*{why}"):
            information(shifted(shape, 1.0, 1.0), Complete(1))
    known = information(shifted(2.0, 10.0, 1.0), Type1(9, 6.0), fixed="threshold")
    assert known.parameters == ("shape", "scale")
    np.testing.assert_allclose(known, information(WEIBULL, Type1(9, 5.0)), rtol=1e-8)
    assert not information(shifted(3.0, 1.0, 1.0), Type1(9, 0.5)).any()


def test_a_jump_of_the_hazard_is_integrated_and_its_place_is_refused():
    truth, early = Step(0.5, 2.0, 0.7), -np.expm1(-0.35)
    found = information(truth, Complete(1), fixed={"change": 0.7})
    np.testing.assert_allclose(found, np.diag([early / 0.25, (1 - early) / 4]), atol=1e-7)
    with pytest.raises(jb.DataError, match="does not hold for change"):
        information(truth, Complete(1))


def test_units_that_never_fail_count_as_survivors():
    found = information(jb.cured(jb.Exponential)(2.0, 0.3), Complete(10))
    np.testing.assert_allclose(found, np.diag([7 / 4, 10 / 0.21]), atol=1e-8)
    assert found.failures == pytest.approx(7)


def test_groups_and_modes_add_their_own_blocks():
    values = {"shape[x]": 2.0, "scale[x]": 10.0, "shape[y]": 1.0, "scale[y]": 3.0}
    schemes = {"x": Type2(9, 4), "y": Progressive([1, 2])}
    found = information(jb.Groups(jb.Weibull, by="group")(values), ByGroup(schemes))
    own = [found.parameters.index(name) for name in ("shape[x]", "scale[x]")]
    np.testing.assert_allclose(found[np.ix_(own, own)], information(WEIBULL, Type2(9, 4)))
    assert np.count_nonzero(found) == 8

    system = jb.Competing({"a": jb.Exponential, "b": jb.Exponential})(
        {"a.rate": 1.0, "b.rate": 3.0}
    )
    found = information(system, Type2(9, 4))
    np.testing.assert_allclose(found, np.diag([1.0, 1 / 3]), atol=1e-10)
    agrees(found, information(system, Type2(9, 4), method="simulation"))


def test_a_regression_matches_its_simulated_score(adhesive):
    design = ByRow([({"celsius": 100}, Type1(6, 183.0)), ({"celsius": 120}, Progressive([2, 1]))])
    agrees(information(adhesive, design), information(adhesive, design, method="simulation"))
    with pytest.raises(jb.DataError, match=r"reads 'celsius'.*ByRow"):
        information(adhesive, Complete(3))


def test_the_result_is_an_array_whose_labels_go_no_further():
    found = information(WEIBULL, Complete(3))
    assert pickle.loads(pickle.dumps(found)).parameters == ("shape", "scale")
    assert {type(x) for x in (np.linalg.inv(found), 2 * found, found[:1])} == {np.ndarray}
    assert isinstance(found.sum(), float)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: information(jb.Weibull, Complete(3)), "planning values.*the family Weibull"),
        (lambda: information(jb.Weibull([1.0, 2.0], 1.0), Complete(3)), "one valid number"),
        (lambda: information(WEIBULL, 3), "scheme must be"),
        (lambda: information(WEIBULL, Records(3), method="quadrature"), "method='simulation'"),
        (lambda: information(WEIBULL, Complete(3), fixed="c"), "no parameter 'c'"),
        (lambda: information(WEIBULL, Complete(3), fixed={"shape": 3}), "the truth has 2"),
        (lambda: information(WEIBULL, Complete(3), fixed=["shape", "scale"]), "every parameter"),
        (lambda: information(WEIBULL, Hybrid(8, 5, 1e-5)), "no unit failed"),
        (lambda: jax.jit(lambda x: information(jb.Weibull(x, 1.0), Complete(3)))(1.0), "outside"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(jb.DataError, match=message):
        call()
