"""Decide which column plays which role, and pass over none that may matter."""

from jaxburr.errors import DataError
from jaxburr.io.tables.cells import UNCALCULATED
from jaxburr.io.tables.formats.layout import Layout
from jaxburr.io.tables.log import Log
from jaxburr.io.tables.options import PURPOSES, Options, Uses, listing, option, quote, several
from jaxburr.io.tables.roles import censoring, counts, times, truncation
from jaxburr.io.tables.roles.cast import Cast
from jaxburr.io.tables.roles.profile import find, matching, profiles
from jaxburr.io.tables.values import headings


def assign_roles(layout: Layout, options: Options, uses: Uses, log: Log) -> Cast:
    """Return the column for each role that the file fills."""
    cast = Cast(profiles(layout), options, log)
    _obey(cast, uses)
    counts.find_tallies(cast)
    censoring.find_status(cast)
    truncation.find_limits(cast)
    times.find_bounds(cast)
    counts.find_counts(cast)
    _check_formulas(cast, layout)
    times.find_times(cast)
    _check_units(cast)
    truncation.check_ignored(cast)
    counts.check_ignored(cast)
    censoring.check_ignored(cast)
    counts.warn_of_ignored(cast)
    if layout.names or len(cast.columns) > 1:
        used = [f"{cast.roles[r].label} for {PURPOSES[r]}" for r in PURPOSES if r in cast.roles]
        used += [f"{column.label} for the end of observation" for column in cast.ends.values()]
        log.notes.append(f"Used {', '.join(used)}.")
    if cast.free():
        log.notes.append(f"Ignored {listing([column.label for column in cast.free()], 30)}.")
    return cast


def _obey(cast: Cast, uses: Uses) -> None:
    """Give out the roles that the caller has named."""
    for role, wanted in cast.options.named.items():
        column = find(cast.columns, f"{role}_column", wanted)
        for other, taken in cast.roles.items():
            if taken is column:
                raise DataError(
                    f"{option(f'{other}_column')} and {option(f'{role}_column')} both name "
                    f"{column.label}."
                )
        cast.roles[role] = column
    if "status" in cast.roles and "censored" in cast.roles:
        raise DataError(
            f"{option('status_column')} and {option('censored_column')} both say which units "
            "failed. Give only one."
        )
    for wanted in map(str, several(cast.options.as_of)):
        if not wanted.isdigit() and (found := matching(cast.columns, wanted)):
            cast.ends[wanted] = found[0]
    cast.spoken_for.update(column for column in cast.columns if column.name in uses.columns)
    for wanted, _ in cast.options.conditions:
        cast.spoken_for.add(find(cast.columns, "where", wanted))
    if uses.modes is not None:
        cast.modes = find(cast.columns, "modes", uses.modes)
        cast.spoken_for.add(cast.modes)


def _check_formulas(cast: Cast, layout: Layout) -> None:
    """A column with no results may be the very one that says which units failed."""
    for column in cast.columns:
        if (row := column.uncalculated) is not None:
            problem = (
                f"{layout.grid.unit} {layout.head[row][0]}, {column.label}: "
                f"{quote(column.cells[row])} {UNCALCULATED}"
            )
            is_spare = column in cast.free() and column.kind not in headings.TIME_KINDS
            if not (is_spare and (cast.status or cast.options.declined("status"))):
                # No option would help, so the questions can wait.
                cast.log.questions.clear()
                raise DataError(problem)
            cast.log.warnings.append(f"The column is not used, but {problem}")
            cast.spoken_for.add(column)


def _check_units(cast: Cast) -> None:
    for column in cast.unused():
        units = sorted(column.values & headings.UNITS) if "unit" in column.words else []
        if column.words in ("unit", "units", "time unit") and len(units) > 1:
            raise DataError(
                f"{column.label} mixes the units {listing(units)}. Convert the times to one unit."
            )
