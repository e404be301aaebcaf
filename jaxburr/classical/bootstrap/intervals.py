"""Percentile and t intervals from the refits of bootstrap samples.

A sample without an estimate might have had any, so it counts as beyond both limits. The interval
then holds the one that any values for those samples would give, and it does not exist once they
fill a tail.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.classical.bootstrap import designs, rows, sources
from jaxburr.classical.bootstrap.pools import Observed
from jaxburr.classical.bootstrap.refits import Parent, Statistics, refit_all, statistic
from jaxburr.classical.bootstrap.sources import (
    Convertible,
    RecordValues,
    Sampler,
    Simulated,
    Source,
)
from jaxburr.classical.effort import FAST, FINE, STANDARD
from jaxburr.classical.estimates import delta_method
from jaxburr.classical.existence import Maximum
from jaxburr.classical.quick import has_one_start
from jaxburr.classical.results import Interval, check_seed, settle, whole_number
from jaxburr.classical.search import search_work
from jaxburr.compiling.kernel import How, bounded_job, kernel, tier_for
from jaxburr.compiling.record import Record, is_valid, static
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError, EstimationWarning, Status
from jaxburr.model.base import Model, Row
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.data import Data
from jaxburr.model.functionals import Functional, common_shape, field_element
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Shortest
from jaxburr.numerics.arrays import first_failure, flag, map_elements, nan_unless

STUDENTISED = "bootstrap_t"
KINDS = ("bootstrap", STUDENTISED)
# With this many, the limits at the usual levels are order statistics.
USUAL_SAMPLES = 999
MAX_SAMPLES = 10_000_000
# A rank this close to a whole number is that number: (1 - 0.9) / 2 * 1000 is not 50 in floats.
_WHOLE = 1e-6
# Samples without an estimate are worth a warning once they take this share of a tail.
_NOTABLE = 0.1
# Passes over a sample's rows in drawing it and in its quick search.
_QUICK_PASSES = 5
# Samples that are refitted together. More would not fit in a CPU's cache.
_AT_ONCE = 256


class BootstrapInterval(Interval):
    """`failures` counts, by status, those of the `bootstrap` samples that gave no estimate.

    For an array of intervals it is that of the element with the most.
    """

    bootstrap: int = static(default=0)
    _failures: tuple[tuple[str, int], ...] = static(default=())

    @property
    def failures(self) -> dict[str, int]:
        return dict(self._failures)


class Resampling(NamedTuple):
    """How samples are to be drawn, as the user gave it."""

    data: Data
    scheme: Sampler | None
    samples: int | None
    seed: int


def sample_count(count: int | None, level: Real) -> int:
    """The number of samples that a user asks for, if it reaches the tails of this level."""
    count = whole_number(USUAL_SAMPLES if count is None else count, "bootstrap", 1, MAX_SAMPLES)
    if not is_traced(level):
        highest = float(np.max(level))
        least = math.ceil(2 / (1 - highest) - 1 - _WHOLE)
        if count < least:
            raise DataError(f"the level {highest:g} needs bootstrap={least} or more, got {count}")
    return count


def refit_work(problem: Problem) -> float:
    """Evaluations of the family for one sample."""
    if not has_one_start(problem.model, problem.frame):
        return search_work(problem)
    return _QUICK_PASSES * problem.terms.rows()


@bounded_job()
def interval(
    parent: Parent,
    phi: Functional,
    request: Shortest,
    kind: str,
    plan: Resampling,
    throw: bool,
    what: Callable[[], str],
) -> BootstrapInterval:
    """Of one fit, whose values are known. `what()` names it."""
    if is_traced((phi, request, plan.scheme)):
        raise DataError(
            "a bootstrap interval has no derivative: call it outside jit, vmap and grad"
        )
    count, shape = sample_count(plan.samples, request.level), common_shape(phi, request)
    batches = _batches(parent, plan, count, int(check_seed(plan.seed)))
    if int(parent.optimum.status):
        status = settle(np.full(shape, int(parent.optimum.status), np.int32), throw, what)
        return BootstrapInterval(np.full(shape, np.nan), np.full(shape, np.nan), status)

    how, parts = How(tier_for(count * refit_work(parent.problem))), []
    for source, indices, used in batches:
        for level in (FAST, STANDARD, FINE):
            # Only the quick pass is long enough to earn the compiler's time.
            found = _refit.run(
                how if level == FAST else How(work=0.0),
                *(parent, source, indices, phi),
                shape=shape,
                kind=kind,
                level=level,
            )
            values, statuses = (np.asarray(x)[:used] for x in found)
            if not np.any(statuses == Status.NOT_CONVERGED):
                break
        parts.append((values, statuses))
    found = Statistics(*map(np.concatenate, zip(*parts, strict=True)))
    ends, codes = _all_limits(parent, found, phi, request, kind=kind)

    columns = np.reshape(found.statuses, (count, -1))
    worst = columns[:, np.argmax(np.count_nonzero(columns, axis=0))]
    failures = {Status(s).name: n for s, n in enumerate(np.bincount(worst).tolist()) if s and n}
    failed, listing = sum(failures.values()), ", ".join(f"{n:,} {s}" for s, n in failures.items())
    note = f"{failed:,} of {count:,} bootstrap samples gave no estimate ({listing})"
    status = settle(codes, throw, lambda: f"{what()}, as {note}" if failed else what())
    if (
        np.any(np.asarray(codes) == 0)
        and failed > _NOTABLE * count * (1 - np.max(request.level)) / 2
    ):
        message = f"{note}; they count as beyond both limits, which widens {what()}"
        warnings.warn(message, EstimationWarning, stacklevel=4)
    return BootstrapInterval(*ends, status, bootstrap=count, _failures=tuple(failures.items()))


def limits(
    parent: Parent, found: Statistics, phi: Functional, level: Real, is_studentised: bool
) -> tuple[tuple[Array, Array], Array]:
    """Both limits for one φ, from its statistic in each sample, and their status."""
    values, statuses = found
    count, failed = values.size, jnp.sum(statuses != 0)
    ordered = jnp.sort(jnp.where(statuses == 0, values, np.inf))
    rank = (count + 1) * (1 - level) / 2
    nearest = jnp.floor(rank + 0.5)
    rank = jnp.where(jnp.abs(rank - nearest) < _WHOLE, nearest, rank)
    ends = _at_rank(ordered, rank - failed), _at_rank(ordered, count + 1 - rank)
    own: Array = jnp.asarray(phi.value(parent.problem.dist(parent.optimum.x)), float)
    if is_studentised:
        centre, error = delta_method(phi.link, parent.problem, parent.optimum)
        low, high = (jnp.asarray(phi.unlink(centre - error * t), float) for t in ends[::-1])
        ends = low, high
    # A search that failed is named first, since more effort may mend that.
    is_open = jnp.any(statuses == Status.NOT_CONVERGED.value)
    cause = jnp.where(is_open, np.int32(Status.NOT_CONVERGED), jnp.max(statuses))
    status = first_failure(
        flag(~jnp.asarray(is_valid(phi) & (rank >= 1) & (level > 0)), Status.INVALID_INPUT),
        parent.optimum.status,
        # On an edge of the support, every refit errs to the same side as the fit did.
        flag(jnp.isnan(own) | jnp.isnan(parent.optimum.curvature[0][0]), Status.UNDEFINED),
        flag(is_studentised & jnp.isinf(own), Status.DIVERGENT),
        jnp.where(rank - failed >= 1, 0, cause),
        flag(jnp.isnan(ends[0]) | jnp.isnan(ends[1]), Status.UNDEFINED),
    )
    return (nan_unless(status == 0, ends[0]), nan_unless(status == 0, ends[1])), status


def _at_rank(ordered: Array, rank: Array) -> Array:
    """Counting from 1, and linear between whole ranks."""
    whole = jnp.clip(jnp.floor(rank), 1, ordered.size)
    place, part = whole.astype(np.int32) - 1, rank - whole
    below, above = ordered[place], ordered[jnp.minimum(place + 1, ordered.size - 1)]
    return jnp.where((part == 0) | (below == above), below, (1 - part) * below + part * above)


def _batches(
    parent: Parent, plan: Resampling, count: int, seed: int
) -> Iterator[tuple[Source, np.ndarray, int]]:
    """Sources, the samples to take from each, and how many of those count. It checks at once."""
    data, scheme, model = plan.data, plan.scheme, parent.problem.model
    advice = "give scheme=, or use kind='profile'"
    if scheme is None and (data.scheme == "groups" or not is_plain(model)):
        return _by_row(parent, *rows.divide(model, data, advice), count, seed)
    if scheme is None and data.is_records:
        scheme = RecordValues(data.n_failures, data.scheme == "lower_records")
    if scheme is None:
        designs.check_repeatable(data, "the bootstrap", advice)
        return _designed(parent, data, count, seed)
    if not (isinstance(scheme, Record) and isinstance(scheme, Sampler)):
        raise DataError(
            f"scheme must be such as jb.schemes.Type2(n=50, r=40) or jb.schemes.ByRow(...), "
            f"got {scheme!r}"
        )
    if model.column_names() and not getattr(scheme, "takes_models", False):
        raise DataError(
            f"{model.__name__} reads columns, so the scheme must say at which rows its units are: "
            "give jb.schemes.ByRow or jb.schemes.ByGroup, or no scheme"
        )
    scheme = scheme.as_simulator(model) if isinstance(scheme, Convertible) else scheme
    key = np.array(divmod(seed, 2**32), np.uint32)
    source, width = (
        Simulated(scheme, key),
        sources.batch_width(parent.problem.terms.rows(), _AT_ONCE),
    )
    return (
        (source, np.arange(start, start + width, dtype=np.uint32), min(width, count - start))
        for start in range(0, count, width)
    )


def _designed(
    parent: Parent, data: Data, count: int, seed: int
) -> Iterator[tuple[Source, np.ndarray, int]]:
    dist = _fitted(parent)
    design = designs.design_of(data, lambda y: sources.cum_hazards(dist, y))
    for batch, used in sources.batches(design, count, seed, _AT_ONCE):
        yield batch, np.arange(len(batch.samples.y), dtype=np.uint32), used


def _by_row(
    parent: Parent, distinct: Row, parts: list[Observed], count: int, seed: int
) -> Iterator[tuple[Source, np.ndarray, int]]:
    for batch, width, used in rows.batches(_fitted(parent), distinct, parts, count, seed, _AT_ONCE):
        yield batch, np.arange(width, dtype=np.uint32), used


@kernel("a fitted distribution")
def _fitted(parent: Parent) -> Model:
    return parent.problem.dist(parent.optimum.x)


@kernel("a bootstrap")
def _refit(
    parent: Parent,
    source: Source,
    indices: Array,
    phi: Functional,
    *,
    shape: tuple[int, ...],
    kind: str,
    level: int,
) -> Statistics:
    def measure(problem: Problem, found: Maximum) -> Statistics:
        one = lambda i: statistic(
            parent, problem, found, phi.element(i, shape), kind == STUDENTISED
        )
        return map_elements(one, shape, True)

    return refit_all(parent, source, indices, measure, level, indices.size)


@kernel("a bootstrap interval")
def _all_limits(
    parent: Parent, found: Statistics, phi: Functional, request: Shortest, *, kind: str
) -> tuple[tuple[Array, Array], Array]:
    shape = common_shape(phi, request)

    def one(index: Integer) -> tuple[tuple[Array, Array], Array]:
        own = jax.tree.map(lambda x: x.reshape(len(x), -1)[:, index], found)
        level = field_element(request, index, shape).level
        return limits(parent, own, phi.element(index, shape), level, kind == STUDENTISED)

    return map_elements(one, shape, True)
