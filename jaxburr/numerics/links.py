"""Maps between the range of a parameter and the real line."""

import jax.numpy as jnp

from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.types import Real
from jaxburr.numerics.special import sigmoid, softplus


def from_real(c: Constraint, u: Real) -> Real:
    if c.lower is None:
        return u
    if c.upper is None:
        return jnp.exp(u) if c.is_positive else c.lower + jnp.exp(u)
    return c.lower + (c.upper - c.lower) * sigmoid(u)


def to_real(c: Constraint, x: Real) -> Real:
    if c.lower is None:
        return x
    if c.upper is None:
        return jnp.log(x if c.is_positive else x - c.lower)
    return jnp.log(x - c.lower) - jnp.log(c.upper - x)


def log_jacobian(c: Constraint, u: Real) -> Real:
    """ln of the derivative of `from_real`."""
    if c.lower is None:
        return 0.0
    if c.upper is None:
        return u
    return jnp.log(c.upper - c.lower) + u - 2 * softplus(u)
