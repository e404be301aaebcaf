import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxburr as jb
from jaxburr.planning import demonstration, information, sample_size
from jaxburr.schemes import ByRow, Hybrid, Type1, Type2

WEIBULL, B10 = jb.Weibull(2.0, 1000.0), jb.Quantile(0.1)


@given(st.floats(1.05, 5.0), st.floats(0.1, 3.0))
def test_an_exponential_needs_the_failures_of_its_closed_form(factor, time):
    found = sample_size(
        jb.Exponential(1.0), "rate", lambda n: Type1(n, time), factor=factor, level=0.9
    )
    failures = (stats.norm.ppf(0.95) / np.log(factor)) ** 2
    assert found.n == math.ceil(failures / -np.expm1(-time))
    assert found.scheme == Type1(found.n, time)
    assert found.standard_error == pytest.approx(found.failures**-0.5)


@pytest.mark.parametrize(
    ("scheme", "goal"),
    [(lambda n: Type2(n, n // 4), 70.0), (lambda n: Type2(n, 10), 64.0)],
    ids=["rounded", "with a minimum"],
)
def test_no_smaller_sample_would_do(scheme, goal):
    gradient = float(WEIBULL.ppf(0.1)) * np.array([-np.log(-np.log(0.9)) / 4, 1 / 1000])
    variance = lambda n: gradient @ np.linalg.solve(information(WEIBULL, scheme(n)), gradient)
    expected = next(n for n in range(10, 200) if variance(n) <= goal**2)
    assert sample_size(WEIBULL, B10, scheme, standard_error=goal).n == expected


def test_a_simulated_scheme_and_a_design_with_rows(adhesive):
    exact = sample_size(jb.Exponential(1.0), "rate", lambda n: Type1(n, 1.0), standard_error=0.25)
    found = sample_size(
        jb.Exponential(1.0), "rate", lambda n: Hybrid(n, n, 1.0), standard_error=0.25
    )
    assert (found.method, exact.n) == ("simulation", 26)
    assert abs(found.n - 26) <= 1

    def scheme(n):
        low = round(n * 212 / 300)
        return ByRow(
            [({"celsius": 95}, Type1(low, 183.0)), ({"celsius": 120}, Type1(n - low, 183.0))]
        )

    factor = math.exp(0.379751 * stats.norm.ppf(0.975))
    assert sample_size(adhesive, jb.At(B10, {"celsius": 50}), scheme, factor=factor).n == 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": lambda n: Type2(n, 10), "factor": 1.2}, "out of reach.*least found is 59.8"),
        ({"factor": 1.2, "max_units": 50}, "out of reach with up to 50 units"),
        ({"scheme": lambda n: Type1(n, -1.0), "factor": 1.2}, "time of Type1"),
        ({"scheme": lambda n: Type1(n, 1e-200), "factor": 1.2}, "singular"),
        ({"scheme": Type1(5, 1.0), "factor": 1.2}, "function of the number of units"),
        ({}, "one of standard_error and factor"),
        ({"factor": 1.2, "standard_error": 1.0}, "one of standard_error and factor"),
        ({"factor": 0.2}, "factor must be above 1"),
    ],
)
def test_unreachable_precisions_are_named(options, message):
    with pytest.raises(jb.DataError, match=message):
        sample_size(WEIBULL, B10, **options)


def test_success_runs_have_their_well_known_lengths():
    cases = {(0.9, 0.9): 22, (0.95, 0.95): 59, (0.99, 0.95): 299, (0.5, 0.75): 2}
    assert {case: demonstration(1.0, *case).units for case in cases} == cases
    assert [row["units"] for row in demonstration(1.0, 0.9, 0.9).rows()] == [22, 38, 52, 65]


@given(st.floats(0.5, 0.999), st.floats(0.5, 0.99), st.integers(0, 6), st.floats(0.3, 3.0))
def test_a_product_that_just_fails_the_requirement_seldom_passes(
    reliability, confidence, failures, stretch
):
    asked = {"failures": failures, "truth": WEIBULL}
    passing = lambda n, time: stats.binom.cdf(failures, n, 1 - reliability ** ((time / 200) ** 2))
    test = demonstration(200, reliability, confidence, time=200 * stretch, **asked)
    assert 1 - passing(test.units, test.time) == pytest.approx(test.confidence)
    assert 1 - passing(test.units - 1, test.time) < confidence <= test.confidence + 1e-12
    chance = stats.weibull_min.cdf(test.time, 2, scale=1000)
    assert test.chance_to_pass == pytest.approx(stats.binom.cdf(failures, test.units, chance))

    shortest = demonstration(200, reliability, confidence, units=test.units, **asked)
    assert passing(test.units, shortest.time) == pytest.approx(1 - confidence)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 300}, "needs the shape"),
        ({"units": 3, "failures": 3, "truth": WEIBULL}, "3 units cannot fail"),
        ({"units": 3, "time": 1.0, "truth": WEIBULL}, "units or time"),
        ({"time": 1e-3, "truth": WEIBULL}, "over 1,000,000 units"),
        ({"reliability": 90}, "between 0 and 1"),
        ({"units": 2, "truth": jb.cured(jb.Exponential)(1.0, 0.8)}, "no time is long enough"),
        ({"units": 2, "truth": jb.cured(jb.Exponential)(1.0, 0.95)}, "never falls"),
    ],
)
def test_impossible_demonstrations_are_named(options, message):
    with pytest.raises(jb.DataError, match=message):
        demonstration(**{"life": 200, "reliability": 0.9} | options)
