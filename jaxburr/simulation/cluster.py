"""The same chunks on dask.distributed."""

import dataclasses
import functools
import io
import itertools
import pickle
import threading
import types
from concurrent.futures import Future
from typing import Any

import cloudpickle
import jax
import numpy as np

from jaxburr import __version__
from jaxburr.numerics.record import Record
from jaxburr.numerics.status import DataError
from jaxburr.simulation.plan import Plan, make_plan
from jaxburr.simulation.pool import Timed, smallest_chunk, timed
from jaxburr.simulation.specification import describe, difference

_unpacking = threading.Lock()
_turns = itertools.count()


class Cluster:
    """Dask computes a chunk again if its worker dies, and waits if there is no worker yet."""

    seconds = 2.0

    def __init__(
        self, client: Any, plan: Plan, arguments: tuple[Any, ...], description: Any, seed: int
    ) -> None:
        self.smallest = smallest_chunk(plan, "cpu")
        self._client, self._seed = client, seed
        # Traced code cannot be pickled, so each worker makes the plan anew. The numbers in it are
        # sent as well, since a lambda may use a variable that has changed since.
        numbers = [np.asarray(x) if isinstance(x, jax.Array) else x for x in jax.tree.leaves(plan)]
        self._parcel = _pack((arguments, numbers, description))
        self._executor = client.get_executor(pure=False)

    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, start: int, stop: int) -> Future[Timed]:
        task = (__version__, self._parcel, self._seed, start, stop)
        return self._executor.submit(jaxburr_chunk, *task)

    def close(self) -> None:
        self._executor.shutdown(wait=False)


def jaxburr_chunk(version: str, parcel: bytes, seed: int, start: int, stop: int) -> Timed:
    """What a worker runs. Importing this module there has turned float64 on."""
    if version != __version__:
        raise DataError(f"a worker has jaxburr {__version__}, and the client has {version}")
    with _unpacking:
        plan = _unpack(parcel)
    devices = jax.local_devices()
    return timed(plan, seed, start, stop, devices[next(_turns) % len(devices)])


def _pack(contents: Any) -> bytes:
    file = io.BytesIO()
    try:
        _Pickler(file).dump(contents)
    except (pickle.PicklingError, TypeError) as error:
        raise DataError(
            f"the study cannot be sent to the workers, as one of its functions uses something "
            f"that cannot be pickled: {error}"
        ) from error
    return file.getvalue()


@functools.lru_cache(maxsize=8)
def _unpack(parcel: bytes) -> Plan:
    arguments, numbers, description = pickle.loads(parcel)
    plan = make_plan(*arguments)
    own, structure = jax.tree.flatten(plan)
    if list(map(np.shape, own)) == list(map(np.shape, numbers)):
        plan = jax.tree.unflatten(structure, numbers)
    if change := difference(description, describe(plan, arguments[3])):
        raise DataError(
            f"a worker sees another study: {change}. Give the workers the same code, and do not "
            "change what your functions use after making the study"
        )
    return plan


# What declaring a record makes for it, and will make again.
_GENERATED = {"__dict__", "__weakref__", "__init__", "__setattr__", "__delattr__", "__replace__"}
_GENERATED |= {"__dataclass_fields__", "__dataclass_params__", "_constraints", "__annotations__"}


class _Pickler(cloudpickle.Pickler):
    """Sends a family or prior that workers cannot import, such as one from `__main__`.

    cloudpickle would make the class empty and fill it in later, by when it has been registered as
    a pytree with no fields.
    """

    def reducer_override(self, obj: Any) -> Any:
        reduced = super().reducer_override(obj)
        if reduced is NotImplemented or not (isinstance(obj, type) and issubclass(obj, Record)):
            return reduced
        fields = {
            f.name: _options(f)
            for f in dataclasses.fields(obj)  # type: ignore[arg-type]
        }
        members = {name: value for name, value in vars(obj).items() if name not in _GENERATED}
        return _declare, (obj.__name__, obj.__bases__, fields), members, None, None, _fill


def _options(field: dataclasses.Field[Any]) -> dict[str, Any]:
    options = {name: getattr(field, name) for name in ("default", "default_factory", "kw_only")}
    given = {name: value for name, value in options.items() if value is not dataclasses.MISSING}
    return {**given, "metadata": dict(field.metadata)}


def _declare(name: str, bases: tuple[type, ...], fields: dict[str, dict[str, Any]]) -> type:
    body = {field: dataclasses.field(**options) for field, options in fields.items()}
    body["__annotations__"] = dict.fromkeys(fields, Any)
    return types.new_class(name, bases, exec_body=lambda namespace: namespace.update(body))


def _fill(cls: type, members: dict[str, Any]) -> None:
    for name, value in members.items():
        setattr(cls, name, value)
