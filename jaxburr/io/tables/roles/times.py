"""Find the times: one column, two bounds, or a start and an end."""

import re

import numpy as np

from jaxburr.errors import DataError
from jaxburr.io.tables.options import PURPOSES, Choice, advise, option, spell
from jaxburr.io.tables.roles.cast import Cast
from jaxburr.io.tables.roles.profile import Profile, numbered
from jaxburr.io.tables.values import dates, headings

_ENDS = re.compile(r"\b(end|stop|exit|last|finish|out|to|ausbau|fin|fim)\b")
_STARTS = re.compile(
    r"\b(start|begin|install|service|commission|from|in\b|entry|enrol|birth|sold|sale|ship|deliver"
    r"|purchas|einbau|inicio|debut)"
)


def find_bounds(cast: Cast) -> None:
    for role in ("lower", "upper"):
        if cast.is_open(role):
            cast.choose(role, [c for c in cast.free() if c.kind == role and not c.dated])
    letters = {column.words: column for column in cast.free() if column.numeric}
    low, high = letters.get("l"), letters.get("r") or letters.get("u")
    is_open = cast.is_open("lower") and cast.is_open("upper")
    is_timed = any(column.kind == "time" for column in cast.free())
    if low and high and is_open and not is_timed and _in_order(low, high):
        cast.roles |= {"lower": low, "upper": high}


def _in_order(low: Profile, high: Profile) -> bool:
    return not (low.numbers > high.numbers).any()


def find_times(cast: Cast) -> None:
    roles, options = cast.roles, cast.options
    wants_dates = options.as_of is not None or options.date_order is not None
    if "start" in roles or "end" in roles or (wants_dates and cast.is_open("time")):
        if not _find_dates(cast):
            raise DataError(
                f"a start and an end are needed, among {numbered(cast.columns)}. Name them with "
                f"{option('start_column')} and {option('end_column')}."
            )
        return
    named = [column for column in cast.free() if column.kind == "time"]
    if cast.is_open("time"):
        plain = [column for column in named if column.numeric and not column.dated]
        is_dated = sum(column.dated for column in cast.free()) > 1
        found = [c for c in plain if not c.durations] or plain or ([] if is_dated else named)
        _choose_time(cast, found)
    if "lower" in roles or "upper" in roles:
        _pair_bounds(cast)
    elif "time" not in roles:
        _guess_times(cast)


def _choose_time(cast: Cast, found: list[Profile]) -> None:
    """Two candidates of which one never exceeds the other may belong together."""
    is_span = len(found) == 2 and all(c.numeric for c in found) and _in_order(*found)
    cast.choose("time", found, _span_readings(*found) if is_span else [])


def _pair_bounds(cast: Cast) -> None:
    roles = cast.roles
    if "upper" not in roles and cast.is_open("upper"):
        # As in "Last inspected" and "State end time".
        ends = [c for c in (roles.get("time"), *cast.free()) if c and "end" in c.words.split()]
        if len(ends) == 1 and ends[0].numeric and _in_order(roles["lower"], ends[0]):
            roles["upper"] = ends[0]
            if roles.get("time") is ends[0]:
                del roles["time"]
    lower, upper, time = roles.get("lower"), roles.get("upper"), roles.get("time")
    bound = lower or upper
    assert bound is not None
    if time is None and not (lower and upper):
        present, missing = ("lower", "upper") if lower else ("upper", "lower")
        raise DataError(
            f"{bound.label} holds {PURPOSES[present]}, but no column holds {PURPOSES[missing]}. "
            f"Name it with {option(f'{missing}_column')}, or name a column of times with "
            f"{option('time_column')}."
        )
    if time is not None:
        low, high = lower or time, upper or time
        choices: list[Choice] = [
            (
                f"each failure lies between {low.label} and {high.label}",
                {"lower_column": low.key, "upper_column": high.key},
            ),
            (f"{time.label} holds the exact times", {"time_column": time.key}),
        ]
        if lower and not upper:
            late = {"entry_column": lower.key, "time_column": time.key}
            choices.append((f"units were watched only from {lower.label} on", late))
        doubt = f"{time.label} holds times, but {bound.label} holds bounds of intervals."
        cast.ask(doubt, choices, "time", time)
        roles |= {"lower": low, "upper": high}
        del roles["time"]


def _guess_times(cast: Cast) -> None:
    """No name says which column holds the times."""
    free = cast.free()
    kinds = {column.kind: column for column in free if column.numeric and not column.dated}
    if "start" in kinds and "end" in kinds:
        return _ask_about_span(cast, kinds["start"], kinds["end"])
    found = [column for column in free if column.numeric or column.kind == "value"]
    if len(cast.columns) > 1:
        found = [c for c in found if c.kind == "value" or not headings.is_identifier(c.name)]
        found = [c for c in found if c.kind == "value" or not c.is_index]
    # Flags and counts are asked about in their own right.
    found = [c for c in found if not (c.flag or (c.whole and c.kind == "amount"))] or found
    if cast.status and cast.status.name == "E":
        found = [column for column in found if column.name == "T"] or found
    if sum(column.dated for column in free) > 1 and _weigh_dates(cast, found):
        return None
    if not found and len(free) == 1 and not cast.roles:
        found = free
    if not found or cast.options.declined("time"):
        raise DataError(
            f"no column of times was found among {numbered(cast.columns)}. Name it with "
            f"{option('time_column')}, or name columns of dates with {option('start_column')} "
            f"and {option('end_column')}."
        )
    _choose_time(cast, sorted(found, key=lambda column: column.kind != "value"))
    ended = [column for column in cast.free() if column.dated and headings.ends_life(column.name)]
    if ended and found[0].kind != "value" and len(found) == 1:
        cast.log.warnings.append(
            f"Took {found[0].label} for the lifetimes only because no other holds "
            f"numbers; {ended[0].label} gives none without a column of starts. If that is right, "
            f"give {option('time_column', found[0].key)}."
        )
    return None


def _span_readings(start: Profile, end: Profile) -> list[Choice]:
    return [
        ("each failure lies between them", {"lower_column": start.key, "upper_column": end.key}),
        (
            "they are the ages between which a unit was watched",
            {"entry_column": start.key, "time_column": end.key},
        ),
        ("the lifetime is their difference", {"start_column": start.key, "end_column": end.key}),
    ]


def _ask_about_span(cast: Cast, start: Profile, end: Profile) -> None:
    doubt = f"{start.label} and {end.label} can be read in several ways."
    cast.ask(doubt, _span_readings(start, end), "time", start)
    cast.roles["time"] = end


def _weigh_dates(cast: Cast, numbers: list[Profile]) -> bool:
    """Choose between dates and a column of numbers. Whether the dates are used."""
    numbers = [column for column in numbers if not column.dated]
    if not numbers:
        return _find_dates(cast)
    start, end = _likely_pairs(cast)[0]
    pair = {"start_column": start.key, "end_column": end.key}
    likely = [column for column in numbers if column.kind == "value" or "strength" in column.words]
    if headings.ends_life(end.name) and all(headings.is_measure(c.name) for c in numbers):
        return _find_dates(cast)
    span = f"the lifetimes run from {start.label} to {end.label}"
    if len(numbers) == 1 and (likely and not headings.ends_life(end.name)):
        ways = advise([(span, pair), ("not", {"time_column": numbers[0].key})])
        cast.log.warnings.append(f"Took {numbers[0].label} for the lifetimes. {ways}")
        cast.spoken_for |= {start, end}
        return False
    if len(numbers) == 1 and _is_difference(numbers[0], start, end):
        cast.spoken_for |= {start, end}
        return False
    choices: list[Choice] = [(span, pair)]
    choices += [(f"{c.label} holds them", {"time_column": c.key}) for c in numbers[:3]]
    cast.ask("the lifetimes may come from dates or from numbers.", choices, "time", *numbers)
    cast.roles |= {"start": start, "end": end}
    return True


def _moments(column: Profile, order: str) -> np.ndarray:
    if column.numeric:
        return column.numbers[:200]
    return np.array([dates.readings(cell).get(order, np.nan) for cell in column.cells[:200]])


def _is_difference(column: Profile, start: Profile, end: Profile) -> bool:
    """Whether a column already holds the time between two dates, in some unit."""
    for order in dates.ORDERS:
        span = _moments(end, order) - _moments(start, order)
        ratios = column.numbers[:200][span > 0] / span[span > 0]
        if len(ratios) > 1 and np.allclose(ratios, np.median(ratios), 0.05, 0):
            return True
    return False


def _likely_pairs(cast: Cast) -> list[tuple[Profile, Profile]]:
    """The starts and ends that the columns allow, the likeliest first."""
    dated = [column for column in cast.free() if column.dated]
    starts = [cast.roles["start"]] if "start" in cast.roles else dated
    ends = [cast.roles["end"]] if "end" in cast.roles else dated
    moments = {c: [_moments(c, order) for order in dates.ORDERS] for c in {*starts, *ends}}

    def backwards(start: Profile, end: Profile) -> bool:
        pairs = zip(moments[start], moments[end], strict=True)
        return sum(int(np.sum(a > b)) - int(np.sum(a < b)) for a, b in pairs) > 0

    def merit(pair: tuple[Profile, Profile]) -> tuple[bool, bool, bool]:
        start, end = (column.words for column in pair)
        return headings.ends_life(end), bool(_ENDS.search(end)), bool(_STARTS.search(start))

    every = [(start, end) for start in starts for end in ends if start is not end]
    forwards = [pair for pair in every if not backwards(*pair)] or every
    pairs = [pair for pair in forwards if not pair[0].blanks.any()] or forwards
    return sorted(pairs, key=merit, reverse=True)


def _find_dates(cast: Cast) -> bool:
    for other in {"time", "lower", "upper"} & set(cast.options.named):
        raise DataError(f"{option(f'{other}_column')} and a start or an end exclude each other.")
    pairs = _likely_pairs(cast)
    if not pairs:
        return False
    start, end = pairs[0]
    is_guessed = "start" not in cast.roles and "end" not in cast.roles
    if len(pairs) > 1 or (is_guessed and (start.kind == "lower" or "inspect" in start.words)):
        choices = [
            (
                f"the lifetimes run from {a.label} to {b.label}",
                {"start_column": a.key, "end_column": b.key},
            )
            for a, b in pairs[:4]
        ]
        cast.ask("the columns of dates can be read in several ways.", choices, "time")
    cast.roles |= {"start": start, "end": end}
    for column in cast.free() if cast.options.as_of is not None else ():
        if column.dated and not column.blanks.all() and (column.blanks | end.blanks).all():
            cast.log.warnings.append(
                f"Ignored {column.label}, which has dates only where {end.label} has none. If "
                f"those units left service then, add {spell({'as_of': column.key})}."
            )
    return True
