"""Find the ages outside which a unit would not have been recorded at all."""

import re

from jaxburr.io.tables.options import Choice
from jaxburr.io.tables.roles.cast import Cast
from jaxburr.io.tables.roles.profile import Profile

SIDE = "truncation_side"
"""The role of a column that says, row by row, whether a truncation is left or right."""

_TRUNCATION = re.compile(r"(\b[lr]?trun(c|t|\b)|\bentry|^t[lr]$)")


def find_limits(cast: Cast) -> None:
    if cast.is_open("right_truncation"):
        cast.choose("right_truncation", [c for c in cast.free() if c.kind == "right_truncation"])
    if cast.is_open("entry"):
        cast.choose("entry", [c for c in cast.free() if c.kind == "entry" and not c.dated])
    named = [column for column in cast.free() if "trun" in column.words]
    sides = [c for c in named if c.values and c.values <= {"left", "right", "l", "r"}]
    ages = [column for column in named if column.numeric]
    if len(sides) == 1 and "right_truncation" not in cast.roles:
        if len(ages) == 1 and cast.is_open("entry"):
            cast.roles["entry"] = ages[0]
        if "entry" in cast.roles:
            cast.roles[SIDE] = sides[0]
        else:
            cast.spoken_for.add(sides[0])


def check_ignored(cast: Cast) -> None:
    time = cast.roles.get("time") or cast.roles.get("lower")
    entry = cast.roles.get("entry")
    is_guess = "entry" not in cast.options.named and SIDE not in cast.roles
    if time and entry and is_guess and _is_beyond(entry, time):
        _ask(cast, cast.roles.pop("entry"), "right_truncation", "entry")
    for column in cast.free():
        if not column.numeric or column.dated or column.kind in ("entry", "right_truncation"):
            continue
        if _TRUNCATION.search(column.words) or (column.kind == "start" and "time" in cast.roles):
            is_beyond = time is not None and _is_beyond(column, time)
            role = "right_truncation" if is_beyond and column.kind != "start" else "entry"
            if cast.is_open(role) and not (is_beyond and cast.options.declined("entry")):
                _ask(cast, column, role, role)


def _is_beyond(column: Profile, time: Profile) -> bool:
    return bool((column.numbers > time.numbers).any() and not (column.numbers < time.numbers).any())


def _ask(cast: Cast, column: Profile, role: str, decline: str) -> None:
    meaning = (
        "the ages at which units came under observation"
        if role == "entry"
        else "the ages beyond which a failure would not have been recorded"
    )
    choices: list[Choice] = [
        (f"it holds {meaning}", {f"{role}_column": column.key}),
        ("it is something else", {f"{decline}_column": "none"}),
    ]
    cast.ask(f"{column.label} may limit which units were recorded.", choices, role, column)
