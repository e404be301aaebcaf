"""The second pass for searches that failed. Only they pay for importing and compiling it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Vector
from jaxburr.numerics.newton import Objective


def climb(f: Objective, start: Vector, args: Any, max_steps: int = 300) -> Vector:
    """The best point that L-BFGS reaches; Newton's method then polishes and judges it."""
    import optax

    start, args = lax.stop_gradient((start, args))

    def cost(x: Array) -> Array:
        value = -f(tuple(x), args)
        return jnp.where(jnp.isnan(value), np.inf, value)

    solver = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(cost)

    def step(carry: Any) -> Any:
        x, state, count, _ = carry
        value, gradient = value_and_grad(x, state=state)
        update, state = solver.update(gradient, state, x, value=value, grad=gradient, value_fn=cost)
        going = (jnp.max(jnp.abs(gradient)) > 1e-7) & (cost(x + update) < value)
        return jnp.where(going, x + update, x), state, count + 1, going

    x = jnp.stack(start)
    first = (x, solver.init(x), 0, jnp.array(True))
    return tuple(lax.while_loop(lambda c: c[3] & (c[2] < max_steps), step, first)[0])
