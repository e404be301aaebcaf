"""Telling someone at a terminal what a long wait is for."""

import contextlib
import shutil
import sys
import threading
from collections.abc import Callable, Iterator

# A shorter wait needs no explanation.
_PATIENCE_SECONDS = 1.0

_lock = threading.Lock()
_overdue: list[str] = []
_displays: list[Callable[[str], None]] = []


def is_watched() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


@contextlib.contextmanager
def shown_by(display: Callable[[str], None]) -> Iterator[None]:
    """Send the notice to a spinner or a bar that owns the line. An empty notice ends a wait."""
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


@contextlib.contextmanager
def compiling(what: str) -> Iterator[None]:
    """If this takes long, say so on one line, which is erased afterwards."""
    if not _displays and not is_watched():
        yield
        return
    timer = threading.Timer(_PATIENCE_SECONDS, _update, (_overdue.append, what))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if what in _overdue:
            _update(_forget, what)


def _forget(what: str) -> None:
    with contextlib.suppress(ValueError):
        _overdue.remove(what)


def _update(change: Callable[[str], None], what: str) -> None:
    with _lock:
        change(what)
        notice = f"Compiling {' and '.join(dict.fromkeys(_overdue))}" if _overdue else ""
        (_displays[-1] if _displays else _on_one_line)(notice)


def _on_one_line(notice: str) -> None:
    width = shutil.get_terminal_size().columns - 1
    with contextlib.suppress(OSError, ValueError):
        sys.stderr.write(f"\r{notice and f'jaxburr: {notice} ...':<{width}.{width}}\r")
        sys.stderr.flush()
