"""Solving a jaxpr for one of its arguments, wherever that argument enters once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.extend import core

from jaxburr.compiling.types import Array, Real
from jaxburr.numerics.formulas.evaluation import bind

_Inverse = Callable[[Real, Any], Real]
# Each gives the unknown argument from the result and the other argument: the first, the second.
_INVERSES: dict[str, tuple[_Inverse, ...]] = {
    "add": (lambda v, c: v - c,) * 2,
    "sub": (lambda v, c: v + c, lambda v, c: c - v),
    "mul": (jnp.divide,) * 2,
    "div": (jnp.multiply, lambda v, c: jnp.divide(c, v)),
    "pow": (lambda v, c: jnp.power(v, 1 / c), lambda v, c: jnp.log(v) / jnp.log(c)),
    "integer_pow": (lambda v, n: jnp.power(v, 1 / n) if n != -1 else jnp.divide(1, v),),
    "neg": (lambda v, _: -v,),
    "exp": (lambda v, _: jnp.log(v),),
    "expm1": (lambda v, _: jnp.log1p(v),),
    "log": (lambda v, _: jnp.exp(v),),
    "log1p": (lambda v, _: jnp.expm1(v),),
    "sqrt": (lambda v, _: v * v,),
    "square": (lambda v, _: jnp.sqrt(v),),
    **dict.fromkeys(("max", "min", "convert_element_type", "copy"), (lambda v, _: v,) * 2),
}
# The first argument at which a function's domain ends.
_DOMAINS = {"log": 0.0, "sqrt": 0.0, "pow": 0.0, "log1p": -1.0}
_SWITCHES = ("lt", "le", "gt", "ge", "max", "min")


class Varying(NamedTuple):
    """A value that depends on the unknown. `solve` gives the unknown from it, if that can be."""

    solve: Callable[[Real], Real] | None


class Solution(NamedTuple):
    """`result` is None if it does not depend on the unknown.

    `breaks` give the values of the unknown at which a domain ends, or a comparison turns.
    """

    result: Varying | None
    breaks: list[Callable[[], Real]]


def solved(closed: core.ClosedJaxpr, args: Sequence[Real], unknown: int) -> Solution:
    """For the argument at that place, whose value is not used.

    A choice between a varying value and constants is taken for the varying one, and an even power
    for that of a positive number. So a solution may be false, and callers must try it out.
    """
    breaks: list[Callable[[], Real]] = []
    inputs = [Varying(lambda v: v) if i == unknown else x for i, x in enumerate(args)]
    result = _follow(closed, inputs, breaks)[0]
    return Solution(result if isinstance(result, Varying) else None, breaks)


def _follow(
    closed: core.ClosedJaxpr, args: Sequence[Real | Varying], breaks: list[Callable[[], Real]]
) -> list[Real | Varying]:
    jaxpr = closed.jaxpr
    env: dict[object, Real | Varying] = dict(zip(jaxpr.constvars, closed.consts, strict=True))
    env.update(zip(jaxpr.invars, args, strict=True))
    read = lambda atom: atom.val if isinstance(atom, core.Literal) else env[atom]
    for eqn in jaxpr.eqns:
        inputs = list(map(read, eqn.invars))
        outputs: Sequence[Array | Real | Varying]
        if not any(isinstance(x, Varying) for x in inputs):
            found = bind(eqn, *inputs)
            outputs = found if eqn.primitive.multiple_results else [found]
        elif eqn.primitive.name == "jit":
            outputs = _follow(eqn.params["jaxpr"], inputs, breaks)
        else:
            outputs = [_step(eqn, inputs, breaks)] * len(eqn.outvars)
        env.update(zip(eqn.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def _step(eqn: Any, inputs: list[Any], breaks: list[Callable[[], Real]]) -> Varying:
    name = eqn.primitive.name
    inputs = inputs[1:] if name == "select_n" else inputs
    places = [i for i, x in enumerate(inputs) if isinstance(x, Varying)]
    if len(places) != 1 or any(x.aval.shape for x in eqn.outvars):
        return Varying(None)
    (place,) = places
    if (back := inputs[place].solve) is None or name == "select_n":
        return Varying(back)
    other = inputs[1 - place] if len(inputs) == 2 else eqn.params.get("y")
    if name in _SWITCHES:
        breaks.append(lambda: back(other))
    elif name in _DOMAINS and not place:
        breaks.append(lambda: back(_DOMAINS[name]))
    if name not in _INVERSES or eqn.params.get("y") == 0:
        return Varying(None)
    return Varying(lambda v: back(_INVERSES[name][place](v, other)))
