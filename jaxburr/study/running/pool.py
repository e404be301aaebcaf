"""Where chunks are computed: threads over the cores and devices of this machine."""

import queue
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxburr.compiling.devices import cores, usable_devices
from jaxburr.study.kernel.job import Job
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

    def __init__(self, job: Job, seed: int, total: int, workers: int | None) -> None:
        devices = usable_devices()
        platform = devices[0].platform
        # With two threads, an accelerator computes one chunk while the host unpacks another.
        most = max(cores(), len(devices)) if platform == "cpu" else 2 * len(devices)
        self.smallest = job.smallest_chunk(devices[0], total)
        self._job, self._seed, self._workers = job, seed, workers or most
        self._free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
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
            return timed(self._job, self._seed, start, stop, device)
        finally:
            self._free.put(device)


def timed(job: Job, seed: int, start: int, stop: int, device: jax.Device) -> Timed:
    began = time.perf_counter()
    columns = job.compute(seed, np.arange(start, stop), device)
    return Timed(columns, time.perf_counter() - began, job.smallest_chunk(device, stop - start))
