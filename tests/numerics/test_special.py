import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxburr.numerics import normal, special

WIDE = np.concatenate([10.0 ** np.linspace(-300, 300, 41), np.linspace(0.01, 3, 60)])
SIGNED = np.concatenate([np.linspace(-700, 700, 41), np.linspace(-45, 45, 60)])
CASES = [
    (special.log, mp.log, WIDE),
    (special.exp, mp.exp, SIGNED),
    (special.log1p, mp.log1p, np.concatenate([WIDE, -WIDE[WIDE < 1]])),
    (special.softplus, lambda z: mp.log1p(mp.exp(z)), SIGNED),
    (special.log_softplus, lambda z: mp.log(mp.log1p(mp.exp(z))), SIGNED),
    (special.log_expm1, lambda x: x + mp.log(-mp.expm1(-x)), WIDE),
    (special.log1mexp, lambda x: mp.log(-mp.expm1(x)), -WIDE[WIDE < 100]),
    (special.exprel, lambda x: mp.expm1(x) / x, WIDE[WIDE < 700]),
    (special.log1prel, lambda x: mp.log1p(x) / x, WIDE),
    (normal.log_sf, lambda z: mp.log(mp.ncdf(-z)), np.linspace(-9, 300, 101)),
    (normal.log_hazard, lambda z: mp.log(mp.npdf(z) / mp.ncdf(-z)), np.linspace(-50, 300, 101)),
]


@pytest.mark.parametrize(("ours", "exact", "x"), CASES, ids=[c[0].__name__ for c in CASES])
def test_values_agree_with_mpmath(ours, exact, x):
    with mp.workdps(80):
        expected = [float(exact(mp.mpf(v))) for v in x]
    np.testing.assert_allclose(ours(x), expected, rtol=3e-14)


def test_log_at_the_edges():
    values = special.log(np.array([0.0, -1.0, np.inf, np.nan, 1.0]))
    np.testing.assert_array_equal(values, [-np.inf, np.nan, np.inf, np.nan, 0.0])


def test_softplus_is_smooth_at_zero():
    first = jax.grad(special.softplus)
    assert (first(0.0), jax.grad(first)(0.0)) == (0.5, 0.25)


@given(st.floats(-600, 6))
def test_swapping_tails_twice_changes_nothing(x):
    assert special.swap_tails(special.swap_tails(x)) == pytest.approx(x, rel=1e-12, abs=1e-12)


@given(st.floats(-300, 5))
def test_normal_tail_inverts(exponent):
    log_p = -(10.0**exponent)
    assert normal.log_sf(normal.inverse_log_sf(log_p)) == pytest.approx(log_p, rel=1e-11, abs=0)


@given(st.floats(0, 14), st.floats(-0.9, 5))
def test_gamma_ratio_does_not_cancel(exponent, shift):
    with mp.workdps(50):
        expected = float(mp.loggamma(mp.mpf(10.0**exponent) + shift) - mp.loggamma(10.0**exponent))
    assert special.log_gamma_ratio(10.0**exponent, shift) == pytest.approx(expected, abs=1e-12)
