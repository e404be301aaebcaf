from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxburr import Status
from jaxburr.numerics import newton
from jaxburr.numerics.lbfgs import climb
from jaxburr.numerics.relay import Legs, relay
from jaxburr.numerics.roots import find_root


def banana(x, a):
    return -((a - x[0]) ** 2) - 100 * (x[1] - x[0] ** 2) ** 2


@jax.jit
def top_of_banana(start, a):
    return newton.maximise(banana, start, a)


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(-2, 2))
def test_newton_follows_a_curved_valley_from_anywhere(x, y, a):
    found = top_of_banana((x, y), a)
    assert found.status == Status.OK
    np.testing.assert_allclose(found.x, [a, a * a], atol=1e-10)


def test_the_maximum_has_implicit_derivatives_under_vmap():
    second = jax.vmap(jax.hessian(lambda a: top_of_banana((0.0, 0.0), a).x[1] ** 2))
    a = np.array([0.5, -1.5])
    np.testing.assert_allclose(jax.jit(second)(a), 12 * a**2, rtol=1e-9)


def test_newton_descends_an_exponential_wall_quickly():
    found = newton.search(lambda x, _: 3 * x[0] - jnp.exp(x[0]), (300.0,), (), max_steps=40)
    assert found.status == Status.OK
    assert found.x[0] == pytest.approx(np.log(3), rel=1e-13)


def quickly(f, tolerance):
    legs = Legs((), np.array([tolerance]), np.array([True]), np.array([False]))
    dear = SimpleNamespace(
        survey=lambda x: (),
        value=lambda _, x: f(x, ()),
        distance=lambda _, x: 0.0,
        improved=lambda _, x: x,
    )
    return relay(dear, lambda x, _: jnp.zeros(()), (0.0,), legs).optimum.status[0]


def test_a_function_that_levels_off_has_no_maximum():
    rising = lambda x, _: -jnp.exp(-x[0])
    assert newton.search(rising, (0.0,), ()).status == Status.NO_MAXIMUM
    assert quickly(rising, 1e-2) == Status.NOT_CONVERGED


def test_a_minimum_is_not_taken_for_a_maximum():
    bowl = lambda x, _: x[0] ** 2
    assert newton.search(bowl, (0.0,), ()).status != Status.OK
    assert quickly(bowl, 1e-6) != Status.OK


def test_the_second_pass_climbs():
    np.testing.assert_allclose(jax.jit(lambda: climb(banana, (-1.2, 1.0), 1.0))(), 1.0, atol=1e-5)


@jax.jit
def logarithm(value):
    return find_root(lambda x, v: jnp.exp(x) - v, value, 0.0, tolerance=1e-14)


@given(st.floats(-40, 600))
def test_roots_are_found_far_from_the_guess(x):
    root = logarithm(np.exp(x))
    assert root.found
    assert root.x == pytest.approx(x, rel=1e-13, abs=1e-13)


def test_roots_have_implicit_derivatives_and_may_be_missing():
    assert jax.hessian(lambda v: logarithm(v).x)(3.0) == pytest.approx(-1 / 9, rel=1e-12)
    assert not logarithm(-1.0).found
