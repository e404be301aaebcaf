"""The one way in which jaxburr compiles a function."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar, cast

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxburr.compiling import executables, jacobians, waiting
from jaxburr.compiling.cache import Entry, Executable
from jaxburr.compiling.code import Code
from jaxburr.compiling.devices import usable_devices
from jaxburr.compiling.executables import Tier
from jaxburr.compiling.identity import Identity, identify
from jaxburr.compiling.traced import is_traced, require_float64, values_are_known
from jaxburr.compiling.types import Array

P = ParamSpec("P")
R = TypeVar("R")

# Work is counted in evaluations of a family at one time. On NumPy each takes some 80 ns, so this
# many cost the seconds that XLA takes to compile a kernel.
WORTH_OPTIMISING = 5e7
# A kernel that is called this often is in someone's loop, however little each call does.
CALLS_OF_A_LOOP = 32
# For a kernel that gives no estimate: the evaluations for each number in its arguments.
_WORK_A_NUMBER = 10
# A derivative costs a few evaluations.
_DERIVATIVE_COST = 4
# The settings of JAX that change what a function traces to.
_SETTINGS = (
    "jax_threefry_partitionable",
    "jax_default_prng_impl",
    "jax_default_matmul_precision",
    "jax_random_seed_offset",
)
_bounded_jobs: list[None] = []

# The structure of the arguments, and the static keywords.
Static = tuple[PyTreeDef, tuple[tuple[str, Hashable], ...]]


@dataclasses.dataclass
class _Slot:
    """The executables of one signature, by tier, and the work so far."""

    ready: dict[Tier, Executable] = dataclasses.field(default_factory=dict)
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    work: float = 0.0


@contextlib.contextmanager
def bounded_job() -> Iterator[None]:
    """For a job of many calls that is no open-ended loop: only their work counts, in any thread."""
    _bounded_jobs.append(None)
    try:
        yield
    finally:
        _bounded_jobs.pop()


def tier_for(work: float) -> Tier:
    return Tier.OPTIMISED if work >= WORTH_OPTIMISING else Tier.DIRECT


class How(NamedTuple):
    """What a caller may know better than the kernel.

    tier: by default, the one that the work so far has earned.
    work: that of this call, in place of the kernel's estimate.
    meanwhile: what to do while the compiler works, given the shapes of the result.
    only_compile: the arguments may be shapes, and nothing is run.
    """

    tier: Tier | None = None
    work: float | None = None
    meanwhile: Callable[[Any], None] | None = None
    only_compile: bool = False


class Kernel(Generic[P, R]):
    """`jax.jit` for a function of positional pytrees and static keywords. Made by `kernel`."""

    def __init__(
        self,
        f: Callable[P, R],
        what: str,
        work: Callable[..., float] | None,
        summary: Callable[..., int] | None,
        one_thread: bool = False,
    ) -> None:
        self._f: Callable[..., R] = f
        self._what, self._work, self._summary = what, work, summary
        self._one_thread = one_thread
        self._name = f"{f.__module__}.{f.__qualname__}"
        self._slots: dict[Hashable, _Slot] = {}

        def nested(static: Static, _code: tuple[Code, ...], *leaves: Array) -> R:
            return self._bound(static)(*leaves)

        nested.__name__ = f.__name__
        self._nested = jax.jit(nested, static_argnums=(0, 1))
        functools.update_wrapper(self, f)

    def __call__(self, *args: P.args, **options: P.kwargs) -> R:
        return self.run(How(), *args, **options)

    def run(self, how: How, /, *args: P.args, **options: P.kwargs) -> R:
        require_float64()
        structure: PyTreeDef
        leaves, structure = jax.tree.flatten(args)
        leaves = [_strong(leaf) for leaf in leaves]
        static = cast(Static, (structure, tuple(options.items())))
        identity = identify(static)
        code = identity.current_code()
        is_inline = _setting("jax_disable_jit") or any(is_traced(c.opaque) for c in code)
        moving = jacobians.moving_leaves(leaves)
        if not is_inline and not moving and values_are_known(leaves):
            work = self._work(*args, **options) if self._work else how.work
            return self._execute(static, identity, code, leaves, how, work)
        if how.only_compile:
            return cast(R, None)
        if is_inline:  # as where a user's class closes over a traced value
            return self._bound(static)(*leaves)
        if self._summary is not None and values_are_known(leaves):
            inputs, results = sum(leaves[i].size for i in moving), self._summary(*args, **options)
            if min(inputs, results) <= jacobians.FEW and results:
                found = jacobians.through_jacobian(
                    lambda x: self(*structure.unflatten(x), **options),
                    lambda x: self._jacobian(structure.unflatten(x), moving=moving, keys=static[1]),
                    leaves,
                )
                return cast(R, found)
        return cast(R, self._nested(static, code, *leaves))

    @functools.cached_property
    def _jacobian(self) -> "Kernel[..., jacobians.Linearised]":
        def jacobian(args: Any, *, moving: tuple[int, ...], keys: Any) -> jacobians.Linearised:
            leaves, structure = jax.tree.flatten(args)
            return jacobians.linearise(self._bound((structure, keys)), leaves, moving)

        def work(args: Any, *, moving: tuple[int, ...], keys: Any) -> float:
            return _DERIVATIVE_COST * self._work(*args, **dict(keys)) if self._work else 0.0

        def size(args: Any, *, moving: tuple[int, ...], keys: Any) -> int:
            assert self._summary is not None
            leaves = jax.tree.leaves(args)
            return self._summary(*args, **dict(keys)) * (1 + sum(leaves[i].size for i in moving))

        jacobian.__qualname__ = f"jacobian({self._name})"
        return Kernel(jacobian, f"a derivative of {self._what}", work, size)

    def _bound(self, static: Static) -> Callable[..., R]:
        def flat(*leaves: Array) -> R:
            return self._f(*static[0].unflatten(leaves), **dict(static[1]))

        flat.__name__ = self._f.__name__
        return flat

    def _execute(
        self,
        static: Static,
        identity: Identity,
        code: tuple[Code, ...],
        leaves: list[Array],
        how: How,
        work: float | None,
    ) -> R:
        device, leaves = _on_one_device(leaves)
        kinds = tuple([(x.shape, x.dtype) for x in leaves])
        settings = tuple([_setting(name) for name in _SETTINGS])
        key = (static, code, kinds, device, settings)
        slot = self._slots.get(key) or self._slots.setdefault(key, _Slot())
        work = _WORK_A_NUMBER * sum(x.size for x in leaves) if work is None else work
        work = slot.work + max(work, 0.0 if _bounded_jobs else WORTH_OPTIMISING / CALLS_OF_A_LOOP)
        tier = tier_for(work) if how.tier is None else how.tier
        if device.platform != "cpu":
            tier = Tier.OPTIMISED
        if how.only_compile and tier == Tier.DIRECT:
            return cast(R, None)
        if not how.only_compile:
            slot.work = work

        if tier not in slot.ready:
            with slot.lock:
                entry = None
                if identity.text is not None and not any(part.opaque for part in code):
                    facts = self._name, identity.text, [part.digest for part in code], kinds
                    entry = Entry.of(repr((facts, settings, tier)), device, identity.foreign)
                if tier not in slot.ready and entry is not None and entry.exists():
                    if how.only_compile:
                        return cast(R, None)
                    # An entry that is damaged or does not run is replaced.
                    with contextlib.suppress(Exception):
                        loaded = entry.load()
                        result = jax.block_until_ready(loaded.run(leaves, device))
                        slot.ready[tier] = loaded
                        return cast(R, result)
                if tier not in slot.ready:
                    options = executables.options_for(device, tier, self._one_thread)
                    with waiting.compiling(self._what):
                        slot.ready[tier], result = executables.build(
                            self._bound(static), leaves, device, tier, options, entry, how.meanwhile
                        )
                    if result is not None:
                        return cast(R, result)
        return cast(R, None if how.only_compile else slot.ready[tier].run(leaves, device))


def kernel(
    what: str,
    *,
    work: Callable[..., float] | None = None,
    summary: Callable[..., int] | None = None,
    one_thread: bool = False,
) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Compile a function for each structure and shape of its arguments, and keep the code.

    what: its purpose, for someone who waits for the compiler.
    work: an estimate for a call with these arguments, in the unit of `WORTH_OPTIMISING`.
    summary: if only the first leaf of its result has a derivative, the size of that leaf. An
        eager `grad` then goes through a kernel of the Jacobian.
    one_thread: its callers fill the cores themselves.
    """
    return lambda f: Kernel(f, what, work, summary, one_thread)


def _setting(name: str) -> Hashable:
    """As it stands in this thread."""
    return cast(Hashable, getattr(jax.config, name))


def _strong(leaf: Any) -> Array:
    """A leaf with a definite type, so that 1.0 and jnp.float64(1) share a compilation."""
    if isinstance(leaf, float):
        return np.asarray(leaf)
    if isinstance(leaf, int):
        return np.asarray(leaf, dtype=bool if isinstance(leaf, bool) else np.int32)
    kind = getattr(leaf, "aval", leaf)
    is_weak = getattr(kind, "weak_type", False)
    if getattr(kind.dtype, "kind", "") == "f" and (kind.dtype.itemsize < 8 or is_weak):
        if isinstance(leaf, jax.core.Tracer):
            return jax.numpy.asarray(leaf, dtype=np.float64)
        return np.asarray(leaf, dtype=np.float64)
    return cast(Array, leaf)


def _on_one_device(leaves: Sequence[Array]) -> tuple[jax.Device, list[Array]]:
    """The default device, unless arguments were placed on another."""
    placed = {d for x in leaves if isinstance(x, jax.Array) and x.committed for d in x.devices()}
    device = next(iter(placed)) if len(placed) == 1 else usable_devices()[0]
    return device, list(leaves) if len(placed) < 2 else jax.device_put(list(leaves), device)
