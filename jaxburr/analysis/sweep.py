"""An estimate over a grid of hyperparameters, and its extremes over a box of them."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxburr.analysis.box_search import lowest_point, starting_points
from jaxburr.analysis.common import question, rounded, single_question
from jaxburr.bayes.posterior import Posterior, solver_of, with_solver
from jaxburr.classical import effort
from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import Block, Table
from jaxburr.classical.summary.tabular import to_latex
from jaxburr.compiling.kernel import How, bounded_job, kernel, tier_for
from jaxburr.compiling.record import checked, replace
from jaxburr.compiling.types import Array, Integer, Numbers
from jaxburr.errors import DataError, EstimationError, EstimationWarning, Status
from jaxburr.model.functionals import Functional, FunctionalLike
from jaxburr.model.losses import Loss, LossLike

MAX_POINTS = 1_000_000
_ROWS_SHOWN = 200
# Grid points computed at once by quadrature, by the number of free parameters.
_CHUNK = {1: 32, 2: 4}
# And by an expansion, which holds no grid in memory.
_EXPANSION_CHUNK = 32
_STARTS = 3
_WORTH_RETRYING = (Status.NOT_CONVERGED, Status.INACCURATE, Status.APPROXIMATION_FAILED)


@dataclasses.dataclass(frozen=True, eq=False)
class Sweep(Tabular):
    """Made by `jaxburr.sweep`. The arrays have one axis for each entry of `over`, then φ's own.

    `value` is NaN where `status` is not OK, and `error` is as in an estimate.
    """

    over: dict[str, np.ndarray]
    value: np.ndarray
    error: np.ndarray
    status: np.ndarray

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each point; `element` is the flat index into an array of times."""
        return [self._row(i) for i in range(self.value.size)]

    def layout(self) -> list[Block]:
        table = self._table(_ROWS_SHOWN)
        rest, failed = self.value.size - len(table.rows), np.count_nonzero(self.status)
        return [table, *[f"... and {rest:,} more; {failed:,} failed in all"] * bool(rest)]

    def to_latex(self) -> str:
        """A tabular environment with every point, also those that are too many to show."""
        return to_latex(*self._table(self.value.size))

    def __str__(self) -> str:
        return "\n".join(map(str, self.layout()))

    def _table(self, most: int) -> Table:
        rows = [self._row(i) for i in range(min(self.value.size, most))]
        return rounded(list(rows[0]), [list(row.values()) for row in rows])

    def _row(self, i: int) -> dict[str, Any]:
        grid = self.value.shape[: len(self.over)]
        point, element = divmod(i, self.value.size // math.prod(grid))
        places = zip(self.over.items(), np.unravel_index(point, grid), strict=True)
        row: dict[str, Any] = {name: float(values[at]) for (name, values), at in places}
        if self.value.ndim > len(grid):
            row["element"] = element
        return row | {
            "estimate": float(self.value.flat[i]),
            "error": float(self.error.flat[i]),
            "status": Status(int(self.status.flat[i])).name,
        }


@dataclasses.dataclass(frozen=True, eq=False)
class EstimateRange(Tabular):
    """Made by `jaxburr.estimate_range`. After a failure, both places are where it occurred."""

    lowest: float
    highest: float
    lowest_at: dict[str, float]
    highest_at: dict[str, float]
    status: Status

    def rows(self) -> list[dict[str, Any]]:
        """One dict for each extreme, with the hyperparameters that give it."""
        ends = ("lowest", self.lowest, self.lowest_at), ("highest", self.highest, self.highest_at)
        return [
            {"extreme": name, "estimate": value, **place, "status": self.status.name}
            for name, value, place in ends
        ]

    def __str__(self) -> str:
        return "\n".join(map(str, self.layout()))


@bounded_job()
def sweep(
    post: Posterior, phi: FunctionalLike, loss: LossLike = None, *, over: Mapping[str, Numbers]
) -> Sweep:
    """`post.estimate(phi, loss)` at every combination of the hyperparameter values in `over`.

    A hyperparameter is named as "beta", or as "k.rate" within a dict of priors. A point that
    fails is NaN and keeps its status.

    >>> sweep(post, "k", over={"gamma": [0.5, 1, 2], "beta": np.geomspace(0.1, 10, 20)}).value
    """
    functional, rule = question(post, phi, loss, "sweep")
    axes = _checked_values(post, over, "a list of values")
    grid = tuple(axis.size for axis in axes.values())
    count = math.prod(grid)
    if count > MAX_POINTS:
        raise DataError(f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}")

    def at(index: Integer) -> dict[str, Array]:
        places = zip(axes.items(), np.unravel_index(index, grid), strict=True)
        return {name: axis[place] for (name, axis), place in places}

    method, dim = solver_of(post).method, len(post.parameters)
    width = _EXPANSION_CHUNK if method.is_approximation else _CHUNK.get(dim, 1)
    # Without the data at their own length, samples of similar size share a compilation.
    bare, chunks = replace(with_solver(post, throw=False), data=None), []
    work = count * method.work(solver_of(post).problem, method.blind_level(min(dim, 4)))
    how = How(tier_for(work))
    for start in range(0, count, width):
        points = at(np.minimum(np.arange(start, start + width), count - 1))
        chunks.append(jax.device_get(_chunk.run(how, bare, functional, rule, points)))
    value, error, status = (np.concatenate(part)[:count] for part in zip(*chunks, strict=True))

    # A single call refines further than a vectorised one can, and warns where it must. It also
    # tells if an approximation stands in for an infinite value, which shows first at a corner.
    again = np.isin(status, _WORTH_RETRYING)
    if not method.is_sampled:
        again |= error > effort.TARGET[min(dim, 4)] * np.abs(value)
    again = np.asarray(again.reshape(count, -1).any(axis=1))
    if method.is_approximation:
        again.reshape(grid)[np.ix_(*([a.argmin(), a.argmax()] for a in axes.values()))] = True
    for i in np.flatnonzero(again):
        found = _moved(post, at(i)).estimate(functional, rule, throw=False)
        value[i], error[i], status[i] = found.value, found.error, found.status
    return Sweep(axes, *(x.reshape(grid + x.shape[1:]) for x in (value, error, status)))


@bounded_job()
def estimate_range(
    post: Posterior,
    phi: FunctionalLike,
    loss: LossLike = None,
    *,
    over: Mapping[str, tuple[float, float]],
) -> EstimateRange:
    """The lowest and highest `post.estimate(phi, loss)` with hyperparameters within (low, high).

    The corners and some inner points are tried, and gradient searches start from the best of
    them. If the estimate fails anywhere on the way, so does the range.

    >>> estimate_range(post, "k", over={"gamma": (0.5, 2.0), "beta": (0.1, 10.0)}).highest_at
    """
    functional, rule = single_question(post, phi, loss, "estimate_range")
    box = _checked_values(post, over, "(low, high)")
    for name, ends in box.items():
        if ends.size != 2 or ends[0] > ends[1]:
            raise DataError(f"{name} needs (low, high) with low <= high, got {over[name]!r}")
    low, high = np.array(list(box.values())).T
    on_log = low > 0
    start, end = (np.where(on_log, np.log(np.where(on_log, x, 1.0)), x) for x in (low, high))

    def place(unit: Array | Sequence[float]) -> dict[str, float]:
        x = start + np.asarray(unit) * (end - start)
        x[on_log] = np.exp(x[on_log])
        x = np.select([np.equal(unit, 0), np.equal(unit, 1)], [low, high], np.clip(x, low, high))
        return dict(zip(box, x.tolist(), strict=True))

    def estimate(values: dict[str, Array], plain: dict[str, float]) -> Array:
        found = _moved(post, values).estimate(functional, rule, throw=False)
        if found.status != Status.OK:
            raise _FailureAt(found.status, plain)
        return found.value

    @functools.cache
    def evaluate(unit: tuple[float, ...]) -> tuple[float, np.ndarray]:
        values = place(unit)
        value, slopes = jax.value_and_grad(estimate)(values, values)
        gradient = np.array([slopes[name] for name in box])
        if not np.all(np.isfinite(gradient)):
            raise _FailureAt(Status.NOT_CONVERGED, values)
        return float(value), gradient * np.where(on_log, list(values.values()), 1.0) * (end - start)

    def extreme(sign: float) -> tuple[float, ...]:
        def f(unit: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = evaluate(tuple(unit))
            return sign * value, sign * gradient

        starts = sorted(starting_points(len(box)), key=lambda unit: f(unit)[0])[:_STARTS]
        unit, converged = min((lowest_point(f, s) for s in starts), key=lambda r: f(r[0])[0])
        if not converged:
            message = "the search was still moving when it stopped, so the range may be wider"
            warnings.warn(message, EstimationWarning, stacklevel=3)
        return tuple(unit)

    try:
        lowest, highest = extreme(1.0), extreme(-1.0)
    except _FailureAt as failure:
        status, where = failure.args
        text = ", ".join(itertools.starmap("{} = {:g}".format, where.items()))
        if status == Status.INVALID_INPUT:
            raise DataError(f"the box holds a prior that is not valid, at {text}") from None
        if solver_of(post).throw:
            raise EstimationError(status, f"the estimate at {text}.") from None
        return EstimateRange(np.nan, np.nan, where, where, status)
    values = evaluate(lowest)[0], evaluate(highest)[0]
    return EstimateRange(*values, place(lowest), place(highest), Status.OK)


class _FailureAt(Exception):
    """Ends a search; its arguments are the status and the hyperparameters."""


def _checked_values(post: Posterior, over: Any, form: str) -> dict[str, np.ndarray]:
    prior = solver_of(post).problem.prior
    assert prior is not None
    known = prior.hyperparameters()
    if not isinstance(over, Mapping) or not over:
        names = ", ".join(known) or "none"
        raise DataError(f"over must be a dict from hyperparameter to {form}; the prior has {names}")
    prior.with_hyperparameters(over)
    values = {n: np.atleast_1d(checked(x, known[n][1], n)) for n, x in over.items()}
    for name, x in values.items():
        if x.ndim != 1 or not x.size:
            raise DataError(f"{name} needs {form}, got an array of shape {x.shape}")
    return values


def _moved(post: Posterior, values: Mapping[str, Array]) -> Posterior:
    problem = solver_of(post).problem
    assert problem.prior is not None
    return with_solver(
        post, problem=replace(problem, prior=problem.prior.with_hyperparameters(values))
    )


@kernel("a sweep")
def _chunk(post: Posterior, phi: Functional, loss: Loss, points: dict[str, Array]) -> Any:
    def one(values: dict[str, Array]) -> tuple[Array, Array, Array]:
        found = _moved(post, values).estimate(phi, loss)
        return found.value, found.error, jax.numpy.asarray(found.status, np.int32)

    return jax.vmap(one)(points)
