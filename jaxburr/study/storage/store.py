"""A study on disk: `study.json`, and one NumPy archive for each finished chunk.

Every file is written under another name, flushed and then renamed, so that it is whole or absent.
"""

import bisect
import contextlib
import hashlib
import importlib.metadata
import io
import json
import os
import platform
import re
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxburr import __version__
from jaxburr.errors import DataError, Status
from jaxburr.study.summary.tally import Columns, part, size

FORMAT, VERSION = "jaxburr-study", 1
_MANIFEST, _LOCK, _UNFINISHED = "study.json", "study.lock", "study.part"
_CHUNK = re.compile(r"chunk-([0-9]{10})-([0-9]{10})\.npz")
# Files that do not make a folder someone else's.
_HARMLESS = {_LOCK, _UNFINISHED, ".DS_Store", "Thumbs.db", "desktop.ini"}


class Store:
    """An existing stored study, open for reading. `writing` gives one that may be written."""

    def __init__(self, folder: Any) -> None:
        self.folder = _path(folder)
        self.manifest = _read_manifest(self.folder)
        matches = filter(None, map(_CHUNK.fullmatch, os.listdir(self.folder)))
        self._spans = sorted((int(match[1]), int(match[2])) for match in matches)
        end = 0
        for span in self._spans:
            if not end <= span[0] < span[1]:
                raise self._damaged(span, "its replications overlap those of another chunk")
            end = span[1]

    def stretch(self, start: int, limit: int) -> tuple[bool, int]:
        """Whether replication `start` is stored, and where its chunk, or its gap, ends."""
        n = bisect.bisect_right(self._spans, start, key=lambda span: span[1])
        if n == len(self._spans):
            return False, limit
        first, end = self._spans[n]
        return (True, min(end, limit)) if first <= start else (False, min(first, limit))

    def unbroken(self) -> int:
        """How many replications are stored before the first gap."""
        end = 0
        for first, stop in self._spans:
            if first == end:
                end = stop
        return end

    def first_span(self) -> tuple[int, int] | None:
        return self._spans[0] if self._spans else None

    def read(self, start: int, stop: int) -> Columns:
        """Replications that lie within one chunk."""
        span = self._spans[bisect.bisect_right(self._spans, start, key=lambda span: span[1])]
        return part(self._load(span), start - span[0], stop - span[0])

    def verify(self) -> None:
        for span in self._spans:
            self._load(span)

    def write(self, start: int, columns: Columns) -> None:
        span = (start, start + size(columns))
        header = {"study": self.manifest["id"], "span": span, "columns": list(columns)}
        arrays: dict[str, Any] = {str(n): column for n, column in enumerate(columns.values())}
        with _atomic(self._file(span)) as file:
            np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        bisect.insort(self._spans, span)

    def begin(self, total: int) -> None:
        """Note that up to `total` replications are wanted, and which libraries will add them."""
        if total > self.manifest["replications"]:
            known = self.manifest["libraries"]
            self._update(
                unfinished=max(total, self.manifest["unfinished"] or 0),
                libraries=known if _libraries() in known else [*known, _libraries()],
            )

    def finish(self, count: int, total: int) -> None:
        """Note that a run of up to `total` ended at `count`. A longer one stays unfinished."""
        wanted = self.manifest["unfinished"] or 0
        self._update(
            replications=max(count, self.manifest["replications"]),
            unfinished=wanted if wanted > total else None,
        )

    def _update(self, **changes: Any) -> None:
        manifest = {**self.manifest, **changes}
        if manifest != self.manifest:
            _write_manifest(self.folder, manifest)
            self.manifest = manifest

    def _file(self, span: tuple[int, int]) -> Path:
        return self.folder / f"chunk-{span[0]:010}-{span[1]:010}.npz"

    def _load(self, span: tuple[int, int]) -> Columns:
        content = self._file(span).read_bytes()
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # Reading a member to its end checks its CRC.
                array = lambda name: np.load(io.BytesIO(archive.read(f"{name}.npy")))
                header = json.loads(array("header").tobytes())
                columns = {tuple(key): array(n) for n, key in enumerate(header["columns"])}
            study, own_span = header["study"], tuple(header["span"])
        except MemoryError:
            raise
        except Exception as error:  # zipfile has no one error for a damaged archive
            raise self._damaged(span, "it is cut short, or fails its checksum") from error
        if study != self.manifest["id"]:
            raise self._damaged(span, "it belongs to another study")
        if own_span != span or any(c.shape != (span[1] - span[0],) for c in columns.values()):
            raise self._damaged(span, "it does not hold the replications in its name")
        if any(key[3] == "status" and c.max() > max(Status) for key, c in columns.items()):
            raise DataError(f"{self._file(span)} holds a status from a newer jaxburr: upgrade")
        return columns

    def _damaged(self, span: tuple[int, int], reason: str) -> DataError:
        return DataError(
            f"the chunk {self._file(span)} is damaged: {reason}. Delete that file and run the "
            "study again to recompute it"
        )


@contextlib.contextmanager
def writing(
    folder: Any, seed: int, specification: Any, targets: Sequence[str], estimators: Sequence[str]
) -> Iterator[Store]:
    """The study in `folder`, locked against other writers; a new one if the folder is empty."""
    import filelock

    folder = _path(folder)
    if folder.exists() and not folder.is_dir():
        raise DataError(f"out must be a folder, and {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    # Looked at before locking, so that not even a lock is left in someone else's folder.
    if found := sorted(set(os.listdir(folder)) - _HARMLESS):
        if _MANIFEST not in found:
            raise DataError(
                f"{folder} is not empty (it holds {found[0]!r}) and has no {_MANIFEST}: "
                "give out a new or empty folder"
            )
        _read_manifest(folder)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise DataError(
            f"another run is writing to {folder}: wait for it to end, or choose another folder"
        ) from None
    try:
        if not (folder / _MANIFEST).exists():
            manifest = {"format": FORMAT, "version": VERSION, "id": uuid.uuid4().hex, "seed": seed}
            manifest |= {"replications": 0, "unfinished": None, "libraries": [_libraries()]}
            manifest |= {"targets": list(targets), "estimators": list(estimators)}
            _write_manifest(folder, manifest | {"specification": specification})
        yield Store(folder)
    finally:
        lock.release()


def _path(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike) or folder == "":
        raise DataError(f"expected the path of a folder, got {folder!r}")
    return Path(folder).expanduser()


def _libraries() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxburr": __version__, **versions, "python": platform.python_version()}


def _checksum(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    text = json.dumps({**manifest, "checksum": _checksum(manifest)}, indent=2, allow_nan=False)
    with _atomic(folder / _MANIFEST) as file:
        file.write(text.encode() + b"\n")


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    if not path.is_file():
        reason = f"it has no {_MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise DataError(f"{folder} is not a stored study: {reason}")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise DataError(f"{path} is damaged, or was not written by jaxburr: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise DataError(f"{path} was not written by jaxburr, so {folder} is not a stored study")
    version = manifest.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{folder} is stored in format version {version}, and jaxburr {__version__} reads up "
            f"to version {VERSION}: upgrade jaxburr"
        )
    if manifest.pop("checksum", None) != _checksum(manifest):
        raise DataError(f"{path} is damaged or was edited: it fails its checksum. Restore it")
    return manifest


@contextlib.contextmanager
def _atomic(path: Path) -> Iterator[Any]:
    unfinished = path.with_name(_UNFINISHED)
    try:
        with open(unfinished, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(unfinished, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"cannot write {path}: {error.strerror or error}. What was stored before is safe: "
            "mend the cause and run the study again to resume",
        ) from error
    finally:
        with contextlib.suppress(OSError):
            unfinished.unlink()
