"""The cores and devices that computations may use."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

T = TypeVar("T")

# What is assumed to be free on a device that does not say, such as the CPU.
_ASSUMED_BYTES = 2**31


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_devices() -> list[jax.Device]:
    """All local devices, or those that `jax.default_device` names in this thread."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def free_bytes(device: jax.Device) -> int:
    stats = device.memory_stats() or {}
    return int(stats.get("bytes_limit", _ASSUMED_BYTES) - stats.get("bytes_in_use", 0))


def in_background(task: Callable[[], T]) -> Future[T]:
    """JAX releases the interpreter while it compiles and while it computes."""
    executor = ThreadPoolExecutor(1, thread_name_prefix="jaxburr")
    try:
        return executor.submit(_on_this_device(task))
    finally:
        executor.shutdown(wait=False)


def side_by_side(tasks: Iterable[Callable[[], T]]) -> list[T]:
    """The results of independent tasks, from a thread for each core."""
    tasks = list(tasks)
    if len(tasks) < 2:
        return [task() for task in tasks]
    executor = ThreadPoolExecutor(cores(), thread_name_prefix="jaxburr")
    try:
        futures = [executor.submit(_on_this_device(task)) for task in tasks]
        return [future.result() for future in futures]
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def _on_this_device(task: Callable[[], T]) -> Callable[[], T]:
    """JAX's settings by `with` hold in one thread only."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    has_float64 = jax.config.read("jax_enable_x64")

    def run() -> T:
        with jax.default_device(chosen), jax.enable_x64(has_float64):
            return task()

    return run
