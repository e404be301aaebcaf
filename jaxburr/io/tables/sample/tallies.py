"""Turn each row of a tally into a row of failures and a row of running units."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Column
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import Options, advise, option

Floats = NDArray[np.float64]

_KINDS = {
    "once": "each row has units of its own, inspected once",
    "new": "the same units were inspected each time, and the failures are the new ones",
    "cumulative": "the same units were inspected each time, and the failures are the total so far",
    "exact": "the same units were watched throughout, and the failures came at these very times",
}
_ALLOWED = {"time", "lower", "upper", "failures", "inspected", "survivors", "removed"}


def expand(
    columns: Mapping[str, Column], values: Mapping[str, Floats], options: Options, log: Log
) -> tuple[dict[str, Floats], NDArray[np.intp]]:
    """The bounds and counts of a tally, and for each the row that it comes from."""
    for role in columns.keys() - _ALLOWED:
        raise DataError(f"a tally cannot be combined with {columns[role].label}.")
    if options.records or options.unobserved:
        raise DataError(
            f"a tally cannot be combined with {option('records')} or unobserved failures."
        )
    failed, times = values["failures"], values.get("time", values.get("upper"))
    assert times is not None
    # Where the times start again, so does another batch of units.
    first = np.append(True, times[1:] <= times[:-1])
    last = np.append(first[1:], True)
    seen = values.get("inspected", failed + values["survivors"] if "survivors" in values else None)
    if seen is not None:
        columns["failures"].refuse(failed > seen, "is more than the units inspected.")
    kind = options.tally or _kind(columns, values, seen, ~last, log)
    log.settle()
    log.notes.append(f"Read a tally in which {_KINDS[kind]}.")
    running = values.get("removed", np.zeros(len(failed))) if seen is None else seen - failed
    if kind == "cumulative":
        failed = failed - np.where(first, 0.0, np.roll(failed, 1))
        columns["failures"].refuse(failed < 0, "is below the total on the row before.")
    if kind != "once" and seen is not None:
        running = running - np.where(last, 0.0, np.roll(running + failed, -1))
        columns["failures"].refuse(np.roll(running < 0, 1), "is among more units than were left.")
    if seen is None and options.n is not None and first.sum() == 1:
        running = running + last * max(options.n - failed.sum() - running.sum(), 0)
    elif seen is None and "removed" not in values and np.isfinite(times).all():
        log.notes.append(f"No unit is still running; {option('n')} would add those that are.")
    previous = np.where(first | (kind == "once"), 0.0, np.roll(times, 1))
    lower = values.get("lower", times if kind == "exact" else previous)
    counts = np.concatenate([failed, running])
    used = counts > 0
    expanded = {
        "lower": np.concatenate([lower, np.where(np.isinf(times), lower, times)]),
        "upper": np.concatenate([times, np.full(len(times), np.inf)]),
        "count": counts,
    }
    return {role: x[used] for role, x in expanded.items()}, np.flatnonzero(used) % len(times)


def _kind(
    columns: Mapping[str, Column],
    values: Mapping[str, Floats],
    seen: Floats | None,
    goes_on: NDArray[np.bool_],
    log: Log,
) -> str:
    """Tell from the numbers whether the same units appear on several rows."""

    def ways(*kinds: str) -> str:
        return advise((_KINDS[kind], {"tally": kind}) for kind in kinds)

    failed, label = values["failures"], columns["failures"].label
    if seen is None:
        if "time" in values and "removed" in values:
            log.notes.append(ways("new"))
            return "exact"
        if "time" in values:
            log.ask(f"{label} can be read in several ways. {ways('exact', 'new', 'cumulative')}")
        return "new"
    lost = (seen - failed - np.roll(seen, -1))[goes_on]
    dwindles = lost.size > 0 and (lost >= 0).all() and failed[goes_on].any()
    grows = (np.roll(seen, -1) == seen) & (np.roll(failed, -1) >= failed)
    accumulates = goes_on.any() and grows[goes_on].all() and failed[goes_on].any()
    if "lower" in values:
        if not dwindles and goes_on.any():
            log.ask(f"{label} can be read in several ways. {ways('cumulative', 'new', 'once')}")
        return "new"
    total = columns.get("inspected", columns["failures"])
    if dwindles and (2 * np.sum(lost == 0) >= lost.size or "risk" in total.label.lower()):
        log.ask(
            f"the units on each row are those that the row before left working. "
            f"{ways('new', 'exact', 'once')}"
        )
    elif dwindles or accumulates:
        log.warnings.append(
            f"Read {label} as if each row had units of its own, but the numbers would also fit "
            f"one batch. {ways('new' if dwindles else 'cumulative', 'once')}"
        )
    return "once"
