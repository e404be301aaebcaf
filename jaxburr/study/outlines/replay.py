"""Run outlines together, and have their gaps filled. What they have in common is computed once."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.numerics import special
from jaxburr.study.outlines.calls import Call, gap
from jaxburr.study.outlines.outline import Outline, Outlines, is_key, needs, value_of

# XLA's own are called one element at a time.
_VECTORISED = {"log": special.log, "log1p": special.log1p}


class Asked(NamedTuple):
    """A call with its arguments. `used` says of each result whether anything reads it."""

    call: Call
    args: Any
    used: Any


class Answered(NamedTuple):
    """Its results, how it ended, and whether to try again, as in `Answer`."""

    results: Any
    status: Integer = 0
    doubt: Real = 0.0


class Known(NamedTuple):
    """A value, and by their ids the calls on which it rests."""

    value: Array
    calls: dict[int, Answered]


# It is given all the calls that are ready at one time, so that it can share work between them.
Answerer = Callable[[Sequence[Asked]], Sequence[Answered]]


def replay(outlines: Outlines, inputs: Sequence[Array], answer: Answerer) -> list[list[Known]]:
    """The results of each outline. `inputs` may leave out a tail that none of them uses."""
    shared = _Shared(outlines)
    runs = [_Run(part, inputs, shared) for part in outlines.parts]
    while waiting := [step for run in runs for step in run.advance()]:
        alike: dict[Hashable, list[_Step]] = {}
        for step in waiting:
            alike.setdefault(step.key(), []).append(step)
        for steps, found in zip(
            alike.values(), _answers(list(alike.values()), answer), strict=True
        ):
            for step in steps:
                step.run.finish(step, found.results, {id(found): found})
    return [run.results() for run in runs]


class _Shared:
    """Equal values are one object, so their ids tell equal equations."""

    def __init__(self, outlines: Outlines) -> None:
        self.consts = outlines.consts
        self.number = functools.cache(lambda i: lax.index_in_dim(outlines.numbers, i, 0, False))
        self._literals: dict[Hashable, Array] = {}
        self._results: dict[Hashable, tuple[_Step, Sequence[Array]]] = {}

    def literal(self, atom: Any) -> Array:
        return self._literals.setdefault((str(atom.aval), value_of(atom.val)), atom.val)

    def evaluate(self, step: "_Step") -> Sequence[Array]:
        key = step.key()
        if key not in self._results:
            self._results[key] = step, _bound(step.eqn, step.values())
        return self._results[key][1]


class _Step(NamedTuple):
    run: "_Run"
    eqn: Any
    inputs: list[Known]

    def values(self) -> list[Array]:
        return [x.value for x in self.inputs]

    def key(self) -> Hashable:
        key = self.eqn.primitive, tuple(self.eqn.params.items()), tuple(map(id, self.values()))
        try:
            hash(key)
        except TypeError:
            return object()
        return object() if self.eqn.effects else key


class _Run:
    """One outline under way."""

    def __init__(self, part: Outline, inputs: Sequence[Array], shared: _Shared) -> None:
        self._jaxpr, self._shared = part.code.jaxpr, shared
        self._numbers = dict(zip(part.code.places, part.numbers, strict=True))
        self._pending, self.needed = needs(self._jaxpr)
        self._known = {
            var: Known(x, {}) for var, x in zip(self._jaxpr.invars, inputs, strict=False)
        }
        for var, place in zip(self._jaxpr.constvars, part.consts, strict=True):
            x = shared.consts[place]
            self._known[var] = Known(
                jax.random.wrap_key_data(jnp.asarray(x)) if is_key(var.aval) else x, {}
            )

    def advance(self) -> list[_Step]:
        """Compute all that can be, and give the calls that are then ready."""
        calls, later = [], []
        for n in self._pending:
            eqn = self._jaxpr.eqns[n]
            if not all(isinstance(x, core.Literal) or x in self._known for x in eqn.invars):
                later.append(n)
                continue
            step = _Step(self, eqn, [self._read(x, (n, i)) for i, x in enumerate(eqn.invars)])
            if eqn.primitive is gap:
                calls.append(step)
            else:
                self.finish(step, self._shared.evaluate(step), {})
        self._pending = later
        return calls

    def finish(self, step: _Step, values: Sequence[Array], own: dict[int, Answered]) -> None:
        calls = {key: call for x in step.inputs for key, call in x.calls.items()} | own
        for var, value in zip(step.eqn.outvars, values, strict=True):
            self._known[var] = Known(value, calls)

    def results(self) -> list[Known]:
        return [self._read(atom) for atom in self._jaxpr.outvars]

    def _read(self, atom: Any, place: tuple[int, int] | None = None) -> Known:
        if not isinstance(atom, core.Literal):
            return self._known[atom]
        if place in self._numbers:
            return Known(self._shared.number(self._numbers[place]), {})
        return Known(self._shared.literal(atom), {})


def _bound(eqn: Any, values: Sequence[Array]) -> Sequence[Array]:
    if eqn.primitive.name in _VECTORISED and eqn.outvars[0].aval.dtype == np.float64:
        return [_VECTORISED[eqn.primitive.name](values[0])]
    found = eqn.primitive.bind(*values, **eqn.primitive.get_bind_params(eqn.params))
    return found if eqn.primitive.multiple_results else [found]


def _answers(groups: Sequence[Sequence[_Step]], answer: Answerer) -> list[Answered]:
    """With flat results, for each group of equal calls. A call under vmap is answered alone."""
    calls: list[Call] = [steps[0].eqn.params["call"] for steps in groups]

    def asked(n: int, values: Sequence[Array]) -> Asked:
        uses = ([var in step.run.needed for var in step.eqn.outvars] for step in groups[n])
        used = calls[n].results.unflatten(map(any, zip(*uses, strict=True)))
        return Asked(calls[n], calls[n].arguments.unflatten(values), used)

    def flat(n: int, found: Answered) -> Answered:
        pairs = zip(jax.tree.leaves(found.results), calls[n].kinds, strict=True)
        results = [jnp.broadcast_to(jnp.asarray(x, kind), shape) for x, (shape, kind) in pairs]
        return found._replace(results=results)

    def mapped(n: int) -> Answered:
        f = lambda *values: flat(n, answer([asked(n, values)])[0])
        for _, axes in reversed(calls[n].maps):
            f = jax.vmap(f, axes)
        results, status, doubt = f(*groups[n][0].values())
        return Answered(results, jnp.max(status), jnp.max(doubt))

    plain = [n for n, call in enumerate(calls) if not call.maps]
    found = dict(zip(plain, answer([asked(n, groups[n][0].values()) for n in plain]), strict=True))
    return [flat(n, found[n]) if n in found else mapped(n) for n in range(len(calls))]
