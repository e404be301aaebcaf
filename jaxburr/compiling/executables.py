"""From a traced function to an executable: from the cache if it is there, else by the compiler."""

import contextlib
import enum
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import jax
from jax.tree_util import PyTreeDef

from jaxburr.compiling.cache import Entry, Executable
from jaxburr.compiling.devices import cores, in_background
from jaxburr.compiling.direct.translation import translate
from jaxburr.compiling.types import Array

_ALWAYS = {
    # Each part of a split module costs a pipeline of its own, so parts beyond the cores only lose.
    "xla_cpu_parallel_codegen_split_count": min(cores(), 32),
    # Older versions of XLA drop the barriers of `stored` before they could have their effect.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}
# For a kernel that is called from a thread on each core, splitting its loops only costs.
_ONE_THREAD = {"xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner"}
_OPTIMISED = {"xla_backend_optimization_level": 3, "xla_cpu_prefer_vector_width": 512}
# Without LLVM's optimiser, and by XLA's older code generator where that still exists, compiling
# takes a quarter of the time and running up to ten times as long.
_UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}

_unknown_options: set[str] = set()
_local = threading.local()


class Tier(enum.IntEnum):
    """How much is spent on making a program fast."""

    DIRECT = 0  # translated to NumPy at once, and slow where it loops over small arrays
    UNOPTIMISED = 1
    OPTIMISED = 2


def options_for(device: jax.Device, tier: Tier, one_thread: bool) -> dict[str, object]:
    if device.platform != "cpu":
        return {}
    effort = _OPTIMISED if tier == Tier.OPTIMISED else _UNOPTIMISED
    return {**_ALWAYS, **effort, **(_ONE_THREAD if one_thread else {})}


def build(
    f: Callable[..., object],
    leaves: Sequence[Array],
    device: jax.Device,
    tier: Tier,
    options: dict[str, object],
    entry: Entry | None,
    meanwhile: Callable[[Any], None] | None,
) -> tuple[Executable, object | None]:
    """Make `f` executable for arguments like `leaves`, and keep that in `entry`.

    Its result for them comes too, if it was run. While the compiler works, `meanwhile` is called
    with the shapes of the results.
    """
    structures: list[PyTreeDef] = []

    def flat(*values: Array) -> list[jax.Array]:
        results, structure = jax.tree.flatten(f(*values))
        structures.append(structure)
        return results

    flat.__name__ = f.__name__
    with _collector_paused(), jax.default_device(device):
        traced = jax.jit(flat).trace(*leaves)
        if tier == Tier.DIRECT:
            # Whatever stops it, such as a primitive without a rule, is left to XLA.
            with contextlib.suppress(Exception):
                executable = Executable(translate(traced.jaxpr), structures[0])
                result = executable.run(leaves, device)
                return _kept(executable, entry), result
        lowered = traced.lower()

    def finish() -> Executable:
        _local.was_in_jax_cache = False
        executable = Executable(compile_with(lowered, options), structures[0])
        # What JAX loads from its own cache cannot be serialised again, on the CPU.
        return _kept(executable, None if _local.was_in_jax_cache else entry)

    if meanwhile is None:
        return finish(), None
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in lowered.out_info]
    compiling = in_background(finish)
    meanwhile(structures[0].unflatten(shapes))
    return compiling.result(), None


def _kept(executable: Executable, entry: Entry | None) -> Executable:
    if entry is not None:
        with contextlib.suppress(Exception):  # a full disk, say, only costs time later
            entry.save(executable)
    return executable


def compile_with(lowered: jax.stages.Lowered, options: dict[str, object]) -> jax.stages.Compiled:
    """Options that this version of XLA does not know are left out."""
    options = {name: value for name, value in options.items() if name not in _unknown_options}
    try:
        return lowered.compile(cast(Any, options))
    except jax.errors.JaxRuntimeError as error:
        unknown = [name for name in options if name in str(error)]
        if not unknown:
            raise
        _unknown_options.update(unknown)
        return compile_with(lowered, options)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes many objects and little garbage, and a collection visits them all."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _note(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _local.was_in_jax_cache = True


jax.monitoring.register_event_listener(_note)
