"""Decide which column plays which role, and refuse to pass over one that may matter."""

import re
from dataclasses import dataclass
from functools import cached_property

from jaxburr.errors import DataError
from jaxburr.io.tables import codes, headings
from jaxburr.io.tables.layout import Layout, all_numbers
from jaxburr.io.tables.numerals import MISSING, is_number, to_number
from jaxburr.io.tables.options import ROLES, Options, listing, option, quote

_PURPOSES = {
    "time": "times",
    "status": "status",
    "censored": "censoring",
    "count": "counts",
    "removed": "units removed",
    "entry": "entry times",
    "lower": "lower bounds",
    "upper": "upper bounds",
}
_CENSORING_NAME = re.compile(r"\b(cens(?!us)|susp|trunc|withdr|remov|surviv(ed|or|ing)|status)")
_FAILURE_NAME = re.compile(r"\b(fail|event|death|cause|mode)")


@dataclass(frozen=True)
class Profile:
    """A column's name and first cells."""

    index: int
    name: str
    label: str
    cells: list[str]

    @cached_property
    def kind(self) -> str | None:
        """What the name suggests."""
        return headings.kind_of(self.name)

    @cached_property
    def values(self) -> set[str]:
        """The distinct cells that are not missing, each spelled in one way."""
        return {codes.canonical(cell) for cell in set(self.cells)} - MISSING

    @cached_property
    def numeric(self) -> bool:
        """Whether most of the values are numbers."""
        return 2 * sum(map(is_number, self.values)) > len(self.values)

    @property
    def whole(self) -> bool:
        """Whether all the values are whole numbers."""
        return bool(self.values) and all(value.isdigit() for value in self.values)

    @property
    def coded(self) -> bool:
        """Whether all the values are status words or truth values."""
        return bool(self.values) and all(map(codes.is_code, self.values))

    @property
    def counts_rows(self) -> bool:
        """Whether the cells run 1, 2, 3 or 0, 1, 2."""
        numbers = [to_number(cell, ".") for cell in self.cells]
        size = len(numbers)
        return size > 2 and numbers in (list(range(size)), list(range(1, size + 1)))

    @property
    def is_index(self) -> bool:
        """Whether this is a first column that numbers the rows, with a letter or no name."""
        return self.index == 0 and len(self.name) < 2 and self.counts_rows


def profiles(layout: Layout) -> list[Profile]:
    """Describe each column that has a name or a value."""
    names = layout.names or []
    width = max(len(names), *(len(cells) for _, cells in layout.head))
    found = []
    for i in range(width):
        cells = [row[i].strip() if i < len(row) else "" for _, row in layout.head]
        name = names[i] if i < len(names) else ""
        if name or any(cells):
            found.append(Profile(i, name, layout.label(i), cells))
    return found


def is_list(layout: Layout, options: Options) -> bool:
    """Whether the file is a plain list with several times on a line, and not a table."""
    if options.all_times:
        if len(options.named) > 0:
            other = option(f"{next(iter(options.named))}_column")
            raise DataError(f"{option('time_column', 'all')} and {other} exclude each other.")
        return True
    names = [name for name in layout.names or [] if name]
    sizes = [sum(bool(cell.strip()) for cell in cells) for _, cells in layout.head]
    spaced = layout.grid.delimiter == " "
    width = len(layout.names or [])
    # A single name beside an unnamed first column is a table with an index, as pandas writes.
    indexed = len(names) == 1 and layout.names == ["", *names] and max(sizes) == 2
    titled = (len(names) < 2 and not indexed) or (spaced and width != sizes[0])
    if options.named or max(sizes) < 2 or not (titled or spaced):
        return False
    numbers = all(all_numbers(cells) for _, cells in layout.head[:2])
    if not titled:
        # Words over numbers, both between spaces: column names, or a title over a list.
        kinds = {headings.kind_of(name) for name in names} - {None, "time", "value"}
        if not numbers or kinds or any(map(headings.is_identifier, names)):
            return False
    elif len(names) == 1 and not numbers:
        return False
    if titled and numbers and not _looks_tabular(layout, sizes):
        return True
    line, cells = layout.head[0]
    raise DataError(
        f"{layout.grid.unit} {line}: {quote(' '.join(cells[:20]))} has several values, and no "
        f"header says what they are. Number the columns, as in {option('time_column', 1)} and "
        f"{option('status_column', 2)}, or give {option('time_column', 'all')} if every value "
        "is a time."
    )


def _looks_tabular(layout: Layout, sizes: list[int]) -> bool:
    height, width = len(sizes), max(sizes)
    if height == 1 or width > 1000:
        return False
    if width == 2 or (width <= 4 and height > width and len(set(sizes)) == 1):
        return True
    # Two or three long rows may be a table on its side.
    if any(len(cells) > 2 and set(cells) <= {"0", "1", "2"} for _, cells in layout.head[1:3]):
        return height <= 3
    whole = [all(cell.isdigit() for cell in cells) for _, cells in layout.head[:2]]
    if sizes == [width, width] and whole == [False, True]:
        return True
    columns = [column for column in profiles(layout) if all(column.cells)]
    fractions = any(not column.whole for column in columns)
    return any(
        column.values <= {"0", "1", "2"}
        or column.counts_rows
        or (column.whole and fractions and height > 4)
        for column in columns
    )


def assign_roles(layout: Layout, options: Options, notes: list[str]) -> dict[str, Profile]:
    """Return the column for each role that the file fills."""
    columns = profiles(layout)
    roles: dict[str, Profile] = {}
    for role, wanted in options.named.items():
        column = _find(columns, role, wanted)
        for other, taken in roles.items():
            if taken is column:
                raise DataError(
                    f"{option(f'{other}_column')} and {option(f'{role}_column')} both name "
                    f"{column.label}."
                )
        roles[role] = column

    def free() -> list[Profile]:
        return [column for column in columns if all(column is not c for c in roles.values())]

    for role in ROLES:
        if role not in roles and _is_open(role, options):
            found = _candidates(role, free())
            if len(found) > 1:
                raise _several(found, role)
            if found:
                roles[role] = found[0]
    _settle_times(roles, free(), options)
    if "status" in roles and "censored" in roles:
        raise DataError(
            f"{roles['status'].label} and {roles['censored'].label} both say which units "
            f"failed. Name only one, with {option('status_column')} or "
            f"{option('censored_column')}."
        )
    for column in free():
        _check_ignored(column, roles, options)
    if layout.names or len(columns) > 1:
        used = [f"{roles[r].label} for {_PURPOSES[r]}" for r in ROLES if r in roles]
        notes.append(f"Used {', '.join(used)}.")
    if free():
        notes.append(f"Ignored {listing([column.label for column in free()], 30)}.")
    return roles


def _find(columns: list[Profile], role: str, wanted: str) -> Profile:
    for key in (str, headings.fold, headings.words):
        found = [c for c in columns if c.name and key(wanted) and key(c.name) == key(wanted)]
        if len(found) > 1:
            raise _several(found, role)
        if found:
            return found[0]
    for column in columns:
        if wanted == str(column.index + 1):
            return column
    raise DataError(
        f"{option(f'{role}_column', wanted)} matches no column. The columns are "
        f"{_numbered(columns)}."
    )


def _numbered(columns: list[Profile]) -> str:
    return listing(
        [f"{c.index + 1} {quote(c.name) if c.name else '(no name)'}" for c in columns], 30
    )


def _several(found: list[Profile], role: str) -> DataError:
    return DataError(
        f"several columns could hold the {_PURPOSES[role]}: {_numbered(found)}. Choose one by "
        f"name or number with {option(f'{role}_column')}."
    )


def _is_open(role: str, options: Options) -> bool:
    """Whether the options leave a role to be filled by column name."""
    named = options.named
    if options.declined(role):
        return False
    if role in ("status", "censored"):
        return not ("status" in named or "censored" in named or options.declined("status"))
    if role == "time":
        return "lower" not in named and "upper" not in named
    return role not in ("lower", "upper") or "time" not in named


def _candidates(role: str, columns: list[Profile]) -> list[Profile]:
    found = [column for column in columns if column.kind == role]
    if role == "status":
        found += [column for column in columns if column.kind == "indicator"]
        if not found and not any(column.kind == "censored" for column in columns):
            return [c for c in columns if c.kind == "outcome" and c.coded and _has_long_word(c)]
    if role in ("count", "removed"):
        return [column for column in found if not column.is_index and not _is_total(column)]
    if role == "time" and any(column.numeric for column in found):
        return [column for column in found if column.numeric]
    return found


def _is_total(column: Profile) -> bool:
    """Whether a column n may repeat the sample size on each row, and not count that row."""
    constant = len(column.values) == 1 and column.values != {"1"} and len(column.cells) > 1
    return constant and headings.words(column.name) == ["n"]


def _has_long_word(column: Profile) -> bool:
    """Whether the codes can only be about failure: single letters may be a type or a grade."""
    return column.values == {"f", "s"} or any(
        len(value) > 2 and codes.state_of_word(value) is not None for value in column.values
    )


def _settle_times(roles: dict[str, Profile], free: list[Profile], options: Options) -> None:
    bounds = [role for role in ("lower", "upper") if role in roles]
    if bounds and "time" in roles:
        raise DataError(
            f"{roles['time'].label} holds times, but {roles[bounds[0]].label} holds bounds of "
            f"intervals. Give either {option('time_column')}, or {option('lower_column')} and "
            f"{option('upper_column')}."
        )
    if len(bounds) == 1:
        missing = "upper" if bounds == ["lower"] else "lower"
        raise DataError(
            f"{roles[bounds[0]].label} holds {_PURPOSES[bounds[0]]}, but no column holds "
            f"{_PURPOSES[missing]}. Name it with {option(f'{missing}_column')}, or name a "
            f"column of times with {option('time_column')}."
        )
    if bounds or "time" in roles:
        return
    kinds = {column.kind: column for column in free}
    if "start" in kinds and "end" in kinds and kinds["end"].numeric:
        raise DataError(
            f"{kinds['start'].label} and {kinds['end'].label} can bound a failure, or the time "
            f"a unit was watched. Give {option('lower_column')} and {option('upper_column')} "
            f"for the first, {option('entry_column')} and {option('time_column')} for the second."
        )
    found = [column for column in free if column.numeric or column.kind == "value"]
    if len(free) > 1 or roles:
        found = [c for c in found if c.kind == "value" or not headings.is_identifier(c.name)]
        found = [c for c in found if c.kind == "value" or not c.is_index]
    if len(found) > 1:
        raise _several(found, "time")
    if not found and len(free) == 1 and not roles:
        found = free
    if not found or options.declined("time"):
        raise DataError(
            f"no column of times was found among {_numbered([*roles.values(), *free])}. Name it "
            f"with {option('time_column')}."
        )
    roles["time"] = found[0]


def _check_ignored(column: Profile, roles: dict[str, Profile], options: Options) -> None:
    """Refuse to ignore a column that may change the meaning of the times."""
    name = " ".join(headings.words(column.name))
    role = None
    if not column.values or (column.kind in ROLES and not _is_total(column)):
        return
    if name in ("unit", "units", "time unit") and len(column.values & headings.UNITS) > 1:
        raise DataError(
            f"{column.label} mixes the units {listing(sorted(column.values & headings.UNITS))}. "
            "Convert the times to one unit."
        )
    if _is_total(column):
        role = "count"
    elif column.kind == "start" and column.numeric and "time" in roles:
        role = "entry"
    elif column.kind == "amount" and column.whole and not column.counts_rows:
        role = "count"
    elif column.numeric and re.search(r"\b(withdr|remov)", name):
        role = "removed"
    elif column.numeric and re.search(r"\b(trunc|entry)", name):
        role = "entry"
    elif column.whole and re.search(r"\b(count|qty|quantity|freq)\b", name):
        role = "count"
    if role is not None and role not in roles and not options.declined(role):
        raise DataError(
            f"{column.label} may hold {_PURPOSES[role]}. Use it with "
            f"{option(f'{role}_column', column.name)}, or ignore it with "
            f"{option(f'{role}_column', 'none')}."
        )
    if role is not None or options.declined("status") or options.declined("censored"):
        return
    if "status" in options.named or "censored" in options.named or "lower" in roles:
        return
    if "status" in roles or "censored" in roles:
        kinds = {"left censored", "interval", "interval censored"} & column.values
        sides = column.kind == "outcome" and "left" in column.values
        suspect = bool(kinds or sides or re.search(r"\b(cens|susp)", name))
    else:
        suspect = _suggests_censoring(column, name)
    if suspect:
        raise DataError(
            f"{column.label}, with the values "
            f"{listing([quote(value) for value in sorted(column.values)], 4)}, may say which "
            f"units are censored. Name the column that does with {option('status_column')} "
            f"if 1 is a failure or {option('censored_column')} if 1 is censored, or give "
            f"{option('status_column', 'none')} if all units failed."
        )


def _suggests_censoring(column: Profile, name: str) -> bool:
    if _CENSORING_NAME.search(name) or column.values <= {"+", "x"}:
        return True
    if any(
        re.search(r"\b(censored|suspended|suspension|running|survived)\b", v) for v in column.values
    ):
        return True
    if headings.is_covariate(column.name) or (column.name and headings.is_identifier(column.name)):
        return False
    if column.kind == "outcome" and name not in ("type", "category", "condition"):
        return True
    if _FAILURE_NAME.search(name):
        blanks = any(cell.strip().lower() in MISSING for cell in column.cells)
        return blanks or column.whole or any(map(codes.is_code, column.values))
    return column.values == {"1", "2"} or (column.coded and column.values != {"ok"})
