"""What a kernel's executable depends on, beside the shapes of its arguments.

Classes of this package are known by name. A user's class is known by its code, which is traced
anew for each call, so that a change to it or to a global that it reads is never missed. A record
takes part by a method `exercise(inputs)`, which calls every hook that a user may have written, of
its own or of the records inside it, on some of those numbers, and returns the results.
"""

import dataclasses
import functools
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxburr.compiling.code import SCALAR, Code, advising
from jaxburr.compiling.record import Record, ranges_of, unchecked

_CONTAINERS = (tuple, list, dict, type(None))
# More numbers than any hook takes. They are traced, and never exist.
_INPUTS = jax.ShapeDtypeStruct((2**16,), np.float64)


class Caption(str):
    """Static text that only people read. All are equal, so a new one compiles nothing."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Caption)

    def __hash__(self) -> int:
        return 0


class Identity(NamedTuple):
    """`text` means the same in any process, and is None where there is no such description.

    `foreign` lists the users' classes and code, in an order that `text` fixes. `subjects` are the
    records to exercise.
    """

    text: str | None
    foreign: tuple[object, ...]
    subjects: tuple[PyTreeDef, ...]

    def current_code(self) -> tuple[Code, ...]:
        return tuple(map(_exercised, self.subjects))


def is_ours(kind: type) -> bool:
    home = sys.modules.get(kind.__module__)
    return kind.__module__.startswith("jaxburr.") and getattr(home, kind.__qualname__, None) is kind


def overrides(kind: type, name: str) -> bool:
    """Whether the attribute comes from a user's class."""
    owner = next((base for base in kind.__mro__ if name in vars(base)), None)
    return owner is not None and not is_ours(owner)


@functools.lru_cache(maxsize=4096)
def identify(static: Hashable) -> Identity:
    """The identity of tree structures and static values."""
    walk = _Walk()
    text = walk.describe(static)
    subjects = tuple(dict.fromkeys(walk.subjects))
    return Identity(text if walk.is_stable else None, tuple(walk.foreign), subjects)


def current_code(tree: object) -> tuple[Code, ...]:
    """The users' classes in a pytree, as they compute now."""
    return identify(jax.tree.structure(tree)).current_code()


def _exercised(structure: PyTreeDef) -> Code:
    record = structure.unflatten([SCALAR] * structure.num_leaves)
    with advising(type(record).__name__):
        closed = jax.make_jaxpr(lambda x, inputs: x.exercise(inputs))(record, _INPUTS)
    return Code(closed.jaxpr, closed.consts)


class _Walk:
    def __init__(self) -> None:
        self.foreign: list[object] = []
        self.subjects: list[PyTreeDef] = []
        self.is_stable = True
        # Users' classes that were met, and that no `exercise` has been found to cover yet.
        self._uncovered = 0
        self._depth = 0

    def describe(self, x: Any) -> str:
        self._depth += 1
        text = self._describe(x)
        self._depth -= 1
        self.is_stable &= bool(self._depth) or not self._uncovered
        return text

    def _describe(self, x: Any) -> str:
        kind = type(x)
        if x is None or kind in (bool, int, float, str) or isinstance(x, np.dtype | np.number):
            return repr(x)
        if kind is Caption:
            return "caption"
        if isinstance(x, type):
            return self._class(x)
        if isinstance(x, Code):
            self.is_stable &= not x.opaque
            return f"{self._number(x)}{x.digest}"
        if isinstance(x, PyTreeDef):
            return self._tree(x)
        if isinstance(x, tuple | list):
            return f"{self.describe(kind)}({', '.join(map(self.describe, x))})"
        if dataclasses.is_dataclass(x) and is_ours(kind):
            values = (getattr(x, f.name) for f in dataclasses.fields(x) if f.compare)
            return self.describe((kind, *values))
        self.is_stable = False
        return "?"

    def _tree(self, tree: PyTreeDef) -> str:
        before, node = self._uncovered, tree.node_data()
        text = f"tree({self.describe(node)}, {self.describe(tree.children())})"
        if node is not None and self._uncovered > before and hasattr(node[0], "exercise"):
            self._uncovered = before
            self.subjects.append(tree)
        return text

    def _class(self, kind: type) -> str:
        if kind in _CONTAINERS or is_ours(kind):
            return f"{kind.__module__}.{kind.__qualname__}"
        is_new, number = kind not in self.foreign, self._number(kind)
        if not issubclass(kind, Record):
            self.is_stable = False
            return number
        if "recipe" in vars(kind) and is_ours(kind.__bases__[0]):  # made here, from those parts
            made = kind.__bases__[0], vars(kind)["recipe"], getattr(kind, "limiting_families", ())
            return number + (self.describe(made) if is_new else "")
        if hasattr(kind, "exercise") and not any(
            field.name not in ranges_of(kind) for field in dataclasses.fields(kind)
        ):
            example = unchecked(kind, **dict.fromkeys(ranges_of(kind), 0.0))
            self.subjects.append(jax.tree.structure(example))
        else:
            self._uncovered += 1
        return number + (self._declarations(kind) if is_new else "")

    def _declarations(self, kind: type[Record]) -> str:
        """Its fields, and whatever it sets of that which its base classes here define."""
        bases = [base for base in kind.__mro__ if is_ours(base)]
        names = {name for base in bases for name in vars(base) if not name.startswith("_")}
        own = {name: getattr(kind, name) for name in sorted(names) if overrides(kind, name)}
        settings = [(name, "code" if callable(x) else x) for name, x in own.items()]
        fields = [(f.name, ranges_of(kind).get(f.name)) for f in dataclasses.fields(kind)]
        return self.describe((bases, settings, fields))

    def _number(self, x: object) -> str:
        if x not in self.foreign:
            self.foreign.append(x)
        return f"#{self.foreign.index(x)}"
