"""Run a study in chunks, in any order, and gather them in the order of their replications."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait

from jaxburr.compiling import waiting
from jaxburr.study.running import stopping
from jaxburr.study.running.pool import Pool, Timed
from jaxburr.study.storage.store import Store
from jaxburr.study.summary.tally import Columns, Tally, part, size

# A default chunk holds at most this many numbers, and this many replications.
_MOST_NUMBERS, _MOST_REPLICATIONS = 2**21, 2**16
# Chunks that may be under way, or waiting for an earlier one, for each worker.
_AHEAD = 3
_COUNTING = "Replications"


def gather(
    chunks: Generator[Columns, None, None],
    tally: Tally,
    goal: Mapping[str, float] | None,
    keep: bool,
) -> list[Columns] | None:
    """Add chunks to `tally` until they end or the goal is met, and return them if `keep`."""
    kept = []
    with contextlib.closing(chunks):
        for columns in chunks:
            while rest := size(columns):
                due = stopping.next_check(tally.replications) - tally.replications if goal else rest
                piece, columns = part(columns, 0, due), part(columns, due, rest)
                tally.add(piece)
                if keep:
                    kept.append(piece)
                if goal and due <= rest and stopping.is_settled(tally, goal):
                    return kept if keep else None
    return kept if keep else None


def in_order(
    pool: Pool,
    store: Store | None,
    total: int,
    chunk_size: int | None,
    advance: Callable[[int], None],
) -> Generator[Columns, None, None]:
    """Replications 0 to `total`: read where they are stored, and otherwise computed and stored."""
    sizes = _Sizes(pool, chunk_size, is_stored=store is not None)
    line: deque[tuple[int, int, Future[Timed] | None]] = deque()
    running: dict[Future[Timed], int] = {}
    cursor = 0
    while line or cursor < total:
        slots = pool.slots()
        while cursor < total and len(line) < _AHEAD * slots:
            is_stored, end = store.stretch(cursor, total) if store else (False, total)
            future = None
            if not is_stored:
                end = min(end, cursor + sizes.next(total - cursor, slots))
                future = pool.submit(cursor, end)
                running[future] = cursor
            line.append((cursor, end, future))
            cursor = end
        start, stop, first = line[0]
        # A wait with no time limit cannot be interrupted on Windows.
        for done in wait(running, 0.2 if first in running else 0, FIRST_COMPLETED).done:
            chunk, position = done.result(), running.pop(done)
            if store:
                store.write(position, chunk.columns)
            sizes.note(chunk)
            advance(size(chunk.columns))
        if first is None:
            assert store is not None
            line.popleft()
            advance(stop - start)
            yield store.read(start, stop)
        elif first not in running:
            line.popleft()
            yield first.result().columns


class _Sizes:
    """Chunks that start small, and grow while they are quick. No estimate depends on them.

    They are powers of two, as the compiled blocks are, so that none is left part empty.
    """

    def __init__(self, pool: Pool, given: int | None, is_stored: bool) -> None:
        self.given, self.smallest, self.suitable = given, pool.smallest, 1.0
        self.seconds = max(pool.seconds, 2.0) if is_stored else pool.seconds

    def note(self, chunk: Timed) -> None:
        columns, seconds, self.smallest = chunk
        timely = size(columns) * self.seconds / max(seconds, 1e-6)
        self.suitable = min(timely, _MOST_NUMBERS / len(columns), _MOST_REPLICATIONS)

    def next(self, remaining: int, slots: int) -> int:
        # Towards the end they shrink, so that the workers finish together.
        wanted = int(max(min(self.suitable, remaining / slots), self.smallest))
        return self.given or 1 << (wanted.bit_length() - 1)


@contextlib.contextmanager
def progress_bar(shown: bool | None, total: int | None) -> Iterator[Callable[[int], None]]:
    """A function that counts finished replications, on a bar if `shown`."""
    if shown is None:
        shown = waiting.is_watched()
    if not shown:
        yield lambda count: None
        return
    from rich import progress
    from rich.console import Console

    counter = "{task.completed:,.0f}" + (f" of {total:,}" if total else "")
    columns = (progress.TextColumn("{task.description}"), progress.BarColumn())
    clock = progress.TimeRemainingColumn(elapsed_when_finished=True)
    with progress.Progress(
        *columns,
        progress.TextColumn(counter),
        clock if total else progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(_COUNTING, total=total)
        with waiting.shown_by(lambda notice: bar.update(task, description=notice or _COUNTING)):
            yield lambda count: bar.update(task, advance=count)
