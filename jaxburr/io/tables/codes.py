"""Turn a status or censoring column into failures, running units and left-censored units."""

import re

import numpy as np
from numpy.typing import NDArray

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import Column
from jaxburr.io.tables.headings import fold
from jaxburr.io.tables.numerals import MISSING
from jaxburr.io.tables.options import listing, option, quote

FAILED, RIGHT, LEFT = 0, 1, 2
_MEANINGS = ("a failure", "still running", "left-censored")
_MAX_CODES = 100

_WORDS = {
    word.replace("_", " "): state
    for state, words in (
        (FAILED, "f d fail failed failure failures event dead death died broken observed exact"),
        (FAILED, "uncensored not_censored"),
        (RIGHT, "s c r susp suspended suspension suspensions cens censor censored right rc"),
        (RIGHT, "right_censored running still_running alive survived survivor working ok pass"),
        (RIGHT, "passed runout run_out unfailed not_failed no_failure no_event in_service"),
        (RIGHT, "withdrawn removed"),
        (LEFT, "l lc left left_censored"),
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


def decode(
    column: Column, true_means: int | None, failure_value: object, notes: list[str]
) -> NDArray[np.int8]:
    """Return each row's state. `true_means` is the state of 1, or None if that is not known."""
    spellings: dict[str, int] = {}
    which = np.fromiter(
        (spellings.setdefault(cell, len(spellings)) for cell in column.cells),
        np.int32,
        len(column.cells),
    )
    if len(spellings) > _MAX_CODES:
        raise DataError(
            f"{column.label} has {len(spellings):,} different values, so it holds no status "
            f"codes. Name the right column with {option('status_column')}, or give 'none'."
        )
    codes = [canonical(cell) for cell in spellings]
    distinct = list(dict.fromkeys(codes))
    shown = listing([quote(code) for code in distinct])

    def refuse(code: str, problem: str) -> DataError:
        return column.error(int(np.argmax(which == codes.index(code))), problem)

    for code in distinct:
        if (code in MISSING and code != "none") or code.startswith(("#", "=")):
            raise refuse(code, "does not say whether the unit failed. Fill it in.")
        if code in ("interval", "interval censored"):
            raise refuse(
                code,
                f"needs two times. Name them with {option('lower_column')} and "
                f"{option('upper_column')}, and give {option('status_column', 'none')}.",
            )
    if failure_value is None:
        states = {code: _usual_state(code, distinct, true_means) for code in distinct}
    else:
        chosen = canonical(str(failure_value))
        if chosen not in distinct and _TRUTH.get(chosen) is not None:
            chosen = next((c for c in distinct if _TRUTH.get(c) is _TRUTH[chosen]), chosen)
        none_failed = len(distinct) == 1 and (chosen.isdigit() and distinct[0].isdigit())
        if chosen not in distinct and not (none_failed or _WORDS.get(distinct[0]) == RIGHT):
            chosen = ""
        if not chosen or (chosen not in distinct and len(distinct) > 1):
            raise DataError(
                f"{option('failure_value', failure_value)} is not among the codes of "
                f"{column.label}, which are {shown}."
            )
        states = {
            code: FAILED if code == chosen else LEFT if _WORDS.get(code) == LEFT else RIGHT
            for code in distinct
        }
    for code, state in states.items():
        if state is None:
            raise refuse(
                code,
                f"could mean a failure or a censored unit (the codes are {shown}). Say which "
                f"code is a failure with {option('failure_value')}; the others then mean "
                "still running.",
            )
    meanings = [f"{quote(c)} is {_MEANINGS[s]}" for c, s in states.items() if s is not None]
    notes.append(f"In {column.label}, {listing(meanings)}.")
    return np.array([states[code] for code in codes], np.int8)[which]


def _usual_state(code: str, codes: list[str], true_means: int | None) -> int | None:
    # Next to T, F is false; next to S or C, it is a failure.
    truth = False if code == "f" and "t" in codes else _TRUTH.get(code)
    if truth is not None:
        if true_means is None:
            return None
        return true_means if truth else FAILED + RIGHT - true_means
    if code == "none":
        return None if true_means == FAILED else FAILED
    # Next to S or R alone, C may be "complete".
    if code == "c" and len(codes) > 1 and all(_WORDS.get(other) != FAILED for other in codes):
        return None
    return _WORDS.get(code)
