"""Lifetimes from a start and an end, which are dates or the readings of a meter."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import UNCALCULATED, Column
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import SECONDS, Options, advise, option, quote, several
from jaxburr.io.tables.values import codes, dates, numerals
from jaxburr.io.tables.values.codes import FAILED, LEFT, RIGHT, States

Floats = NDArray[np.float64]

_DAY = SECONDS["days"]
_SERIAL_OF_1970 = 25569
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


def lifetimes(
    start: Column,
    end: Column,
    ends: Mapping[str, Column],
    states: States | None,
    options: Options,
    mark: str,
    log: Log,
) -> tuple[Floats, States]:
    """Each unit's time and state. `ends` holds the columns that `as_of` names."""
    columns = [start, end, *ends.values()]
    is_dated = holds_dates(start)
    order = options.date_order
    if is_dated:
        (begun, ended, *others), order = _moments(columns, options, log)
    else:
        begun, ended, *others = (numerals.parse(column, mark, np.nan) for column in columns)
    show = dates.show if is_dated else "{:g}".format
    start.refuse(np.isnan(begun), "is a missing value. Fill it in, or delete the row.")
    if states is None:
        states = np.where(np.isnan(ended), RIGHT, FAILED).astype(np.int8)
    for other in others:
        ended = np.where(np.isnan(ended), other, ended)
    is_open = np.isnan(ended)
    latest = show(float(np.nanmax([begun, ended])))
    as_of = _as_of([x for x in map(str, several(options.as_of)) if x not in ends], is_dated, order)
    if as_of is None and is_open.any():
        example = "YYYY-MM-DD" if is_dated else "READING"
        problem = (
            f"marks a unit still running. Give the {'date' if is_dated else 'reading'} on which "
            f"observation ended, which is {latest} or later, or a column that has it for each "
            f"unit: {option('as_of', example)}."
        )
        log.ask(end.about(int(np.argmax(is_open)), problem))
    log.settle()
    end.refuse(is_open & (states != RIGHT), "gives no end for a unit that failed. Fill it in.")
    end.refuse(ended < begun, f"is before the start in {start.label}.")
    if as_of is not None:
        # A date with no time of day takes in all of that day.
        limit = as_of + (_DAY - 1 if is_dated and as_of % _DAY == 0 else 0)
        problem = f"is after {option('as_of')}, {show(as_of)}. The file goes on until {latest}."
        end.refuse(ended > limit, problem)
        start.refuse(begun > limit, problem)
        ended = np.where(is_open, np.maximum(as_of, begun), ended)
    until = "" if as_of is None else f", or to {show(as_of)} for units still running"
    if not is_dated:
        log.notes.append(f"Times are the differences from start to end{until}.")
        return ended - begun, states
    unit, times = options.time_unit or "days", ended - begun
    log.notes.append(f"Times are the {unit} from start to end{until}.")
    at_once = (times == 0) & (states != RIGHT) & (begun % _DAY == 0)
    if at_once.any():
        times, states = np.where(at_once, _DAY, times), np.where(at_once, LEFT, states)
        log.notes.append(
            f"Read a failure on the day of its start, as on {end.place(int(np.argmax(at_once)))}, "
            "as left-censored at one day."
        )
    return times / SECONDS[unit], states.astype(np.int8)


def holds_dates(column: Column) -> bool:
    cells = [cell for cell in column.cells[:200].tolist() if any(map(str.isdigit, cell))]
    return not all(map(numerals.is_number, cells)) or all(map(dates.readings, cells))


def _is_blank(cell: str) -> bool:
    code = codes.status_code(cell)
    return code in (codes.BLANK, "none", "nat") or codes.state_of_word(code) == RIGHT


def _moments(
    columns: Sequence[Column], options: Options, log: Log
) -> tuple[list[Floats], str | None]:
    """The seconds since 1970 in each column, and the order of day and month if the file has one."""
    orders = [options.date_order] if options.date_order else list(dates.ORDERS)
    tables = []
    for column in columns:
        cells, which = column.distinct()
        table = np.full((len(cells), len(dates.ORDERS)), np.nan)
        for place, cell in enumerate(cells):
            found = dates.readings(cell)
            if not found and _is_blank(cell):
                continue
            # A year of two digits comes first only between hyphens.
            if "-" not in cell[:3] and not options.date_order and len(set(found.values())) > 1:
                found.pop("ymd", None)
            if not found.keys() & set(orders):
                column.refuse(which == place, _objection(cell, bool(found), orders))
            orders = [order for order in orders if order in found]
            table[place] = [found.get(order, np.nan) for order in dates.ORDERS]
        tables.append((table, which))
    places = [dates.ORDERS.index(order) for order in orders]
    for column, (table, which) in zip(columns, tables, strict=True):
        differs = np.ptp(table[:, places], axis=1) > 0
        if differs.any():
            row = int(np.argmax(differs[which]))
            choices = [
                (f"it is {dates.show(table[which[row], place])}", {"date_order": order})
                for place, order in zip(places, orders, strict=True)
            ]
            log.ask(column.about(row, f"can be read in more than one order. {advise(choices)}"))
            break
    order = orders[0] if len(orders) == 1 else None
    if order is not None:
        log.notes.append(f"Read dates with the {_FIRST[order]} first.")
    return [table[which, places[0]] for table, which in tables], order


def _objection(cell: str, is_date: bool, orders: list[str]) -> str:
    if is_date:
        first = " or ".join(_FIRST[order] for order in orders)
        return f"is no date with the {first} first, which is how the others are read."
    if cell.startswith("="):
        return UNCALCULATED
    if dates.is_moment(cell):
        return "has no day. Write dates like 2022-03-15, or give the lifetimes as numbers."
    return "is not a date. Write it like 2022-03-15, or leave it blank for a unit still running."


def _as_of(texts: list[str], is_dated: bool, order: str | None) -> float | None:
    if not texts:
        return None
    if len(texts) > 1:
        raise DataError(
            f"{option('as_of')} takes one date, but has {', '.join(map(quote, texts))}."
        )
    if is_dated:
        found = dates.readings(texts[0])
        values = {found[order]} if order is not None and order in found else set(found.values())
    else:
        values = {x for x in [numerals.to_number(texts[0], ".")] if x is not None}
    if len(values) == 1:
        return values.pop()
    kind = "a date written like 2022-03-15" if is_dated else "a number, as the starts are"
    problem = f"{option('as_of', texts[0])} must be {kind}, or the name of a column."
    if not is_dated and len(moments := set(dates.readings(texts[0]).values())) == 1:
        serial = round(moments.pop() / _DAY) + _SERIAL_OF_1970
        problem += " " + advise([("they are a spreadsheet's day numbers", {"as_of": serial})])
    raise DataError(problem)
