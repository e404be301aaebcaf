"""How the distribution at each row depends on a model's parameters.

On their unconstrained scales the dependence is linear for a regression, for groups, and for most
physical laws. Least squares on it gives coordinates, starting values and a default prior that are
the same in any units and about any origin of the columns.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model.base import Model, Row, Slopes
from jaxburr.model.checks import namespace
from jaxburr.model.data.columns import listing
from jaxburr.numerics.links import from_real, to_real

# A column with less than this share of its size outside the span of the others is aliased.
_ALIASED = 1e-10
# A model is linear if its slopes predict a step to within this.
_LINEAR = 1e-6
_ROWS_AT_ONCE = 2**14


class Linearisation(NamedTuple):
    """`slopes` has an entry for each parameter of `family`, which is what `at` gives."""

    model: type[Model]
    family: type[Model]
    slopes: Mapping[str, Slopes]
    is_exact: bool

    def mixed(self) -> set[str]:
        """All parameters but those that simply are one of the family's, at some of the rows."""

        def is_plain(x: np.ndarray) -> bool:
            return bool(np.all((x == 0) | (x == 1)) and np.all(x.sum(1) <= 1))

        blocks = self.slopes.values()
        tangled = [b for b in blocks if not (is_plain(b.matrix[:8]) and is_plain(b.matrix))]
        return {name for block in tangled for name in block.names}

    def linked(self, name: str) -> set[str]:
        """Those that share one of the family's parameters with it, directly or through others."""
        found, blocks = {name}, [set(block.names) for block in self.slopes.values()]
        for _ in blocks:
            found = found.union(*(block for block in blocks if block & found))
        return found

    def reduced(self, weights: Array, names: Sequence[str]) -> list[Array]:
        """For each of the family's parameters, a few rows that stand for all in least squares.

        Their columns are the slopes for `names`, then the offset, then 1.
        """
        xp = namespace(weights)
        roots = xp.sqrt(jax.lax.stop_gradient(weights) if xp is jnp else weights)
        roots = roots / xp.sqrt(xp.sum(roots**2))
        found = []
        for block in self.slopes.values():
            size = len(block.matrix)
            scale = roots if size == roots.size else np.ones(1)
            step = size if xp is jnp else _ROWS_AT_ONCE
            pieces = [
                xp.linalg.qr(scale[part, None] * _with_constants(block, part), mode="r")
                for start in range(0, size, step)
                for part in [slice(start, start + step)]
            ]
            columns = np.array([*block.names, "@offset", "@one"])
            spread = columns[:, None] == np.array([*names, "@offset", "@one"])[None]
            found.append(xp.linalg.qr(xp.concatenate(pieces), mode="r") @ (spread * 1.0))
        return found


def linearise(model: type[Model], rows: Row) -> Linearisation:
    """About 0 in every unconstrained coordinate. The rows must be known."""
    if (own := model.slopes(rows)) is not None:
        return Linearisation(model, *own, True)
    names = list(ranges_of(model))
    with jax.core.eval_context():
        family, at_zero, matrix = _slopes_at(model, np.zeros(len(names)), rows)
        sizes = np.sqrt(np.mean(matrix**2, axis=(0, 1)))
        step = np.random.default_rng(0).uniform(0.2, 0.6, len(names))
        step /= np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
        moved = _slopes_at(model, step, rows)[1]
    with np.errstate(invalid="ignore"):
        is_exact = bool(np.all(np.abs(moved - at_zero - matrix @ step) < _LINEAR))
    slopes = {}
    for i, name in enumerate(ranges_of(family)):
        used = np.flatnonzero(np.any(matrix[:, i] != 0, axis=0))
        slopes[name] = Slopes(tuple(names[j] for j in used), matrix[:, i, used], at_zero[:, i])
    return Linearisation(model, family, slopes, is_exact)


def triangle_of(blocks: Sequence[Array], size: int) -> Array:
    """The R of stacked rows, whose first `size` columns are slopes, with a positive diagonal."""
    xp = namespace(*blocks)
    stacked = xp.concatenate([*blocks, np.zeros((size, blocks[0].shape[1]))])
    triangle = xp.linalg.qr(stacked, mode="r")[:size]
    return triangle * xp.where(xp.diagonal(triangle) < 0, -1.0, 1.0)[:, None]


def aliasing(triangle: np.ndarray, names: Sequence[str], model: str) -> DataError | None:
    """An error for the first of these parameters that those before it leave nothing to say."""
    sizes = np.linalg.norm(triangle[:, : len(names)], axis=0)
    for j, name in enumerate(names):
        if triangle[j, j] > _ALIASED * sizes[j]:
            continue
        shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * sizes[:j]
        others = [names[i] for i in range(j) if abs(shares[i]) > 1e-6 * sizes[j]]
        if not others:
            why = "it has no effect at any row, as for a level that no unit has or a column of 0"
        elif len(others) == 1 and others[0].endswith("Intercept"):
            why = "its column is constant, so it cannot be told from the intercept"
        else:
            why = f"its column is collinear with {listing(others)}"
        return DataError(f"{name!r} of {model} cannot be estimated: {why}; drop it, or fix it")
    return None


def _with_constants(block: Slopes, part: slice) -> np.ndarray:
    matrix = block.matrix[part]
    offset = np.broadcast_to(block.offset, len(block.matrix))[part]
    return np.column_stack([matrix, offset, np.ones(len(matrix))])


def _slopes_at(
    model: type[Model], point: np.ndarray, rows: Row
) -> tuple[type[Model], np.ndarray, np.ndarray]:
    dist, values, matrix = _derivatives(point, dict(rows), model=model)
    return type(dist), np.asarray(values), np.asarray(matrix)


@kernel("the slopes of a model")
def _derivatives(point: Array, rows: Row, *, model: type[Model]) -> tuple[Model, Array, Array]:
    def at(v: Array, row: Row) -> tuple[Array, tuple[Array, Model]]:
        pairs = zip(ranges_of(model).items(), v, strict=True)
        dist = unchecked(model, **{name: from_real(c, x) for (name, c), x in pairs}).at(row)
        assert isinstance(dist, Model)
        values = jnp.stack([to_real(c, getattr(dist, n)) for n, c in ranges_of(dist).items()])
        return values, (values, dist)

    matrix, (values, dist) = jax.vmap(jax.jacfwd(at, has_aux=True), (None, 0))(point, rows)
    return dist, values, matrix
