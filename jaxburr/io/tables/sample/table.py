"""A table whose columns have their roles, as a sample that carries the other columns."""

from collections.abc import Callable

from jaxburr.errors import DataError
from jaxburr.io.tables.formats.collect import collect_columns
from jaxburr.io.tables.formats.layout import Layout
from jaxburr.io.tables.options import Uses, listing, option, quote
from jaxburr.io.tables.roles.cast import Cast
from jaxburr.io.tables.roles.profile import Profile
from jaxburr.io.tables.sample import kept
from jaxburr.io.tables.sample.interpret import Interpreter
from jaxburr.io.tables.values import codes
from jaxburr.model.data import Data
from jaxburr.model.data.columns import Column


def read_table(layout: Layout, cast: Cast, uses: Uses) -> Data:
    options, log, status = cast.options, cast.log, cast.status
    packed, lines = collect_columns(layout, [column.index for column in cast.columns])
    names = kept.names_of(cast.columns)
    wanted = [c for c in names if c.name in uses.columns or c is cast.modes]
    keeps = [c for c in names if c in cast.unused() or c in wanted or c is status]
    reader = Interpreter(
        {role: packed[column.index].unpack(lines) for role, column in cast.roles.items()},
        options,
        log,
        layout.grid.delimiter,
        _key(layout, cast),
        {name: packed[column.index].unpack(lines) for name, column in cast.ends.items()},
    )
    packed = {column.index: packed[column.index] for column in keeps}
    places = kept.Lines.of(lines)
    sample = reader.sample()

    if status in keeps and status not in wanted and not reader.holds_modes:
        keeps = [column for column in keeps if column is not status]
    if reader.unlisted:
        keeps = _known_of_all(keeps, cast, wanted, reader.unlisted)
    keeper = kept.Keeper(places, reader.mark, layout.grid.delimiter)
    columns: dict[str, Column | Callable[[], Column]] = {}
    for column in keeps:
        if column not in wanted:
            columns[names[column]] = keeper.lazily(packed[column.index])
            continue
        values = keeper.read(packed[column.index], log=log)
        if column is cast.modes and reader.states is not None:
            values = kept.without(values, reader.states == codes.RIGHT)
        columns[names[column]] = values
    return sample.with_columns(keeper.table(columns, reader.source)) if columns else sample


def _key(layout: Layout, cast: Cast) -> codes.Key:
    if cast.status is None:
        return codes.Key()
    index, options = cast.status.index, cast.options
    elsewhere = {cells[index] for _, cells in layout.unchosen if index < len(cells)}
    return codes.Key(
        cast.true_means,
        options.failure_codes,
        options.left_codes,
        cast.status is cast.modes,
        set(map(codes.status_code, elsewhere)),
        cast.status.dated and bool(cast.status.values),
    )


def _known_of_all(
    keeps: list[Profile], cast: Cast, wanted: list[Profile], unlisted: int
) -> list[Profile]:
    """Units that the file does not list have no stress or group, and need no mode."""
    modes = [
        c for c in keeps if c in (cast.modes, cast.status) or {"mode", "cause"} & {*c.words.split()}
    ]
    lost = [column for column in keeps if column not in modes]
    problem = f"{option('n')} adds {unlisted:,} units that have no value of"
    if needed := [column for column in lost if column in wanted]:
        raise DataError(f"{problem} {needed[0].label}. Give them rows, with a status and a count.")
    if lost:
        cast.log.notes.append(
            f"Kept no columns: {problem} {listing([quote(c.name) for c in lost])}."
        )
    return modes
