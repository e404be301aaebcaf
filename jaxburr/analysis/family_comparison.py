"""Families side by side on one sample: AIC, BIC, evidence and goodness of fit."""

import dataclasses
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from jaxburr.analysis.common import require_concrete, rounded
from jaxburr.analysis.goodness import KSTest, check_bootstrap, ks_test
from jaxburr.analysis.likelihood_ratio import check_comparable
from jaxburr.analysis.method_comparison import noted_warnings
from jaxburr.analysis.resampling import check_resamplable
from jaxburr.bayes.posterior import posterior
from jaxburr.classical.fit import Fit, mle
from jaxburr.classical.results import choose
from jaxburr.classical.summary.display import Tabular
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.record import ranges_of
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import ModelLike, bound, is_plain
from jaxburr.model.data import Data, as_data
from jaxburr.model.families import (
    Burr12Scaled,
    Exponential,
    GenExpScaled,
    LogLogistic,
    Lognormal,
    Lomax,
    Weibull,
)
from jaxburr.model.family import Family

_USUAL = (Burr12Scaled, GenExpScaled, Weibull, Lognormal, LogLogistic, Lomax, Exponential)
# What can be ranked by, and the sign that makes less better.
_CRITERIA = {"aic": 1, "bic": 1, "log_evidence": -1, "ks_pvalue": -1}


class Candidate(NamedTuple):
    """One family's figures. Without a maximum it has no AIC, BIC or test, but it has evidence."""

    fit: Fit
    n_parameters: int
    aic: float
    bic: float
    log_evidence: float
    ks: KSTest | None
    note: str

    @property
    def ks_pvalue(self) -> float:
        return np.nan if self.ks is None else self.ks.pvalue


@dataclasses.dataclass(frozen=True, eq=False)
class FamilyComparison(Tabular):
    """Made by `jaxburr.compare_families`. `families` is in order of AIC, the unfitted ones last."""

    families: dict[str, Candidate]
    note: str

    def ranking(self, by: str = "aic") -> list[str]:
        """The families that have an "aic", "bic", "log_evidence" or "ks_pvalue", best first."""
        scores = self._scores(choose(by, tuple(_CRITERIA), "by"))
        return sorted(scores, key=scores.__getitem__)

    def rows(self) -> list[dict[str, Any]]:
        """One dict a family. A figure that does not exist is NaN, and its rank None."""
        rows = []
        for name, candidate in self.families.items():
            fit, ks, limit = candidate.fit, candidate.ks, candidate.fit.limit
            row = {
                "family": name,
                "n_parameters": candidate.n_parameters,
                "status": Status(int(fit.status)).name,
                "limit": None if limit is None else type(limit).__name__,
                "loglik": float(fit.loglik),
                "ks_statistic": np.nan if ks is None else ks.statistic,
            }
            for by in _CRITERIA:
                row |= {by: getattr(candidate, by), f"{by}_rank": self._rank(name, by)}
            rows.append(row | {"note": candidate.note})
        return rows

    def layout(self) -> list[Block]:
        def ranked(row: dict[str, Any], by: str, digits: int = 2) -> str | None:
            return None if np.isnan(row[by]) else f"{row[by]:.{digits}f} ({row[f'{by}_rank']})"

        def line(row: dict[str, Any]) -> tuple[Any, ...]:
            loglik = None if np.isnan(row["loglik"]) else f"{row['loglik']:.2f}"
            figures = [ranked(row, by, 3 if by == "ks_pvalue" else 2) for by in _CRITERIA]
            verdict = f"{row['limit']} limit" if row["limit"] else row["status"]
            return row["family"], loglik, *figures, verdict

        header = ("family", "loglik", "AIC", "BIC", "log evidence", "KS p-value", "fit")
        notes = [self.note, *(f"{name}: {c.note}" for name, c in self.families.items() if c.note)]
        return [rounded(header, map(line, self.rows())), *notes]

    def __str__(self) -> str:
        table, *notes = map(str, self.layout())
        wrapped = (textwrap.fill(note, 88, subsequent_indent="  ") for note in notes)
        return "\n".join([table, "", *wrapped])

    def _scores(self, by: str) -> dict[str, float]:
        scores = {name: _CRITERIA[by] * getattr(c, by) for name, c in self.families.items()}
        return {name: score for name, score in scores.items() if not np.isnan(score)}

    def _rank(self, name: str, by: str) -> int | None:
        scores = self._scores(by)
        return 1 + sum(s < scores[name] for s in scores.values()) if name in scores else None


def compare_families(
    data: Any,
    families: Iterable[ModelLike] | Mapping[str, ModelLike] | None = None,
    *,
    bootstrap: int = 199,
    seed: int = 0,
) -> FamilyComparison:
    """Fit each family or model, and rank them. A dict gives them names.

    The default is Burr12Scaled, GenExpScaled, Weibull, Lognormal, LogLogistic, Lomax, Exponential.
    BIC counts every unit, censored or not. The evidence is under `priors.default`. The p-value
    is that of `ks_test` with `bootstrap` samples; 0 leaves the test out. Models that read columns
    have no such test.

    >>> print(compare_families(data, [Weibull, Lognormal]))
    """
    data = as_data(data)
    require_concrete(data, "compare_families")
    chosen = _checked_families(families, data)
    bootstrap, seed = check_bootstrap(bootstrap, seed, 0)
    note = "Ranks are in brackets. The evidence is under the default prior."
    if not any(map(is_plain, chosen.values())):
        bootstrap = 0
    if bootstrap:
        try:
            check_resamplable(data)
            note += f" Each p-value is from {bootstrap:,} bootstrap samples."
        except DataError as error:
            note += f" There are no p-values: {error}."
            bootstrap = 0
    found = {name: _candidate(x, data, bootstrap, seed) for name, x in chosen.items()}
    order = sorted(found, key=lambda name: np.nan_to_num(found[name].aic, nan=np.inf))
    tests = [c.ks for c in found.values() if c.ks is not None]
    if tests and tests[0].caution:
        note += f" {tests[0].caution}"
    return FamilyComparison({name: found[name] for name in order}, note)


def _checked_families(families: Any, data: Data) -> dict[str, type[Model]]:
    if isinstance(families, Mapping):
        chosen = {str(name): bound(model, data) for name, model in families.items()}
    else:
        is_list = isinstance(families, Iterable) and not isinstance(families, str)
        given = _USUAL if families is None else families if is_list else [families]
        models = list(dict.fromkeys(bound(model, data) for model in given))
        chosen = {model.__name__: model for model in models}
        if len(chosen) < len(models):
            raise DataError("two of the families have the same name: name them in a dict")
    if not chosen:
        raise DataError("families is empty: give at least one, such as [jb.Weibull]")
    check_comparable(list(chosen.values()))
    return chosen


def _candidate(family: type[Model], data: Data, bootstrap: int, seed: int) -> Candidate:
    fit, count = mle(family, data, throw=False), len(ranges_of(family))
    is_fitted = fit.status == Status.OK
    deviance = -2 * float(fit.loglik) if is_fitted else np.nan
    evidence, ks = np.nan, None
    with noted_warnings() as notes:
        if not is_fitted:
            notes.append(fit.message.removesuffix(Status(int(fit.status)).message).strip())
            notes += ["Its loglik is that of the limit."] * (fit.limit is not None)
        elif fit.message != Status.OK.message:
            notes.append(fit.message)
        try:
            evidence = float(posterior(family, data).log_evidence)
        except (DataError, EstimationError) as error:
            notes.append(f"No evidence: {str(error).rstrip('.')}.")
        if is_fitted and bootstrap and is_plain(family):
            try:
                ks = ks_test(cast(type[Family], family), data, bootstrap=bootstrap, seed=seed)
            except DataError as error:
                notes.append(f"No p-value: {error}.")
    if ks is not None and ks.failures:
        listing = ", ".join(f"{n:,} {status}" for status, n in ks.failures.items())
        notes.append(f"Bootstrap samples without a fit: {listing}.")
    aic, bic = deviance + 2 * count, deviance + count * float(np.log(data.n_units))
    return Candidate(fit, count, aic, bic, evidence, ks, " ".join(notes))
