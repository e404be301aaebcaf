import numpy as np
import pytest
from oracles import Box
from scipy import optimize, stats

import jaxburr as jb
from jaxburr import Status, priors

TIMES = np.array([0.05, 0.2, 0.3, 0.9, 1.1, 2.5, 7.0, 30.0])


def test_per_unit_gamma_mixing_of_exponentials_is_a_lomax_fit():
    eb = jb.empirical_bayes(jb.Exponential, TIMES, priors.Gamma(1, 1), marginal="per_unit")
    cost = lambda u: -stats.lomax(np.exp(u[0]), scale=np.exp(u[1])).logpdf(TIMES).sum()
    best = optimize.fmin(cost, [0, 0], xtol=1e-10, ftol=1e-14, disp=0)
    np.testing.assert_allclose([eb.prior.shape, eb.prior.rate], np.exp(best), rtol=1e-6)
    assert eb.log_marginal == pytest.approx(-cost(best))


def test_a_prior_that_can_shrink_to_a_point_has_no_joint_maximum():
    prior = {"rate": priors.Gamma(3, 1)}
    with pytest.raises(jb.EstimationError, match="no finite maximum") as raised:
        jb.empirical_bayes(jb.Exponential, TIMES, prior)
    assert raised.value.status is Status.NO_MAXIMUM
    held = jb.empirical_bayes(jb.Exponential, TIMES, prior, hold="shape").prior["rate"]
    np.testing.assert_allclose([held.shape, held.rate], [3, 3 * TIMES.mean()], rtol=1e-10)


@pytest.mark.parametrize("marginal", ["joint", "per_unit"])
def test_a_prior_that_is_not_conjugate(marginal):
    def cost(mu):
        groups = [TIMES] if marginal == "joint" else TIMES[:, None]
        log_f = lambda t: lambda u: len(t) * u - t.sum() * np.exp(u) + stats.norm(mu).logpdf(u)
        return -sum(Box(log_f(t), (-12, 10, 40)).log_integral for t in groups)

    eb = jb.empirical_bayes(
        jb.Exponential, TIMES, {"rate": priors.LogNormal(0, 1)}, None, marginal, hold="rate.sigma"
    )
    assert eb.prior["rate"].mu == pytest.approx(optimize.brent(cost, tol=1e-10), abs=1e-6)


def test_bad_requests():
    with pytest.raises(jb.DataError, match="cannot hold 'scale'"):
        jb.empirical_bayes(jb.Exponential, TIMES, priors.Gamma(1, 1), hold="scale")
    with pytest.raises(jb.DataError, match="proper prior"):
        jb.empirical_bayes(jb.Exponential, TIMES, priors.Jeffreys())
