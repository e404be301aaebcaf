"""Empirical Bayes: hyperparameters by maximum marginal likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from jaxburr.bayes.marginal import Tuning, marginal_work, maximise_marginal, plan_tuning
from jaxburr.bayes.methods.choice import pick_method
from jaxburr.bayes.posterior import Posterior, posterior, solver_of, with_solver
from jaxburr.classical.results import Reported, settle
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import Template
from jaxburr.model.joint_prior import PriorLike
from jaxburr.model.problem import Problem

M = TypeVar("M", bound=Model, covariant=True)


class EmpiricalFit(Record, Generic[M]):
    """Made by `jaxburr.empirical_bayes`. `prior` has the form in which it was given."""

    prior: Any
    posterior: Posterior[M]
    log_marginal: Array
    status: Reported
    marginal: str = static()


def empirical_bayes(
    family: type[M] | Template,
    data: Any,
    prior: PriorLike | None,
    fixed: Mapping[str, Real] | None = None,
    marginal: str = "joint",
    *,
    hold: str | Sequence[str] = (),
    method: str = "auto",
    throw: bool = True,
) -> EmpiricalFit[M]:
    """Estimate the hyperparameters of `prior`, starting from its values, and form the posterior.

    `marginal` is "joint", the true marginal likelihood of a sample whose units share their
    parameters, or "per_unit", which treats each unit as drawing its own, as much of the literature
    does. `hold` names hyperparameters to keep as given, such as "k.shape". A prior that is free to
    shrink to a point has no finite joint maximum, and gives `Status.NO_MAXIMUM`.
    """
    start = posterior(family, data, prior, fixed, method, throw=throw)
    problem = solver_of(start).problem
    assert problem.prior is not None
    tuning = plan_tuning(problem.prior, marginal, hold)
    is_gamma = pick_method("auto", problem).is_gamma
    problem, log_marginal, status = _maximise(problem, tuning=tuning, is_gamma=is_gamma)

    def what() -> str:
        subject = f"The {marginal} marginal likelihood of {', '.join(tuning.names)}"
        if concrete(status) == Status.NO_MAXIMUM:
            return f"{subject} has no finite maximum; hold a hyperparameter to keep the prior wide"
        return subject

    reported = settle(status, throw, what)
    assert problem.prior is not None
    tuned = with_solver(start, problem=problem)
    estimated = tuned.prior if prior is None else problem.prior.in_form_of(prior)
    return EmpiricalFit(estimated, tuned, log_marginal, reported, marginal)


@kernel("empirical Bayes", work=marginal_work)
def _maximise(problem: Problem, *, tuning: Tuning, is_gamma: bool) -> tuple[Problem, Array, Array]:
    return maximise_marginal(problem, tuning, is_gamma)
