"""Maximum likelihood and maximum product of spacings in a study."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jaxburr.classical import confidence, existence, quick
from jaxburr.classical.bootstrap import intervals as bootstraps
from jaxburr.classical.bootstrap.refits import Parent
from jaxburr.classical.criteria import Criterion, Spacings
from jaxburr.classical.effort import Effort
from jaxburr.classical.estimates import plug_in
from jaxburr.classical.fit import INTERVAL_KINDS
from jaxburr.classical.quick import Searches
from jaxburr.compiling.record import fields_of, replace
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError, Status
from jaxburr.model.base import Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.functionals import Functional
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import Terms
from jaxburr.model.losses import LossLike
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Shortest
from jaxburr.numerics.arrays import nan_unless
from jaxburr.numerics.relay import Finish
from jaxburr.study.estimators.base import (
    Fitting,
    Group,
    Member,
    Outcome,
    Procedure,
    Reader,
    Setting,
)
from jaxburr.study.estimators.bootstrap import AT_ONCE, Bootstrapped, Refits
from jaxburr.study.schemes.base import Simulator

# The rows of a typical sample, for sizing a block of replications that each hold many.
_USUAL_ROWS = 32


@dataclasses.dataclass(frozen=True)
class _Maximiser(Procedure):
    loss: LossLike = dataclasses.field(default=None, kw_only=True)
    bootstrap: int | None = dataclasses.field(default=None, kw_only=True)

    interval_kinds = INTERVAL_KINDS
    # What it maximises, and its type in a stored study.
    _criterion: ClassVar[Criterion]
    _type: ClassVar[str]

    def group(self, setting: Setting) -> Group:
        self._criterion.check(setting.layout.example)
        if (reading := setting.reading()) is not None:
            self._criterion.check_model(setting.problem())
        return Likelihoods(setting.fixed, setting.model, self._criterion, reading=reading)

    def member(self, name: str, setting: Setting) -> Member:
        member = super().member(name, setting)
        if member.kind in bootstraps.KINDS and member.interval is not None:
            count = bootstraps.sample_count(self.bootstrap, member.interval)
            return Bootstrapped(**fields_of(member), samples=count)
        if self.bootstrap is not None:
            raise DataError("bootstrap needs an interval, of kind 'bootstrap' or 'bootstrap_t'")
        return member

    def stored_options(
        self, group: Any, member: Any, describe: Callable[[JointPrior], object]
    ) -> dict[str, object]:
        samples = {"bootstrap": member.samples} if isinstance(member, Bootstrapped) else {}
        return {"type": self._type, **samples}


@dataclasses.dataclass(frozen=True)
class MLE(_Maximiser):
    """Maximum likelihood. Its risk is taken under `loss`.

    `kind` is "wald", "profile", "bootstrap" or "bootstrap_t". The last two draw `bootstrap`
    samples (999 by default) from each fit, under the study's scheme.
    """

    _criterion, _type = Criterion(), "MLE"


@dataclasses.dataclass(frozen=True)
class MPS(_Maximiser):
    """Maximum product of spacings, with the options of `MLE`."""

    _criterion, _type = Spacings(), "MPS"


class Likelihoods(Group):
    criterion: Criterion = dataclasses.field(default_factory=Criterion)

    def completed(self, readers: Sequence[Reader], **fields: object) -> Self:
        group = super().completed(readers, **fields)
        # A cohort shares one likelihood, and other terms must stay out of its searches.
        return group if self.criterion == Criterion() else replace(group, cohort=-1 - group.cohort)

    def begin(self, data: Data, truth: Model, effort: Effort) -> Fitting:
        return _Fitting(self, data, effort)

    def bootstrapped(self) -> list[Bootstrapped]:
        return [member for member in self.members if isinstance(member, Bootstrapped)]

    def work(self, terms: Terms, level: int) -> float:
        profiles = sum(m.has_intervals() and m.kind == "profile" for m in self.members)
        passes = profiles * len(self.targets) * confidence.PROFILE_PASSES
        refits = self._samples() * bootstraps.refit_work(self.sized(terms))
        return super().work(terms, level) + passes * terms.rows() + refits

    def span(self, terms: Terms, level: int) -> int:
        at_once = max(min(self._samples(), AT_ONCE), 1)
        return max(at_once * super().span(terms, level), self._samples() * len(self.targets))

    def nodes(self, level: int) -> int:
        return max(min(self._samples(), AT_ONCE) * _USUAL_ROWS, 1)

    def _samples(self) -> int:
        return max((member.samples for member in self.bootstrapped()), default=0)


class _Fitting:
    def __init__(self, group: Likelihoods, data: Data, effort: Effort) -> None:
        observed = group.problem(terms_of(data))
        self.problem = replace(observed, terms=group.criterion.terms(observed.terms))
        self._group, self._level = group, effort.level

    def searches(self) -> tuple[Problem, list[Searches]]:
        needs_curvature = any(member.has_intervals() for member in self._group.members)
        tolerance = quick.CURVATURE_TOLERANCE if needs_curvature else quick.POINT_TOLERANCE
        return self.problem, [Searches((), max(tolerance, self._group.criterion.finest))]

    def finish(self, finishes: Sequence[Finish] | None) -> None:
        problem = self.problem
        if finishes is None:
            found = existence.followed(existence.find_maximum(problem, self._level), problem)
        else:
            found = existence.quick_maximum(problem, quick.only(finishes[0]).optimum)
        self._optimum = replace(found.optimum, status=found.status)
        free = problem.parameters(found.optimum.x)
        self._dist = problem.dist_at(tuple(nan_unless(found.status == 0, x) for x in free))

    def resample(self, scheme: Simulator, key: Array) -> None:
        if members := self._group.bootstrapped():
            parent = Parent(self.problem, self._optimum, self._group.criterion)
            self._refits = Refits(parent, scheme, key, members, self._group.targets, self._level)

    def estimate(self, member: Member, phi: Functional) -> Answer:
        return _searched(*plug_in(self._dist, self._optimum.status, phi))

    def interval(self, member: Member, phi: Functional) -> list[Answer]:
        if isinstance(member, Bootstrapped):
            return self._refits.interval(member, phi)
        assert member.interval is not None
        level = Shortest(member.interval)
        ends, status = confidence.limits(self.problem, self._optimum, phi, level, kind=member.kind)
        return [_searched(end, status) for end in ends]

    def extras(self, member: Member, key: Array) -> dict[tuple[str, str], Outcome]:
        return {}


def _searched(value: Real, status: Integer) -> Answer:
    return Answer(value, 0.0, status, jnp.where(status == Status.NOT_CONVERGED.value, np.inf, 0.0))
