import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import special

from jaxburr.model.derived.support import tried
from jaxburr.numerics import incomplete

LEVELS = np.array([1e-200, 1e-12, 1e-3, 0.2, 0.5])


def test_both_tails_of_the_gamma_function():
    a, p = (x.ravel() for x in np.meshgrid([0.01, 0.3, 1.0, 2.5, 30.0, 1e3], LEVELS))
    x = np.concatenate([special.gammaincinv(a, p), special.gammainccinv(a, p)])
    a, x = np.tile(a, 2)[x > 1e-300], x[x > 1e-300]
    lower, upper = tried(lambda a, y: incomplete.gamma(a, y)[:2], [a, np.log(x)])
    np.testing.assert_allclose(np.exp(lower), special.gammainc(a, x), rtol=1e-10)
    np.testing.assert_allclose(np.exp(upper), special.gammaincc(a, x), rtol=1e-10)


def test_both_tails_of_the_beta_function():
    shapes = [0.05, 0.7, 3.0, 40.0, 2e3]
    a, b, p = (x.ravel() for x in np.meshgrid(shapes, shapes, LEVELS[1:]))
    x = special.betaincinv(a, b, p)
    a, b, x = (v[(x > 1e-300) & (x < 1)] for v in (a, b, x))
    both = lambda a, b, y, z: [*incomplete.beta(a, b, y, z)[:2], incomplete.beta(b, a, z, y).upper]
    lower, upper, mirrored = tried(both, [a, b, np.log(x), np.log1p(-x)])
    np.testing.assert_allclose(
        np.exp([lower, mirrored]), [special.betainc(a, b, x)] * 2, rtol=1e-10
    )
    np.testing.assert_allclose(np.exp(upper), special.betaincc(a, b, x), rtol=1e-10)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (
            lambda a, x: incomplete.gamma(a, jnp.log(5 * x)).upper,
            lambda a, x: mp.log(mp.gammainc(a, 5 * x, regularized=True)),
        ),
        (
            lambda a, x: incomplete.beta(a, 2 * a, jnp.log(x), jnp.log1p(-x)).lower,
            lambda a, x: mp.log(mp.betainc(a, 2 * a, 0, x, regularized=True)),
        ),
    ],
    ids=["gamma", "beta"],
)
def test_three_derivatives_in_the_shapes(ours, exact):
    a, x = np.array([0.4, 2.5, 2.5, 14.0]), np.array([0.3, 0.125, 0.875, 0.5])
    third = jax.jacfwd(jax.jacfwd(jax.jacfwd(ours)))
    found = tried(lambda a, x: [jax.grad(ours)(a, x), third(a, x)], [a, x])
    with mp.workdps(30):
        for order, values in zip((1, 3), found, strict=True):
            expected = [mp.diff(exact, point, (order, 0)) for point in zip(a, x, strict=True)]
            np.testing.assert_allclose(values, np.array(expected, float), rtol=1e-8)
