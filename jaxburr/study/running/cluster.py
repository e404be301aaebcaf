"""The same chunks on dask.distributed."""

import functools
import itertools
import pickle
import threading
from concurrent.futures import Future
from typing import Any

import cloudpickle
import jax
import numpy as np

from jaxburr import __version__
from jaxburr.compiling.devices import usable_devices
from jaxburr.errors import DataError
from jaxburr.study.kernel.job import Job, Pace
from jaxburr.study.plan import Plan, make_plan
from jaxburr.study.running.pool import Timed, timed
from jaxburr.study.storage.fingerprint import describe, difference

_unpacking = threading.Lock()
_turns = itertools.count()


class Cluster:
    """Dask computes a chunk again if its worker dies, and waits if there is no worker yet."""

    seconds = 2.0

    def __init__(
        self,
        client: Any,
        plan: Plan,
        pace: Pace,
        arguments: tuple[Any, ...],
        description: Any,
        seed: int,
    ) -> None:
        self.smallest = Job(plan, pace).smallest_chunk(jax.local_devices(backend="cpu")[0], 1)
        self._client, self._seed = client, seed
        # Traced code cannot be pickled, so each worker makes the plan anew. The numbers in it are
        # sent as well, since a lambda may use a variable that has changed since.
        numbers = [np.asarray(x) if isinstance(x, jax.Array) else x for x in jax.tree.leaves(plan)]
        self._parcel = _pack((arguments, numbers, description, pace))
        self._tasks: set[Any] = set()

    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, start: int, stop: int) -> Future[Timed]:
        # Dask's own executor logs a traceback for a chunk that is cancelled as it arrives.
        future: Future[Timed] = Future()

        def deliver(task: Any) -> None:
            try:
                future.set_result(task.result())
            except BaseException as error:
                future.set_exception(error)
            self._tasks.discard(task)

        arguments = (__version__, self._parcel, self._seed, start, stop)
        task = self._client.submit(jaxburr_chunk, *arguments, pure=False)
        self._tasks.add(task)
        task.add_done_callback(deliver)
        return future

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._tasks))


def jaxburr_chunk(version: str, parcel: bytes, seed: int, start: int, stop: int) -> Timed:
    """What a worker runs. Importing this module there has turned float64 on."""
    if version != __version__:
        raise DataError(f"a worker has jaxburr {__version__}, and the client has {version}")
    with _unpacking:
        job = _unpack(parcel)
    devices = usable_devices()
    return timed(job, seed, start, stop, devices[next(_turns) % len(devices)])


def _pack(contents: Any) -> bytes:
    try:
        return cloudpickle.dumps(contents)
    except (pickle.PicklingError, TypeError) as error:
        raise DataError(
            "the study cannot be sent to the workers, as one of its functions uses something "
            f"that cannot be pickled: {error}"
        ) from error


@functools.lru_cache(maxsize=8)
def _unpack(parcel: bytes) -> Job:
    arguments, numbers, description, pace = pickle.loads(parcel)
    plan = make_plan(*arguments)[0]
    own, structure = jax.tree.flatten(plan)
    if list(map(np.shape, own)) == list(map(np.shape, numbers)):
        plan = jax.tree.unflatten(structure, numbers)
    if change := difference(description, describe(plan, arguments[3], *arguments[1:3])):
        raise DataError(
            f"a worker sees another study: {change}. Give the workers the same code, and do not "
            "change what your functions use after making the study"
        )
    return Job(plan, pace)
