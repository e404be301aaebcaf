"""The one way in which jaxburr compiles a function."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

F = TypeVar("F", bound=Callable[..., Any])

Tuning = tuple[tuple[str, Any], ...]


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# Each part of a split module costs a pipeline of its own, so parts beyond the cores only lose.
_SPLIT = ("xla_cpu_parallel_codegen_split_count", min(cores(), 32))
# XLA's older CPU code generator compiles these many small loops in half the time.
QUICK_TO_COMPILE = (_SPLIT, ("xla_cpu_use_fusion_emitters", False))
QUICK_TO_RUN = (_SPLIT, ("xla_cpu_prefer_vector_width", 512))
# Without LLVM's optimiser, compiling takes less than half as long and running up to five times.
_UNOPTIMISED = (
    ("xla_backend_optimization_level", 0),
    ("xla_cpu_opt_preset", "CPU_OPT_PRESET_FAST_COMPILE"),
)
_SMALL_ARRAY = 2**14
_in_haste = False

# Set by the command line to a function (jitted, name, args) -> result that keeps executables.
executable_store: Callable[[Any, str, tuple[Any, ...]], Any] | None = None


def require_float64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "jaxburr needs float64, which has been turned off: call "
            "jax.config.update('jax_enable_x64', True) and leave any enable_x64(False) block"
        )


@functools.cache
def _eager_state() -> Any:
    with jax.core.eval_context():
        return get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no JAX transformation is under way."""
    return bool(get_opaque_trace_state() == _eager_state())


def strong(leaf: Any) -> Any:
    """A leaf with a definite type, so that 1.0 and jnp.float64(1) share a compilation."""
    if isinstance(leaf, float):
        return np.asarray(leaf)
    if isinstance(leaf, int):
        return np.asarray(leaf, dtype=bool if isinstance(leaf, bool) else np.int32)
    kind = getattr(leaf, "aval", leaf)
    if kind.dtype.kind == "f" and (kind.dtype.itemsize < 8 or getattr(kind, "weak_type", False)):
        return jnp.asarray(leaf, dtype=np.float64)
    return leaf


@contextlib.contextmanager
def haste() -> Iterator[None]:
    """For work that runs only a few times: kernels of small arrays are not optimised.

    It holds in every thread.
    """
    global _in_haste
    previous, _in_haste = _in_haste, jax.default_backend() == "cpu"
    try:
        yield
    finally:
        _in_haste = previous


@functools.cache
def _supported(options: Tuning) -> dict[str, Any]:
    """Those of `options` that this version of XLA knows."""
    try:
        jax.jit(lambda x: x).lower(np.zeros(())).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        if len(options) == 1:
            return {}
        return {name: value for name, value in options if _supported(((name, value),))}
    return dict(options)


def kernel(f: F, tuning: Tuning = QUICK_TO_COMPILE) -> F:
    """`jax.jit` for a function of positional pytrees and static keywords."""

    def flat(structure: Any, options: Any, *leaves: Any) -> Any:
        return f(*structure.unflatten(leaves), **dict(options))

    flat.__name__ = f.__name__
    nested = jax.jit(flat, static_argnums=(0, 1))

    @functools.cache
    def outermost(hasty: bool) -> Any:
        options = _supported(tuning + _UNOPTIMISED * hasty)
        return jax.jit(flat, static_argnums=(0, 1), compiler_options=options)

    @functools.wraps(f)
    def call(*args: Any, **options: Any) -> Any:
        require_float64()
        leaves, structure = jax.tree.flatten(args)
        flat_args = (structure, tuple(options.items()), *map(strong, leaves))
        if not is_eager():
            return nested(*flat_args)
        hasty = _in_haste and all(x.size <= _SMALL_ARRAY for x in flat_args[2:])
        if executable_store is None:
            return outermost(hasty)(*flat_args)
        name = f"{f.__module__}.{f.__name__}{' in haste' * hasty}"
        return executable_store(outermost(hasty), name, flat_args)

    return cast(F, call)
