"""Check the numbers of each role, and choose the constructor that fits them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Column
from jaxburr.io.tables.options import Options, option
from jaxburr.io.tables.values.codes import FAILED, LEFT, RIGHT, States
from jaxburr.model import data
from jaxburr.model.data import Data

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

COUNTED = ("count", "removed", "inspected", "failures", "survivors")

AT_ZERO = (
    "gives a lifetime of zero, but it must be positive. If the unit failed before the first "
    "inspection, it is left-censored: give the time of that inspection, written like <0.5 in a "
    "column of times."
)


def check_values(role: str, column: Column, values: Floats) -> None:
    column.refuse(values < 0, "is negative.")
    if role not in ("upper", "right_truncation"):
        advice = " Give a unit that has not failed its last time and a status of 0."
        column.refuse(np.isinf(values), "is not finite." + (advice if role == "time" else ""))
    if role in COUNTED:
        advice = f" If the column means something else, give {option(f'{role}_column', 'none')}."
        column.refuse(values != np.floor(values), "is not a whole number of units." + advice)


def check_scheme(columns: Mapping[str, Column], states: States | None, options: Options) -> None:
    """Records, progressive samples and unobserved failures need a plain list of failures."""
    allowed = {"time", "start", "end"}
    if options.records:
        scheme, remedy = option("records"), "Leave the option out"
    elif "removed" in columns:
        scheme = f"{columns['removed'].label} (progressive censoring)"
        remedy = f"If it counts no removals, give {option('removed_column', 'none')}"
        allowed.add("removed")
    elif options.unobserved:
        scheme, remedy = option("unobserved"), "Leave the option out"
    else:
        return
    for role, column in columns.items():
        if role not in allowed:
            raise DataError(
                f"{scheme} cannot be combined with {column.label}. {remedy}. If the other column "
                f"means something else, give {option(f'{role}_column', 'none')}."
            )
    if states is not None and (states != FAILED).any():
        place = next(iter(columns.values())).place(int(np.argmax(states != FAILED)))
        raise DataError(
            f"{place} is censored, but with {scheme} every row must be a failure. {remedy}."
        )


def build(
    values: Mapping[str, Floats], states: States | None, options: Options
) -> tuple[Data, Rows | None]:
    """The sample, and where its rows are not those given, the one that each comes from."""
    counts, entry, limit = values.get("count"), values.get("entry"), values.get("right_truncation")
    if "lower" in values:
        return data.from_bounds(values["lower"], values["upper"], counts, entry, limit), None
    times = values["time"]
    if options.records:
        return data.records(times, lower=options.records == "lower"), None
    if "removed" in values:
        return data.progressive(times, values["removed"], options.unobserved), None
    if states is not None and (states != FAILED).any():
        lower, upper = (
            np.where(states == LEFT, 0.0, times),
            np.where(states == RIGHT, np.inf, times),
        )
        return data.from_bounds(lower, upper, counts, entry, limit), None
    failures = (len(times) if counts is None else int(counts.sum())) + options.unobserved
    running = 0 if options.n is None else options.n - failures
    if running < 0:
        raise DataError(f"{option('n', options.n)} is less than the {failures:,} failures.")
    if options.unobserved:
        removed, order = np.zeros(len(times)), np.argsort(times)
        removed[-1] = running
        return data.progressive(times[order], removed, options.unobserved), order
    if entry is None and limit is None and counts is None:
        return data.complete(times) if options.n is None else data.type2(times, options.n), None
    if entry is None and limit is None and counts is not None and running and failures:
        last = np.argmax(np.where(counts > 0, times, 0.0))
        lower, upper = np.append(times, times[last]), np.append(times, np.inf)
        sample = data.from_bounds(lower, upper, np.append(counts, running))
        return sample, np.append(np.arange(len(times)), last)
    return data.from_bounds(times, times, counts, entry, limit), None
