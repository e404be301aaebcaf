"""Turn a status or censoring column into failures, running units and left-censored units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import UNCALCULATED, Column
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import Choice, advise, listing, option, quote
from jaxburr.io.tables.values.headings import fold
from jaxburr.io.tables.values.numerals import MISSING

States = NDArray[np.int8]

FAILED, RIGHT, LEFT, INTERVAL = 0, 1, 2, 3
BLANK = "blank"
"""How options and messages spell an empty cell."""

PLAIN_FAILURES = frozenset({"fail", "failed", "failure", "dead", "death", "died"})

_MEANINGS = ("a failure", "still running", "left-censored", "interval-censored")
_MAX_CODES = 100
_SAYS_RUNNING = re.compile(r"\b(censored|suspended|suspension|running|survived)\b")

_WORDS = {
    word.replace("_", " "): state
    for state, words in (
        (FAILED, "f d fail failed failure failures event dead death died broken observed exact"),
        (FAILED, "uncensored not_censored"),
        (RIGHT, "s c r susp suspended suspension suspensions cens censor censored right rc"),
        (RIGHT, "right_censored running still_running alive survived survivor working ok pass"),
        (RIGHT, "passed runout run_out unfailed not_failed no_failure no_event in_service"),
        (RIGHT, "withdrawn removed zensiert rechtszensiert censurado censure"),
        (LEFT, "l lc left left_censored linkszensiert"),
        (INTERVAL, "interval interval_censored intervallzensiert"),
    )
    for word in words.split()
}
_TRUTH = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui", "si"), True),
    **dict.fromkeys(("0", "false", "no", "n", "falsch", "faux", "nein", "non"), False),
}


def canonical(cell: str) -> str:
    """Spell a code in one way: 1.0 as 1, Right-Censored as right censored."""
    text = fold(cell)
    if re.fullmatch(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return re.sub(r"(?<=\w)[-_](?=\w)", " ", text).rstrip(".")


def state_of_word(code: str) -> int | None:
    """The state that a word stands for, whatever its column is called."""
    return _WORDS.get(code)


def is_code(code: str) -> bool:
    """Whether a canonical cell is a known word or a truth value."""
    return code in _WORDS or code in _TRUTH


def contradicts(name: str, true_means: int) -> bool:
    """Whether a legend in a column's name, like (1=censored), goes against `true_means`."""
    for digit, meaning in re.findall(r"\b([01])\s*[=:]\s*([^\d,;/)\]]+)", name):
        code = canonical(meaning)
        state = true_means if digit == "1" else FAILED + RIGHT - true_means
        if _TRUTH.get(code) != (digit == "1") and _WORDS.get(code) != state:
            return True
    return False


def says_running(code: str) -> bool:
    """Whether a remark, such as "removed while running", says that a unit had not failed."""
    return _WORDS.get(code, RIGHT) == RIGHT and bool(_SAYS_RUNNING.search(code))


def is_truth(code: str) -> bool:
    return code in _TRUTH


def left_flag(cell: str) -> bool | None:
    """Whether a cell marks a unit as left-censored; None if it is no flag."""
    code = status_code(cell)
    return {"f": False, BLANK: False, "<": True, "x": True, "nd": True}.get(code, _TRUTH.get(code))


def status_code(cell: str) -> str:
    """The canonical form of a cell in a status column, in which "none" is a word."""
    code = canonical(cell)
    return BLANK if code in MISSING and code != "none" else code


@dataclass(frozen=True)
class Key:
    """What is known of a column's codes beforehand.

    `true_means` is the state of 1, or None if that is not known. `elsewhere` holds the codes
    of rows that were not chosen. In a column of dates, any date is a failure.
    """

    true_means: int | None = None
    failures: Sequence[str] = ()
    lefts: Sequence[str] = ()
    is_modes: bool = False
    elsewhere: Collection[str] = ()
    is_dated: bool = False


def meanings(codes: Sequence[str], key: Key, label: str) -> dict[str, int | None]:
    """The state of each distinct code, or None where it is in doubt."""
    failures = _chosen("failure_value", key.failures, codes, key, label)
    lefts = _chosen("left_value", key.lefts, codes, key, label)
    if both := set(failures) & set(lefts):
        raise DataError(
            f"{option('failure_value')} and {option('left_value')} both name {quote(both.pop())}."
        )
    states: dict[str, int | None] = {}
    for code in codes:
        word = _WORDS.get(code)
        if code in lefts:
            states[code] = LEFT
        elif code in failures:
            states[code] = INTERVAL if word == INTERVAL else FAILED
        elif failures and code == BLANK:
            # Beside a code for running units, a blank is a missing value.
            others = set(codes) - {BLANK, *failures, *lefts}
            states[code] = None if any(is_code(x) or x.isdigit() for x in others) else RIGHT
        elif failures:
            states[code] = word if word in (LEFT, INTERVAL) else RIGHT
        elif key.is_modes:
            states[code] = _mode_state(code, codes)
        else:
            states[code] = _usual_state(code, codes, key.true_means)
    return states


def _chosen(
    name: str, given: Sequence[str], codes: Sequence[str], key: Key, label: str
) -> list[str]:
    """The codes that an option names. One that no row has is most likely a slip."""
    known, found = [*codes, *key.elsewhere], []
    for text in given:
        for part in [text] if status_code(text) in known else text.split(","):
            code = status_code(part)
            if code not in known and code in _TRUTH:
                code = next((x for x in known if _truth(x, known) is _TRUTH[code]), code)
            none_failed = len(codes) == 1 and (
                (code.isdigit() and codes[0].isdigit()) or _WORDS.get(codes[0]) == RIGHT
            )
            if code not in known and not none_failed and list(codes) != [BLANK]:
                raise DataError(
                    f"{option(name, part)} is not among the codes of {label}, which are "
                    f"{listing([quote(x) for x in codes])}."
                )
            found.append(code)
    return found


def _truth(code: str, codes: Sequence[str]) -> bool | None:
    # Next to T, F is false; next to S or C, it is a failure.
    return False if code == "f" and "t" in codes else _TRUTH.get(code)


def _usual_state(code: str, codes: Sequence[str], true_means: int | None) -> int | None:
    truth = _truth(code, codes)
    if truth is not None:
        if true_means is None:
            return None
        return true_means if truth else FAILED + RIGHT - true_means
    if code == "none":
        return None if true_means == FAILED else FAILED
    if code == "i" and {"l", "r"} & set(codes):
        return INTERVAL
    # Next to S or R alone, C may be "complete".
    if code == "c" and len(codes) > 1 and all(_WORDS.get(other) != FAILED for other in codes):
        return None
    return _WORDS.get(code)


def _mode_state(code: str, codes: Sequence[str]) -> int | None:
    if code in (BLANK, "none", "0", "no", "false") or says_running(code):
        return RIGHT
    word = _WORDS.get(code, FAILED)
    # Modes may be called A, B and C, or left and right.
    is_letter = len(code) == 1 and sum(len(x) == 1 for x in codes) > 1
    return None if word != FAILED and (is_letter or code in ("left", "right")) else word


def choices(codes: Sequence[str]) -> list[Choice]:
    """The likely answers to which of some codes are failures."""

    def choice(failures: list[str]) -> Choice:
        verb = "means" if len(failures) == 1 else "mean"
        condition = f"{listing([quote(x) for x in failures], _MAX_CODES)} {verb} failure"
        return condition, {"failure_value": failures[0] if len(failures) == 1 else failures}

    running = [x for x in codes if says_running(x) or (len(x) > 2 and _WORDS.get(x) == RIGHT)]
    if not running and (plain := [x for x in codes if x in PLAIN_FAILURES]):
        return [choice(plain)]
    if not running and len(codes) <= 2:
        return [choice([code]) for code in sorted(codes, key=lambda x: (x in (BLANK, "0"), x))]
    running = running or [x for x in codes if _mode_state(x, codes) == RIGHT]
    rest = [x for x in codes if x not in running and _WORDS.get(x) not in (LEFT, INTERVAL)]
    named = [x for x in rest if x != BLANK]
    if not running or not rest or len(rest) > 12:
        return []
    return [choice(rest), *([choice(named)] if named and named != rest else [])]


def decode(column: Column, key: Key, log: Log) -> tuple[States, bool]:
    """Return each row's state, and whether the codes say more than that, as modes do."""
    spellings, which = column.distinct()
    if key.is_dated and not key.failures:
        log.notes.append(f"In {column.label}, a date is a failure and a blank is still running.")
        is_blank = np.array([status_code(cell) in (BLANK, "none") for cell in spellings])
        return np.where(is_blank, RIGHT, FAILED).astype(np.int8)[which], False
    if len(spellings) > _MAX_CODES and not (key.failures or key.is_modes):
        raise DataError(
            f"{column.label} has {len(spellings):,} different values, so it holds no status "
            f"codes. Name the right column with {option('status_column')}, or give 'none'."
        )
    codes = [status_code(cell) for cell in spellings]
    distinct = list(dict.fromkeys(codes))

    def row_of(code: str) -> int:
        return int(np.argmax(which == codes.index(code)))

    unsaid = "does not say whether the unit failed. Fill it in."
    for code in distinct:
        if code.startswith(("#", "=")):
            raise column.error(row_of(code), UNCALCULATED if code[0] == "=" else unsaid)
    states = meanings(distinct, key, column.label)
    doubts = [code for code, state in states.items() if state is None]
    likely = choices(distinct)
    if BLANK in doubts:
        named = [x for x in distinct if x != BLANK]
        is_complete = len(named) != 1 and all(is_code(x) for x in named)
        if key.failures or is_complete or not likely or set(named) == {"1", "2"}:
            raise column.error(row_of(BLANK), unsaid)
    if doubts:
        problem = (
            f"could mean a failure or a censored unit (the codes are "
            f"{listing([quote(code) for code in distinct])}). Name each code that is a failure "
            f"with {option('failure_value')}; the others then mean still running, unless "
            f"{option('left_value')} names them as left-censored. {advise(likely)}"
        )
        log.ask(column.about(row_of(doubts[0]), problem.rstrip()))
    told = [f"{quote(c)} is {_MEANINGS[s]}" for c, s in states.items() if s is not None]
    log.notes.append(f"In {column.label}, {listing(told)}.")
    failures = [code for code in distinct if states[code] == FAILED]
    others = [code for code in distinct if not is_code(code)]
    says_more = bool(others) and (len(failures) > 1 or len(distinct) > 2 or not others[0].isdigit())
    return np.array([states[code] or FAILED for code in codes], np.int8)[which], says_more
