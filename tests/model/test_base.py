"""Inference asks a model for its distribution, and never whether it is a family."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.model.base import Model


class ByMedian(Model):
    shape: float = jb.positive()
    median: float = jb.positive(unit=1)

    def at(self, row):
        return jb.Weibull(self.shape, self.median / jnp.log(2.0) ** (1 / self.shape))


R = jb.Reliability(0.5)


def test_a_model_has_the_fit_and_the_intervals_of_its_distribution(wingo):
    ours, plain = jb.mle(ByMedian, wingo), jb.mle(jb.Weibull, wingo)
    assert ours.dist.median == pytest.approx(
        float(plain.estimate(jb.Quantile(0.5)).value), rel=1e-9
    )
    assert ours.interval(R).lower == pytest.approx(float(plain.interval(R).lower), rel=1e-8)


def test_a_model_has_a_posterior_and_predictions(wingo):
    # With shape 1, the prior 1 / median is the prior 1 / rate.
    ours = jb.posterior(ByMedian, wingo, jb.priors.Jeffreys(), fixed={"shape": 1.0})
    plain = jb.posterior(jb.Exponential, wingo, jb.priors.Jeffreys())
    assert ours.estimate(R).value == pytest.approx(float(plain.estimate(R).value), rel=1e-9)
    medians = [post.predict().quantile(0.5).value for post in (ours, plain)]
    assert medians[0] == pytest.approx(float(medians[1]), rel=1e-9)


def test_a_model_goes_through_a_study():
    truth = ByMedian(2.0, 1.0)
    ours, plain = (
        jb.Study(x, jb.schemes.Type2(20, 15), {"R": R}, {"m": jb.MLE()}).run(50).estimates["R"]["m"]
        for x in (truth, truth.at({}))
    )
    np.testing.assert_allclose(ours, plain, rtol=1e-8)
