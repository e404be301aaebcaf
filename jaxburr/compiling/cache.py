"""Whole executables, kept for each user, so that a later run neither traces nor compiles.

Loading an entry runs code, so the folder must be the user's own and closed to others.
"""

import contextlib
import dataclasses
import hashlib
import os
import pickle
import platform
import re
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

import jaxburr
from jaxburr.compiling import kernel as compiling

MAX_BYTES = 500 * 2**20
_MAGIC = b"jaxburr-executable 1\n"
_ENTRY = re.compile(r"[0-9a-f]{64}\.kernel(\.\w+\.part)?")
_CONTAINERS = (tuple, list, dict, type(None))
_ABANDONED_AFTER_SECONDS = 3600


class Unstable(Exception):
    """Something has no description that means the same in another process."""


def default_folder() -> Path:
    if chosen := os.environ.get("JAXBURR_CACHE_DIR"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("jaxburr", appauthor=False)


def objection(folder: Path) -> str | None:
    """Why the folder cannot be used, after making it if it is missing."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _distrust(folder.stat())
    except OSError as error:
        return f"cannot be made ({error.strerror})"


@contextlib.contextmanager
def installed(store: "ExecutableStore") -> Iterator[None]:
    """JAX's own cache is off meanwhile: what it loads cannot be serialised again, on the CPU."""
    previous = compiling.executable_store, jax.config.values["jax_enable_compilation_cache"]

    def switch(store: Any, jax_cache: bool) -> None:
        compiling.executable_store = store
        jax.config.update("jax_enable_compilation_cache", jax_cache)
        compilation_cache.reset_cache()

    switch(store, False)
    try:
        yield
    finally:
        switch(*previous)


class ExecutableStore:
    """A value for `numerics.compile.executable_store`. Threads and processes may share it."""

    def __init__(self, folder: Path, max_bytes: int = MAX_BYTES) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._environment = _environment()
        self._device = jax.local_devices()[0]
        self._ready: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, jitted: Any, name: str, args: tuple[Any, ...]) -> Any:
        leaves = args[2:]
        if any(isinstance(x, jax.Array) and x.devices() != {self._device} for x in leaves):
            return jitted(*args)
        types = tuple((x.shape, x.dtype, getattr(x, "weak_type", False)) for x in leaves)
        key = (name, args[0], args[1], types)
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._ready:
                return self._first_call(jitted, key, args)
        executable = self._ready[key]
        return jitted(*args) if executable is None else executable(*leaves)

    def _first_call(self, jitted: Any, key: tuple[Any, ...], args: tuple[Any, ...]) -> Any:
        try:
            identity = hashlib.sha256((self._environment + describe(key)).encode()).hexdigest()
        except Unstable:
            self._ready[key] = None
            return jitted(*args)
        path = self._folder / f"{identity}.kernel"
        # An entry that is missing, damaged or does not run is replaced.
        with contextlib.suppress(Exception):
            executable = self._load(path)
            result = jax.block_until_ready(executable(*args[2:]))
            self._ready[key] = executable
            return result
        self._ready[key] = executable = jitted.lower(*args).compile()
        # Whatever stops it from being kept, such as a full disk, only costs time later.
        with contextlib.suppress(Exception):
            self._save(path, executable)
        return executable(*args[2:])

    def _load(self, path: Path) -> Any:
        with path.open("rb") as file:
            seal, body = file.read(len(_MAGIC) + 32), file.read()
            if _distrust(os.fstat(file.fileno())) or seal != _seal(path, body):
                raise ValueError(f"{path} cannot be trusted")
        with contextlib.suppress(OSError):
            os.utime(path)
        code, inputs, outputs = pickle.loads(body)
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, self._device.client, [self._device]
        )

    def _save(self, path: Path, executable: Any) -> None:
        body = pickle.dumps(serialize_executable.serialize(executable))
        handle, draft = tempfile.mkstemp(".part", f"{path.name}.", self._folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(path, body) + body)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        self._trim()

    def _trim(self) -> None:
        """Remove the entries that were used longest ago, and never a file of another kind."""
        entries = [(e.stat(), e.path) for e in os.scandir(self._folder) if _ENTRY.fullmatch(e.name)]
        size = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            if path.endswith(".part"):
                is_spare = time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS
            else:
                size += status.st_size
                is_spare = size > self._max_bytes
            if is_spare:
                Path(path).unlink(missing_ok=True)


def describe(x: Any) -> str:
    """Static values and tree structures as text. Users' classes and code raise `Unstable`."""
    kind = type(x)
    if x is None or kind in (bool, int, float, str) or isinstance(x, np.dtype | np.number):
        return repr(x)
    if isinstance(x, type):
        home = sys.modules.get(x.__module__)
        is_ours = x.__module__.startswith("jaxburr.") and getattr(home, x.__qualname__, None) is x
        if is_ours or x in _CONTAINERS:
            return f"{x.__module__}.{x.__qualname__}"
        raise Unstable
    if isinstance(x, jax.tree_util.PyTreeDef):
        return f"tree({describe(x.node_data())}, {describe(x.children())})"
    if isinstance(x, tuple | list):
        return f"{describe(kind)}({', '.join(map(describe, x))})"
    if dataclasses.is_dataclass(x):
        return describe(kind) + describe([getattr(x, f.name) for f in dataclasses.fields(x)])
    raise Unstable


def _seal(path: Path, body: bytes) -> bytes:
    return _MAGIC + hashlib.sha256(path.name.encode() + body).digest()


def _distrust(status: os.stat_result) -> str | None:
    if not hasattr(os, "geteuid"):  # Windows, where the user's profile is closed to others
        return None
    if status.st_uid != os.geteuid():
        return "belongs to another user"
    return "can be written by others" if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) else None


def _environment() -> str:
    """Everything outside a call that can change its executable."""
    package, source = Path(jaxburr.__file__).parent, hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source.update(path.relative_to(package).as_posix().encode() + path.read_bytes())
    device = jax.local_devices()[0]
    settings = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(("JAX_", "XLA_")) and "CACHE" not in name
    }
    return repr(
        [
            source.hexdigest(),
            (jax.__version__, jaxlib.__version__, np.__version__, sys.version, sys.platform),
            (device.platform, device.device_kind, device.client.platform_version),
            (jax.local_device_count(), _processor()),
            sorted(settings.items()),
        ]
    )


def _processor() -> list[Any]:
    """Code is compiled for one processor, and a home folder may be shared between machines."""
    found: list[Any] = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        for line in iter(file.readline, ""):
            if not line.strip():
                break
            if line.startswith(("model", "flags", "Features", "CPU part", "isa")):
                found.append(line)
    return [platform.machine(), compiling.cores(), *(found or [platform.node()])]
