"""Frozen dataclasses that are pytrees."""

import dataclasses
import functools
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.numerics.arrays import Array, concrete, is_traced
from jaxburr.numerics.constraints import Constraint, bounded, constrained, positive, real
from jaxburr.numerics.status import DataError


def static(**options: Any) -> Any:
    """Declare a field that is part of the structure: a new value means a new compilation."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(
    frozen_default=True, field_specifiers=(static, constrained, positive, real, bounded)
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

    @classmethod
    def _unchecked(cls, **values: Any) -> Self:
        x = object.__new__(cls)
        x.__dict__.update(values)
        return x

    def _fields(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self._children + self._statics}

    def _replace(self, **changes: Any) -> Self:
        return self._unchecked(**{**self._fields(), **changes})

    def _valid(self) -> Array:
        """Whether the constraints hold; this is how traced input is checked."""
        ok: Array = True
        for name, value in self._fields().items():
            if name in self._constraints:
                ok = ok & jnp.all(self._constraints[name].holds(value))
            else:
                ok = ok & all_valid(value)
        return ok

    def _key(self) -> Any:
        """A hashable stand-in that is equal for equal values."""
        leaves, structure = jax.tree.flatten(self)
        if is_traced(leaves):
            return id(self)
        return structure, tuple(
            x if isinstance(x, float) else _array_key(np.asarray(x)) for x in leaves
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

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


def all_valid(tree: Any) -> Array:
    """Whether every record in a pytree meets its constraints."""
    ok: Array = True
    for node in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Record)):
        if isinstance(node, Record):
            ok = ok & node._valid()
    return ok


def checked(value: Any, constraint: Constraint, label: str) -> Array:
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
