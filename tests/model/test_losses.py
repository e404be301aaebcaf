import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxburr as jb
from jaxburr import losses
from jaxburr.model.losses import as_loss

solve = jax.jit(lambda a, d, linex, mean: losses.Squarex(a, d).combine(linex, mean))


@settings(max_examples=150)
@given(st.floats(-9, 3), st.sampled_from([-1, 1]), st.floats(-9, 9), st.floats(1e-9, 30))
def test_squarex_solves_its_equation_for_any_a_and_d(log_a, sign, log_d, gap):
    a, d, mean = sign * 10.0**log_a, 10.0**log_d, 1 + sign * gap
    x = float(solve(a, d, 1.0, mean))
    with mp.workdps(50):
        equation = lambda v: a * mp.expm1(a * (mp.mpf(v) - 1)) + 2 * d * (mp.mpf(v) - mean)
        assert equation(x - 1e-12) < 0 < equation(x + 1e-12)


def test_squarex_at_its_limits():
    assert solve(2.0, 0.0, 1.0, 1.5) == 1.0
    assert solve(0.0, 3.0, 1.5, 1.5) == solve(0.0, 0.0, 1.5, 1.5) == 1.5


@pytest.mark.parametrize(
    "loss",
    [
        losses.SquaredError(),
        losses.Linex(-1.5),
        losses.Squarex(2, 0.7),
        losses.Absolute(),
        losses.Pinball(0.2),
        losses.SquaredLog(),
        losses.Entropy(),
        losses.Entropy(-0.6),
        losses.Precautionary(),
    ],
    ids=repr,
)
def test_each_estimate_minimises_the_risk_of_its_own_loss(loss):
    post = jb.posterior(jb.Exponential, [1.0, 2.0, 0.5], {"rate": jb.priors.Gamma(3, 1)})
    law, compiled = stats.gamma(6, scale=1 / 4.5), jax.jit(loss.__call__)
    z, w = np.polynomial.legendre.leggauss(100)

    def risk(e):
        halves = [(e * (z + 1) / 2, w * e / 2), (e + 15 * (z + 1), w * 15)]
        return sum((weight * law.pdf(x)) @ np.asarray(compiled(e, x)) for x, weight in halves)

    best = optimize.minimize_scalar(risk, bounds=(0.3, 4), options={"xatol": 1e-10}).x
    assert post.estimate("rate", loss).value == pytest.approx(best, rel=3e-7)


def test_linex_loss_keeps_its_digits_near_zero():
    assert losses.Linex(1e-9)(2.0, 1.0) == pytest.approx(5e-19, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: losses.Linex(np.nan),
        lambda: losses.Squarex(1, -1),
        lambda: losses.Pinball(1),
        lambda: losses.Linex("5"),
        lambda: losses.Custom(3),
        lambda: as_loss(losses.Linex),
    ],
)
def test_bad_losses_are_refused(make):
    with pytest.raises(jb.DataError):
        make()
