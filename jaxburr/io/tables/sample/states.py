"""Join what a status column, a flag, marks like <5 and bounds say about each row."""

from dataclasses import replace
from math import lgamma
from math import log as ln

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Column
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import Choice, Options, advise, option
from jaxburr.io.tables.values import codes, numerals
from jaxburr.io.tables.values.codes import FAILED, INTERVAL, LEFT, RIGHT, States

Floats = NDArray[np.float64]

# How rarely the censored units of a sound sample may come first by chance, and cause a warning.
_RARELY = 1e-3


def strip_marks(column: Column, notes: list[str]) -> tuple[Column, States | None]:
    """Read the textbook notation: 12+ or >12 is still running at 12, and <12 failed before."""
    cells = column.cells
    plus = np.strings.endswith(cells, "+")
    above, below = np.strings.startswith(cells, ">"), np.strings.startswith(cells, "<")
    marked = np.flatnonzero(plus | above | below)
    if not marked.size:
        return column, None
    cells = cells.copy()
    for index in marked:
        bare = (cells[index][:-1] if plus[index] else cells[index][1:]).strip()
        if not numerals.is_number(bare):
            raise column.error(int(index), "is not a number.")
        cells[index] = bare
    states = np.where(below, LEFT, np.where(plus | above, RIGHT, FAILED))
    notes.append("Read times like 12+ or >12 as still running, and like <12 as left-censored.")
    return replace(column, cells=cells), states.astype(np.int8)


def with_marks(status: Column, states: States, marks: States, options: Options, log: Log) -> States:
    """A mark says on which side a unit is censored, where a flag says only that it is."""
    status.refuse((marks == RIGHT) & (states != RIGHT), "disagrees with the mark on that time.")
    flagged = (marks == LEFT) & (states == RIGHT)
    flags = {codes.status_code(cell) for cell in np.unique(status.cells[flagged])}
    if not all(codes.is_truth(x) or x.isdigit() or x.startswith(("cens", "c")) for x in flags):
        status.refuse(flagged, "disagrees with the mark < on that time.")
    bare = (marks == FAILED) & (states == RIGHT)
    if flags and bare.any() and not (marks == RIGHT).any() and not options.failure_codes:
        problem = f"marks times like <5 too, but not this one. {_sides(status, states)}"
        log.ask(status.about(int(np.argmax(bare)), problem))
    return np.where(marks == FAILED, states, marks)


def _sides(status: Column, states: States) -> str:
    def cells(state: int) -> list[str] | str:
        found = sorted(
            {codes.status_code(cell) for cell in np.unique(status.cells[states == state])}
        )
        return found[0] if len(found) == 1 else found

    choices: list[Choice] = [("those units had failed by then", {"left_value": cells(RIGHT)})]
    if (states == FAILED).any():
        choices.append(("they were still running", {"failure_value": cells(FAILED)}))
    return advise(choices)


def doubt_side(status: Column, states: States, times: Floats, log: Log) -> None:
    """Warn if a flag marks only the smallest values, as a limit of detection does."""
    running, failed = states == RIGHT, states == FAILED
    k, m = int(running.sum()), int(failed.sum())
    if lgamma(k + 1) + lgamma(m + 1) - lgamma(k + m + 1) > ln(_RARELY):
        return
    is_flag = codes.is_truth(codes.status_code(status.cells[int(np.argmax(running))]))
    if is_flag and times.max(where=running, initial=0) <= times.min(where=failed, initial=np.inf):
        log.warnings.append(
            f"The units that {status.label} marks as censored were read as still running, but none "
            f"lies above a failure, as with a limit of detection. {_sides(status, states)}"
        )


def with_left_flag(flag: Column, states: States | None) -> States:
    spellings, which = flag.distinct()
    truths = [codes.left_flag(cell) for cell in spellings]
    for place, truth in enumerate(truths):
        if truth is None:
            flag.refuse(
                which == place, "does not say whether the unit is left-censored: write 1 or 0."
            )
    return np.where(np.array(truths)[which], LEFT, FAILED if states is None else states).astype(
        np.int8
    )


def refuse_intervals(status: Column, states: States) -> None:
    status.refuse(
        states == INTERVAL,
        f"needs two times. Name them with {option('lower_column')} and {option('upper_column')}.",
    )


def bound(
    status: Column, states: States, lower: Floats, upper: Floats, options: Options, log: Log
) -> tuple[Floats, Floats]:
    """The bounds that a status implies: a censored unit's one time may stand in either or both."""
    running, early = states == RIGHT, states == LEFT
    is_open, is_span = np.isinf(upper), (lower < upper) & np.isfinite(upper)
    wrong = (early & is_span & (lower > 0)) | (~running & ~early & is_open)
    wrong |= (states == INTERVAL) & (lower == upper)
    status.refuse(wrong, "disagrees with the bounds on that row. Correct the one or the other.")
    if (running & is_span).any() and options.running_at is None:
        choices: list[Choice] = [
            ("such a unit was still running at its upper bound", {"running_at": "upper"}),
            ("it was last seen at its lower bound", {"running_at": "lower"}),
        ]
        if not ((running | early) & (lower == upper)).any():
            choices.append(("it failed between them", {"status_column": "none"}))
        problem = (
            f"disagrees with the bounds on that row, which has two. {advise(choices)} For ages "
            f"between which units were watched, use {option('entry_column')} and "
            f"{option('time_column')}."
        )
        log.ask(status.about(int(np.argmax(running & is_span)), problem))
    if options.running_at == "upper":
        lower = np.where(running & is_span, upper, lower)
    seen = np.where(is_open | (upper <= 0), lower, upper)
    return np.where(early, 0.0, lower), np.where(running, np.inf, np.where(early, seen, upper))


def need_status(options: Options) -> None:
    for name in ("failure_value", "left_value"):
        if getattr(options, name) is not None:
            raise DataError(
                f"{option(name)} was given, but no status column was found. Name it with "
                f"{option('status_column')}."
            )
