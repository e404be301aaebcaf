"""The one way in which jaxburr compiles a function."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

F = TypeVar("F", bound=Callable[..., Any])

# XLA's older CPU code generator compiles these many small loops in half the time.
QUICK_TO_COMPILE = (("xla_cpu_use_fusion_emitters", False),)
QUICK_TO_RUN = (("xla_cpu_prefer_vector_width", 512),)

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


@functools.cache
def _supported(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """`options`, unless this version of XLA does not know them."""
    try:
        jax.jit(lambda x: x).lower(np.zeros(())).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return {}
    return dict(options)


def kernel(f: F, tuning: tuple[tuple[str, Any], ...] = QUICK_TO_COMPILE) -> F:
    """`jax.jit` for a function of positional pytrees and static keywords."""

    def flat(structure: Any, options: Any, *leaves: Any) -> Any:
        return f(*structure.unflatten(leaves), **dict(options))

    flat.__name__ = f.__name__
    nested = jax.jit(flat, static_argnums=(0, 1))

    @functools.cache
    def outermost() -> Any:
        return jax.jit(flat, static_argnums=(0, 1), compiler_options=_supported(tuning))

    @functools.wraps(f)
    def call(*args: Any, **options: Any) -> Any:
        require_float64()
        leaves, structure = jax.tree.flatten(args)
        flat_args = (structure, tuple(options.items()), *map(strong, leaves))
        if not is_eager():
            return nested(*flat_args)
        if executable_store is None:
            return outermost()(*flat_args)
        return executable_store(outermost(), f"{f.__module__}.{f.__name__}", flat_args)

    return cast(F, call)
