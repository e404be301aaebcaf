import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxburr.compiling.code import trace
from jaxburr.numerics import slopes
from jaxburr.numerics.programs import Program, Tracked, evaluate

FORMULAS = {
    "burr": lambda a, t: -a * jnp.log1p(t**a),
    "burr, as printed": lambda a, t: jnp.log((1 + (t / a) ** 2) ** -a),
    "gompertz": lambda a, t: -jnp.expm1(a * t) / a,
    "exponential power": lambda a, t: 1 - jnp.exp(jnp.sqrt(a * t)),
    "exponentiated": lambda a, t: jnp.log(1 - jnp.exp(-t) / (1 + a)),
    "reciprocal": lambda a, t: jnp.log1p(-jnp.exp(-a / jnp.square(t))),
    "twice in t": lambda a, t: -a * t - t**2,
    "piecewise": lambda a, t: jnp.where(t < 1, -a * t, -a * t**3),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_rewriting_keeps_the_value_and_the_derivative(name):
    f, a, t = FORMULAS[name], 1.7, 0.8
    closed = trace(f, (a, t), name)
    inputs = [Tracked(a, np.log(a)), Tracked(t, np.log(t), 0.0)]
    result = evaluate(closed.jaxpr, closed.consts, inputs)[0]
    assert result.value == pytest.approx(float(f(a, t)), rel=1e-13)
    assert (result.slope is slopes.UNKNOWN) == (name in ("twice in t", "piecewise"))
    if result.slope is not slopes.UNKNOWN:
        expected = np.log(abs(t * jax.grad(f, 1)(a, t)))
        assert slopes.log_derivative(result) == pytest.approx(expected, rel=1e-12)


def test_programs_of_one_form_differ_only_in_their_leaves():
    make = lambda f: jax.tree.structure(Program.of(f, (1.0,), "f"))
    assert make(lambda x: jax.nn.softplus(x) * 2.0) == make(lambda x: jax.nn.softplus(x) * 3.0)
    assert make(lambda x: x**2) != make(lambda x: x**3)
    assert make(jax.jit(lambda x: x * 2.0)) != make(jax.jit(lambda x: x * 3.0))
