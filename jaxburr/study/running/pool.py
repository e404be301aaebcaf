"""Where chunks are computed: threads over the cores and devices of this machine."""

import queue
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxburr.compiling.kernel import cores
from jaxburr.compiling.record import replace
from jaxburr.study.kernel import batches
from jaxburr.study.plan import Plan
from jaxburr.study.summary.tally import Columns


class Timed(NamedTuple):
    """A chunk's outcomes, how long they took, and the least chunk that suits their device."""

    columns: Columns
    seconds: float
    smallest: int


class Pool(Protocol):
    """`smallest` is the least chunk that wastes no work, `seconds` how long one should take."""

    smallest: int
    seconds: float

    def slots(self) -> int:
        """How many chunks can be computed at once."""

    def submit(self, start: int, stop: int) -> Future[Timed]: ...

    def close(self) -> None:
        """Drop what has not started, and do not wait for the rest."""


class Threads:
    """JAX releases the interpreter while it computes, so threads fill the cores."""

    seconds = 0.4

    def __init__(self, plan: Plan, seed: int, workers: int | None) -> None:
        devices = jax.local_devices()
        platform = devices[0].platform
        # With two threads, an accelerator computes one chunk while the host unpacks another.
        most = max(cores(), len(devices)) if platform == "cpu" else 2 * len(devices)
        self.smallest = smallest_chunk(plan, platform)
        self._plan, self._seed, self._workers = plan, seed, workers or most
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for n in range(self._workers):
            self._free.put(devices[n % len(devices)])
        self._executor = ThreadPoolExecutor(self._workers, thread_name_prefix="jaxburr")

    def slots(self) -> int:
        return self._workers

    def submit(self, start: int, stop: int) -> Future[Timed]:
        return self._executor.submit(self._compute, start, stop)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _compute(self, start: int, stop: int) -> Timed:
        device = self._free.get()
        try:
            return timed(self._plan, self._seed, start, stop, device)
        finally:
            self._free.put(device)


def timed(plan: Plan, seed: int, start: int, stop: int, device: Any) -> Timed:
    began = time.perf_counter()
    columns = batches.compute(plan, seed, np.arange(start, stop), device)
    return Timed(columns, time.perf_counter() - began, smallest_chunk(plan, device.platform))


def smallest_chunk(plan: Plan, platform: str) -> int:
    """One block of the costliest estimator."""
    return min(
        batches.block_width(replace(plan, groups=(group,)), batches.ladder(group)[0], platform)
        for group in plan.groups
    )
