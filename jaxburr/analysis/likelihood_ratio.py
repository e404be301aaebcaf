"""The likelihood-ratio test of a model within a larger one."""

import dataclasses
import textwrap
from typing import Any

import numpy as np

from jaxburr.analysis.common import require_concrete, rounded
from jaxburr.classical.fit import Fit, likelihood_of
from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.record import ranges_of
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.model.base import Model, Slopes
from jaxburr.model.covariates.binding import encoded
from jaxburr.model.covariates.linearisation import Linearisation, linearise
from jaxburr.model.data import Data, terms_of
from jaxburr.model.problem import Problem
from jaxburr.numerics.links import to_real
from jaxburr.numerics.special import chi_square_tail

# The rounding of a log-likelihood and of a projection, relative to their sizes.
_ROUNDING, _WITHIN = 1e-10, 1e-7
# Nesting is checked on at most this many rows, evenly spread.
_ROWS = 20_000


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodRatio(Tabular):
    """Made by `jaxburr.likelihood_ratio`. `statistic` is twice the gain in log-likelihood."""

    smaller: str
    larger: str
    statistic: float
    df: int
    pvalue: float
    note: str

    def rows(self) -> list[dict[str, Any]]:
        return [dataclasses.asdict(self)]

    def layout(self) -> list[Block]:
        table = rounded(("statistic", "df", "p-value"), [(self.statistic, self.df, self.pvalue)], 4)
        return [f"{self.smaller} within {self.larger}", table, self.note]

    def __str__(self) -> str:
        title, table, note = map(str, self.layout())
        return "\n\n".join([title, table, textwrap.fill(note, 88)])


def likelihood_ratio(first: Fit, second: Fit) -> LikelihoodRatio:
    """Test the fit with fewer free parameters against the other, by the chi-squared limit.

    Both are from `mle` on the same data, and one model is a special case of the other.

    >>> likelihood_ratio(mle(Weibull, data), mle(Groups(Weibull, "lot"), data)).pvalue
    """
    require_concrete((first, second), "likelihood_ratio")
    for fit in (first, second):
        if not isinstance(fit, Fit):
            raise DataError(f"likelihood_ratio takes two results of jb.mle, got {fit!r}")
        if fit.status != Status.OK:
            raise EstimationError(Status(int(fit.status)), f"{type(fit.dist).__name__} has no MLE.")
    small, large = sorted((first, second), key=lambda fit: len(fit.parameters))
    (inner, data), (outer, other) = likelihood_of(small), likelihood_of(large)
    names = inner.model.__name__, outer.model.__name__
    if terms_of(data) != terms_of(other):
        raise DataError("the two fits are to different data; were rows dropped from one of them?")
    check_comparable([inner.model, outer.model])
    df, gain = len(large.parameters) - len(small.parameters), float(large.loglik - small.loglik)
    is_nested = _is_nested(inner, data, outer, other)
    if not df or is_nested is False or gain < -_ROUNDING * (1 + abs(float(small.loglik))):
        raise DataError(
            f"{names[0]} is no special case of {names[1]}: compare them by AIC or by evidence, "
            "with jb.compare_families"
        )
    note = "The p-value is the chi-squared limit for many failures."
    if is_nested is None:
        note += (
            " It assumes that the first model is the second at some values inside its range. If "
            "it is only a limit, as with a threshold or a cure fraction of 0, it is too large."
        )
    statistic = max(2 * gain, 0.0)
    return LikelihoodRatio(*names, statistic, df, float(chi_square_tail(statistic, df)), note)


def check_comparable(models: list[type[Model]]) -> None:
    """Likelihoods compare only if they are of the same observations."""
    if len({(model.mode_column, frozenset(model.modes)) for model in models}) > 1:
        raise DataError(
            "the likelihood of jb.Competing is of the failure modes as well as the times, so it "
            "can be compared only with another of the same modes"
        )


def _is_nested(inner: Problem, data: Data, outer: Problem, other: Data) -> bool | None:
    """Known for linear models of one family, where it is a matter of the spans of their slopes."""
    small, large = _linear(inner.model, data), _linear(outer.model, other)
    if small.family is not large.family or not (small.is_exact and large.is_exact):
        return None
    rows = np.unique(np.linspace(0, data.n_rows - 1, _ROWS).astype(int))
    slopes, offset = _stacked(small, inner, data.n_rows, rows)
    span, base = _stacked(large, outer, data.n_rows, rows)
    wanted = np.column_stack([slopes, offset - base])
    basis = np.linalg.qr(span)[0]
    misses = np.linalg.norm(wanted - basis @ (basis.T @ wanted), axis=0)
    return bool(np.all(misses <= _WITHIN * (1 + np.linalg.norm(wanted, axis=0))))


def _linear(model: type[Model], data: Data) -> Linearisation:
    if rows := encoded(model, data):
        return linearise(model, rows)
    slopes = {name: Slopes((name,), np.ones((1, 1)), 0.0) for name in ranges_of(model)}
    return Linearisation(model, model, slopes, True)


def _stacked(
    linear: Linearisation, problem: Problem, size: int, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the free parameters at these rows, and the offset with the fixed ones."""
    ranges = ranges_of(problem.model)
    held = np.array(
        [to_real(c, problem.fixed[n]) if n in problem.fixed else 0 for n, c in ranges.items()]
    )
    matrices, offsets = [], []
    for names, matrix, offset in linear.slopes.values():
        spread = np.array(names)[:, None] == np.array(list(ranges))[None]
        matrices.append(np.broadcast_to(matrix, (size, len(names)))[rows] @ spread)
        offsets.append(np.broadcast_to(offset, size)[rows] + matrices[-1] @ held)
    is_free = [name not in problem.fixed for name in ranges]
    return np.concatenate(matrices)[:, is_free], np.concatenate(offsets)
