"""Everything that `jaxburr fit` finds, as the plain values of its JSON output."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxburr.bayes.posterior import Posterior
from jaxburr.bayes.prediction import Prediction
from jaxburr.classical.fit import Fit, mle, plug_in
from jaxburr.classical.results import Estimate, Interval, limit_statuses
from jaxburr.compiling.devices import side_by_side
from jaxburr.compiling.record import fields_of
from jaxburr.errors import Status
from jaxburr.io.specs.terms import spelling
from jaxburr.model.data import Data
from jaxburr.model.family import Family
from jaxburr.model.functionals import Quantile
from jaxburr.model.losses import Loss, SquaredError
from jaxburr.reporting.quantities import for_posterior, label, observed_span, pooled

Found = dict[str, Any]

# A life this many times the last observed time is pointed out as an extrapolation.
_FAR = 10


@dataclasses.dataclass(frozen=True)
class Questions:
    """What to estimate, and how. `confidence` and `credible` are kinds of interval."""

    quantities: Sequence[Any]
    losses: Sequence[Loss] = ()
    level: float = 0.95
    confidence: str = "wald"
    credible: str = "equal_tailed"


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
        "notes": list(notes),
    }


def about_prior(prior: Mapping[str, Any], origins: Mapping[str, str]) -> list[Found]:
    """The factors of a prior. An origin is "given", "default" or "estimated"."""
    return [
        {
            "parameters": key.split(","),
            "prior": spelling(prior[key]),
            "hyperparameters": {name: float(x) for name, x in fields_of(prior[key]).items()},
            "origin": origin,
        }
        for key, origin in origins.items()
    ]


def by_likelihood(
    family: type[Family], data: Data, fixed: Mapping[str, float], asked: Questions
) -> tuple[Fit, Found]:
    """Without a maximum, the estimates are those of the limiting fit, if there is one."""
    fit = mle(family, data, fixed, throw=False)
    limit, estimates = fit.limit, []
    if fit.status == Status.OK:
        for phi in asked.quantities:
            shared = pooled(phi, family)
            ends = fit.interval(shared, asked.level, asked.confidence)
            found = fit.estimate(shared)
            estimates.append({"quantity": label(phi), **_value(found), "interval": _ends(ends)})
    found_limit = None
    if limit is not None:
        values = {name: float(x) for name, x in fields_of(limit).items()}
        rows = [{"quantity": name, "value": x, "status": "OK"} for name, x in values.items()]
        for phi in (phi for phi in asked.quantities if not isinstance(phi, str)):
            value, status = plug_in(limit, np.int32(0), pooled(phi, type(limit)))
            rows.append({"quantity": label(phi), "value": float(value), "status": _name(status)})
        found_limit = {"family": type(limit).__name__, "parameters": values, "estimates": rows}
    return fit, {
        "status": _name(fit.status),
        "message": fit.message,
        "loglik": float(fit.loglik),
        "interval_kind": asked.confidence,
        "estimates": estimates,
        "limit": found_limit,
    }


def by_posterior(post: Posterior, asked: Questions, predictions: Sequence[Prediction]) -> Found:
    """`post` must not throw: what does not exist keeps its status, and the rest goes on."""

    def summarise(phi: Any) -> Found:
        shared = for_posterior(phi, post)
        return {
            "quantity": label(phi),
            "median": _estimate(post.quantile(shared, 0.5)),
            "interval": _ends(post.interval(shared, asked.level, asked.credible)),
            "losses": [
                {"loss": spelling(loss), **_estimate(post.estimate(shared, loss))}
                for loss in asked.losses
            ],
        }

    def predict(future: Prediction) -> Found:
        return {
            "event": future.describe(),
            "median": _estimate(future.quantile(0.5)),
            "interval": _ends(future.interval(asked.level)),
        }

    status = post.status
    quantities, futures = (
        ([], []) if status == Status.DIVERGENT else (asked.quantities, predictions)
    )
    tasks = [functools.partial(predict, future) for future in futures]
    found = side_by_side(tasks + [functools.partial(summarise, phi) for phi in quantities])
    return {
        "status": _name(status),
        "method": post.method,
        "log_evidence": float(post.log_evidence),
        "interval_kind": asked.credible,
        "estimates": found[len(futures) :],
        "predictions": found[: len(futures)],
    }


def extrapolations(bayes: Found, asked: Questions, data: Data) -> list[str]:
    """A note on lives whose posterior median is far beyond anything that was seen."""
    last = observed_span(data)[1]
    far = [
        row["quantity"]
        for phi, row in zip(asked.quantities, bayes["estimates"], strict=False)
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
    for phi in asked.quantities:
        for loss in asked.losses or [SquaredError()]:
            comparison = compare_methods(post, phi, loss)
            names = {"quantity": label(phi), "loss": spelling(loss)}
            found.append(names | {"reference": comparison.reference, "methods": comparison.rows()})
    return found


def _name(status: Any) -> str:
    return Status(int(status)).name


def _value(found: Estimate) -> Found:
    return {"value": float(found.value), "status": _name(found.status)}


def _estimate(found: Estimate) -> Found:
    return _value(found) | {"error": float(found.error)}


def _ends(found: Interval) -> Found:
    lower, upper = map(_name, limit_statuses(found))
    values = {"lower": float(found.lower), "upper": float(found.upper)}
    return values | {"status": _name(found.status), "lower_status": lower, "upper_status": upper}
