import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from jaxburr.analysis.box_search import lowest_point, starting_points


@given(st.integers(0, 10_000))
def test_it_matches_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((5, 3)), rng.standard_normal(5)
    f = lambda x: (np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b))
    x, converged = lowest_point(f, rng.random(3))
    assert converged
    np.testing.assert_allclose(x, optimize.lsq_linear(a, b, (0, 1), "bvls").x, atol=1e-4)


def test_starts_hold_the_corners_while_they_are_few():
    assert {(0, 0), (0, 1), (1, 0), (1, 1)} <= set(map(tuple, starting_points(2)))
    assert len(starting_points(30)) < 200
