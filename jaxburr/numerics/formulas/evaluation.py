"""Running a jaxpr on terms. What has no rule runs unchanged."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from jaxburr.compiling.code import Place, is_float_literal
from jaxburr.compiling.types import Array, Real
from jaxburr.numerics.formulas import terms
from jaxburr.numerics.formulas.terms import Term

# Terms are computed on demand, by recursion, so longer chains of them are cut.
_LONGEST_CHAIN = 24
_RESHAPING = ("broadcast_in_dim", "reshape", "squeeze")
_RULES: dict[str, Callable[..., Term | None]] = {
    "neg": terms.negative,
    "add": terms.plus,
    "sub": terms.minus,
    "mul": terms.times,
    "div": terms.over,
    "exp": terms.exp,
    "expm1": lambda x: terms.negative(terms.complement(x)),
    "log": terms.log,
    "log1p": terms.log1p,
    "pow": terms.power,
    "sqrt": lambda x: terms.power(x, terms.constant(0.5)),
    "square": lambda x: terms.whole_power(x, 2),
    "logistic": lambda x: terms.exp(terms.negative(terms.softplus(terms.negative(x)))),
    "igamma": lambda a, x: terms.gamma_ratios(a, x)[0],
    "igammac": lambda a, x: terms.gamma_ratios(a, x)[1],
    "regularized_incomplete_beta": terms.beta_ratio,
    "convert_element_type": lambda x: x,
    "copy": lambda x: x,
}


def given(value: Real) -> Term:
    """A constant of which nothing is known."""
    return Term(lambda: value)


def bind(eqn: Any, *values: object) -> Any:
    return eqn.primitive.bind(*values, **eqn.primitive.get_bind_params(eqn.params))


def evaluate(
    jaxpr: core.Jaxpr,
    consts: Sequence[Array],
    args: Sequence[Term],
    lifted: Mapping[Place, Real] | None = None,
) -> list[Term]:
    """`lifted` replaces some literals, by their places."""
    return _Run().program(jaxpr, consts, args, lifted or {})


class _Run:
    def __init__(self) -> None:
        # An expression that is written twice is one term, so that x / (1 + x) is seen as a share.
        self._seen: dict[Hashable, Term] = {}
        self._lengths: dict[Term, int] = {}

    def program(
        self, jaxpr: Any, consts: Sequence[Array], args: Sequence[Term], lifted: Mapping[Any, Real]
    ) -> list[Term]:
        env = dict(zip(jaxpr.constvars, map(given, consts), strict=True))
        env.update(zip(jaxpr.invars, args, strict=True))

        def read(atom: Any, place: Place | None = None) -> Term:
            if not isinstance(atom, core.Literal):
                return env[atom]
            if place in lifted:
                return given(lifted[place])
            if is_float_literal(atom) and math.isfinite(number := float(atom.val)):
                return self._seen.setdefault(number, terms.constant(number))
            return given(atom.val)

        for n, eqn in enumerate(jaxpr.eqns):
            inputs = [read(atom, (n, i)) for i, atom in enumerate(eqn.invars)]
            env.update(zip(eqn.outvars, self._apply(eqn, inputs), strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, eqn: Any, inputs: list[Term]) -> list[Term]:
        name = eqn.primitive.name
        if name == "jit":
            inner = eqn.params["jaxpr"]
            return self.program(inner.jaxpr, inner.consts, inputs, {})
        is_float = all(x.aval.dtype == np.float64 for x in (*eqn.invars, *eqn.outvars))
        if is_float and (name in _RULES or name == "integer_pow"):
            key = name, eqn.params.get("y"), *inputs
            if found := self._seen.get(key) or _by_rule(eqn, inputs):
                self._seen[key] = self._shortened(found, inputs)
                return [self._seen[key]]
        slope, values = terms.unknown_slope(*inputs), bind(eqn, *(x.value for x in inputs))
        if is_float and name in _RESHAPING and (x := inputs[0]).sign:
            size = lambda: Term(lambda: bind(eqn, x.size.value), slope)
            return [Term(lambda: values, slope, x.sign, size)]
        return [_known(v, slope) for v in (values if eqn.primitive.multiple_results else [values])]

    def _shortened(self, term: Term, inputs: list[Term]) -> Term:
        length = 1 + max(self._lengths.get(x, 0) for x in inputs)
        if length <= _LONGEST_CHAIN:
            self._lengths.setdefault(term, length)
            return term
        slope, value = terms.unknown_slope(term), term.value
        if not term.sign:
            return _known(value, slope)
        size = _known(term.size.value, slope)
        return Term(lambda: value, slope, term.sign, lambda: size)


def _by_rule(eqn: Any, inputs: list[Term]) -> Term | None:
    if eqn.primitive.name == "integer_pow":
        return terms.whole_power(inputs[0], eqn.params["y"])
    return _RULES[eqn.primitive.name](*inputs)


def _known(value: Real, slope: terms.LaterSlope) -> Term:
    return Term(lambda: value, slope)
