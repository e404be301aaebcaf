"""The second pass for searches that failed. Only they pay for importing and compiling it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Integer, Vector
from jaxburr.numerics.newton import Objective

# A gradient this small is near enough for Newton's method to finish.
_LEVEL = 1e-7
# Ends a climb that keeps rising, as one towards a limit does.
_MOST_STEPS = 300
# The point, the optimiser's state, the steps taken, and whether to go on.
_Carry = tuple[Array, Any, Integer, Array]


def climb(f: Objective, start: Vector, args: Any, max_steps: int = _MOST_STEPS) -> Vector:
    """The best point that L-BFGS reaches; Newton's method then polishes and judges it."""
    import optax

    start, args = lax.stop_gradient((start, args))

    def cost(x: Array) -> Array:
        value = -f(tuple(x), args)
        return jnp.where(jnp.isnan(value), np.inf, value)

    solver = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(cost)

    def step(carry: _Carry) -> _Carry:
        x, state, count, _ = carry
        value, gradient = value_and_grad(x, state=state)
        update, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=cost)
        going = (jnp.max(jnp.abs(gradient)) > _LEVEL) & (cost(x + update) < value)
        return jnp.where(going, x + update, x), state, count + 1, going

    x = jnp.stack(start)
    first: _Carry = (x, solver.init(x), 0, jnp.array(True))
    return tuple(lax.while_loop(lambda c: c[3] & (c[2] < max_steps), step, first)[0])
