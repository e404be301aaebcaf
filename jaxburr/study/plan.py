"""A study, checked and arranged for compiling: estimators that share a fit are grouped."""

import dataclasses
from collections.abc import Hashable, Mapping

import jax
import numpy as np

from jaxburr.compiling.record import Record, static, value_key
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional, field_shape
from jaxburr.model.joint_prior import JointPrior, PriorLike, bind_prior
from jaxburr.model.problem import check_fixed, check_model
from jaxburr.study.estimators.base import Group, Member, Procedure
from jaxburr.study.schemes.base import Scheme, Simulator
from jaxburr.study.schemes.outlined import as_simulator


@dataclasses.dataclass(frozen=True)
class FromPrior:
    """A truth that each replication draws from `prior`, with the parameters in `fixed` as given."""

    family: type[Model]
    prior: PriorLike
    fixed: Mapping[str, Real] | None = None


class Drawn(Record):
    """A truth drawn from a prior."""

    prior: JointPrior
    fixed: dict[str, Real]
    family: type[Model] = static()


class Plan(Record):
    """All of a study. Its leaves are the values that may change without a new compilation."""

    truth: Model | Drawn
    scheme: Simulator
    targets: tuple[Functional, ...]
    groups: tuple[Group, ...]
    target_names: tuple[str, ...] = static()

    @property
    def family(self) -> type[Model]:
        return self.truth.family if isinstance(self.truth, Drawn) else type(self.truth)


def make_plan(
    truth: Model | FromPrior,
    scheme: Scheme,
    targets: Mapping[str, FunctionalLike],
    estimators: Mapping[str, Procedure],
    fixed: Mapping[str, Real] | None,
) -> Plan:
    source = _truth(truth)
    family = source.family if isinstance(source, Drawn) else type(source)
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must be such as jb.schemes.Type2(n=50, r=40), got {scheme!r}")
    for label, named in (("targets", targets), ("estimators", estimators)):
        if not (isinstance(named, Mapping) and named and all(isinstance(k, str) for k in named)):
            raise DataError(f"{label} must be a dict from names, with one entry or more")
    scheme = as_simulator(scheme, family)
    example = scheme.example()

    groups: dict[Hashable, tuple[Group, list[Member]]] = {}
    functionals: dict[type[Model], dict[str, Functional]] = {}
    for name, estimator in estimators.items():
        try:
            if not isinstance(estimator, Procedure):
                raise DataError(
                    "expected jb.MLE(), jb.Bayes(...) or jb.EmpiricalBayes(...), or "
                    f"jb.Estimator(function): {estimator!r}"
                )
            model = check_model(estimator.family or family)
            held = check_fixed(model, fixed if estimator.fixed is None else estimator.fixed)
            group = estimator.group(model, held, example)
            if model not in functionals:
                functionals[model] = _targets(targets, model, source)
            member = estimator.member(name, scheme)
        except DataError as error:
            raise DataError(f"estimator {name!r}: {error}") from None
        groups.setdefault(_key(estimator, group), (group, []))[1].append(member)

    cohorts = [value_key(Group(group.fixed, group.model)) for group, _ in groups.values()]
    completed = tuple(
        group.completed(
            targets=tuple(functionals[group.model].values()),
            members=tuple(members),
            cohort=cohorts.index(cohort),
        )
        for (group, members), cohort in zip(groups.values(), cohorts, strict=True)
    )
    own = functionals.get(family) or _targets(targets, family, source)
    return Plan(source, scheme, tuple(own.values()), completed, tuple(own))


def _truth(truth: Model | FromPrior) -> Model | Drawn:
    if isinstance(truth, FromPrior):
        family = check_model(truth.family)
        fixed = check_fixed(family, truth.fixed)
        drawn = Drawn(bind_prior(truth.prior, family, fixed), fixed, family)
        jax.eval_shape(lambda: drawn.prior.draw(jax.random.key(0), family, fixed))
        return drawn
    if not isinstance(truth, Model) or field_shape(truth):
        raise DataError(f"truth must be one distribution or jb.FromPrior(...), got {truth!r}")
    return truth


def _targets(
    targets: Mapping[str, FunctionalLike], family: type[Model], truth: Model | Drawn
) -> dict[str, Functional]:
    """Scalar functionals; an array of times becomes name[0], name[1] and so on."""
    result = {}
    for name, phi in targets.items():
        functional = as_functional(phi, family)
        if isinstance(truth, family):
            functional = functional.near(lambda: truth)
        shape = functional.shape()
        for i in range(int(np.prod(shape))):
            label = f"{name}[{i}]" if shape else name
            if label in result:
                raise DataError(f"two targets are named {label!r}")
            result[label] = functional.element(i, shape)
    return result


def _key(estimator: Procedure, group: Group) -> Hashable:
    """Equal for equal groups. Traced values are equal only if they are one object."""
    if not is_traced(group):
        return value_key(group)
    leaves, structure = jax.tree.flatten(group)
    return structure, id(getattr(estimator, "prior", None)), tuple(map(id, leaves))
