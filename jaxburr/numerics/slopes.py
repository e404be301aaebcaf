"""The logarithm of a derivative, carried through a chain of elementary functions.

Differentiating a log-survival and then taking the logarithm is slow, and underflows in the lower
tail. Where time enters a formula once, the log-hazard follows in closed form instead.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.types import Array
from jaxburr.numerics import special

# The slope of a value that varies in a way these rules do not cover. A constant has None.
UNKNOWN = "unknown"


def log_derivative(x: Any) -> Array:
    """ln |d value|. The `slope` of a tracked value with a known logarithm is ln |d ln value|."""
    return x.slope if x.log is None else x.slope + x.log


def follow(eqn: Any, inputs: list[Any], output: Any) -> Any:
    """The slope of an equation's output, given that one of its inputs varies."""
    varying = [i for i, x in enumerate(inputs) if x.slope is not None]
    aval = eqn.outvars[0].aval
    if len(varying) > 1 or inputs[varying[0]].slope is UNKNOWN:
        return UNKNOWN
    if aval.shape or aval.dtype != np.float64 or len(inputs) > 2:
        return UNKNOWN
    x, other, is_first = inputs[varying[0]], inputs[-1 - varying[0]], varying[0] == 0
    name = eqn.primitive.name
    if output.log is not None:
        return _of_logarithm(name, eqn.params, x, other, is_first)
    if name in ("neg", "add", "sub", "convert_element_type"):
        return log_derivative(x)
    if name == "mul":
        return log_derivative(x) + _log_size(other)
    if name == "div" and is_first:
        return log_derivative(x) - _log_size(other)
    if name == "div":
        return log_derivative(x) + _log_size(other) - 2 * _log_size(x)
    if name == "expm1":
        return log_derivative(x) + x.value
    if name == "log":
        return x.slope - output.value if x.log is None else x.slope
    if name == "log1p":
        return x.slope - (output.value if x.log is None else _softminus(x.log))
    return UNKNOWN


def _of_logarithm(name: str, params: Any, x: Any, other: Any, is_first: bool) -> Any:
    if name == "exp":
        return log_derivative(x)
    if name in ("mul", "div", "convert_element_type"):
        return x.slope
    if name == "add":
        return x.slope - _softminus(x.log - other.log)
    if name == "pow" and is_first:
        return x.slope + _log_size(other)
    power = {"integer_pow": params.get("y"), "square": 2, "sqrt": 0.5}.get(name)
    return x.slope + np.log(abs(power)) if power else UNKNOWN


def _softminus(z: Array) -> Array:
    """ln(1 + e^-z), in the form that shares its work with the traced value."""
    return special.softplus_pair(z)[1]


def _log_size(x: Any) -> Array:
    return jnp.log(jnp.abs(x.value)) if x.log is None else x.log
