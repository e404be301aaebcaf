"""The Kolmogorov-Smirnov test: from its table, or by a parametric bootstrap."""

import collections
import dataclasses
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.analysis.common import check_distribution, require_concrete, rounded, whole_number
from jaxburr.analysis.nonparametric import product_limit
from jaxburr.analysis.resampling import check_resamplable
from jaxburr.classical.bootstrap.designs import Design, Sample, at_risk, design_of
from jaxburr.classical.bootstrap.intervals import MAX_SAMPLES
from jaxburr.classical.bootstrap.refits import refit_quickly
from jaxburr.classical.bootstrap.sources import Batch, batches, cum_hazards
from jaxburr.classical.fit import mle
from jaxburr.classical.results import check_seed
from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.kernel import bounded_job, kernel
from jaxburr.compiling.record import ranges_of
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import DataError, Status
from jaxburr.model.base import NO_COLUMNS
from jaxburr.model.covariates.binding import check_family
from jaxburr.model.data import Data, as_data
from jaxburr.model.family import Family
from jaxburr.model.problem import Problem, check_fixed

# Samples that are refitted together: few, since a comparison of families asks for few in all.
_MOST_SAMPLES = 32


@dataclasses.dataclass(frozen=True, eq=False)
class KSTest(Tabular):
    """Made by `jaxburr.ks_test`. `method` is "table" or "bootstrap".

    `dist` is the distribution that was tested, and `pvalue_se` the Monte Carlo error of the
    p-value. Of the `bootstrap` samples, `at_limit` were fitted by a limit of the family, and
    `failures` counts by status those that have no fit. `note` says this in words, and `caution`
    is a warning about tied times, or empty.
    """

    statistic: float
    pvalue: float
    pvalue_se: float
    method: str
    dist: Family
    bootstrap: int
    at_limit: int
    failures: dict[str, int]
    note: str
    caution: str

    def rows(self) -> list[dict[str, Any]]:
        """The result as one dict, with the number of failed refits under "failed"."""
        names = ("method", "statistic", "pvalue", "pvalue_se", "bootstrap", "at_limit")
        row = {"family": type(self.dist).__name__} | {name: getattr(self, name) for name in names}
        note = f"{self.note} {self.caution}".strip()
        return [row | {"failed": sum(self.failures.values()), "note": note}]

    def layout(self) -> list[Block]:
        header = ("family", "KS distance", "p-value", "Monte Carlo se", "method")
        row = (type(self.dist).__name__, self.statistic, self.pvalue, self.pvalue_se, self.method)
        return [rounded(header, [row], 4), self.rows()[0]["note"]]

    def __str__(self) -> str:
        table, note = map(str, self.layout())
        return f"{table}\n\n{textwrap.fill(note, 88)}"


@bounded_job()
def ks_test(
    dist_or_family: Family | type[Family],
    data: Any,
    fixed: Mapping[str, Real] | None = None,
    *,
    bootstrap: int = 999,
    seed: int = 0,
) -> KSTest:
    """Test whether data come from a distribution, or from some member of a family.

    The statistic is the largest distance from the Kaplan-Meier curve. For a distribution and a
    complete sample the p-value is the exact one of the tables, which is far too lenient if the
    distribution was fitted to these data. Give the family instead: each of `bootstrap` samples is
    then drawn from its MLE, censored as the data were, and fitted again.

    >>> ks_test(Weibull, data).pvalue
    """
    data = as_data(data)
    require_concrete((dist_or_family, data, fixed), "ks_test")
    count, seed = check_bootstrap(bootstrap, seed, 1)
    check_resamplable(data)
    if isinstance(dist_or_family, Family):
        dist, held = check_distribution(dist_or_family), None
        if fixed:
            raise DataError("fixed is for a family; a distribution has all its parameters fixed")
    else:
        held = check_fixed(check_family(dist_or_family, "ks_test"), fixed)
        dist = mle(dist_or_family, data, held).dist
    design = design_of(data, lambda y: cum_hazards(dist, y))
    observed = design.observed
    if held is not None and observed.y.size <= len(ranges_of(dist)) - len(held):
        raise DataError("the test needs more distinct times than there are parameters to fit")
    if np.isnan(observed.level).any():
        raise DataError(f"the survival of {dist!r} is not a number at some of these times")
    statistic = float(_distance(observed, observed.level, design))
    caution = "" if design.grouped else _ties(data, observed)

    if held is None and data.n_units == data.n_failures and not data.n_late:
        from scipy.stats import kstwo  # slow to import

        pvalue = float(kstwo.sf(statistic, data.n_units))
        advice = "This p-value holds only if the distribution was not fitted to these data."
        return KSTest(statistic, pvalue, 0.0, "table", dist, 0, 0, {}, advice, caution)

    parts = zip(*_simulate(design, dist, held, count, seed), strict=True)
    distances, statuses, limited = map(np.concatenate, parts)
    # The data have a fit, so they are compared with the samples that have one. A search that
    # merely failed might have had any distance, and counts in favour of the family.
    comparable = int(np.sum(statuses != Status.NO_MAXIMUM))
    as_far = distances >= statistic * (1 - 1e-6)  # grouped samples can tie, up to the search
    beyond = np.where(statuses == 0, as_far, statuses != Status.NO_MAXIMUM)
    pvalue = (1 + int(beyond.sum())) / (1 + comparable)
    error = float(np.sqrt(pvalue * (1 - pvalue) / max(comparable, 1)))
    failures = dict(collections.Counter(Status(s).name for s in statuses[statuses != 0]))
    at_limit = int(limited.sum())
    source = f"From {count:,} {design.description}{'' if held is None else ', each fitted again'}."
    note = " ".join([source, *_refit_notes(at_limit, failures)])
    return KSTest(
        statistic, pvalue, error, "bootstrap", dist, count, at_limit, failures, note, caution
    )


def check_bootstrap(bootstrap: Any, seed: Any, least: int) -> tuple[int, int]:
    count = whole_number(bootstrap, "bootstrap", least, MAX_SAMPLES)
    return count, int(check_seed(seed))


def _ties(data: Data, observed: Sample) -> str:
    most = round(observed.failed.max())
    # A tie raises the distance by up to half its share, to be set against 1 / sqrt(n).
    if most < 2 or most / 2 < 0.25 * np.sqrt(data.n_failures):
        return ""
    return f"Up to {most:,} failures share a time; rounded times make a p-value too small."


def _refit_notes(at_limit: int, failures: dict[str, int]) -> Iterator[str]:
    if at_limit:
        yield f"{at_limit:,} were fitted by a limit of the family."
    for name, count in failures.items():
        if name == Status.NO_MAXIMUM.name:
            yield f"{count:,} have no fit, unlike the data, and are not compared."
        else:
            yield f"{count:,} ended as {name}, and count in favour of the family."


def _distance(sample: Sample, levels: np.ndarray, design: Design) -> np.ndarray:
    """sup |Kaplan-Meier - S| while units are observed, for S with these cumulative hazards."""
    running, unobserved = at_risk(sample.leaving), design.unobserved
    # Both curves stand still over ages at which too few units are watched.
    watched = running >= design.least_at_risk
    steps = np.diff(np.minimum(levels, 1e6), axis=-1, prepend=0.0)
    problem = np.exp(-np.cumsum(np.where(watched, steps, 0.0), axis=-1))
    start = 1 - unobserved / np.maximum(running[..., :1] + unobserved, 1)
    after = start * product_limit(sample.failed * watched, sample.leaving)
    before = after if design.grouped else np.concatenate([start, after[..., :-1]], axis=-1)
    return np.max(np.maximum(np.abs(before - problem), np.abs(after - problem)), axis=-1)


def _simulate(
    design: Design, dist: Family, fixed: dict[str, Real] | None, count: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each chunk: the distances, the statuses, and which fits are limits of the family."""
    for batch, used in batches(design, count, seed, _MOST_SAMPLES):
        levels, width = batch.samples.level, len(batch.samples.level)
        status, limited = np.zeros(width, int), np.zeros(width, bool)
        if fixed is not None:
            levels, status, limited = _refit(dist, fixed, batch, used)
        distances = _distance(batch.samples, levels, design)
        status = np.where((status == 0) & np.isnan(distances), Status.UNDEFINED, status)
        yield distances[:used], status[:used], limited[:used]


def _refit(
    dist: Family, fixed: dict[str, Real], batch: Batch, used: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fitted cumulative hazards. What the quick search leaves open, `mle` settles."""
    y, levels, status, limited = map(np.array, _quick_fits(dist, fixed, batch))
    for i in np.flatnonzero(status[:used]):
        terms = batch.terms_at(y[i], batch.samples.failed[i], batch.samples.leaving[i])
        fit = mle(type(dist), Data(terms, "censored"), fixed, throw=False)
        limit = fit.limit
        status[i], limited[i] = (fit.status, False) if limit is None else (Status.OK, True)
        if status[i] == Status.OK:
            levels[i] = cum_hazards(fit.dist if limit is None else limit, y[i])
    return np.where(status[:, None] == 0, levels, np.nan), status, limited


@kernel("the bootstrap")
def _quick_fits(dist: Family, fixed: dict[str, Real], batch: Batch) -> tuple[Real, ...]:
    def one(index: Array) -> tuple[Real, ...]:
        problem = Problem(batch.terms(index, dist), fixed, type(dist))
        found, y = refit_quickly(problem, dist), problem.terms.points.y
        levels, limited = -problem.dist(found.optimum.x).at(NO_COLUMNS).logsf_y(y), jnp.array(False)
        for n, limit in enumerate(found.limit_fits):
            is_this = (found.status == Status.NO_MAXIMUM.value) & (found.reason == n)
            levels, limited = (
                jnp.where(is_this, -limit.at(NO_COLUMNS).logsf_y(y), levels),
                limited | is_this,
            )
        return y, levels, jnp.where(limited, 0, found.status), limited

    return jax.vmap(one)(np.arange(len(batch.samples.y)))
