"""Users' functions, traced once and evaluated in logarithms where that is possible.

A family written as `-k * jnp.log1p(t**c)` overflows, and spends its time in `pow`. `evaluate`
remembers the logarithm of every value it can, so that `t**c` becomes `exp(c ln t)` and
`log1p` of it a softplus. Anything it does not know runs unchanged.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend import core

from jaxburr.compiling.code import Code, is_float_literal, trace
from jaxburr.compiling.record import Record, replace, static
from jaxburr.compiling.types import Array, Real
from jaxburr.numerics import slopes, special


class Tracked(NamedTuple):
    """A value and, if it is known to be positive, its logarithm. XLA drops the unused one.

    `slope` follows a derivative in logarithms, as `slopes.follow` describes.
    """

    value: Real
    log: Real | None = None
    slope: Any = None


def evaluate(jaxpr: Any, consts: Sequence[Array], args: Sequence[Tracked]) -> list[Tracked]:
    """Run a jaxpr on tracked values."""
    return _run(jaxpr, consts, args, {})


def _run(
    jaxpr: Any, consts: Sequence[Array], args: Sequence[Tracked], lifted: dict[Any, Real]
) -> list[Tracked]:
    env = dict(zip(jaxpr.constvars, map(Tracked, consts), strict=True))
    env.update(zip(jaxpr.invars, args, strict=True))

    def read(atom: Any, place: Any = None) -> Tracked:
        if not isinstance(atom, core.Literal):
            return env[atom]
        if place in lifted:
            return Tracked(lifted[place])
        is_positive = is_float_literal(atom) and atom.val > 0
        return Tracked(atom.val, float(np.log(atom.val)) if is_positive else None)

    for n, eqn in enumerate(jaxpr.eqns):
        inputs = [read(atom, (n, i)) for i, atom in enumerate(eqn.invars)]
        outputs = _apply(eqn, inputs)
        if eqn.primitive.name != "jit" and any(x.slope is not None for x in inputs):
            outputs = [replace(x, slope=slopes.follow(eqn, inputs, x)) for x in outputs]
        env.update(zip(eqn.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(eqn: Any, inputs: list[Tracked]) -> list[Tracked]:
    name = eqn.primitive.name
    if name == "jit":
        inner = eqn.params["jaxpr"]
        return evaluate(inner.jaxpr, inner.consts, inputs)

    def bind(*values: Real | None) -> Array:
        return eqn.primitive.bind(*values, **eqn.primitive.get_bind_params(eqn.params))

    values = [x.value for x in inputs]
    if eqn.primitive.multiple_results:
        return [Tracked(v) for v in bind(*values)]
    aval = eqn.outvars[0].aval
    if aval.dtype != np.float64:
        return [Tracked(bind(*values))]
    logs = [x.log for x in inputs]
    if name == "log":
        return [Tracked(special.log(values[0]) if logs[0] is None else logs[0])]
    if name == "log1p":
        return [Tracked(special.log1p(values[0]) if logs[0] is None else special.softplus(logs[0]))]
    if name == "exp":
        return [Tracked(bind(*values), values[0])]
    if name == "pow" and logs[0] is not None:
        log = jnp.multiply(logs[0], values[1])
        return [Tracked(jnp.exp(log), log)]
    if not logs or any(log is None for log in logs):
        return [Tracked(bind(*values))]
    if name in ("broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "copy"):
        return [Tracked(bind(*values), bind(*logs))]
    rule = _LOG_RULES.get(name)
    return [Tracked(bind(*values), rule(*logs, **eqn.params) if rule else None)]


def _log_sum(a: Real, b: Real, **_: Any) -> Real:
    if isinstance(b, float):
        a, b = b, a
    is_constant = isinstance(a, float)
    return a + special.softplus(b - a) if is_constant else jnp.logaddexp(a, b)


_LOG_RULES: dict[str, Callable[..., Real]] = {
    "mul": lambda a, b, **_: a + b,
    "div": lambda a, b, **_: a - b,
    "add": _log_sum,
    "integer_pow": lambda a, y, **_: a * y,
    "square": lambda a, **_: 2 * a,
    "sqrt": lambda a, **_: a / 2,
}


class Program(Record):
    """A user's function as a pytree: its code is structure, the numbers it uses are leaves.

    So a new lambda of the same form needs no new compilation, a changed global is never stale,
    and a lambda may close over a value that is being differentiated.
    """

    consts: tuple[Array, ...]
    numbers: tuple[Real, ...]
    code: Code = static()

    @classmethod
    def of(cls, f: Callable[..., object], args: Sequence[Any], label: str) -> "Program":
        closed = trace(f, args, label)
        code = Code(closed.jaxpr, lift=True)
        literals = (cast(core.Literal, code.jaxpr.eqns[n].invars[i]) for n, i in code.places)
        numbers = tuple(float(literal.val) for literal in literals)
        return cls(tuple(closed.consts), numbers, code)

    @property
    def shape(self) -> tuple[int, ...]:
        return cast(ShapedArray, self.code.jaxpr.outvars[0].aval).shape

    def __repr__(self) -> str:
        return "<function>"

    def __call__(self, *args: Tracked) -> Tracked:
        lifted = dict(zip(self.code.places, self.numbers, strict=True))
        return _run(self.code.jaxpr, self.consts, args, lifted)[0]
