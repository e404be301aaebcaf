"""Whole executables, kept for each user, so that a later run neither traces nor compiles.

Loading an entry runs code, so the folder must be the user's own and closed to others.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import stat
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.tree_util import PyTreeDef

from jaxburr.compiling.devices import cores
from jaxburr.compiling.direct.translation import Translated

MAX_BYTES = 500 * 2**20
_MAGIC = b"jaxburr-executable 2\n"
_ENTRY = re.compile(r"[0-9a-f]{64}\.kernel(\.\w+\.part)?")
_ABANDONED_AFTER_SECONDS = 3600
_PACKAGE = Path(__file__).parents[1]

_is_off = False


class Executable(NamedTuple):
    """Code from flat arguments to flat results, and the structure of those."""

    compiled: jax.stages.Compiled | Translated
    results: PyTreeDef

    def run(self, leaves: Sequence[object], device: jax.Device) -> object:
        if not isinstance(self.compiled, Translated):
            return self.results.unflatten(self.compiled(*leaves))
        with jax.default_device(device):
            return self.results.unflatten(self.compiled(*leaves))


def chosen_folder() -> Path | None:
    """Where executables are to be kept, or None if that is turned off."""
    if _is_off or os.environ.get("JAXBURR_NO_CACHE", "") not in ("", "0"):
        return None
    if chosen := os.environ.get("JAXBURR_CACHE_DIR"):
        return Path(os.path.expanduser(chosen))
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
def turned_off() -> Iterator[None]:
    """Nothing is read or kept meanwhile, by any thread."""
    global _is_off
    previous, _is_off = _is_off, True
    try:
        yield
    finally:
        _is_off = previous


class Entry:
    """The place of one executable. Threads and processes may share it.

    `foreign` holds users' classes and code that the structure of the results may refer to. They
    are stored as their positions in it.
    """

    def __init__(self, path: Path, device: jax.Device, foreign: Sequence[object]) -> None:
        self._path, self._device, self._foreign = path, device, foreign

    @classmethod
    def of(cls, description: str, device: jax.Device, foreign: Sequence[object]) -> "Entry | None":
        """None if there is no cache to be trusted."""
        path = chosen_folder() and _path(_environment(device) + description)
        return cls(path, device, foreign) if path else None

    def exists(self) -> bool:
        return os.path.exists(self._path)

    def load(self) -> Executable:
        """It raises for an entry that is missing, damaged or not the user's own."""
        code, results = _Unpickler(_read(self._path), self._foreign).load()
        if not isinstance(code, Translated):
            serialised, inputs, outputs = code
            device = self._device
            code = deserialize_and_load(serialised, inputs, outputs, device.client, [device])
        return Executable(code, results)

    def save(self, executable: Executable) -> None:
        buffer = io.BytesIO()
        code = executable.compiled
        contents = code if isinstance(code, Translated) else serialize(code), executable.results
        _Pickler(buffer, self._foreign).dump(contents)
        _write(self._path, buffer.getvalue())


def recall(description: str) -> str | None:
    """The text that was kept under this description, if it is there and can be trusted."""
    if path := _note_path(description):
        with contextlib.suppress(OSError, ValueError):
            return _read(path).decode()
    return None


def keep(description: str, text: str) -> None:
    if path := _note_path(description):
        with contextlib.suppress(OSError):
            _write(path, text.encode())


def _note_path(description: str) -> Path | None:
    return _path(repr(software()) + description)


def _path(description: str) -> Path | None:
    folder = chosen_folder()
    if folder is None or objection(folder):
        return None
    return folder / f"{hashlib.sha256(description.encode()).hexdigest()}.kernel"


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        seal, body = file.read(len(_MAGIC) + 32), file.read()
        if _distrust(os.fstat(file.fileno())) or seal != _seal(path, body):
            raise ValueError(f"{path} cannot be trusted")
    with contextlib.suppress(OSError):
        os.utime(path)
    return body


def _write(path: Path, body: bytes) -> None:
    handle, draft = tempfile.mkstemp(".part", f"{path.name}.", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_seal(path, body) + body)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
    _trim(path.parent)


def _seal(path: Path, body: bytes) -> bytes:
    return _MAGIC + hashlib.sha256(path.name.encode() + body).digest()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, foreign: Sequence[object]) -> None:
        super().__init__(file)
        self._foreign = foreign

    def persistent_id(self, x: object) -> int | None:
        alike = (
            n for n, known in enumerate(self._foreign) if type(known) is type(x) and known == x
        )
        return next(alike, None)


class _Unpickler(pickle.Unpickler):
    def __init__(self, body: bytes, foreign: Sequence[object]) -> None:
        super().__init__(io.BytesIO(body))
        self._foreign = foreign

    def persistent_load(self, position: int) -> object:
        return self._foreign[position]


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago, and never a file of another kind."""
    entries = []
    for entry in os.scandir(folder):
        with contextlib.suppress(FileNotFoundError):  # another process may be trimming too
            if _ENTRY.fullmatch(entry.name):
                entries.append((entry.stat(), entry.path))
    size = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if path.endswith(".part"):
            is_spare = time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS
        else:
            size += status.st_size
            is_spare = size > MAX_BYTES
        if is_spare:
            Path(path).unlink(missing_ok=True)


def _distrust(status: os.stat_result) -> str | None:
    if not hasattr(os, "geteuid"):  # Windows, where the user's profile is closed to others
        return None
    if status.st_uid != os.geteuid():
        return "belongs to another user"
    return "can be written by others" if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) else None


def _environment(device: jax.Device) -> str:
    """Everything outside a call that can change its executable."""
    settings = [
        (name, value)
        for name, value in sorted(jax.config.values.items())
        if "cache" not in name and isinstance(value, bool | int | float | str)
    ]
    place = device.id, device.platform, device.device_kind, device.client.platform_version
    return repr([software(), _processor(), place, settings, os.environ.get("XLA_FLAGS")])


@functools.cache
def software() -> list[str]:
    """A digest of this package's source, and the versions of what it runs on."""
    source = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    # These are slow to import, and what they compute is in the cache too.
    others = map(_version, ("optax", "blackjax", "formulaic"))
    libraries = jax.__version__, jaxlib.__version__, np.__version__, *others
    return [source.hexdigest(), *libraries, sys.version, sys.platform]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "none"


@functools.cache
def _processor() -> list[object]:
    """Code is compiled for one processor, and a home folder may be shared between machines."""
    found: list[str] = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        for line in iter(file.readline, ""):
            if not line.strip():
                break
            if line.startswith(("model", "flags", "Features", "CPU part", "isa")):
                found.append(line)
    return [platform.machine(), cores(), *(found or [platform.node()])]
