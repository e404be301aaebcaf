"""Frozen dataclasses that are pytrees."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any, ClassVar, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.fields import Constraint, bounded, constrained, positive, real
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Boolean, Real
from jaxburr.errors import DataError

T = TypeVar("T")
R = TypeVar("R", bound="Record")


def static(**options: Any) -> Any:
    """Declare a field that is part of the structure: a new value means a new compilation."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(
    frozen_default=True,
    field_specifiers=(dataclasses.field, static, constrained, positive, real, bounded),
)
class Record:
    """Every subclass becomes a frozen dataclass and a pytree, and compares by value.

    Constrained fields are checked on construction. JAX rebuilds records without that check,
    because a gradient has the same structure but any sign.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _constraints: ClassVar[dict[str, Constraint]] = {}
    _children: ClassVar[tuple[str, ...]] = ()
    _statics: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        fields = dataclasses.fields(cls)
        cls._constraints = {
            f.name: f.metadata["constraint"] for f in fields if "constraint" in f.metadata
        }
        # Kept on the class, which cloudpickle first makes empty and then fills.
        cls._statics = tuple(f.name for f in fields if f.metadata.get("static"))
        cls._children = tuple(f.name for f in fields if f.name not in cls._statics)
        jax.tree_util.register_pytree_with_keys(
            cls, _flatten_with_keys, functools.partial(_unflatten, cls), _flatten
        )

    def __post_init__(self) -> None:
        for name, constraint in self._constraints.items():
            label = f"{name} of {type(self).__name__}"
            self.__dict__[name] = checked(self.__dict__[name], constraint, label)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and value_key(self) == value_key(other)

    def __hash__(self) -> int:
        return hash(value_key(self))

    def __repr__(self) -> str:
        names = (f.name for f in dataclasses.fields(self) if not f.name.startswith("_"))
        parts = (f"{name}={_show(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({', '.join(parts)})"


def _flatten(x: Record) -> tuple[list[Any], tuple[Any, ...]]:
    values = x.__dict__
    return [values[name] for name in x._children], tuple([values[name] for name in x._statics])


def _flatten_with_keys(x: Record) -> tuple[list[Any], tuple[Any, ...]]:
    children, structure = _flatten(x)
    return list(zip(map(jax.tree_util.GetAttrKey, x._children), children, strict=True)), structure


def _unflatten(cls: type[Record], structure: tuple[Any, ...], children: Any) -> Record:
    x = object.__new__(cls)
    x.__dict__.update(zip(cls._children + cls._statics, (*children, *structure), strict=True))
    return x


def unchecked(kind: type[R], /, **values: object) -> R:
    """A record of these values, which are not checked."""
    record = object.__new__(kind)
    record.__dict__.update(values)
    return record


def replace(record: T, /, **changes: object) -> T:
    """A record or a named tuple with some fields changed, and not checked."""
    if isinstance(record, Record):
        return cast(T, unchecked(type(record), **(fields_of(record) | changes)))
    return cast(T, cast(Any, record)._replace(**changes))


def fields_of(record: Record) -> dict[str, Any]:
    return {name: record.__dict__[name] for name in record._children + record._statics}


def ranges_of(record: Record | type[Record]) -> dict[str, Constraint]:
    """The fields that declare a range, in their order."""
    return record._constraints


def declare_ranges(kind: type[Record], ranges: dict[str, Constraint]) -> None:
    """For a base class that gives a range to the fields that declare none."""
    kind._constraints = ranges


def declare_fields(kind: type[Record], ranges: dict[str, Constraint]) -> None:
    """For a class that is made at run time, whose fields need not be identifiers."""
    kind._constraints, kind._children = ranges, tuple(ranges)


def is_valid(tree: object) -> Boolean:
    """Whether every record in a pytree is within its ranges; this checks traced input.

    A record with a further condition gives it as a method `is_consistent()`.
    """
    ok: Boolean = True
    for record in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Record)):
        if not isinstance(record, Record):
            continue
        for name in record._children:
            value, constraint = record.__dict__[name], record._constraints.get(name)
            ok = ok & (is_valid(value) if constraint is None else jnp.all(constraint.holds(value)))
        if hasattr(record, "is_consistent"):
            ok = ok & record.is_consistent()
    return ok


def value_key(record: Record) -> Hashable:
    """A stand-in that is equal for equal values. Traced values are equal to themselves alone."""
    leaves, structure = jax.tree.flatten(record)
    if is_traced(leaves):
        return id(record)
    return structure, tuple(
        x if isinstance(x, float) else _array_key(np.asarray(x)) for x in leaves
    )


def checked(value: Any, constraint: Constraint, label: str) -> Real:
    """`value` as a float or a float array, after checking it if it is known."""
    if type(value) is float and constraint.holds(value):
        return value
    if is_traced(value):
        value = jnp.asarray(value, dtype=float)
        known = concrete(value)
    else:
        try:
            if value is None or isinstance(value, str | bytes):
                raise TypeError
            known = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"{label} must be a number, got {value!r}") from None
        value = known if known.ndim else float(known)
    if known is not None:
        bad = np.flatnonzero(~constraint.holds(known))
        if bad.size:
            problem = f"{label} must be {constraint.describe()}, got {known.flat[bad[0]]:g}"
            raise DataError(problem, int(bad[0]) if known.ndim else None)
    return value


def _array_key(x: np.ndarray) -> Any:
    return x.item() if x.ndim == 0 else (x.shape, x.dtype.str, x.tobytes())


def _show(value: Any) -> str:
    if isinstance(value, jax.Array | np.ndarray | np.generic) and not is_traced(value):
        return repr(value.item()) if value.ndim == 0 else str(np.asarray(value))
    return value.__name__ if isinstance(value, type) else repr(value)
