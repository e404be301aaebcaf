import numpy as np
import pytest
from scipy import stats

import jaxburr as jb
from jaxburr.bayes.posterior import solver_of
from jaxburr.bayes.sketch import sketch_quantiles
from jaxburr.model.functionals import as_functional

PS = np.array([0.005, 0.025, 0.5, 0.9])


def sketch(post, phi):
    return sketch_quantiles(solver_of(post).state(), as_functional(phi, post.family), PS)


def test_a_gamma_posterior_is_within_the_stated_error():
    post = jb.posterior(jb.Exponential, [1.0, 2.0, 3.0], jb.priors.Gamma(2, 1), method="quadrature")
    values, errors = sketch(post, "rate")
    # The logarithm of this posterior has a standard deviation of 0.47.
    assert np.all(np.abs(np.log(values / stats.gamma.ppf(PS, 5, scale=1 / 7))) < 0.47 * errors)
    assert errors.max() < 0.01


@pytest.mark.parametrize("phi", ["c", jb.Hazard(0.1)])
def test_three_parameters_agree_with_the_exact_cuts(wingo, phi):
    post = jb.posterior(jb.Burr12Scaled, wingo)
    values, errors = sketch(post, phi)
    np.testing.assert_allclose(values, post.quantile(phi, PS).value, rtol=1e-4)
    assert errors.max() < 0.01


@pytest.mark.parametrize("phi", [jb.MeanLife(), lambda d: 0 * d.k + 1])
def test_it_declines_what_is_infinite_or_constant(wingo, phi):
    assert np.all(sketch(jb.posterior(jb.Burr12, wingo), phi)[1] == np.inf)
