"""Users' functions as they computed when they were traced, without the library's dear parts.

Tracing a fit takes a second, and tracing a function with a gap in its place takes milliseconds. So
an outline is a cheap key to the cache, and lets a study choose how hard each fit is to be tried.
"""

import dataclasses
import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxburr.compiling.cache import software
from jaxburr.compiling.code import Code, advising
from jaxburr.compiling.identity import identify
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.study.outlines.calls import Call, Recorder, gap

# How often a loop of unknown length is taken to run.
_USUAL_STEPS = 10
# The bits of a number that a stored study compares. The rest may differ between processors.
_STORED_BITS = 33


@dataclasses.dataclass(frozen=True)
class Outline:
    """`numbers` and `consts` say where in `Outlines` its literals and its arrays are.

    `largest` is the size of its largest array, and `operations` counts those on single numbers.
    """

    code: Code
    calls: tuple[Call, ...]
    numbers: tuple[int, ...]
    consts: tuple[int, ...]
    largest: int
    operations: int

    def inputs_used(self) -> list[bool]:
        needed = needs(self.code.jaxpr)[1]
        return [var in needed for var in self.code.jaxpr.invars]


class Outlines(Record):
    """Several outlines. Equal values are held once, so that equal work can be seen to be equal."""

    numbers: Array
    consts: tuple[Array, ...]
    parts: tuple[Outline, ...] = static()

    @classmethod
    def of(cls, traces: Iterable[core.ClosedJaxpr]) -> "Outlines":
        numbers, consts, parts = _Pool({}, []), _Pool({}, []), []
        for closed in traces:
            jaxpr: Any = closed.jaxpr
            code = Code(jaxpr, lift=True)
            code.opaque = tuple(x for x in code.opaque if not isinstance(x, Call))
            live = [jaxpr.eqns[n] for n in needs(jaxpr)[0]]
            sizes = list(_sizes(live, 1))
            literals = (float(jaxpr.eqns[n].invars[i].val) for n, i in code.places)
            part = Outline(
                code,
                tuple(eqn.params["call"] for eqn in live if eqn.primitive is gap),
                tuple(map(numbers.place, literals)),
                tuple(consts.place(_plain(x)) for x in closed.consts),
                max((size for size, _ in sizes), default=1),
                sum(size * repeats for size, repeats in sizes),
            )
            parts.append(part)
        return cls(np.array(numbers.values, float), tuple(consts.values), tuple(parts))

    def fingerprint(self, indices: Iterable[int]) -> dict[str, str]:
        """{software: digest} of some of them, in any order. Other software traces otherwise."""
        digests = []
        for part in (self.parts[i] for i in indices):
            calls = identify(part.calls)
            code = [part.code.digest, calls.text, *(c.digest for c in calls.current_code())]
            values = [
                self.numbers[np.array(part.numbers, int)],
                *(self.consts[i] for i in part.consts),
            ]
            digests.append(_hashed([repr(code).encode(), *map(_rounded, values)]))
        return {_software(): _hashed(digest.encode() for digest in sorted(digests))}


def outline(f: Callable[..., object], args: Sequence[object], label: str) -> core.ClosedJaxpr:
    """The trace of `f(recorder, *args)`."""
    try:
        with advising(label):
            return jax.make_jaxpr(lambda *values: f(Recorder(), *values))(*args)
    except jax.errors.NonConcreteBooleanIndexError as error:
        raise DataError(
            f"{label} picks rows by a mask, but every sample must have the same length: keep all "
            "rows, and give a count or a weight of 0 to those that are left out"
        ) from error


def needs(jaxpr: Any) -> tuple[list[int], set[object]]:
    """The equations and the variables on which its results depend."""
    variables = lambda atoms: (atom for atom in atoms if not isinstance(atom, core.Literal))
    live, needed = [], set(variables(jaxpr.outvars))
    for n, eqn in reversed(list(enumerate(jaxpr.eqns))):
        if eqn.effects or not needed.isdisjoint(eqn.outvars):
            live.append(n)
            needed.update(variables(eqn.invars))
    return live[::-1], needed


def value_of(x: Any) -> Hashable:
    """A stand-in that is equal for equal numbers, also for NaN."""
    if is_traced(x) or is_key(x):
        return id(x)
    x = np.asarray(x)
    return x.shape, x.dtype.str, x.tobytes()


def is_key(x: object) -> bool:
    return jax.dtypes.issubdtype(getattr(x, "dtype", float), jax.dtypes.prng_key)


class _Pool(NamedTuple):
    places: dict[Hashable, int]
    values: list[Any]

    def place(self, x: object) -> int:
        place = self.places.setdefault(value_of(x), len(self.values))
        if place == len(self.values):
            self.values.append(x)
        return place


def _plain(x: Array) -> Array:
    """A copy that its owner cannot change; of a random key, the numbers."""
    x = jax.random.key_data(x) if is_key(x) else x
    return x if is_traced(x) else np.array(x)


def _sizes(eqns: Sequence[Any], repeats: int) -> Iterator[tuple[int, int]]:
    """The size of each result, and about how often it is computed."""
    for eqn in eqns:
        steps = _USUAL_STEPS if eqn.primitive.name == "while" else eqn.params.get("length", 1)
        for part in jax.tree.leaves(list(eqn.params.values())):
            if isinstance(part, core.Jaxpr | core.ClosedJaxpr):
                yield from _sizes(part.eqns, repeats * steps)
        yield from ((math.prod(getattr(var.aval, "shape", ())), repeats) for var in eqn.outvars)


def _rounded(x: Array) -> bytes:
    fraction, exponent = np.frexp(np.asarray(x, float))
    return np.ldexp(np.round(np.ldexp(fraction, _STORED_BITS)), exponent - _STORED_BITS).tobytes()


def _hashed(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]


def _software() -> str:
    return f"jax {jax.__version__}, jaxburr {software()[0][:32]}"
