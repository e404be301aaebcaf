"""Find the columns that count units: of a row, removed, inspected or failed."""

import re
from itertools import groupby

import numpy as np

from jaxburr.errors import DataError
from jaxburr.io.tables.options import Choice, advise, listing, option
from jaxburr.io.tables.roles.cast import Cast
from jaxburr.io.tables.roles.profile import Profile
from jaxburr.io.tables.values import codes, headings

_PARTNERS = ("inspected", "survivors", "removed")
_LETTERS = ("r", "ri", "r i")
_CUMULATIVE = re.compile(r"\b(cum|cumul\w*|accumulated|kumul\w*|acumul\w*)\b")


def find_tallies(cast: Cast) -> None:
    """Numbers failed, beside numbers inspected, still working or withdrawn."""
    roles, options = cast.roles, cast.options
    is_told = options.tally or {"failures", "inspected", "survivors"} & set(roles)
    is_coded = options.failure_codes or {"status", "censored", "count"} & set(roles)
    if not is_told and (is_coded or not cast.is_open("failures")):
        return
    failed = [c for c in cast.free() if c.counted == "failures" or (is_told and _is_event(c))]
    failures = roles.get("failures") or (failed[0] if len(failed) == 1 else None)
    if failures is None:
        if is_told:
            raise DataError(f"a tally needs the numbers failed: give {option('failures_column')}.")
        return
    for role in _PARTNERS:
        if roles.keys() & set(_PARTNERS):
            break
        found = [c for c in cast.free() if c.counted == role and c is not failures]
        if role == "inspected":
            found += [c for c in cast.free() if is_told and _counts_units(c) and c is not failures]
            found = [column for column in found if not (column.numbers < failures.numbers).any()]
        if not is_told:
            found = [column for column in found if _is_partner(column, failures)]
        if cast.is_open(role):
            cast.choose(role, found)
    if is_told or roles.keys() & set(_PARTNERS) - set(options.named):
        roles["failures"] = failures
        cast.spoken_for.update(c for c in cast.free() if c.counted or c.kind == "count")


def _is_partner(column: Profile, failures: Profile) -> bool:
    """Whether two columns are a tally, and not a status beside something else."""
    if (failures.numbers > 2).any():
        return True
    is_plain = column.counted == "removed" or headings.has_counter(column.name)
    is_plain = is_plain or failures.above_one or column.words in ("inspected", "tested", "examined")
    return is_plain and column.above_one and bool((column.numbers + failures.numbers > 0).all())


def _is_event(column: Profile) -> bool:
    return column.whole and column.kind == "status" and column.words != "status"


def _counts_units(column: Profile) -> bool:
    is_named = column.kind == "count" or column.words in ("total", "units", "number", "size")
    return column.whole and not column.is_index and (is_named or column.counted == "units")


def find_counts(cast: Cast) -> None:
    """Counts and removals that have a name which says so."""
    if "failures" in cast.roles:
        return
    if cast.is_open("count"):
        found = [c for c in cast.free() if c.kind == "count" and not (c.is_index or _is_total(c))]
        cast.choose("count", found or [c for c in cast.free() if _is_surely_count(c, cast)])
    if cast.is_open("removed"):
        found = [c for c in cast.free() if c.kind == "removed" and not (c.is_index or c.dated)]
        cast.choose("removed", [c for c in found if c.words not in _LETTERS or _fits_r(c, cast)])
    _doubt_tally(cast)


def _is_total(column: Profile) -> bool:
    """Whether a column n may repeat the sample size on each row, and not count that row."""
    return column.words == "n" and _is_constant(column)


def _is_constant(column: Profile) -> bool:
    return len(column.values) == 1 and column.values != {"1"} and len(column.cells) > 1


def _running(cast: Cast) -> np.ndarray | None:
    """Which of the first rows are still running, if the file says so plainly."""
    if (status := cast.status) is not None:
        key = codes.Key(cast.true_means, cast.options.failure_codes, elsewhere=status.distinct)
        try:
            states = codes.meanings(status.distinct, key, status.label)
        except DataError:
            return None
        if None in states.values():
            return None
        return np.array([states[code] == codes.RIGHT for code in status.codes])
    return np.isnan(cast.roles["upper"].numbers) if "upper" in cast.roles else None


def _is_surely_count(column: Profile, cast: Cast) -> bool:
    if column.counted not in ("units", "failures") or not column.above_one:
        return False
    if column.blanks.any() or _is_constant(column):
        return False
    if column.counted == "units":
        return not (column.counts_rows and column.index == 0)
    if not headings.has_counter(column.name):
        return False
    # A number of failures that is 0 for running units does not count those.
    running = _running(cast)
    is_mixed = cast.status is not None and len(cast.status.values) > 1
    return not (is_mixed and (column.numbers == 0)[running if running is not None else ...].any())


def _fits_r(column: Profile, cast: Cast) -> bool:
    """Whether a column R can be the removals of a progressive sample, where every row fails."""
    running = _running(cast)
    is_mixed = len(cast.status.values) > 1 if cast.status else False
    is_censored = is_mixed or (running is not None and running.any())
    others = cast.roles.keys() & {"count", "entry", "lower", "upper", "right_truncation"}
    is_fraction = column.numeric and bool((column.numbers % 1 > 0).any())
    return column.numeric and not (is_censored or others or is_fraction or cast.options.records)


def _doubt_tally(cast: Cast) -> None:
    """A column "failed" with values above 1 may hold codes, counts, or a share of another."""
    options, status = cast.options, cast.status
    if options.failure_codes or options.named.keys() & {"status", "censored", "count"}:
        return
    if options.declined("failures") or options.declined("count") or "status" in cast.doubted:
        return
    count = cast.roles.get("count")
    pool = [status] if status else [*cast.free(), *filter(None, [count])]
    column = next((c for c in pool if c.counted == "failures" and c.above_one), None)
    if column is None:
        return
    others = [c for c in (count, *cast.free()) if c and c is not column and c.whole]
    totals = [c for c in others if _may_count(c) and not (c.numbers < column.numbers).any()]
    is_timed = any(c.kind == "time" for c in cast.columns) or cast.roles.keys() & {"time", "lower"}
    totals = [c for c in totals if is_timed or _counts_units(c)]
    if column is count and not totals:
        return
    choices: list[Choice] = [
        (
            f"it says how many of those in {total.label} had failed",
            {"failures_column": column.key, "inspected_column": total.key},
        )
        for total in totals[:2]
    ]
    choices.append(
        ("it counts the units of each row, which all failed", {"count_column": column.key})
    )
    if column is status and len(column.values) <= 3:
        choices += [(when, dict(more)) for when, more in codes.choices(column.distinct)]
    elif column is not status:
        choices.append(("it is something else", {"count_column": "none"}))
    cast.roles = {role: c for role, c in cast.roles.items() if c is not column}
    cast.ask(f"{column.shown()} may count failures.", choices, "count", column, *totals[:1])


def _may_count(column: Profile) -> bool:
    """Whether nothing in a column's name or values rules out counts."""
    name = column.name
    if not column.whole or not column.above_one or column.dated or column.kind == "time":
        return False
    if headings.is_identifier(name) or headings.is_covariate(name) or headings.is_measure(name):
        return False
    return not (column.counts_rows and (column.index == 0 or len(column.cells) > 4))


def check_ignored(cast: Cast) -> None:
    """Ask about a column that is likely to count units."""
    if "failures" in cast.roles:
        return
    for column in cast.free():
        if column.numeric and re.search(r"\b(withdr|remov)", column.words) and not column.dated:
            if cast.is_open("removed"):
                _ask(cast, column, "removed", "the units withdrawn at each failure")
        elif column.whole and _CUMULATIVE.search(column.words) and "fail" in column.words:
            if cast.is_open("count") and cast.is_open("failures") and cast.status is None:
                tally = {"failures_column": column.key, "tally": "cumulative"}
                choices: list[Choice] = [
                    ("it is the total found failed by each time", tally),
                    ("each row is one failure", {"count_column": "none"}),
                ]
                doubt = f"{column.label} may be a tally; {option('n')} then adds the survivors."
                if not column.counts_rows:
                    cast.ask(doubt, choices, "count", column)
        elif cast.is_open("count") and _is_likely_count(column, cast):
            _ask(cast, column, "count", "the number of units that each row stands for")


def _ask(cast: Cast, column: Profile, role: str, meaning: str) -> None:
    choices: list[Choice] = [
        (f"it is {meaning}", {f"{role}_column": column.key}),
        ("it is something else", {f"{role}_column": "none"}),
    ]
    if column.flag and column.counted == "failures" and cast.status is None:
        choices[1:] = [("1 is a failure and 0 a running unit", {"status_column": column.key})]
        choices.reverse()
    cast.ask(f"{column.label} may hold counts of units.", choices, role, column)


def _is_likely_count(column: Profile, cast: Cast) -> bool:
    if not column.whole:
        return False
    if _is_total(column) or re.search(r"\b(count|qty|quantity|freq)\b", column.words):
        return True
    if column.kind == "amount" and not column.counts_rows:
        return True
    if not _may_count(column) or column.blanks.any():
        return False
    numbers, running = column.numbers, _running(cast)
    if "lower" in cast.roles and len(numbers) > 2:
        # One row for each interval between inspections.
        lower, upper = cast.roles["lower"].numbers, cast.roles["upper"].numbers
        if (lower[1:] == upper[:-1]).all() and len(set(lower[1:])) == len(lower) - 1:
            return True
    if running is None or running.all() or not running.any() or (numbers == 0).any():
        return False
    # Failures come in ones and twos, and survivors in a crowd.
    failed = numbers[~running]
    return bool(np.median(failed) <= 10 and numbers[running].max() >= max(5 * failed.max(), 10))


def warn_of_ignored(cast: Cast) -> None:
    """Name the columns that only might be counts."""
    if (
        not cast.is_open("count")
        or cast.options.records
        or {"failures", "removed"} & set(cast.roles)
    ):
        return
    found = [column for column in cast.free() if _may_count(column) and not _is_design(column)]
    if not found:
        return
    choices: list[Choice] = [(f"{found[0].label} counts units", {"count_column": found[0].key})]
    if len(found) == 2 and cast.status is None and "time" in cast.roles:
        few, many = sorted(found, key=lambda column: np.nansum(column.numbers))
        if (few.numbers <= many.numbers).all():
            tally = {"failures_column": few.key, "inspected_column": many.key}
            choices.append((f"{few.label} counts the failures among {many.label}", tally))
    choices.append(("each row is one unit", {"count_column": "none"}))
    cast.log.warnings.append(
        f"Each row was read as one unit, but the whole numbers in "
        f"{listing([column.label for column in found])} might be counts. {advise(choices)}"
    )


def _is_design(column: Profile) -> bool:
    """Whether the rows come in blocks with one value each, as the levels of a stress do."""
    runs = [len(list(run)) for _, run in groupby(column.cells)]
    return min(runs) >= 3 and "1" not in column.values
