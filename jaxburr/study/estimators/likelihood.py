"""Maximum likelihood in a study."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxburr.classical import confidence, existence, quick
from jaxburr.classical.effort import Effort
from jaxburr.classical.fit import plug_in
from jaxburr.classical.quick import Searches
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import Status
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
from jaxburr.study.estimators.base import Fitting, Group, Member, Outcome, Procedure


@dataclasses.dataclass(frozen=True)
class MLE(Procedure):
    """Maximum likelihood. Its risk is taken under `loss`; `kind` is "wald" or "profile"."""

    loss: LossLike = dataclasses.field(default=None, kw_only=True)

    interval_kinds = ("wald", "profile")

    def group(self, model: type[Model], fixed: dict[str, Real], example: Data) -> Group:
        return Likelihoods(fixed, model)

    def stored_options(
        self, group: Any, member: Any, describe: Callable[[JointPrior], object]
    ) -> dict[str, object]:
        return {"type": "MLE"}


class Likelihoods(Group):
    def begin(self, data: Data, truth: Model, effort: Effort) -> Fitting:
        return _Fitting(self, data, effort)

    def work(self, terms: Terms, level: int) -> float:
        profiles = sum(m.has_intervals() and m.kind == "profile" for m in self.members)
        passes = profiles * len(self.targets) * confidence.PROFILE_PASSES
        return super().work(terms, level) + passes * terms.rows()


class _Fitting:
    def __init__(self, group: Likelihoods, data: Data, effort: Effort) -> None:
        self.problem = Problem(terms_of(data), group.fixed, group.model)
        self._level = effort.level
        self._needs_curvature = any(member.has_intervals() for member in group.members)

    def searches(self) -> tuple[Problem, list[Searches]]:
        tolerance = quick.CURVATURE_TOLERANCE if self._needs_curvature else quick.POINT_TOLERANCE
        return self.problem, [Searches((), tolerance)]

    def finish(self, finishes: Sequence[Finish] | None) -> None:
        problem = self.problem
        if finishes is None:
            found = existence.followed(existence.find_maximum(problem, self._level), problem)
        else:
            found = existence.quick_maximum(problem, quick.only(finishes[0]).optimum)
        self._optimum = replace(found.optimum, status=found.status)
        free = problem.parameters(found.optimum.x)
        self._dist = problem.dist_at(tuple(nan_unless(found.status == 0, x) for x in free))

    def estimate(self, member: Member, phi: Functional) -> Answer:
        return _searched(*plug_in(self._dist, self._optimum.status, phi))

    def interval(self, member: Member, phi: Functional) -> list[Answer]:
        assert member.interval is not None
        level = Shortest(member.interval)
        ends, status = confidence.limits(self.problem, self._optimum, phi, level, kind=member.kind)
        return [_searched(end, status) for end in ends]

    def extras(self, member: Member, key: Array) -> dict[tuple[str, str], Outcome]:
        return {}


def _searched(value: Real, status: Integer) -> Answer:
    return Answer(value, 0.0, status, jnp.where(status == Status.NOT_CONVERGED.value, np.inf, 0.0))
