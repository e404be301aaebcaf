"""Find the column that says which units failed."""

import re

import numpy as np

from jaxburr.io.tables.options import Choice, advise, option, quote
from jaxburr.io.tables.roles.cast import Cast
from jaxburr.io.tables.roles.profile import Profile
from jaxburr.io.tables.values import codes, headings

_CENSORING_NAME = re.compile(r"\b(cens(?!us)|susp|trunc|withdr|remov|surviv(ed|or|ing)|status)")
_FAILURE_NAME = re.compile(r"\b(fail|event|death|cause|mode)")
_SIDES = {"left", "right"}


def find_status(cast: Cast) -> None:
    if cast.is_open("left_censored"):
        cast.choose("left_censored", [c for c in cast.free() if c.kind == "left_censored"])
    if not cast.is_open("status") or "failures" in cast.roles:
        return
    # Even a column that a model uses says which units failed, if that is its name.
    found = [c for c in cast.unused() if c.kind in ("status", "indicator") and not c.dated]
    if cast.is_open("censored"):
        found += [column for column in cast.unused() if column.kind == "censored"]
    if wanted := [codes.status_code(code) for code in cast.options.failure_codes]:
        wanted += [part for code in wanted for part in code.split(",")]
        holders = [c for c in cast.unused() if not c.numeric and c.values.intersection(wanted)]
        if len(holders) == 1 and not (found and any(map(codes.is_code, wanted))):
            cast.spoken_for.update(found)
            found = holders
    found = found or [column for column in cast.unused() if _holds_status(column)]
    found = found or [c for c in cast.free() if c.name == "E" and all(map(codes.is_truth, c.codes))]
    if not found and cast.modes is not None:
        found = [cast.modes]
    if len(found) > 1:
        labels = " and ".join(column.label for column in found)
        choices = [choice for column in found for choice in _readings(column)]
        cast.ask(f"{labels} may each say which units failed.", choices, "status", *found)
    elif found:
        cast.roles["censored" if found[0].kind == "censored" else "status"] = found[0]


def _holds_status(column: Profile) -> bool:
    if column.kind != "outcome" or not column.coded:
        return False
    is_state = column.words == "state" and column.values in ({"f"}, {"s"})
    return is_state or _can_only_be_status(column) or bool(column.values & _SIDES)


def _can_only_be_status(column: Profile) -> bool:
    """Single letters may be a type or a grade, and left and right may be sides."""
    words = column.values - _SIDES
    return column.values in ({"f", "s"}, {"f", "c"}) or any(
        len(value) > 2 and codes.state_of_word(value) is not None for value in words
    )


def _readings(column: Profile) -> list[Choice]:
    """Each way in which a column can say which units failed, with all the options that it needs."""
    distinct, label = column.distinct, column.label
    status: dict[str, object] = {"status_column": column.key}
    if column.dated:
        return [(f"the units with a date in {label} failed, and no others", status)]
    if all(map(codes.is_truth, distinct)):
        both: list[Choice] = [
            (f"1 or true in {label} is a failure", status),
            (f"1 or true in {label} is still running", {"censored_column": column.key}),
        ]
        return {"status": both[:1], "censored": both[1:]}.get(column.kind or "", both)
    if None not in codes.meanings(distinct, codes.Key(), label).values():
        return [(f"{label} does", status)]
    likely: list[Choice] = [
        (f"in {label} {when}", status | dict(more)) for when, more in codes.choices(distinct)
    ]
    return likely or [(f"{label} does, with {option('failure_value')} for each failure", status)]


def check_ignored(cast: Cast) -> None:
    """Ask about any column that may say which units are censored."""
    options = cast.options
    if "failures" in cast.roles or "status" in cast.doubted:
        return
    if options.declined("status") or options.declined("censored"):
        return _warn_of_declined(cast)
    if not cast.is_open("status") and cast.status is None:
        return None
    if "status" in options.named or "censored" in options.named:
        return None
    # A column that a model uses may still say plainly that a unit was suspended.
    columns = [c for c in cast.unused() if c in cast.free() or _says_running(c)]
    columns = [c for c in columns if c.values and not _has_other_role(c, cast)]
    # Dates say which units failed only by their blanks, and only beside given times.
    is_timed = "time" in cast.roles and cast.status is None
    columns = [c for c in columns if not c.dated or (is_timed and c.blanks.any())]
    if "lower" in cast.roles:
        suspects = [] if cast.status else _beside_bounds(cast, columns)
    elif cast.status is not None:
        suspects = [column for column in columns if _adds_to_status(column)]
    elif "end" in cast.roles and cast.roles["end"].blanks.any():
        suspects = [column for column in columns if _adds_to_dates(column, cast.roles["end"])]
    else:
        suspects = [column for column in columns if _suggests_censoring(column)]
        if not suspects and "time" in cast.roles:
            _warn_of_last_rows(cast, columns)
    if suspects:
        _ask(cast, suspects)
    return None


def _ask(cast: Cast, suspects: list[Profile]) -> None:
    suspects.sort(key=lambda column: not _says_running(column))
    choices = [choice for column in suspects[:3] for choice in _readings(column)]
    if cast.status is not None:
        choices += _readings(cast.status)
        cast.spoken_for.add(cast.status)
        cast.roles = {role: c for role, c in cast.roles.items() if c is not cast.status}
    elif "lower" in cast.roles or "end" in cast.roles:
        what = "bounds" if "lower" in cast.roles else "dates"
        choices.append((f"it is about something else, and the {what} say all", _NONE))
    elif not _says_running(suspects[0]):
        choices.append(("all units failed", _NONE))
    cast.ask(
        f"{suspects[0].shown()} may say which units are censored.", choices, "status", *suspects
    )


_NONE = {"status_column": "none"}


def _has_other_role(column: Profile, cast: Cast) -> bool:
    """Whether its name gives a column a role, even if it has not been used in it."""
    if "trun" in column.words and column.numeric and column.above_one:
        return True
    is_declined = column.kind == "amount" and cast.options.declined("count")
    return is_declined or column.kind in ("time", "count", "removed", "entry", "lower", "upper")


def _says_running(column: Profile) -> bool:
    return not column.numeric and any(map(codes.says_running, column.values))


def _says_failed(column: Profile) -> bool:
    """Whether some rows say that they are failures, so that the others may not be."""
    return len(column.distinct) > 1 and bool(column.values & codes.PLAIN_FAILURES)


def _adds_to_status(column: Profile) -> bool:
    kinds = {"left censored", "interval", "interval censored"} & column.values
    sides = column.kind == "outcome" and "left" in column.values
    return bool(kinds or sides or re.search(r"\b(cens|susp)", column.words))


def _adds_to_dates(column: Profile, end: Profile) -> bool:
    """Whether a column may say that a unit with an end date did not fail."""
    ended = {code for code, blank in zip(column.codes, end.blanks, strict=True) if not blank}
    if any(map(codes.says_running, ended)) or (len(ended) > 1 and ended & codes.PLAIN_FAILURES):
        return True
    is_mixed = len(ended) > 1 and (column.coded or column.numeric or codes.BLANK in ended)
    return is_mixed and _suggests_censoring(column)


def _suggests_censoring(column: Profile) -> bool:
    name = column.words
    if _CENSORING_NAME.search(name) or column.values <= {"+", "x"}:
        return True
    if _says_running(column) or any("censored" in value for value in column.values):
        return True
    if column.dated or _says_failed(column):
        return _says_failed(column) or headings.ends_life(column.name)
    if headings.is_covariate(column.name) or (column.name and headings.is_identifier(column.name)):
        return False
    if column.kind == "outcome" and name not in ("type", "category", "condition"):
        return True
    if _FAILURE_NAME.search(name):
        is_coded = column.whole or any(map(codes.is_code, column.values))
        return is_coded or bool(column.blanks.any())
    return column.values == {"1", "2"} or (column.coded and column.values != {"ok"})


def _beside_bounds(cast: Cast, columns: list[Profile]) -> list[Profile]:
    """Use a column that names the kinds of censoring, and return those that might."""
    lower, upper = cast.roles["lower"].numbers, cast.roles["upper"].numbers
    equal, suspects = lower == upper, []
    for column in columns:
        states = codes.meanings(column.distinct, codes.Key(), column.label)
        rows = np.array([-1 if states[code] is None else states[code] for code in column.codes])
        changes = (rows == codes.RIGHT) & ~np.isnan(upper) | (rows == codes.LEFT) & equal
        fits = not (np.isin(rows, (codes.LEFT, codes.RIGHT)) & (lower > 0) & (lower < upper)).any()
        is_plain = bool((rows >= 0).all()) and _can_only_be_status(column)
        if is_plain and fits and changes.any():
            cast.roles["status"] = column
            return []
        if (changes.any() and ((fits and column.coded) or _says_running(column))) or (
            not np.isnan(upper).any() and _may_mark_survivors(column, equal)
        ):
            suspects.append(column)
    return suspects


def _may_mark_survivors(column: Profile, equal: np.ndarray) -> bool:
    """By the bounds no unit is running. Those that are may be written with equal bounds."""
    if headings.is_covariate(column.name) or headings.is_identifier(column.name):
        return False
    if equal.all():
        return _suggests_censoring(column)
    groups = [equal[np.array(column.codes) == code] for code in column.distinct[:6]]
    if not 1 < len(groups) < 6 or len(groups) == len(equal) or headings.is_measure(column.name):
        return False
    is_split = all(group.all() or not group.any() for group in groups)
    return any(group.all() for group in groups) and (is_split or _suggests_censoring(column))


def _warn_of_last_rows(cast: Cast, columns: list[Profile]) -> None:
    """In any language, a word that only the units tied at the last time have may mean "running"."""
    times, count = cast.roles["time"].numbers, cast.roles.get("count")
    last = times == np.max(times, initial=0.0, where=~np.isnan(times))
    if (last.sum() if count is None else count.numbers[last].sum()) < 2:
        return
    for column in columns:
        before = dict.fromkeys(np.array(column.codes)[~last].tolist())
        only = set(column.codes) - set(before)
        is_few = 0 < len(before) < min(5, np.sum(~last))
        if is_few and len(only) == 1 and not (column.numeric or headings.is_covariate(column.name)):
            status = {"status_column": column.key, "failure_value": list(before)}
            ways = advise([("it means still running", status), ("all units failed", _NONE)])
            cast.log.warnings.append(
                f"Every unit was read as failed, but {column.label} has {quote(only.pop())} only "
                f"at the last time. {ways}"
            )


def _warn_of_declined(cast: Cast) -> None:
    if "upper" not in cast.roles or cast.status is not None:
        return
    equal = cast.roles["lower"].numbers == cast.roles["upper"].numbers
    for column in cast.free():
        running = np.array([codes.state_of_word(code) == codes.RIGHT for code in column.codes])
        if column.coded and _can_only_be_status(column) and (running & equal).any():
            cast.log.warnings.append(
                f"Rows with equal bounds were read as failures, though {column.label} says that "
                f"some were still running. {advise(_readings(column))}"
            )
