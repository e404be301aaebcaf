"""Everything that `jaxburr fit` finds, as the plain values of its JSON output."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.bayes.posterior import Posterior
from jaxburr.classical.fit import Fit, mle
from jaxburr.classical.summary.cells import Found
from jaxburr.classical.summary.fits import fit_findings
from jaxburr.classical.summary.quantities import Questions, observed_span
from jaxburr.compiling.record import fields_of, ranges_of
from jaxburr.io.specs.terms import spelling, split
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.data import Data
from jaxburr.model.functionals import Quantile
from jaxburr.model.losses import SquaredError
from jaxburr.model.priors.standard import Combination

# A life this many times the last observed time is pointed out as an extrapolation.
_FAR = 10


def about_data(data: Data, source: str, notes: Sequence[str]) -> Found:
    return {
        "source": source,
        "description": data.describe(),
        "scheme": data.scheme,
        "units": data.n_units,
        "failures": data.n_failures,
        "right_censored": data.n_right,
        "left_censored": data.n_left,
        "interval_censored": data.n_interval,
        "entered_late": data.n_late,
        "right_truncated": data.n_truncated,
        "notes": list(notes),
    }


def about_prior(prior: Mapping[str, Any], origins: Mapping[str, str]) -> list[Found]:
    """The factors of a prior. An origin is "given", "default" or "estimated"."""
    return [
        {
            "parameters": split(key),
            "prior": spelling(prior[key]),
            "hyperparameters": {name: float(x) for name, x in _numbers(prior[key]).items()},
            "origin": origin,
        }
        | _weights(prior[key])
        for key, origin in origins.items()
    ]


def _numbers(prior: Any) -> dict[str, Any]:
    return {name: x for name, x in fields_of(prior).items() if name in ranges_of(prior)}


def _weights(prior: Any) -> Found:
    if not isinstance(prior, Combination):
        return {}
    return {"weights": {name: float(x) for name, x in prior.weights.items()}}


def by_likelihood(
    family: type[Model], data: Data, fixed: Mapping[str, float], asked: Questions
) -> tuple[Fit, Found]:
    fit = mle(family, data, fixed, throw=False)
    return fit, fit_findings(fit, asked, with_errors=not is_plain(family))


def extrapolations(bayes: Found, asked: Questions, data: Data) -> list[str]:
    """A note on lives whose posterior median is far beyond anything that was seen."""
    last = observed_span(data)[1]
    far = [
        row["quantity"]
        for (_, phi), row in zip(asked.quantities, bayes["estimates"], strict=False)
        if isinstance(phi, Quantile)
        and (row["median"]["value"] > _FAR * last or row["median"]["status"] == "DIVERGENT")
    ]
    if not far:
        return []
    return [
        f"Far beyond the last time seen ({last:.6g}): {', '.join(far)}. Such a figure rests on the "
        "family's tail and the prior, not on the data; its limits can span so many orders of "
        "magnitude that quadrature loses digits."
    ]


def by_every_method(post: Posterior, asked: Questions) -> list[Found]:
    """Each quantity under each loss; with no loss, its posterior mean."""
    from jaxburr.analysis.method_comparison import compare_methods

    found = []
    for name, phi in asked.quantities:
        for title, loss in asked.losses or [(spelling(SquaredError()), SquaredError())]:
            comparison = compare_methods(post, phi, loss)
            names = {"quantity": name, "loss": title}
            found.append(names | {"reference": comparison.reference, "methods": comparison.rows()})
    return found
