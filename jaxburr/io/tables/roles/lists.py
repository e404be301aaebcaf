"""Tell a plain list of times from a table."""

from jaxburr.errors import DataError
from jaxburr.io.tables.formats.layout import Layout, all_numbers
from jaxburr.io.tables.options import Choice, Options, advise, option, quote
from jaxburr.io.tables.roles.profile import Profile, profiles
from jaxburr.io.tables.values import headings

_WIDEST = 1000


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
    if options.named or options.conditions or max(sizes) < 2 or not (titled or spaced):
        return False
    columns = profiles(layout) if max(sizes) <= _WIDEST else []
    if sum(column.dated for column in columns) > 1:
        return False
    numbers = all(all_numbers(cells) for _, cells in layout.head[:2])
    if not titled:
        # Words over numbers, both between spaces: column names, or a title over a list.
        kinds = {headings.kind_of(name) for name in names} - {None, "time", "value"}
        if not numbers or kinds or any(map(headings.is_identifier, names)):
            return False
        others = [column for column in columns if column.kind not in ("time", "value")]
        if len(set(sizes)) == 1 and 0 < len(others) < width and all(map(_is_no_time, others)):
            return False
    elif len(names) == 1 and not numbers:
        return False
    if titled and numbers and not _looks_tabular(layout, columns, sizes):
        return True
    line, cells = layout.head[0]
    raise DataError(
        f"{layout.grid.unit} {line}: {quote(' '.join(cells[:20]))} has several values, and no "
        f"header says what they are. {advise(_readings(columns, numbers))} Any other column can "
        f"be given by its number too, as with {option('count_column')}."
    )


def _is_no_time(column: Profile) -> bool:
    """Whether a word stands over something other than more times, and so is no part of a title."""
    is_named = headings.is_measure(column.name) or headings.is_covariate(column.name)
    repeats = 2 * len(column.values) <= len(column.cells) and len(column.values) > 1
    return repeats or column.flag or bool(column.counted == "units") or (is_named and column.whole)


def _readings(columns: list[Profile], numbers: bool) -> list[Choice]:
    flag = next((c for c in columns if c.coded), None)
    times = [c for c in columns if c.numeric and c is not flag and not c.is_index]
    found: list[Choice] = []
    for column in times[: 1 if flag else 2]:
        what, time = f"{column.label} holds the times", {"time_column": column.key}
        if flag is None:
            found.append((what, time))
        elif not flag.numeric:
            status = {"status_column": flag.key}
            found.append((f"{what} and {flag.label} says which units failed", time | status))
        else:
            for role, meaning in (("status", "a failure"), ("censored", "censored")):
                status = {f"{role}_column": flag.key}
                found.append((f"{what} and 1 in {flag.label} is {meaning}", time | status))
    if numbers and not (flag and "0" in flag.values):
        found.append(("every value is a time", {"time_column": "all"}))
    return found


def _looks_tabular(layout: Layout, columns: list[Profile], sizes: list[int]) -> bool:
    height, width = len(sizes), max(sizes)
    if height == 1 or width > _WIDEST:
        return False
    if width == 2 or (width <= 4 and height > width and len(set(sizes)) == 1):
        return True
    # Two or three long rows may be a table on its side.
    if any(len(cells) > 2 and set(cells) <= {"0", "1", "2"} for _, cells in layout.head[1:3]):
        return height <= 3
    whole = [all(cell.isdigit() for cell in cells) for _, cells in layout.head[:2]]
    if sizes == [width, width] and whole == [False, True]:
        return True
    columns = [column for column in columns if all(column.cells)]
    fractions = any(not column.whole for column in columns)
    return any(
        column.values <= {"0", "1", "2"}
        or column.counts_rows
        or (column.whole and fractions and height > 4)
        for column in columns
    )
