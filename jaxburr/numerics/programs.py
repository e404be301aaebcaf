"""Users' functions, traced once and evaluated in logarithms where that is possible.

A function written as `-k * jnp.log1p(t**c)` overflows, and spends its time in `pow`. Evaluated on
terms, `t**c` becomes `exp(c ln t)` and `log1p` of it a softplus.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

from jax.core import ShapedArray
from jax.extend import core

from jaxburr.compiling.code import Code, trace
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Real
from jaxburr.numerics.formulas.evaluation import evaluate, given
from jaxburr.numerics.formulas.terms import Term


class Tracked(NamedTuple):
    """A value and, if it is known to be positive, its logarithm. XLA drops the unused one.

    An argument that is also known to be below 1 may give ln(-ln value) as `depth`.
    """

    value: Real
    log: Real | None = None
    depth: Real | None = None

    def term(self) -> Term:
        value, log, depth = self
        if log is None:
            return given(value)
        size = given(log) if depth is None else Term(lambda: log, None, -1, lambda: given(depth))
        return Term(lambda: value, None, 1, lambda: size)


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
        result = evaluate(self.code.jaxpr, self.consts, [x.term() for x in args], lifted)[0]
        return Tracked(result.value, result.size.value if result.sign > 0 else None)
