"""Bootstrap samples of data with columns, modes or groups, as the terms of a likelihood."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.classical.bootstrap import pools
from jaxburr.classical.bootstrap.pools import Cells, Observed
from jaxburr.classical.bootstrap.sources import Source, batch_width, numbered_key, padded_size
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import static
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.model.base import Model, Row
from jaxburr.model.composite.modes import with_modes
from jaxburr.model.covariates.binding import encoded
from jaxburr.model.data import Data
from jaxburr.model.data.columns import take
from jaxburr.model.likelihood import Intervals, Lefts, Points, Terms

# The points, lefts and intervals of a sample are padded to multiples of these.
_STEPS = (64, 4, 4)


class Units(Source):
    """A batch of samples. `rows` has the distinct rows, and `key` the data of that of the modes."""

    cells: tuple[Cells | None, ...]
    rows: Row
    key: Array
    is_inspected: bool = static()

    def terms(self, index: Integer, instance: Model) -> Terms:
        points, lefts, intervals = jax.tree.map(lambda x: jnp.asarray(x)[index], self.cells)
        rows = tuple(x and _rows_at(self.rows, x.row) for x in (points, lefts, intervals))

        def ends(cells: Cells, rows: Row | None) -> tuple[Array, Array]:
            is_drawn = ~jnp.isnan(cells.level)
            invert = lambda row, level: instance.at(row).invert_y(level)
            y = jax.vmap(invert)(rows, jnp.where(is_drawn, cells.level, 1.0))
            has_failed = is_drawn & (y <= cells.upper)
            return jnp.where(has_failed, y, cells.upper), has_failed

        y, has_failed = ends(points, rows[0])
        terms = Terms(
            Points(y, has_failed * points.failed, points.weight),
            lefts and Lefts(ends(lefts, rows[1])[0], lefts.weight),
            intervals and Intervals(intervals.lower, intervals.upper, intervals.weight),
            rows if self.rows else None,
        )
        if instance.mode_column is None:
            return terms
        examined = self.is_inspected and lefts is not None and jnp.isnan(lefts.level)
        return with_modes(numbered_key(self.key, index), instance, terms, examined)


def divide(model: type[Model], data: Data, advice: str) -> tuple[Row, list[Observed]]:
    """The distinct rows, as the model reads them, and the data pool by pool."""
    rows = dict(encoded(model, data))
    columns = [np.reshape(x, (data.n_rows, -1)) for x in jax.tree.leaves(rows)]
    matrix = np.hstack([np.zeros((data.n_rows, 1)), *columns])
    _, first, places = np.unique(matrix, axis=0, return_index=True, return_inverse=True)
    first = np.resize(first, padded_size(first.size))
    return _rows_at(rows, first), pools.divided(data, places.ravel(), advice)


def batches(
    instance: Model, rows: Row, parts: Sequence[Observed], count: int, seed: int, most: int
) -> Iterator[tuple[Source, int, int]]:
    """`count` samples: batches, their width, and the number in each that count."""

    def cum_hazard(places: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not y.size:
            return y
        places, padded = (np.resize(x, padded_size(y.size)) for x in (places, y))
        return np.asarray(_cum_hazard(instance, _rows_at(rows, places), padded))[: y.size]

    drawers = [pools.pool_of(part, cum_hazard) for part in parts]

    def draw(rng: np.random.Generator, width: int) -> tuple[Cells | None, ...]:
        kinds = zip(*(drawer(rng, width) for drawer in drawers), strict=True)
        return tuple(
            _joined([x for own in kind for x in own], step)
            for kind, step in zip(kinds, _STEPS, strict=True)
        )

    size = sum(x.row.size for x in draw(np.random.default_rng(0), 1) if x is not None)
    is_inspected = any(part.inspections is not None for part in parts)
    rng, width = np.random.default_rng(seed), batch_width(size, most)
    for start in range(0, count, width):
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        yield Units(draw(rng, width), rows, key, is_inspected), width, min(width, count - start)


def _joined(parts: Sequence[Cells], step: int) -> Cells | None:
    """Padding has no weight, and repeats the first term."""
    if not parts:
        return None
    whole = Cells(*(np.concatenate(x, axis=1, dtype=float) for x in zip(*parts, strict=True)))
    extra = -whole.row.shape[1] % step
    padded = Cells(*(np.hstack([x, np.repeat(x[:, :1], extra, 1)]) for x in whole))
    padded.weight[:, whole.row.shape[1] :] = padded.failed[:, whole.row.shape[1] :] = 0.0
    return padded


def _rows_at(rows: Row, places: Array) -> Row:
    return jax.tree.map(lambda x: take(x, places), dict(rows))


@kernel("a survival curve")
def _cum_hazard(instance: Model, rows: Row, y: Array) -> Real:
    return -jax.vmap(lambda row, y: instance.at(row).logsf_y(y))(rows, y)
