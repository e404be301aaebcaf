"""A call of the library that is noted in a trace, and made later."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend import core
from jax.interpreters import batching
from jax.tree_util import PyTreeDef

from jaxburr.compiling.types import Array

# A shape and the name of a type.
Kind = tuple[tuple[int, ...], str]


@dataclasses.dataclass(frozen=True)
class Call:
    """All of a call but its numbers. `maps` has (size, axes) of each vmap, the outermost first."""

    name: str
    options: tuple[tuple[str, Hashable], ...]
    arguments: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    results: PyTreeDef
    kinds: tuple[Kind, ...]
    maps: tuple[tuple[int, tuple[int | None, ...]], ...] = ()

    def option(self, name: str) -> Any:
        return dict(self.options)[name]

    def lanes(self) -> int:
        return math.prod(size for size, _ in self.maps)

    def example(self) -> Any:
        """Its arguments, with shapes in place of numbers."""
        return self.arguments.unflatten([jax.ShapeDtypeStruct(s, float) for s in self.shapes])


class Recorder:
    """Notes calls in the trace within which it is made."""

    def __init__(self) -> None:
        self._trace = _current_trace()

    def is_at_top(self) -> bool:
        return _current_trace() is self._trace

    def is_in_reach(self) -> bool:
        """Only through vmaps: JAX keeps the traces of jitted functions and loops for other uses."""
        trace = _current_trace()
        while type(trace).__name__ == "BatchTrace":
            trace = getattr(trace, "parent_trace", None)
        return trace is self._trace

    def call(self, name: str, args: tuple[object, ...], like: Any, **options: Hashable) -> Any:
        """Stand-ins for the results, which are `like` these shapes."""
        (leaves, arguments), (shapes, results) = jax.tree.flatten(args), jax.tree.flatten(like)
        kinds = tuple((x.shape, np.dtype(x.dtype).name) for x in shapes)
        given = tuple(map(np.shape, leaves))
        call = Call(name, tuple(options.items()), arguments, given, results, kinds)
        return jax.tree.unflatten(results, gap.bind(*leaves, call=call))


def _current_trace() -> object:
    with core.take_current_trace() as trace:
        return trace


def _results(*_: object, call: Call) -> list[ShapedArray]:
    sizes = tuple(size for size, _ in call.maps)
    return [ShapedArray(sizes + shape, np.dtype(name)) for shape, name in call.kinds]


def _mapped(
    args: Sequence[Array], axes: Sequence[int | None], *, call: Call
) -> tuple[list[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    wider = dataclasses.replace(call, maps=((size, tuple(axes)), *call.maps))
    return gap.bind(*args, call=wider), [0] * len(call.kinds)


gap = core.Primitive("jaxburr_gap")
gap.multiple_results = True
gap.def_abstract_eval(_results)
batching.primitive_batchers[gap] = _mapped
