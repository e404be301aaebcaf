"""What a study needs of an estimator.

A `Procedure` is what the user writes. It names a `Group`, the fit that it shares with estimators
like it, and its own `Member` of that group. For each sample, the group begins a `Fitting`.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import jax.numpy as jnp
import numpy as np

from jaxburr.classical.effort import FAST, FINE, STANDARD, Effort
from jaxburr.classical.quick import Searches, known_starts
from jaxburr.classical.results import choose
from jaxburr.classical.search import search_span, search_work
from jaxburr.compiling.fields import Constraint
from jaxburr.compiling.record import Record, checked, ranges_of, replace, static
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model.base import Model
from jaxburr.model.covariates.binding import ModelLike
from jaxburr.model.covariates.frame import Frame
from jaxburr.model.data import Data, terms_of
from jaxburr.model.functionals import Functional, field_shape
from jaxburr.model.joint_prior import JointPrior
from jaxburr.model.likelihood import Terms
from jaxburr.model.losses import Loss, as_loss
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.numerics.arrays import first_failure, nan_unless
from jaxburr.numerics.relay import Finish
from jaxburr.study.schemes.base import Simulator
from jaxburr.study.schemes.layout import Layout, Reading
from jaxburr.study.truth import Drawn

# Passes over the data in one quick search.
QUICK_PASSES = 4

# One target, as a functional of any model.
Reader = Callable[[type[Model]], Functional]


class Setting(NamedTuple):
    """What an estimator is to work on. `model` and `fixed` are its own."""

    truth: Model | Drawn
    layout: Layout
    model: type[Model]
    fixed: dict[str, Real]

    def reading(self) -> Reading | None:
        return self.layout.reading(self.model, self.fixed)

    def problem(self) -> Problem:
        """That of the layout's example."""
        group = Group(self.fixed, self.model, reading=self.reading())
        return group.problem(self.layout.example_terms())


class Outcome(NamedTuple):
    """Values that succeed or fail together. `doubt` says whether to try again, as in `Answer`."""

    values: dict[str, Real]
    status: Integer
    doubt: Real


class Member(Record):
    """One estimator within its group. `ks_critical` is the distance at which its test rejects."""

    loss: Loss
    interval: Real | None
    ks_critical: Real | None
    name: str = static()
    kind: str = static()

    def bounds_targets(self) -> bool:
        """Whether it gives an interval for each target."""
        return self.interval is not None

    def has_intervals(self) -> bool:
        return self.bounds_targets()


class Fitting(Protocol):
    """The fit of one sample at one effort, while a replication is traced."""

    problem: Problem

    def searches(self) -> tuple[Problem, list[Searches]] | None:
        """What a quick pass should maximise for it, and in whose coordinates."""

    def finish(self, finishes: Sequence[Finish] | None) -> None:
        """Complete the fit, from the ends of those searches if they were made."""

    def estimate(self, member: Any, phi: Functional) -> Answer: ...

    def interval(self, member: Any, phi: Functional) -> list[Answer]: ...

    def extras(self, member: Any, key: Array) -> dict[tuple[str, str], Outcome]:
        """Further outcomes by (what, name). `key` is for drawing the sample's future."""


@runtime_checkable
class Resampling(Protocol):
    """A `Fitting` that draws samples of its own, once it is finished."""

    def resample(self, scheme: Simulator, key: Array) -> None:
        """`key` is that of `extras`, so it must fold a stream of its own into it."""


class Group(Record):
    """Estimators with one fit. `targets` are on the group's own model.

    Groups of one `cohort` have the same model and fixed values, and may share their searches.
    """

    fixed: dict[str, Real]
    model: type[Model] = static()
    targets: tuple[Functional, ...] = dataclasses.field(default=(), kw_only=True)
    members: tuple[Member, ...] = dataclasses.field(default=(), kw_only=True)
    cohort: int = static(default=0, kw_only=True)
    reading: Reading | None = dataclasses.field(default=None, kw_only=True)

    # Whether its structure is the same for samples of any size, so that padding saves compiling.
    hides_size: ClassVar[bool] = True

    @property
    def dim(self) -> int:
        return len(ranges_of(self.model)) - len(self.fixed)

    @property
    def frame(self) -> Frame | None:
        return None if self.reading is None else self.reading.frame

    def problem(self, sample: Terms) -> Problem:
        """The likelihood of its model."""
        terms = sample if self.reading is None else self.reading.terms(sample)
        return Problem(terms, self.fixed, self.model, frame=self.frame)

    def sized(self, terms: Terms) -> Problem:
        """A problem that serves to estimate work and memory."""
        return Problem(terms, self.fixed, self.model, frame=self.frame)

    def completed(self, readers: Sequence[Reader], **fields: object) -> Self:
        """With its targets, members and cohort. `readers` give the targets on other models."""
        return replace(self, **fields)

    def begin(self, data: Data, truth: Model, effort: Effort) -> Fitting:
        raise NotImplementedError

    def ladder(self) -> list[Effort]:
        """The efforts that its replications pass through, while doubt remains."""
        # One start is not enough for a larger model whose maxima are unknown.
        has_quick_pass = known_starts(self.model, self.frame) or self.dim <= 2
        return [*[Effort(FAST)] * bool(has_quick_pass), Effort(STANDARD), Effort(FINE)]

    def work(self, terms: Terms, level: int) -> float:
        """Evaluations of the family for one sample of this size."""
        if level == FAST and known_starts(self.model, self.frame) <= 1:
            return QUICK_PASSES * terms.rows()
        return search_work(self.sized(terms))

    def span(self, terms: Terms, level: int) -> int:
        """The size of its largest array for one such sample."""
        if level == FAST and known_starts(self.model, self.frame) <= 1:
            return terms.rows()
        return search_span(self.sized(terms))

    def nodes(self, level: int) -> int:
        """At how many points an answer evaluates its functional."""
        return 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Procedure:
    """Options that every estimator has.

    `family`, which may be a model, and `fixed` default to the truth's and to the study's `fixed`.
    `interval`, a level such as 0.9, adds an interval of that `kind` for each target. `ks`, a level
    such as 0.05, adds the table-based Kolmogorov-Smirnov test of the fitted distribution, on
    complete samples.
    """

    family: ModelLike | None = None
    fixed: Mapping[str, Real] | None = None
    interval: Real | None = None
    kind: str | None = None
    ks: float | None = None

    # Its kinds of interval; the first is the default.
    interval_kinds: ClassVar[tuple[str, ...]]

    def group(self, setting: Setting) -> Group:
        """The fit that it needs. Equal groups are merged."""
        raise NotImplementedError

    def member(self, name: str, setting: Setting) -> Member:
        loss = as_loss(getattr(self, "loss", None))
        if field_shape(loss):
            raise DataError("the loss has an array parameter: add an estimator for each value")
        kind = choose(self.kind or self.interval_kinds[0], self.interval_kinds, "kind")
        critical = None
        if self.ks is not None:
            example = setting.layout.example
            if example.scheme != "complete" or np.max(terms_of(example).points.hazard) > 1:
                raise DataError("the table-based Kolmogorov-Smirnov test needs schemes.Complete")
            from scipy.stats import kstwo  # slow to import

            critical = float(kstwo.isf(check_level(self.ks, "ks"), example.n_units))
        return Member(loss, check_level(self.interval, "interval"), critical, name, kind)

    def stored_options(
        self, group: Any, member: Any, describe: Callable[[JointPrior], object]
    ) -> dict[str, object]:
        """Its "type", and the options of its own that a stored study records."""
        raise NotImplementedError


def check_level(value: Real | None, label: str) -> Real | None:
    if value is not None and np.ndim(value):
        raise DataError(f"{label} must be one number: add an estimator for each")
    return None if value is None else checked(value, Constraint(0.0, 1.0), label)


def outcome(values: dict[str, Real], *answers: Answer) -> Outcome:
    """Values that rest on these answers."""
    status = first_failure(*(answer.status for answer in answers))
    doubt = functools.reduce(jnp.maximum, [answer.doubt for answer in answers])
    return Outcome({name: nan_unless(status == 0, x) for name, x in values.items()}, status, doubt)


def covering(
    ends: Sequence[Answer], truth: Real, scale: Callable[[Real], Real] = lambda x: x
) -> Outcome:
    lower, upper = ends
    covered = (lower.value <= truth) & (truth <= upper.value)
    values = {"lower": scale(lower.value), "upper": scale(upper.value), "covered": covered * 1.0}
    return outcome(values, lower, upper)
