"""A study, checked and arranged for compiling: estimators that share a fit are grouped."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxburr.compiling.code import SCALAR
from jaxburr.compiling.record import Record, ranges_of, static, unchecked, value_key
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import ModelLike
from jaxburr.model.family import Family
from jaxburr.model.functionals import Functional, FunctionalLike, as_functional, field_shape
from jaxburr.model.joint_prior import PriorLike, bind_prior
from jaxburr.model.problem import check_fixed
from jaxburr.study.estimators.base import Group, Member, Procedure, Reader, Setting
from jaxburr.study.schemes.base import Scheme, Simulator
from jaxburr.study.schemes.by_row import ByRow, as_scheme, layout_of
from jaxburr.study.schemes.layout import Layout, bound_on, one_unit_each
from jaxburr.study.truth import Drawn

SchemeLike = Scheme | Mapping[Any, Scheme] | Iterable[tuple[Mapping[str, Any], Scheme]]


@dataclasses.dataclass(frozen=True)
class FromPrior:
    """A truth that each replication draws from `prior`, with the parameters in `fixed` as given.

    `family` may be a model, whose levels are then those of the scheme's rows.
    """

    family: ModelLike
    prior: PriorLike
    fixed: Mapping[str, Real] | None = None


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


class _Target(NamedTuple):
    phi: Functional
    reader: Reader


def make_plan(
    truth: Model | FromPrior,
    scheme: SchemeLike,
    targets: Mapping[str, FunctionalLike],
    estimators: Mapping[str, Procedure],
    fixed: Mapping[str, Real] | None,
) -> tuple[Plan, Layout]:
    source, layout = _truth(truth, scheme)
    family = layout.model
    for label, named in (("targets", targets), ("estimators", estimators)):
        if not (isinstance(named, Mapping) and named and all(isinstance(k, str) for k in named)):
            raise DataError(f"{label} must be a dict from names, with one entry or more")

    groups: dict[Hashable, tuple[Group, list[Member]]] = {}
    functionals: dict[type[Model], dict[str, _Target]] = {}
    for name, estimator in estimators.items():
        try:
            if not isinstance(estimator, Procedure):
                raise DataError(
                    "expected jb.MLE(), jb.Bayes(...) or jb.EmpiricalBayes(...), or "
                    f"jb.Estimator(function): {estimator!r}"
                )
            model = layout.bind(estimator.family or family)
            held = check_fixed(model, fixed if estimator.fixed is None else estimator.fixed)
            setting = Setting(source, layout, model, held)
            group = estimator.group(setting)
            if model not in functionals:
                functionals[model] = _targets(targets, model, source)
            member = estimator.member(name, setting)
        except DataError as error:
            raise DataError(f"estimator {name!r}: {error}") from None
        groups.setdefault(_key(estimator, group), (group, []))[1].append(member)

    cohorts = [value_key(Group(group.fixed, group.model)) for group, _ in groups.values()]
    own = functionals.get(family) or _targets(targets, family, source)
    readers = [target.reader for target in own.values()]
    completed = tuple(
        group.completed(
            readers,
            targets=tuple(target.phi for target in functionals[group.model].values()),
            members=tuple(members),
            cohort=cohorts.index(cohort),
        )
        for (group, members), cohort in zip(groups.values(), cohorts, strict=True)
    )
    phis = tuple(target.phi for target in own.values())
    return Plan(source, layout.simulator, phis, completed, tuple(own)), layout


def layout_for(model: ModelLike, scheme: Scheme) -> Layout:
    """For a truth with the parameters that this model has on the scheme's samples."""
    columns = scheme.columns() if isinstance(scheme, ByRow) else {}
    layout = layout_of(scheme, bound_on(model, one_unit_each(columns), bool(columns)))
    # A formula such as center(x) depends on how often each row comes in a sample.
    return layout if (family := layout.bind(model)) is layout.model else layout_of(scheme, family)


def _truth(truth: Model | FromPrior, given: SchemeLike) -> tuple[Model | Drawn, Layout]:
    if not isinstance(truth, FromPrior):
        if not isinstance(truth, Model) or field_shape(truth):
            raise DataError(
                "truth must be one distribution, one instance of a model, or jb.FromPrior(...), "
                f"got {truth!r}"
            )
        return truth, layout_of(as_scheme(given), type(truth))
    layout = layout_for(truth.family, as_scheme(given))
    family = layout.model
    fixed = check_fixed(family, truth.fixed)
    drawn = Drawn(bind_prior(truth.prior, family, fixed), fixed, family)
    jax.eval_shape(lambda: drawn.prior.draw(jax.random.key(0), family, fixed))
    return drawn, layout


def _element(phi: FunctionalLike, index: int, model: type[Model]) -> Functional:
    functional = as_functional(phi, model)
    return functional.element(index, functional.shape())


def _targets(
    targets: Mapping[str, FunctionalLike], family: type[Model], truth: Model | Drawn
) -> dict[str, _Target]:
    """Scalar functionals; an array of times becomes name[0], name[1] and so on."""
    result = {}
    for name, phi in targets.items():
        functional = as_functional(phi, family)
        if isinstance(truth, family):
            functional = functional.near(lambda: truth)
        shape = functional.shape()
        if not issubclass(family, Family):  # one that names no row is refused here
            example = unchecked(family, **dict.fromkeys(ranges_of(family), SCALAR))
            jax.eval_shape(lambda phi, dist: phi.value(dist), functional.element(0, shape), example)
        for i in range(int(np.prod(shape))):
            label = f"{name}[{i}]" if shape else name
            if label in result:
                raise DataError(f"two targets are named {label!r}")
            result[label] = _Target(
                functional.element(i, shape), functools.partial(_element, phi, i)
            )
    return result


def _key(estimator: Procedure, group: Group) -> Hashable:
    """Equal for equal groups. Traced values are equal only if they are one object."""
    if not is_traced(group):
        return value_key(group)
    leaves, structure = jax.tree.flatten(group)
    return structure, id(getattr(estimator, "prior", None)), tuple(map(id, leaves))
