"""One replication of a study, as a pure function: simulate, then estimate."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxburr.analysis.kolmogorov import complete_distance
from jaxburr.classical import quick
from jaxburr.classical.effort import FAST, Effort
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.model.base import NO_COLUMNS, Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.functionals import as_functional
from jaxburr.numerics.relay import Finish
from jaxburr.study.estimators.base import (
    Fitting,
    Group,
    Member,
    Outcome,
    Resampling,
    covering,
    outcome,
)
from jaxburr.study.estimators.relays import search_together
from jaxburr.study.plan import Plan
from jaxburr.study.truth import realised

# (what, target, estimator); "what" is truth, estimate, interval, prediction, ks or hyperparameter.
Unit = tuple[str, str, str]


def simulate(plan: Plan, seed: Integer, index: Integer) -> tuple[Model, Data, Array]:
    """The truth and the data of a replication, and a key for its future."""
    key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)
    truth_key, data_key, future_key = jax.random.split(key, 3)
    truth = realised(plan.truth, truth_key)
    source: Any = truth if plan.scheme.takes_models else truth.at(NO_COLUMNS)
    return truth, plan.scheme.sample(data_key, source), future_key


def replicate(plan: Plan, seed: Integer, index: Integer, effort: Effort) -> dict[Unit, Outcome]:
    """Everything that one replication yields, at one effort."""
    truth, data, future_key = simulate(plan, seed, index)
    truths = [jnp.asarray(phi.value(truth), float) for phi in plan.targets]
    outcomes = {
        ("truth", name, ""): Outcome({"value": value}, 0, 0.0)
        for name, value in zip(plan.target_names, truths, strict=True)
    }
    fits = [group.begin(data, truth, effort) for group in plan.groups]
    finishes = _search_together(plan.groups, fits, truth) if effort.level == FAST else {}
    for n, (group, fit) in enumerate(zip(plan.groups, fits, strict=True)):
        fit.finish(finishes.get(n))
        if isinstance(fit, Resampling):
            scheme = plan.scheme.reading(group.reading.encoded) if group.reading else plan.scheme
            fit.resample(scheme, future_key)
        for member in group.members:
            for name, phi, value in zip(plan.target_names, group.targets, truths, strict=True):
                answer = fit.estimate(member, phi)
                values = {"value": answer.value, "loss": member.loss(answer.value, value)}
                outcomes["estimate", name, member.name] = outcome(values, answer)
                if member.bounds_targets():
                    outcomes["interval", name, member.name] = covering(
                        fit.interval(member, phi), value
                    )
            if member.ks_critical is not None:
                outcomes["ks", "", member.name] = _ks(fit, member, data)
            for (what, name), found in fit.extras(member, future_key).items():
                outcomes[what, name, member.name] = found
    return outcomes


def _search_together(
    groups: Sequence[Group], fits: Sequence[Fitting], truth: Model
) -> dict[int, list[Finish]]:
    """The quick searches of each group."""
    wanted = {
        n: (group.cohort, *searches)
        for n, (group, fit) in enumerate(zip(groups, fits, strict=True))
        if quick.has_one_start(group.model, group.frame) and (searches := fit.searches())
    }
    return search_together(wanted, truth)


def _ks(fit: Fitting, member: Member, data: Data) -> Outcome:
    problem = fit.problem
    answers = [fit.estimate(member, as_functional(name, problem.model)) for name in problem.free]
    dist = problem.dist_at(tuple(answer.value for answer in answers)).at(NO_COLUMNS)
    distance = complete_distance(dist, terms_of(data).points)
    assert member.ks_critical is not None
    values: dict[str, Real] = {
        "statistic": distance,
        "accepted": (distance <= member.ks_critical) * 1.0,
    }
    return outcome(values, *answers)
