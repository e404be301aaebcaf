import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxburr.compiling.code import trace
from jaxburr.numerics.formulas import terms
from jaxburr.numerics.formulas.evaluation import evaluate
from jaxburr.numerics.programs import Program, Tracked

FORMULAS = {
    "burr": lambda a, t: -a * jnp.log1p(t**a),
    "burr, as printed": lambda a, t: jnp.log((1 + (t / a) ** 2) ** -a),
    "gompertz": lambda a, t: -jnp.expm1(a * t) / a,
    "exponential power": lambda a, t: 1 - jnp.exp(jnp.sqrt(a * t)),
    "exponentiated": lambda a, t: jnp.log(1 - jnp.exp(-t) / (1 + a)),
    "reciprocal": lambda a, t: jnp.log1p(-jnp.exp(-a / jnp.square(t))),
    "twice in t": lambda a, t: -a * t - t**2,
    "both ways in t": lambda a, t: -a * t + t**2,
    "of either sign": lambda a, t: -jnp.log1p((1.5 - a) * t) / (1.5 - a),
    "a share": lambda a, t: jnp.log(1 - t**a / (1 + t**a)),
    "piecewise": lambda a, t: jnp.where(t < 1, -a * t, -a * t**3),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_rewriting_keeps_the_value_and_the_derivative(name):
    f, a, t = FORMULAS[name], 1.7, 0.8
    closed = trace(f, (a, t), name)
    time = terms.exp(terms.Term(lambda: np.log(t), lambda: terms.Slope(lambda: 0.0)))
    result = evaluate(closed.jaxpr, closed.consts, [Tracked(a, np.log(a)).term(), time])[0]
    assert result.value == pytest.approx(float(f(a, t)), rel=1e-13)
    slope = result.slope()
    assert (slope is None) == (name in ("both ways in t", "piecewise"))
    if slope is not None:
        sign = slope.sign * np.prod([np.sign(factor.value) for factor in slope.factors])
        assert sign * np.exp(slope.log()) == pytest.approx(
            t * float(jax.grad(f, 1)(a, t)), rel=1e-12
        )


def test_a_long_sum_needs_no_deep_recursion():
    program = Program.of(lambda x: sum(x * x for _ in range(400)), (1.0,), "f")
    assert program(Tracked(2.0, np.log(2.0))).value == 1600


def test_programs_of_one_form_differ_only_in_their_leaves():
    make = lambda f: jax.tree.structure(Program.of(f, (1.0,), "f"))
    assert make(lambda x: jax.nn.softplus(x) * 2.0) == make(lambda x: jax.nn.softplus(x) * 3.0)
    assert make(lambda x: x**2) != make(lambda x: x**3)
    assert make(jax.jit(lambda x: x * 2.0)) != make(jax.jit(lambda x: x * 3.0))
