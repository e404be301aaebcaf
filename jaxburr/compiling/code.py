"""Users' functions, traced, and known by what they compute."""

import contextlib
import enum
import hashlib
import weakref
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxburr.errors import DataError

SCALAR = jax.ShapeDtypeStruct((), np.float64)
# An equation's number, and that of one of its inputs.
Place = tuple[int, int]
_MESHES = (jax.sharding.Mesh, jax.sharding.AbstractMesh)

# JAX keeps the jaxpr of a jitted function, so that one is read only once.
_digests: "weakref.WeakKeyDictionary[Any, str]" = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def advising(label: str) -> Iterator[None]:
    """Turn JAX's errors about code that it cannot trace into advice."""
    try:
        yield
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


def trace(f: Callable[..., Any], args: Sequence[object], label: str) -> core.ClosedJaxpr:
    """The closed jaxpr of `f`, which returns numbers."""
    with advising(label):
        # A new function each time: JAX would otherwise reuse a trace made with older globals.
        closed = jax.make_jaxpr(lambda *a: jnp.asarray(f(*a), dtype=float))(*args)
    return _with_plain_keys(closed, args) if any(map(_is_key, closed.consts)) else closed


def _is_key(x: object) -> bool:
    return isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


def _with_plain_keys(closed: core.ClosedJaxpr, args: Sequence[object]) -> core.ClosedJaxpr:
    """The same code with integers for its random keys, which NumPy can hash and store."""
    with jax.ensure_compile_time_eval():
        plain = [jax.random.key_data(x) if _is_key(x) else x for x in closed.consts]

    def run(*inputs: object) -> jax.Array:
        consts = [
            jax.random.wrap_key_data(data, impl=jax.random.key_impl(x)) if _is_key(x) else x
            for x, data in zip(closed.consts, plain, strict=True)
        ]
        return jax.core.eval_jaxpr(closed.jaxpr, consts, *jax.tree.leaves(inputs))[0]

    return jax.make_jaxpr(run)(*args)


def is_float_literal(atom: Any) -> bool:
    aval = atom.aval
    return isinstance(atom, core.Literal) and aval.dtype == np.float64 and not aval.shape


class Code:
    """A jaxpr that equals any other that computes the same, and has the same derivatives.

    With `lift`, the numbers at its top level, whose `places` it lists, do not count. `digest`
    means the same in every process, unless there are `opaque` parts such as Python callbacks.
    """

    def __init__(self, jaxpr: core.Jaxpr, consts: Sequence[Any] = (), lift: bool = False) -> None:
        self.jaxpr = jaxpr
        self.places = [
            (n, i)
            for n, eqn in enumerate(jaxpr.eqns)
            for i, atom in enumerate(eqn.invars)
            if lift and is_float_literal(atom)
        ]
        reader = _Reader()
        self.digest = _hashed([reader.jaxpr(jaxpr, set(self.places)), reader.value(consts)])
        self.opaque = tuple(reader.opaque)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Code)
            and self.digest == other.digest
            and all(
                a is b or _are_equal(a, b) for a, b in zip(self.opaque, other.opaque, strict=True)
            )
        )


def _are_equal(a: object, b: object) -> bool:
    return not isinstance(a, jax.core.Tracer) and (a == b) is True


def _hashed(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class _Reader:
    """Describes a jaxpr in plain values, and collects what has no such description."""

    def __init__(self, follows_rules: bool = True) -> None:
        self.opaque: list[object] = []
        self._follows_rules = follows_rules
        self._open_rules: list[str] = []

    def jaxpr(self, jaxpr: Any, lifted: Collection[Place] = ()) -> str:
        numbers: dict[object, int] = {}

        def name(atom: Any, place: Place | None = None) -> object:
            if isinstance(atom, core.Literal):
                return None if place in lifted else (str(atom.aval), self.array(atom.val))
            return numbers.setdefault(atom, len(numbers)), str(atom.aval)

        inputs = [name(atom) for atom in (*jaxpr.constvars, *jaxpr.invars)]
        body = [
            (
                eqn.primitive.name,
                [name(atom, (n, i)) for i, atom in enumerate(eqn.invars)],
                [name(atom) for atom in eqn.outvars],
                self.parameters(eqn),
            )
            for n, eqn in enumerate(jaxpr.eqns)
        ]
        return _hashed([inputs, body, [name(atom) for atom in jaxpr.outvars]])

    def parameters(self, eqn: Any) -> object:
        if eqn.primitive.name.startswith(("custom_jvp", "custom_vjp")):
            return self.value(eqn.params["call_jaxpr"]), self._follows_rules and self.rule(eqn)
        return [(key, self.value(value)) for key, value in sorted(eqn.params.items())]

    def rule(self, eqn: Any) -> str:
        """A custom derivative, and those that it uses in turn, until one comes round again."""
        try:
            derivative = _derivative(eqn)
        except Exception as error:  # a rule that fails matters only to whoever differentiates
            return type(error).__name__
        outline = _Reader(follows_rules=False).closed(derivative)
        if outline in self._open_rules:
            return outline
        self._open_rules.append(outline)
        try:
            return self.closed(derivative)
        finally:
            self._open_rules.pop()

    def closed(self, code: Any) -> str:
        is_final = self._follows_rules and not self._open_rules
        if is_final and code in _digests:
            return _digests[code]
        before = len(self.opaque)
        parts = self.jaxpr(getattr(code, "jaxpr", code)), self.value(getattr(code, "consts", ()))
        if is_final and len(self.opaque) == before:
            _digests[code] = _hashed(parts)
        return _hashed(parts)

    def array(self, x: Any) -> object:
        if isinstance(x, jax.core.Tracer):
            self.opaque.append(x)
            return "traced"
        if _is_key(x):
            with jax.ensure_compile_time_eval():
                return str(x.dtype), self.array(jax.random.key_data(x))
        x = np.asarray(x)
        return x.shape, x.dtype.str, hashlib.sha256(x.tobytes()).hexdigest()

    def value(self, x: Any) -> object:
        if x is None or isinstance(x, bool | int | float | str | np.dtype | enum.Enum):
            return repr(x)
        if isinstance(x, core.Jaxpr | core.ClosedJaxpr):
            return self.closed(x)
        if hasattr(x, "__array__") and not isinstance(x, type):
            return self.array(x)
        is_jax = type(x).__module__.startswith("jax") and (
            not callable(x) or isinstance(x, _MESHES)
        )
        if is_jax and hasattr(x, "random_bits"):  # a generator of random numbers
            return x.tag
        if type(x).__module__.startswith("jax.") and isinstance(getattr(x, "params", None), dict):
            return type(x).__qualname__, self.value(sorted(x.params.items()))  # a primitive
        if isinstance(x, tuple | list):
            return [self.value(item) for item in x]
        if (is_jax or x == frozenset()) and " at 0x" not in repr(x):
            return repr(x)
        self.opaque.append(x)
        return "opaque"


def _derivative(eqn: Any) -> core.ClosedJaxpr:
    """The jaxpr of one call's derivative by the arguments that its rule covers."""
    first = eqn.params.get("num_consts", 0)
    kinds = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in eqn.invars]
    moving = [i for i, x in enumerate(kinds) if i >= first and jnp.issubdtype(x.dtype, np.floating)]

    def differentiate(values: list[jax.Array], tangents: list[jax.Array]) -> object:
        def call(*moved: jax.Array) -> list[jax.Array]:
            inputs = dict(enumerate(values)) | dict(zip(moving, moved, strict=True))
            return eqn.primitive.bind(*inputs.values(), **eqn.primitive.get_bind_params(eqn.params))

        at = [values[i] for i in moving]
        if eqn.primitive.name.startswith("custom_jvp"):
            return jax.jvp(call, at, tangents)
        outputs, pull = jax.vjp(call, *at)
        return pull(outputs)

    return jax.make_jaxpr(differentiate)(kinds, [kinds[i] for i in moving])
