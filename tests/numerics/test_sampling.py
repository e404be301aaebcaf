import jax
import numpy as np
import pytest
from scipy import stats

from jaxburr.numerics.sampling import cloud, frames, pareto, sobol


def test_scores():
    p = np.concatenate([np.geomspace(1e-13, 0.49, 200), np.linspace(0.51, 0.9999, 200)])
    np.testing.assert_allclose(jax.jit(sobol.score)(p), stats.norm.ppf(p), rtol=2e-9)


def test_each_scramble_keeps_the_strata_and_is_uniform():
    points = stats.norm.cdf(
        jax.jit(sobol.sobol_scores, static_argnums=(1, 2, 3))(jax.random.key(0), 5, 400, 64)
    )
    points = points.reshape(5, 400, 64)
    assert np.all(np.sort(np.floor(64 * points)) == np.arange(64))
    assert np.all(np.sort(np.floor(8 * points[0]) * 8 + np.floor(8 * points[1])) == np.arange(64))
    assert stats.kstest(points[:, :, 7].ravel(), "uniform").pvalue > 0.01


def test_pareto_shapes():
    shapes, p = np.array([-0.3, 0.2, 0.6, 1.0]), (np.arange(20_000) + 0.5) / 20_000
    samples = stats.genpareto(shapes[:, None]).ppf(p)
    np.testing.assert_allclose(jax.jit(jax.vmap(pareto.pareto_shape))(samples), shapes, atol=0.03)


def test_whitening_is_the_inverse_of_cholesky():
    matrix = np.cov(np.random.default_rng(0).normal(size=(7, 20)))
    expected = np.linalg.inv(np.linalg.cholesky(matrix)).T
    assert np.asarray(jax.jit(frames.whitener)(matrix)) == pytest.approx(expected, abs=1e-12)


def test_picks_follow_their_weights():
    weights = np.array([0.0, 3.0, 0.0, 1.0, 4.0, 0.0])
    picks = jax.jit(cloud.pick, static_argnums=2)(jax.random.key(0), weights, 8000)
    counts = np.bincount(picks, minlength=6)
    assert np.all(np.abs(counts - 1000 * weights) <= 4 * np.sqrt(1000 * weights))


def test_ordering():
    values = np.array([1e100, 3.0, -0.0, -2.5, 3.0001, 0.0, -1e100, 1e-3, -2.6])
    for each in (values, 1e9 + values[1:6]):
        np.testing.assert_array_equal(each[jax.jit(cloud.ordering)(each)], np.sort(each))
