"""Users' functions, traced once and evaluated in logarithms where that is possible.

A family written as `-k * jnp.log1p(t**c)` overflows, and spends its time in `pow`. `evaluate`
remembers the logarithm of every value it can, so that `t**c` becomes `exp(c ln t)` and
`log1p` of it a softplus. Anything it does not know runs unchanged.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxburr.compiling.record import Record, replace, static
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.numerics import slopes, special


class Tracked(NamedTuple):
    """A value and, if it is known to be positive, its logarithm. XLA drops the unused one.

    `slope` follows a derivative in logarithms, as `slopes.follow` describes.
    """

    value: Array
    log: Array = None
    slope: Any = None


def trace(f: Callable[..., Array], args: Sequence[Any], label: str) -> Any:
    """The closed jaxpr of `f`, or an error that says how to make it traceable."""
    try:
        # A new function each time: JAX would otherwise reuse a trace made with older globals.
        return jax.make_jaxpr(lambda *a: jnp.asarray(f(*a), dtype=float))(*args)
    except jax.errors.TracerBoolConversionError as error:
        raise DataError(
            f"{label} uses a Python `if`, `and`, `or`, `min` or `max` on a parameter: write "
            "jnp.where(condition, a, b), jnp.minimum or jnp.maximum (import jax.numpy as jnp)"
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise DataError(
            f"{label} passes a parameter to NumPy, SciPy, math or float(): use jax.numpy and "
            "jax.scipy instead, as in jnp.exp for np.exp (import jax.numpy as jnp)"
        ) from error


def evaluate(jaxpr: Any, consts: Sequence[Array], args: Sequence[Tracked]) -> list[Tracked]:
    """Run a jaxpr on tracked values."""
    return _run(jaxpr, consts, args, {})


def _run(
    jaxpr: Any, consts: Sequence[Array], args: Sequence[Tracked], lifted: dict[Any, Array]
) -> list[Tracked]:
    env = dict(zip(jaxpr.constvars, map(Tracked, consts), strict=True))
    env.update(zip(jaxpr.invars, args, strict=True))

    def read(atom: Any, place: Any = None) -> Tracked:
        if not isinstance(atom, core.Literal):
            return env[atom]
        if place in lifted:
            return Tracked(lifted[place])
        is_positive = _is_float_literal(atom) and atom.val > 0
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

    def bind(*values: Array) -> Array:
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
    if name == "log1p" and logs[0] is None:
        return [Tracked(special.log1p(values[0]))]
    if name == "log1p":
        return [Tracked(special.softplus(logs[0], stored=True))]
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


def _log_sum(a: Array, b: Array, **_: Any) -> Array:
    if isinstance(b, float):
        a, b = b, a
    is_constant = isinstance(a, float)
    return a + special.softplus(b - a, stored=True) if is_constant else jnp.logaddexp(a, b)


_LOG_RULES: dict[str, Callable[..., Array]] = {
    "mul": lambda a, b, **_: a + b,
    "div": lambda a, b, **_: a - b,
    "add": _log_sum,
    "integer_pow": lambda a, y, **_: a * y,
    "square": lambda a, **_: 2 * a,
    "sqrt": lambda a, **_: a / 2,
}


def _is_float_literal(atom: Any) -> bool:
    aval: Any = atom.aval
    return isinstance(atom, core.Literal) and aval.dtype == np.float64 and not aval.shape


class _Code:
    """A jaxpr that equals any other of the same structure, whatever its top-level numbers."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self.places = [
            (n, i)
            for n, eqn in enumerate(jaxpr.eqns)
            for i, atom in enumerate(eqn.invars)
            if _is_float_literal(atom)
        ]
        self.key = _structure(jaxpr, set(self.places))
        self.digest = hash(self.key)

    def __hash__(self) -> int:
        return self.digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Code) and self.key == other.key


def _structure(jaxpr: Any, lifted: set[Any]) -> Any:
    numbers: dict[Any, int] = {}

    def name(atom: Any, place: Any = None) -> Any:
        if isinstance(atom, core.Literal):
            return None if place in lifted else (str(atom.aval), np.asarray(atom.val).tobytes())
        return numbers.setdefault(atom, len(numbers)), atom.aval.shape, atom.aval.dtype

    def parameter(value: Any) -> Any:
        if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
            consts = tuple(np.asarray(c).tobytes() for c in getattr(value, "consts", ()))
            return _structure(getattr(value, "jaxpr", value), set()), consts
        return tuple(map(parameter, value)) if isinstance(value, tuple | list) else value

    def equation(n: int, eqn: Any) -> Any:
        # Derivative rules are made anew by each trace; the function they belong to is compared.
        custom = eqn.primitive.name.startswith(("custom_jvp", "custom_vjp"))
        params = {"body": eqn.params["call_jaxpr"]} if custom else eqn.params
        return (
            eqn.primitive.name,
            tuple(name(atom, (n, i)) for i, atom in enumerate(eqn.invars)),
            tuple(map(name, eqn.outvars)),
            tuple((key, parameter(value)) for key, value in sorted(params.items())),
        )

    inputs = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    body = tuple(equation(n, eqn) for n, eqn in enumerate(jaxpr.eqns))
    return inputs, body, tuple(map(name, jaxpr.outvars))


class Program(Record):
    """A user's function as a pytree: its code is structure, the numbers it uses are leaves.

    So a new lambda of the same form needs no new compilation, a changed global is never stale,
    and a lambda may close over a value that is being differentiated.
    """

    consts: tuple[Array, ...]
    numbers: tuple[Array, ...]
    code: _Code = static()

    @classmethod
    def of(cls, f: Callable[..., Array], args: Sequence[Any], label: str) -> "Program":
        closed = trace(f, args, label)
        code = _Code(closed.jaxpr)
        numbers = tuple(float(code.jaxpr.eqns[n].invars[i].val) for n, i in code.places)
        return cls(tuple(closed.consts), numbers, code)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.code.jaxpr.outvars[0].aval.shape

    def __repr__(self) -> str:
        return "<function>"

    def __call__(self, *args: Tracked) -> Tracked:
        lifted = dict(zip(self.code.places, self.numbers, strict=True))
        return _run(self.code.jaxpr, self.consts, args, lifted)[0]
