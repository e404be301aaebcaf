"""What commands write: to the terminal, and to files."""

import contextlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxburr import __version__
from jaxburr.classical.summary.document import PAGE_WIDTH, Section, terminal_lines
from jaxburr.classical.summary.tabular import printable
from jaxburr.errors import DataError

JSON_VERSION = 1
PICTURES = (".png", ".svg", ".pdf")


class OutputClosed(Exception):
    """The reader of standard output has gone, as `head` does."""


def prepare_streams() -> None:
    """Pipes and files get UTF-8 on every platform; a terminal keeps its own encoding."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )


def complain(message: str) -> None:
    """One line on standard error."""
    with contextlib.suppress(OSError, AttributeError):
        sys.stderr.write(printable(message) + "\n")
        sys.stderr.flush()


def emit(text: str) -> None:
    if sys.stdout is None:
        raise OutputClosed
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise OutputClosed from None


def emit_json(kind: str, found: Mapping[str, Any]) -> None:
    from jaxburr.study.summary.report import strict

    head = {"format": f"jaxburr-{kind}", "version": JSON_VERSION, "jaxburr": __version__}
    emit(json.dumps(strict({**head, **found}), indent=2, allow_nan=False) + "\n")


def emit_sections(sections: Sequence[Section]) -> None:
    if sys.stdout is None or not sys.stdout.isatty():
        return emit("".join(f"{line}\n" for line, _ in terminal_lines(sections, PAGE_WIDTH)))
    from rich.console import Console

    console = Console(highlight=False)
    with console.capture() as capture:
        for line, is_title in terminal_lines(sections, min(max(console.width, 30), PAGE_WIDTH)):
            console.out(line, style="bold" if is_title else None)
    return emit(capture.get())


@contextlib.contextmanager
def working(message: str) -> Iterator[None]:
    """A spinner on a terminal, which leaves nothing behind."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    from jaxburr.compiling import waiting

    with (
        Console(stderr=True).status(message, spinner="line", refresh_per_second=5) as spinner,
        waiting.shown_by(lambda notice: spinner.update(notice or message)),
    ):
        yield


def check_destination(
    path: Path | None, option: str, endings: Sequence[str], inputs: Iterable[Any]
) -> None:
    """Refuse a file that cannot or must not be written, before any work is done for it."""
    if path is None:
        return
    if any(_is_same_file(source, path) for source in inputs):
        raise DataError(f"{option} {path} would overwrite the input: choose another name")
    if endings and path.suffix.lower() not in endings:
        raise DataError(f"{option} needs a name that ends in {' or '.join(endings)}, got {path}")
    if path.is_dir() or not path.parent.is_dir():
        problem = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise DataError(f"cannot write {path}: {problem}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise DataError(f"cannot write {path}: permission denied")


def write_file(path: Path, content: bytes) -> None:
    """A failed write leaves an earlier file as it was."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            path.write_bytes(content)
            return
        target = path.resolve()
        draft = target.with_name(f".jaxburr-{os.urandom(8).hex()}.part")
        try:
            draft.write_bytes(content)
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}") from None
    complain(f"Wrote {path}")


def _is_same_file(source: Any, path: Path) -> bool:
    """Links count, and so does a file that is redirected to standard input."""
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return os.path.samestat(read, path.stat())
    except (OSError, ValueError, AttributeError):
        return False
