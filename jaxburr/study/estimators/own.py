"""An estimator that a user writes as a function."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxburr.classical.delegation import delegating
from jaxburr.classical.effort import FAST, Effort
from jaxburr.classical.results import Estimate, Interval
from jaxburr.compiling.record import fields_of, replace, static, unchecked
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError, Status
from jaxburr.model.base import Model, check_parameter_names
from jaxburr.model.data import Data, terms_of
from jaxburr.model.functionals import Formula, Functional, Parameter
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import Terms
from jaxburr.model.losses import LossLike
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.numerics.arrays import first_failure, flag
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
from jaxburr.study.estimators.delegated import Fits, Noting, SampleTerms, twins
from jaxburr.study.outlines.calls import Call, Recorder
from jaxburr.study.outlines.outline import Outlines, outline
from jaxburr.study.outlines.replay import Known, replay
from jaxburr.study.schemes.layout import Layout, with_modes_alone

# Operations on single numbers that cost as much as one evaluation of a family.
_OPERATIONS = 50
_INTERVAL = "return (estimate, interval), where interval is fit.interval(...) or (lower, upper)"


@dataclasses.dataclass(frozen=True)
class Estimator(Procedure):
    """`fn(data, target)`, written with jax.numpy. Its risk is taken under `loss`.

    It returns a number or an `Estimate`; or a pair of that and an `Interval` or (lower, upper). It
    may call `mle` and `posterior`, and give them `target`; `target(dist)` is the target's value.
    `family` is the family of such a `dist`, where that is not the truth's.

    >>> Estimator(lambda data, target: mle(Weibull, data).estimate(target))
    """

    fn: Callable[[Data, Any], object]
    loss: LossLike = None

    interval_kinds = ("own",)

    def __post_init__(self) -> None:
        if isinstance(self.fn, type) or not callable(self.fn):
            raise DataError(f"Estimator needs a function of (data, target), got {self.fn!r}")
        if self.interval is not None or self.kind is not None:
            raise DataError(f"an Estimator makes its own interval: let its function {_INTERVAL}")
        if self.fixed is not None:
            raise DataError(
                "an Estimator's function gives `fixed` to jb.mle or jb.posterior itself"
            )
        if self.ks is not None:
            raise DataError("an Estimator gives no fitted distribution for `ks` to test")

    def group(self, setting: Setting) -> Group:
        return _Functions({}, setting.model, setting.layout)

    def member(self, name: str, setting: Setting) -> Member:
        return _Function(**fields_of(super().member(name, setting)), fn=self.fn)

    def stored_options(
        self, group: Any, member: Any, describe: Callable[[JointPrior], object]
    ) -> dict[str, object]:
        name = getattr(self.fn, "__name__", type(self.fn).__name__)
        parts = range(member.first, member.first + len(group.targets))
        return {"type": "custom", "name": name, "traced": group.outlines.fingerprint(parts)}


class _Function(Member):
    """Once it is traced, its outlines stand for `fn`: one for each target, from the `first`."""

    fn: Callable[[Data, Any], object] | None = static()
    first: int = static(default=0)
    has_limits: bool = static(default=False)

    def bounds_targets(self) -> bool:
        return self.has_limits


class _Functions(Group):
    """All of a study's functions for one family, so that equal fits among them are made once."""

    layout: Layout | None = static()
    outlines: Any = None

    hides_size = False

    @property
    def dim(self) -> int:
        return 1  # to which `Fits` scales its doubts

    def completed(self, readers: Sequence[Reader], **fields: Any) -> Self:
        assert self.layout is not None
        traces: list[core.ClosedJaxpr] = []
        members = []
        for member in fields["members"]:
            targets = (
                _callable(phi, self.model, reader, self.layout.is_plain)
                for phi, reader in zip(fields["targets"], readers, strict=True)
            )
            try:
                own, limits = zip(
                    *(_trace(member.fn, self.layout, t) for t in targets), strict=True
                )
                if any(limits) != all(limits):
                    raise DataError("its function must give an interval for every target, or none")
            except DataError as error:
                raise DataError(f"estimator {member.name!r}: {error}") from error.__cause__
            members.append(replace(member, fn=None, first=len(traces), has_limits=limits[0]))
            traces += own
        fields["members"] = tuple(members)
        return replace(self, **fields, layout=None, outlines=Outlines.of(traces))

    def begin(self, data: Data, truth: Model, effort: Effort) -> Fitting:
        return _Fitting(self, data, Fits(self._calls(), truth, effort))

    def ladder(self) -> list[Effort]:
        ladders = (group.ladder() for group, *_ in twins(self._calls()).values())
        return sorted({rung for ladder in ladders for rung in ladder}) or [Effort(FAST)]

    def work(self, terms: Terms, level: int) -> float:
        own = sum(part.operations for part in self.outlines.parts) / _OPERATIONS
        return own + sum(n * group.work(rows, at) for group, rows, n, at in self._twins(level))

    def span(self, terms: Terms, level: int) -> int:
        return max([1, *(n * group.span(rows, at) for group, rows, n, at in self._twins(level))])

    def nodes(self, level: int) -> int:
        own = [part.largest for part in self.outlines.parts]
        return max(own + [n * group.nodes(at) for group, _, n, at in self._twins(level)])

    def _calls(self) -> list[Call]:
        return [call for part in self.outlines.parts for call in part.calls]

    def _twins(self, level: int) -> Iterator[tuple[Group, Terms, int, int]]:
        for group, rows, lanes in twins(self._calls()).values():
            yield group, rows, lanes, max(level, group.ladder()[0].level)


class _Fitting:
    def __init__(self, group: _Functions, data: Data, fits: Fits) -> None:
        self.problem, self._targets = Problem(terms_of(data), {}, group.model), group.targets
        self._invalid = flag(~terms_of(data).is_consistent(), Status.INVALID_INPUT)
        # The functions were traced on the scheme's own rows, without the study's padding.
        leaves = jax.tree.leaves(with_modes_alone(terms_of(data)))
        pairs = zip(leaves, group.outlines.parts[0].code.jaxpr.invars, strict=True)
        self._results = replay(group.outlines, [x[: var.aval.size] for x, var in pairs], fits)

    def searches(self) -> None:
        return None

    def finish(self, finishes: Sequence[Finish] | None) -> None:
        pass

    def estimate(self, member: _Function, phi: Functional) -> Answer:
        return self._answer(member, phi, 0)

    def interval(self, member: _Function, phi: Functional) -> list[Answer]:
        return [self._answer(member, phi, end) for end in (1, 2)]

    def extras(self, member: Member, key: Array) -> dict[tuple[str, str], Outcome]:
        return {}

    def _answer(self, member: _Function, phi: Functional, place: int) -> Answer:
        """A number fails with the fits on which it rests, unless the function saw to that."""
        index = next(i for i, target in enumerate(self._targets) if target is phi)
        results: list[Known] = self._results[member.first + index]
        value, own = results[2 * place : 2 * place + 2]
        calls = value.calls | own.calls
        required = results[6 if member.has_limits else 2 :]
        cause = first_failure(*(call.status for call in calls.values()), Status.UNDEFINED.value)
        status = first_failure(
            self._invalid,
            *(x.value for x in required if x.calls.keys() <= calls.keys()),
            own.value,
            jnp.where(jnp.isnan(value.value), cause, 0),
        )
        doubt = jnp.max(jnp.array([0.0, *(call.doubt for call in calls.values())]))
        return Answer(jnp.asarray(value.value), 0.0, status, doubt)


def _trace(
    fn: Callable[..., Any], layout: Layout, phi: Functional
) -> tuple[core.ClosedJaxpr, bool]:
    """Its results are each number with its status, and then the statuses that it requires."""
    counts = []

    def run(recorder: Recorder, sample: Terms) -> object:
        data = layout.data_of(SampleTerms(**fields_of(sample)))
        noting = Noting(recorder, terms_of(data), terms_of(layout.example))
        with delegating(noting):
            numbers = _numbers(fn(data, phi))
        counts.append(len(numbers))
        return numbers, noting.required

    return outline(run, (layout.example_terms(),), "its function"), counts[0] > 1


def _numbers(result: Any) -> list[tuple[Array, Integer]]:
    """The estimate, and any limits."""
    limits: list[tuple[Any, Integer]] = []
    if isinstance(result, tuple) and len(result) == 2:
        result, ends = result
        if isinstance(ends, Interval):
            limits = [(ends.lower, ends.status), (ends.upper, ends.status)]
        elif np.shape(ends) == (2,) if hasattr(ends, "shape") else _is_pair(ends):
            limits = [(end, 0) for end in ends]
        else:
            raise DataError(f"for an interval, its function must {_INTERVAL}")
    found: list[tuple[Array, Integer]] = []
    for x, status in [(result, 0), *limits]:
        x, status = (x.value, x.status) if isinstance(x, Estimate) else (x, status)
        if not isinstance(x, int | float | np.number | np.ndarray | jax.Array) or np.ndim(x):
            got = f"an array of shape {x.shape}" if hasattr(x, "shape") else type(x).__name__
            raise DataError(f"its function must give one number or Estimate, and not {got}")
        found.append((jnp.asarray(x, float), jnp.asarray(status, np.int32)))
    return found


def _is_pair(x: object) -> bool:
    return isinstance(x, tuple | list) and len(x) == 2


class _NamedTarget(Parameter):
    def __call__(self, dist: Model) -> Real:
        return self.value(dist)

    def value(self, dist: Model) -> Real:
        check_parameter_names([self.name], type(dist))
        return super().value(dist)


class _WrittenTarget(Formula):
    """It was traced on one family, and would misread the parameters of any other."""

    model: type[Model] = static(kw_only=True)

    def __call__(self, dist: Model) -> Real:
        return self.value(dist)

    def value(self, dist: Model) -> Real:
        return super().value(self._checked(dist))

    def log_size(self, dist: Model) -> Real:
        return super().log_size(self._checked(dist))

    def link(self, dist: Model) -> Real:
        return super().link(self._checked(dist))

    def _checked(self, dist: Model) -> Model:
        if type(dist) is not self.model:
            raise DataError(
                f"a target that is a function was read for {self.model.__name__}: to apply it to "
                f"another family, write jb.Estimator(fn, family={type(dist).__name__})"
            )
        return dist


class _ReadTarget(Functional):
    """Models read a row each in its own way, so it is read anew for any other than its own."""

    phi: Functional
    model: type[Model] = static()
    reader: Reader = static()

    def __call__(self, dist: Model) -> Real:
        return self.for_model(type(dist)).value(dist)

    def for_model(self, model: type[Model]) -> Functional:
        return self.phi if model is self.model else self.reader(model)

    def label(self) -> str:
        return self.phi.label()


def _callable(phi: Functional, model: type[Model], reader: Reader, is_plain: bool) -> Functional:
    if isinstance(phi, Parameter):
        return unchecked(_NamedTarget, **fields_of(phi))
    if isinstance(phi, Formula) and is_plain:
        return unchecked(_WrittenTarget, **fields_of(phi), model=model)
    return phi if callable(phi) else _ReadTarget(phi, model, reader)
