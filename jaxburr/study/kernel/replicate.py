"""One replication of a study, as a pure function: simulate, then estimate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.analysis.kolmogorov import complete_distance
from jaxburr.bayes.events import Outlasts, future_event
from jaxburr.bayes.kernels import respond
from jaxburr.bayes.marginal import maximise_marginal
from jaxburr.bayes.posterior import combine
from jaxburr.classical import confidence
from jaxburr.classical.effort import Effort
from jaxburr.classical.existence import maximise_likelihood
from jaxburr.classical.fit import plug_in
from jaxburr.classical.search import declares_starts
from jaxburr.compiling.record import ranges_of, replace, value_key
from jaxburr.compiling.types import Array
from jaxburr.errors import Status
from jaxburr.model import priors, sampling
from jaxburr.model.data import Data, terms_of
from jaxburr.model.families.base import Family
from jaxburr.model.functionals import Functional, as_functional, field_shape
from jaxburr.model.joint_prior import bind_prior
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Forecast, Request, Shortest
from jaxburr.numerics.arrays import first_failure, nan_unless
from jaxburr.study.plan import Drawn, Group, Member, Place, Plan

# (what, target, estimator); "what" is truth, estimate, interval, prediction, ks or hyperparameter.
Unit = tuple[str, str, str]


class Outcome(NamedTuple):
    """Values that succeed or fail together. `doubt` says whether to try again, as in `Answer`."""

    values: dict[str, Array]
    status: Array
    doubt: Array


def simulate(plan: Plan, seed: Array, index: Array) -> tuple[Family, Data, Array]:
    """The truth and the data of a replication, and a key for its future."""
    key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)
    truth = plan.truth
    truth_key, data_key, future_key = jax.random.split(key, 3)
    if isinstance(truth, Drawn):
        truth = truth.prior.draw(truth_key, truth.family, truth.fixed)
    return truth, plan.scheme.sample(data_key, truth), future_key


def replicate(plan: Plan, seed: Array, index: Array, effort: Effort) -> dict[Unit, Outcome]:
    """Everything that one replication yields, at one effort."""
    truth, data, future_key = simulate(plan, seed, index)
    truths = [jnp.asarray(phi.value(truth), float) for phi in plan.targets]
    outcomes = {
        ("truth", name, ""): Outcome({"value": value}, jnp.int32(0), jnp.zeros(()))
        for name, value in zip(plan.target_names, truths, strict=True)
    }
    # A posterior's mode is a few steps from the MLE, so it starts there when the study has one.
    fitted: dict[type[Family], Family] = {}
    for group in sorted(plan.groups, key=lambda group: group.method is not None):
        fit: _Likelihood | _Posterior
        if group.method is None:
            fit = _Likelihood(group, data, effort, truth)
            fitted[group.family] = fit.dist
        else:
            fit = _Posterior(group, data, effort, truth, fitted.get(group.family))
        for member in group.members:
            for name, phi, value in zip(plan.target_names, group.targets, truths, strict=True):
                answer = fit.estimate(member, phi)
                values = {"value": answer.value, "loss": member.loss(answer.value, value)}
                outcomes["estimate", name, member.name] = _outcome(values, answer)
                if member.interval is not None:
                    ends = fit.interval(member, phi)
                    outcomes["interval", name, member.name] = _covering(ends, value)
            if member.prediction is not None:
                assert isinstance(fit, _Posterior)
                outcomes["prediction", "", member.name] = fit.prediction(member, future_key)
            if member.ks_critical is not None:
                outcomes["ks", "", member.name] = _ks(fit, member, data)
            for name, answer in fit.hyperparameters.items():
                outcomes["hyperparameter", name, member.name] = _outcome(
                    {"value": answer.value}, answer
                )
    return outcomes


def _outcome(values: dict[str, Array], *answers: Answer) -> Outcome:
    status = first_failure(*(answer.status for answer in answers))
    doubt = jnp.max(jnp.stack([jnp.asarray(answer.doubt, float) for answer in answers]))
    return Outcome({name: nan_unless(status == 0, x) for name, x in values.items()}, status, doubt)


def _covering(ends: list[Answer], truth: Array, scale: Any = lambda x: x) -> Outcome:
    lower, upper = ends
    covered = (lower.value <= truth) & (truth <= upper.value)
    values = {"lower": scale(lower.value), "upper": scale(upper.value), "covered": covered * 1.0}
    return _outcome(values, lower, upper)


def _hint(group: Group, truth: Family) -> Family | None:
    """The truth is the start for a family that has no starting values of its own."""
    return truth if type(truth) is group.family and not declares_starts(group.family) else None


def _item(answers: Answer, index: int) -> Answer:
    return jax.tree.map(lambda x: x[index], answers)


def _searched(value: Array, status: Array) -> Answer:
    return Answer(value, 0.0, status, jnp.where(status == Status.NOT_CONVERGED.value, np.inf, 0.0))


def _ks(fit: "_Likelihood | _Posterior", member: Member, data: Data) -> Outcome:
    problem = fit.problem
    answers = [fit.estimate(member, as_functional(name, problem.family)) for name in problem.free]
    distance = complete_distance(
        problem.dist_at(tuple(a.value for a in answers)), terms_of(data).points.y
    )
    values = {"statistic": distance, "accepted": (distance <= member.ks_critical) * 1.0}
    return _outcome(values, *answers)


class _Likelihood:
    """The maximum likelihood fit of one sample."""

    def __init__(self, group: Group, data: Data, effort: Effort, truth: Family) -> None:
        self.problem = Problem(terms_of(data), group.fixed, group.family)
        needs_curvature = any(member.interval is not None for member in group.members)
        tolerance = 1e-10 if needs_curvature else 1e-5
        found = maximise_likelihood(self.problem, effort.level, _hint(group, truth), tolerance)
        self.optimum = replace(found.optimum, status=found.status)
        free = self.problem.parameters(found.optimum.x)
        self.dist = self.problem.dist_at(tuple(nan_unless(found.status == 0, x) for x in free))
        self.hyperparameters: dict[str, Answer] = {}

    def estimate(self, member: Member, phi: Functional) -> Answer:
        return _searched(*plug_in(self.dist, self.optimum.status, phi))

    def interval(self, member: Member, phi: Functional) -> list[Answer]:
        level = Shortest(member.interval)
        ends, status = confidence.limits(self.problem, self.optimum, phi, level, kind=member.kind)
        return [_searched(end, status) for end in ends]


class _Posterior:
    """The posterior of one sample. Each question is put to it once."""

    def __init__(
        self, group: Group, data: Data, effort: Effort, truth: Family, mle: Family | None
    ) -> None:
        assert group.method is not None
        self.group, self.data, self.effort, self.truth = group, data, effort, truth
        prior = group.prior
        if prior is None:
            prior = bind_prior(
                priors.default(group.family, data, group.fixed), group.family, group.fixed
            )
        self.problem = Problem(terms_of(data), group.fixed, group.family, prior)
        self.hyperparameters: dict[str, Answer] = {}
        self.status: Array = 0
        if group.tuning is not None:
            self.problem, _, self.status = maximise_marginal(
                self.problem, group.tuning, group.is_gamma
            )
            assert self.problem.prior is not None
            known = self.problem.prior.hyperparameters()
            for name in group.tuning.names:
                self.hyperparameters[name] = Answer(known[name][0], 0.0, self.status, 0.0)
        self.state = group.method.prepare(self.problem, effort.level, mle or _hint(group, truth))
        self.answers: dict[Any, Answer] = {}

    def estimate(self, member: Member, phi: Functional) -> Answer:
        answers = [self._at(phi, place) for place in member.places]
        return answers[0] if len(answers) == 1 else combine(member.loss, answers)

    def interval(self, member: Member, phi: Functional) -> list[Answer]:
        ends = [self._at(phi, place) for place in member.interval_places]
        return ends if len(ends) == 2 else [replace(ends[0], value=x) for x in ends[0].value]

    def prediction(self, member: Member, key: Array) -> Outcome:
        event = future_event(self.data, *member.event)
        both = self._ask(event, Forecast((1 + np.array([-1.0, 1.0]) * member.prediction) / 2))
        ends = [_item(both, i) for i in (0, 1)]
        # Compared as log-times, since a future record may overflow a float.
        return _covering(ends, _draw_future(key, event, self.truth), jnp.exp)

    def _at(self, phi: Functional, place: Place) -> Answer:
        request = self.group.requests[place[0]]
        if (value_key(phi), place[0]) not in self.answers:
            # Targets that differ only in a time are asked together, so that they compile once.
            alike = [t for t in self.group.targets if type(t) is type(phi) and ranges_of(t)]
            if len(alike) > 1:
                shape = (-1, *(1 for _ in field_shape(request)))
                stacked = jax.tree.map(lambda *x: jnp.stack(x).reshape(shape), *alike)
                answers = self._ask(stacked, request)
                for i, target in enumerate(alike):
                    self.answers[value_key(target), place[0]] = _item(answers, i)
            else:
                self.answers[value_key(phi), place[0]] = self._ask(phi, request)
        answer = self.answers[value_key(phi), place[0]]
        return answer if place[1] is None else _item(answer, place[1])

    def _ask(self, phi: Functional, request: Request) -> Answer:
        other = self.effort.alternative and self.state.has_alternative(self.group.dim, phi, request)
        answer = respond(self.state, phi, request, alternative=other)
        return replace(answer, status=first_failure(self.status, answer.status))


def _draw_future(key: Array, event: Outlasts, truth: Family) -> Array:
    """The log-time of the event, given the data. The cumulative hazard has no memory."""
    lower, is_new = event.kind == "lower_records", event.origin == -np.inf
    tail = truth.logcdf_y if lower else truth.logsf_y
    start = jnp.where(is_new, 0.0, -tail(jnp.where(is_new, 0.0, event.origin)))
    rates = event.units - np.arange(event.steps) if event.kind == "failures" else 1.0
    level = start + jnp.sum(sampling.exponentials(key, event.steps) / rates)
    return sampling.record_log_times(truth, level, lower)
