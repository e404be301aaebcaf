"""Empirical Bayes: hyperparameters by maximum marginal likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.bayes.marginal import Tuning, maximise_marginal, plan_tuning
from jaxburr.bayes.methods.conjugate import Conjugate
from jaxburr.bayes.posterior import Posterior, pick_method, posterior
from jaxburr.classical.results import settle
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, replace, static
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array
from jaxburr.errors import Status
from jaxburr.model.families.base import Family
from jaxburr.model.problem import Problem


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
    assert start._problem.prior is not None
    tuning = plan_tuning(start._problem.prior, marginal, hold)
    is_gamma = pick_method("auto", start._problem) is Conjugate
    problem, log_marginal, status = _maximise(start._problem, tuning=tuning, is_gamma=is_gamma)

    def what() -> str:
        subject = f"The {marginal} marginal likelihood of {', '.join(tuning.names)}"
        if concrete(status) == Status.NO_MAXIMUM:
            return f"{subject} has no finite maximum; hold a hyperparameter to keep the prior wide"
        return subject

    status = settle(status, throw, what)
    assert problem.prior is not None
    tuned = replace(start, _problem=problem)
    estimated = tuned.prior if prior is None else problem.prior.in_form_of(prior)
    return EmpiricalFit(estimated, tuned, log_marginal, status, marginal)


@kernel
def _maximise(problem: Problem, *, tuning: Tuning, is_gamma: bool) -> tuple[Problem, Array, Array]:
    return maximise_marginal(problem, tuning, is_gamma)
