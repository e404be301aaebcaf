"""Empirical Bayes: hyperparameters by maximum marginal likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.families.base import Family
from jaxburr.inference.conjugate import Conjugate
from jaxburr.inference.marginal import Tuning, maximise_marginal, plan_tuning
from jaxburr.inference.model import Model
from jaxburr.inference.posterior import Posterior, pick_method, posterior
from jaxburr.inference.results import settle
from jaxburr.numerics.arrays import Array, concrete
from jaxburr.numerics.compile import kernel
from jaxburr.numerics.record import Record, static
from jaxburr.numerics.status import Status


class EmpiricalFit(Record):
    """Made by `jaxburr.empirical_bayes`. `prior` has the form in which it was given."""

    prior: Any
    posterior: Posterior
    log_marginal: Array
    status: Array
    marginal: str = static()


def empirical_bayes(
    family: type[Family],
    data: Any,
    prior: Any,
    fixed: Mapping[str, Array] | None = None,
    marginal: str = "joint",
    *,
    hold: str | Sequence[str] = (),
    method: str = "auto",
    throw: bool = True,
) -> EmpiricalFit:
    """Estimate the hyperparameters of `prior`, starting from its values, and form the posterior.

    `marginal` is "joint", the true marginal likelihood of a sample whose units share their
    parameters, or "per_unit", which treats each unit as drawing its own, as much of the literature
    does. `hold` names hyperparameters to keep as given, such as "k.shape". A prior that is free to
    shrink to a point has no finite joint maximum, and gives `Status.NO_MAXIMUM`.
    """
    start = posterior(family, data, prior, fixed, method, throw=throw)
    assert start._model.prior is not None
    tuning = plan_tuning(start._model.prior, marginal, hold)
    is_gamma = pick_method("auto", start._model) is Conjugate
    model, log_marginal, status = _maximise(start._model, tuning=tuning, is_gamma=is_gamma)

    def what() -> str:
        subject = f"The {marginal} marginal likelihood of {', '.join(tuning.names)}"
        if concrete(status) == Status.NO_MAXIMUM:
            return f"{subject} has no finite maximum; hold a hyperparameter to keep the prior wide"
        return subject

    status = settle(status, throw, what)
    assert model.prior is not None
    tuned = start._replace(_model=model)
    estimated = tuned.prior if prior is None else model.prior.in_form_of(prior)
    return EmpiricalFit(estimated, tuned, log_marginal, status, marginal)


@kernel
def _maximise(model: Model, *, tuning: Tuning, is_gamma: bool) -> tuple[Model, Array, Array]:
    return maximise_marginal(model, tuning, is_gamma)
