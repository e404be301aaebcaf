"""The released version: its source tree, and its times, which are slow to measure and so kept."""

import ast
import datetime
import functools
import hashlib
import io
import json
import platform
import subprocess
import tarfile
from importlib import metadata
from pathlib import Path

from experiments.benchmarks import hardware, launch

COMMIT = "520e344"
KEPT = launch.ROOT / "experiments/output/released-times.json"


class Unavailable(Exception):
    """The released commit cannot be extracted here."""


@functools.cache
def tree():
    need = f"the released version, commit {COMMIT}, is taken from git"
    try:
        done = subprocess.run(["git", "archive", COMMIT], cwd=launch.ROOT, capture_output=True)
    except FileNotFoundError:
        raise Unavailable(f"{need}, which is not installed") from None
    if done.returncode:
        raise Unavailable(
            f"{need}, which cannot find it: use a clone with its whole history "
            "(`git fetch --unshallow` completes a shallow one)"
        )
    folder = launch.new_folder()
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    launch.prepare(folder)
    return folder


def key(arguments):
    """What a time depends on. A Path is a script, known by its code wherever it lies."""

    def word(argument):
        if not isinstance(argument, Path):
            return argument
        code = ast.unparse(ast.parse(argument.read_text(encoding="utf-8")))
        return f"{argument.name}:{hashlib.sha256(code.encode()).hexdigest()[:16]}"

    parts = [
        COMMIT,
        f"{platform.python_implementation()} {platform.python_version()}",
        *(f"{package} {metadata.version(package)}" for package in ("jax", "jaxlib")),
        hardware.processor(),
        " ".join(map(word, arguments)),
    ]
    return "; ".join(parts)


def _read():
    try:
        return json.loads(KEPT.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}


def kept(arguments):
    """The `seconds`, `printed` output and `date` of an earlier measurement, or None."""
    return _read().get(key(arguments))


def keep(arguments, seconds, printed):
    entry = {"seconds": seconds, "printed": printed, "date": datetime.date.today().isoformat()}
    KEPT.write_text(json.dumps(_read() | {key(arguments): entry}, indent=1), encoding="utf-8")
    return entry
