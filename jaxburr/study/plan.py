"""A study, checked and arranged for compiling: estimators that share a fit are grouped."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.bayes.events import MAX_STEPS, future_event
from jaxburr.bayes.marginal import Tuning, plan_tuning
from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.conjugate import Conjugate
from jaxburr.bayes.posterior import pick_method
from jaxburr.classical.results import choose
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import (
    Record,
    checked,
    ranges_of,
    replace,
    static,
    unchecked,
    value_key,
)
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model import priors
from jaxburr.model.data import Data, terms_of, type2
from jaxburr.model.families.base import Family
from jaxburr.model.functionals import Functional, as_functional, field_shape
from jaxburr.model.joint_prior import JointPrior, bind_prior
from jaxburr.model.losses import Loss, as_loss
from jaxburr.model.problem import Problem, check_family, check_fixed
from jaxburr.model.requests import Fractile, Request, Shortest
from jaxburr.study.estimators import MLE, Bayes, EmpiricalBayes, Estimator, FromPrior
from jaxburr.study.schemes import Complete, Scheme

# Where an answer is: which request of the group, and which element of it (None for a scalar).
Place = tuple[int, int | None]


class Drawn(Record):
    """A truth drawn from a prior."""

    prior: JointPrior
    fixed: dict[str, Array]
    family: type[Family] = static()


class Member(Record):
    """One estimator within its group."""

    loss: Loss
    interval: Array
    prediction: Array
    ks_critical: Array
    name: str = static()
    kind: str = static()
    event: tuple[int, int | None] = static()
    places: tuple[Place, ...] = static(default=())
    interval_places: tuple[Place, ...] = static(default=())


class Group(Record):
    """Estimators with one fit or posterior. `method` is None for maximum likelihood.

    `targets` are on the group's own family. `requests` holds what the members ask of each target,
    each question once, stacked by kind.
    """

    fixed: dict[str, Array]
    prior: JointPrior | None
    targets: tuple[Functional, ...]
    members: tuple[Member, ...]
    requests: tuple[Request, ...]
    family: type[Family] = static()
    method: type[Method] | None = static()
    tuning: Tuning | None = static()
    is_gamma: bool = static()

    @property
    def dim(self) -> int:
        return len(ranges_of(self.family)) - len(self.fixed)


class Plan(Record):
    """All of a study. Its leaves are the values that may change without a new compilation."""

    truth: Family | Drawn
    scheme: Scheme
    targets: tuple[Functional, ...]
    groups: tuple[Group, ...]
    target_names: tuple[str, ...] = static()

    @property
    def family(self) -> type[Family]:
        return self.truth.family if isinstance(self.truth, Drawn) else type(self.truth)


def make_plan(truth: Any, scheme: Any, targets: Any, estimators: Any, fixed: Any) -> Plan:
    truth = _truth(truth)
    family = truth.family if isinstance(truth, Drawn) else type(truth)
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must be such as jb.schemes.Type2(n=50, r=40), got {scheme!r}")
    for label, named in (("targets", targets), ("estimators", estimators)):
        if not (isinstance(named, Mapping) and named and all(isinstance(k, str) for k in named)):
            raise DataError(f"{label} must be a dict from names, with one entry or more")
    example = _example(scheme, family)

    groups: dict[Any, Group] = {}
    for name, estimator in estimators.items():
        try:
            group = _group(estimator, family, fixed, example)
            key = value_key(group) if not is_traced(group) else _identity(estimator, group)
            if key not in groups:
                groups[key] = replace(
                    group, targets=tuple(_targets(targets, group.family).values())
                )
            members = (*groups[key].members, _member(name, estimator, scheme, example))
        except DataError as error:
            raise DataError(f"estimator {name!r}: {error}") from None
        groups[key] = replace(groups[key], members=members)
    named = _targets(targets, family)
    pooled = tuple(map(_pool_requests, groups.values()))
    return Plan(truth, scheme, tuple(named.values()), pooled, tuple(named))


def _truth(truth: Any) -> Family | Drawn:
    if isinstance(truth, FromPrior):
        family = check_family(truth.family)
        fixed = check_fixed(family, truth.fixed)
        drawn = Drawn(bind_prior(truth.prior, family, fixed), fixed, family)
        jax.eval_shape(lambda: drawn.prior.draw(jax.random.key(0), family, fixed))
        return drawn
    if not isinstance(truth, Family) or field_shape(truth):
        raise DataError(f"truth must be one distribution or jb.FromPrior(...), got {truth!r}")
    return truth


def _example(scheme: Scheme, family: type[Family]) -> Data:
    """Data with the scheme's structure, whose weights are known only if they are constants."""
    found: list[Data] = []

    def draw(scheme: Scheme) -> None:
        dist = unchecked(family, **dict.fromkeys(ranges_of(family), 1.0))
        data = scheme.sample(jax.random.key(0), dist)
        # Made-up weights that differ from each other stand for those that vary.
        counter = iter(range(2, 100))
        stand_in = lambda x: np.full(x.shape, float(next(counter))) if is_traced(x) else x
        found.append(jax.tree.map(stand_in, data))

    jax.eval_shape(draw, scheme)
    return found[0]


def _targets(targets: Mapping[str, Any], family: type[Family]) -> dict[str, Functional]:
    """Scalar functionals; an array of times becomes name[0], name[1] and so on."""
    result = {}
    for name, phi in targets.items():
        functional = as_functional(phi, family)
        shape = functional.shape()
        for i in range(int(np.prod(shape))):
            label = f"{name}[{i}]" if shape else name
            if label in result:
                raise DataError(f"two targets are named {label!r}")
            result[label] = functional.element(i, shape)
    return result


def _group(estimator: Any, family: type[Family], fixed: Any, example: Data) -> Group:
    if not isinstance(estimator, MLE | Bayes):
        raise DataError(
            f"expected jb.MLE(), jb.Bayes(...) or jb.EmpiricalBayes(...): {estimator!r}"
        )
    family = check_family(estimator.family or family)
    fixed = check_fixed(family, fixed if estimator.fixed is None else estimator.fixed)
    if isinstance(estimator, MLE):
        return Group(fixed, None, (), (), (), family, None, None, False)
    given = priors.default(family, example, fixed) if estimator.prior is None else estimator.prior
    prior = bind_prior(given, family, fixed)
    problem = Problem(terms_of(example), fixed, family, prior)
    tuning, is_gamma = None, False
    if isinstance(estimator, EmpiricalBayes):
        tuning = plan_tuning(prior, estimator.marginal, estimator.hold)
        is_gamma = pick_method("auto", problem) is Conjugate
    method = pick_method(estimator.method, problem)
    own_prior = None if estimator.prior is None else prior
    return Group(fixed, own_prior, (), (), (), family, method, tuning, is_gamma)


def _identity(estimator: Estimator, group: Group) -> Any:
    """A grouping key for traced values, which are equal only if they are one object."""
    leaves, structure = jax.tree.flatten(group)
    return structure, id(getattr(estimator, "prior", None)), tuple(map(id, leaves))


def _member(name: str, estimator: MLE | Bayes, scheme: Scheme, example: Data) -> Member:
    def level(value: Array, label: str) -> Array:
        if np.ndim(value):
            raise DataError(f"{label} must be one number: add an estimator for each")
        return None if value is None else checked(value, Constraint(0.0, 1.0), label)

    loss = as_loss(estimator.loss)
    if field_shape(loss):
        raise DataError("the loss has an array parameter: add an estimator for each value")
    kinds = ("wald", "profile") if isinstance(estimator, MLE) else ("equal_tailed", "hpd")
    kind = choose(estimator.kind or kinds[0], kinds, "kind")
    critical, prediction, event = None, None, (1, None)
    if estimator.ks is not None:
        if not isinstance(scheme, Complete):
            raise DataError("the table-based Kolmogorov-Smirnov test needs schemes.Complete")
        from scipy.stats import kstwo

        critical = float(kstwo.isf(level(estimator.ks, "ks"), scheme.n))
    if isinstance(estimator, Bayes) and estimator.prediction is not None:
        prediction = level(estimator.prediction, "prediction")
        event = (estimator.steps, estimator.new_units)  # type: ignore[assignment]
        _check_event(scheme, example, *event)
    return Member(
        loss, level(estimator.interval, "interval"), prediction, critical, name, kind, event
    )


def _check_event(scheme: Any, example: Data, steps: int, new_units: int | None) -> None:
    """Refuse a prediction that no sample of the scheme allows."""
    running = MAX_STEPS
    if hasattr(scheme, "unobserved"):
        running = scheme.removed[-1]
    elif example.scheme in ("complete", "type2"):
        running = scheme.n - getattr(scheme, "r", scheme.n)
    if not example.is_records:
        example = type2([1.0], 1 + min(running, MAX_STEPS))
    future_event(example, steps, new_units)


def _pool_requests(group: Group) -> Group:
    if group.method is None:
        return group
    stacks: dict[Any, dict[Any, Request]] = {}

    def place(request: Request) -> tuple[int, int]:
        kind = jax.tree.structure(request) if ranges_of(request) else value_key(request)
        stack = stacks.setdefault(kind, {})
        stack.setdefault(value_key(request), request)
        return list(stacks).index(kind), list(stack).index(value_key(request))

    def interval_requests(member: Member) -> list[Request]:
        if member.interval is None:
            return []
        if member.kind == "hpd":
            return [Shortest(member.interval)]
        return [Fractile((1 - member.interval) / 2), Fractile((1 + member.interval) / 2)]

    places = [
        (list(map(place, member.loss.requests())), list(map(place, interval_requests(member))))
        for member in group.members
    ]
    lists = [list(stack.values()) for stack in stacks.values()]

    def final(found: list[tuple[int, int]]) -> tuple[Place, ...]:
        return tuple((i, j if len(lists[i]) > 1 else None) for i, j in found)

    def stacked(*values: Array) -> Array:
        return jnp.stack(values) if is_traced(values) else np.array(values)

    members = tuple(
        replace(member, places=final(own), interval_places=final(ends))
        for member, (own, ends) in zip(group.members, places, strict=True)
    )
    requests = tuple(jax.tree.map(stacked, *rs) if len(rs) > 1 else rs[0] for rs in lists)
    return replace(group, members=members, requests=requests)
