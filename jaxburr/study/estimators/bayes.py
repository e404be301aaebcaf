"""Bayes and empirical Bayes estimators in a study."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.bayes import kernels
from jaxburr.bayes.events import MAX_STEPS, draw_future, future_event
from jaxburr.bayes.marginal import Tuning, marginal_work, maximise_marginal, plan_tuning
from jaxburr.bayes.methods.choice import pick_method
from jaxburr.bayes.methods.model_grid import ModelGrid
from jaxburr.classical import quick
from jaxburr.classical.effort import FAST, Effort
from jaxburr.classical.quick import Searches
from jaxburr.compiling.record import fields_of, ranges_of, replace, static, value_key
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model import priors
from jaxburr.model.base import Model
from jaxburr.model.composite.functionals import Rows
from jaxburr.model.data import Data, terms_of, type2
from jaxburr.model.functionals import Functional, field_shape
from jaxburr.model.joint_prior import JointPrior, PriorLike, bind_prior
from jaxburr.model.likelihood import Terms
from jaxburr.model.losses import LossLike
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Forecast, Fractile, Request, Shortest
from jaxburr.numerics.arrays import first_failure
from jaxburr.numerics.relay import Finish
from jaxburr.study.estimators import base
from jaxburr.study.estimators.base import (
    Fitting,
    Group,
    Member,
    Outcome,
    Procedure,
    Reader,
    Setting,
)
from jaxburr.study.estimators.defaults import Defaults

# Where an answer is: which request of the group, and which element of it (None for a scalar).
Place = tuple[int, int | None]


@dataclasses.dataclass(frozen=True)
class Bayes(Procedure):
    """The Bayes estimate under `loss`; `kind` is "equal_tailed" or "hpd".

    `prediction`, a level, adds an interval for the observation that `steps` and `new_units`
    describe, as in `Posterior.predict`. Under a scheme by row, that is of new units at `row`.
    A `prior` of None is `priors.default` of each sample.
    """

    prior: PriorLike | None = None
    loss: LossLike = None
    method: str = "auto"
    _: dataclasses.KW_ONLY
    prediction: Real | None = None
    steps: int = 1
    new_units: int | None = None
    row: Mapping[str, Any] | None = None

    interval_kinds = ("equal_tailed", "hpd")

    def group(self, setting: Setting) -> "Posteriors":
        return self._posteriors(setting)[0]

    def _posteriors(self, setting: Setting) -> tuple["Posteriors", Problem]:
        """With the problem of an example."""
        _, layout, model, fixed = setting
        reading = setting.reading()
        prior = None if self.prior is None else bind_prior(self.prior, model, fixed)
        defaults = Defaults.of(setting) if prior is None and reading and reading.encoded else None
        problem = _with_prior(setting.problem(), prior, defaults, layout.example)
        method = pick_method(self.method, problem)
        if self.method == "auto" and method is ModelGrid:
            # The grid takes a second a replication, for digits that the study's own error hides.
            method = pick_method("importance", problem)
        return Posteriors(fixed, model, prior, method, defaults=defaults, reading=reading), problem

    def member(self, name: str, setting: Setting) -> Member:
        shared, level = fields_of(super().member(name, setting)), self.prediction
        if level is None:
            if self.row is not None:
                raise DataError(
                    "row is that of a prediction: give its level too, as prediction=0.9"
                )
            return _Asker(**shared)
        level, layout = base.check_level(level, "prediction"), setting.layout
        example, new_units, rows = layout.example, self.new_units, None
        if layout.columns is not None or self.row is not None:
            new_units = 1 if new_units is None else new_units
            rows = self._rows(setting.model), self._rows(layout.model)
        # Refuse a prediction that no sample of the scheme allows.
        if not example.is_records:
            example = type2([1.0], 1 + int(min(layout.most_running, MAX_STEPS)))
        future_event(example, self.steps, new_units)
        return _Asker(**shared, prediction=level, event=(self.steps, new_units), rows=rows)

    def _rows(self, model: type[Model]) -> Rows:
        row = self.row or {}
        for name in model.column_names(list(row)):
            if name not in row:
                raise DataError(f"say where the new unit is to run, as in row={{{name!r}: ...}}")
        rows = Rows.of(model, row)
        if rows.shape:
            raise DataError("row must have one value of each column: add an estimator for each")
        return rows

    def stored_options(
        self, group: Any, member: Any, describe: Callable[[JointPrior], object]
    ) -> dict[str, object]:
        prior = "default" if group.prior is None else describe(group.prior)
        found = {"type": "Bayes", "prior": prior, "method": self.method}
        if member.prediction is not None:
            found |= {
                "prediction": member.prediction,
                "steps": self.steps,
                "new_units": self.new_units,
            }
            if self.row is not None:
                found["row"] = {name: np.asarray(x).item() for name, x in self.row.items()}
        return found


@dataclasses.dataclass(frozen=True)
class EmpiricalBayes(Bayes):
    """`Bayes`, with hyperparameters estimated from each sample as by `empirical_bayes`."""

    _: dataclasses.KW_ONLY
    marginal: str = "joint"
    hold: str | Sequence[str] = ()

    def group(self, setting: Setting) -> "Posteriors":
        group, problem = self._posteriors(setting)
        assert problem.prior is not None
        tuning = plan_tuning(problem.prior, self.marginal, self.hold)
        return replace(group, tuning=tuning, is_gamma=pick_method("auto", problem).is_gamma)

    def stored_options(
        self, group: Any, member: Any, describe: Callable[[JointPrior], object]
    ) -> dict[str, object]:
        hold = [self.hold] if isinstance(self.hold, str) else sorted(self.hold)
        own = {"type": "EmpiricalBayes", "marginal": self.marginal, "hold": hold}
        return super().stored_options(group, member, describe) | own


def _with_prior(
    problem: Problem, prior: JointPrior | None, defaults: Defaults | None, data: Data
) -> Problem:
    if defaults is not None:
        prior = defaults.for_sample(data)
    elif prior is None:
        model, fixed = problem.model, problem.fixed
        prior = bind_prior(priors.default(model, data, fixed), model, fixed)
    return replace(problem, prior=prior)


class _Asker(Member):
    """`places` and `interval_places` say where its answers are among the group's.

    `rows` is where it predicts, as its own model reads that and as the truth does.
    """

    prediction: Real | None = None
    event: tuple[int, int | None] = static(default=(1, None))
    rows: tuple[Rows, Rows] | None = None
    places: tuple[Place, ...] = static(default=())
    interval_places: tuple[Place, ...] = static(default=())

    def has_intervals(self) -> bool:
        return self.interval is not None or self.prediction is not None

    def interval_requests(self) -> list[Request]:
        if self.interval is None:
            return []
        if self.kind == "hpd":
            return [Shortest(self.interval)]
        return [Fractile((1 - self.interval) / 2), Fractile((1 + self.interval) / 2)]


class Posteriors(Group):
    """`requests` holds what the members ask of each target: each question once, stacked by kind."""

    prior: JointPrior | None
    method: type[kernels.State] = static()
    requests: tuple[Request, ...] = ()
    tuning: Tuning | None = static(default=None)
    is_gamma: bool = static(default=False)
    defaults: Defaults | None = None

    def completed(self, readers: Sequence[Reader], **fields: Any) -> Self:
        stacks: dict[Hashable, dict[Hashable, Request]] = {}

        def place(request: Request) -> tuple[int, int]:
            kind = jax.tree.structure(request) if ranges_of(request) else value_key(request)
            stack = stacks.setdefault(kind, {})
            stack.setdefault(value_key(request), request)
            return list(stacks).index(kind), list(stack).index(value_key(request))

        places = [
            (list(map(place, member.loss.requests())), list(map(place, member.interval_requests())))
            for member in fields["members"]
        ]
        lists = [list(stack.values()) for stack in stacks.values()]

        def final(found: list[tuple[int, int]]) -> tuple[Place, ...]:
            return tuple((i, j if len(lists[i]) > 1 else None) for i, j in found)

        def stacked(*values: Real) -> Array:
            return jnp.stack(values) if is_traced(values) else np.array(values)

        fields["members"] = tuple(
            replace(member, places=final(own), interval_places=final(ends))
            for member, (own, ends) in zip(fields["members"], places, strict=True)
        )
        requests = tuple(jax.tree.map(stacked, *rs) if len(rs) > 1 else rs[0] for rs in lists)
        return replace(self, **fields, requests=requests)

    def begin(self, data: Data, truth: Model, effort: Effort) -> Fitting:
        return _Fitting(self, data, truth, effort)

    def ladder(self) -> list[Effort]:
        is_quick = super().ladder()[0].level == FAST
        is_quick &= self.method.has_fast_pass(self.dim, [*self.requests, *self._forecasts()])
        return [*[Effort(FAST)] * is_quick, *self.method.ladder(self.dim)]

    def work(self, terms: Terms, level: int) -> float:
        problem = self.sized(terms)
        asked = [r for r in self.requests for _ in self.targets] + self._forecasts()
        passes = sum(r.passes * np.prod(field_shape(r)) for r in asked)
        searches = 1 + len(asked) * self.method.is_approximation
        work = searches * super().work(terms, level) + self.method.work(problem, level)
        work += passes * self.nodes(level) * max((phi.cost() for phi in self.targets), default=1)
        return work + (
            0 if self.tuning is None else marginal_work(problem, self.tuning, self.is_gamma)
        )

    def span(self, terms: Terms, level: int) -> int:
        return max(super().span(terms, level), self.method.span(self.sized(terms), level))

    def nodes(self, level: int) -> int:
        return self.method.nodes(self.dim, level)

    def sized(self, terms: Terms) -> Problem:
        return replace(super().sized(terms), prior=self.prior)

    def _forecasts(self) -> list[Request]:
        return [Forecast(0.5) for m in self.members if getattr(m, "prediction", None) is not None]


class _Fitting:
    """The posterior of one sample. Each question is put to it once."""

    def __init__(self, group: Posteriors, data: Data, truth: Model, effort: Effort) -> None:
        self._group, self._data, self._effort, self._truth = group, data, effort, truth
        self.problem = _with_prior(group.problem(terms_of(data)), group.prior, group.defaults, data)
        self._hyperparameters: dict[str, Real] = {}
        self._status: Integer = 0
        if group.tuning is not None:
            self.problem, _, self._status = maximise_marginal(
                self.problem, group.tuning, group.is_gamma
            )
            assert self.problem.prior is not None
            known = self.problem.prior.hyperparameters()
            self._hyperparameters = {name: known[name][0] for name in group.tuning.names}
        self._stacks = _stacked(group.targets)
        self._questions = [(phi, request) for phi, _ in self._stacks for request in group.requests]
        self._wanted: list[Searches | None] = [None] * len(self._questions)

    def searches(self) -> tuple[Problem, list[Searches]]:
        method = self._group.method
        problem, mode = method.mode_search(self.problem)
        self._wanted = [method.answer_searches(self.problem, *asked) for asked in self._questions]
        return problem, [mode, *filter(None, self._wanted)]

    def finish(self, finishes: Sequence[Finish] | None) -> None:
        ends = iter(finishes or ())
        mode = quick.only(next(ends)).optimum if finishes else None
        self._state = self._group.method.prepare(self.problem, self._effort.level, mode)
        answers = iter(
            self._ask(phi, request, wanted and next(ends))
            for (phi, request), wanted in zip(self._questions, self._wanted, strict=True)
        )
        self._answers: dict[tuple[int, int], Answer] = {}
        for _, targets in self._stacks:
            for n, request in enumerate(self._group.requests):
                found = next(answers)
                for i, target in enumerate(targets):
                    row = (i,) if field_shape(request) else (i, 0)
                    self._answers[id(target), n] = _item(found, row) if len(targets) > 1 else found

    def estimate(self, member: _Asker, phi: Functional) -> Answer:
        answers = [self._at(phi, place) for place in member.places]
        return answers[0] if len(answers) == 1 else kernels.combine(member.loss, answers)

    def interval(self, member: _Asker, phi: Functional) -> list[Answer]:
        ends = [self._at(phi, place) for place in member.interval_places]
        if len(ends) == 2:
            return ends
        return [replace(ends[0], value=x) for x in jnp.asarray(ends[0].value)]

    def extras(self, member: _Asker, key: Array) -> dict[tuple[str, str], Outcome]:
        found = {}
        if member.prediction is not None:
            event = future_event(self._data, *member.event)
            asked, event = (replace(event, rows=rows) for rows in member.rows or (None, None))
            both = self._ask(asked, Forecast((1 + np.array([-1.0, 1.0]) * member.prediction) / 2))
            # Compared as log-times, since a future record may overflow a float.
            future = draw_future(key, event, self._truth)
            found["prediction", ""] = base.covering(
                [_item(both, 0), _item(both, 1)], future, jnp.exp
            )
        for name, value in self._hyperparameters.items():
            answer = Answer(value, 0.0, self._status, 0.0)
            found["hyperparameter", name] = base.outcome({"value": value}, answer)
        return found

    def _at(self, phi: Functional, place: Place) -> Answer:
        if (id(phi), place[0]) in self._answers:
            answer = self._answers[id(phi), place[0]]
        else:
            answer = self._ask(phi, self._group.requests[place[0]])
        return answer if place[1] is None else _item(answer, place[1])

    def _ask(self, phi: Functional, request: Request, finishes: Finish | None = None) -> Answer:
        state = self._state
        other = self._effort.alternative and state.has_alternative(self._group.dim, phi, request)
        axis, recentre = kernels.way(request, other)
        answer = kernels.respond(state, phi, request, axis, None, finishes, recentre=recentre)
        return replace(answer, status=first_failure(self._status, answer.status))


def _stacked(targets: Sequence[Functional]) -> list[tuple[Functional, list[Functional]]]:
    """Targets that differ only in a time are asked as one column, so that they compile once."""
    alike: dict[object, list[Functional]] = {}
    for phi in targets:
        alike.setdefault(type(phi) if ranges_of(phi) else id(phi), []).append(phi)
    column = lambda *values: jnp.stack(values)[:, None]
    return [(jax.tree.map(column, *same) if same[1:] else same[0], same) for same in alike.values()]


def _item(answers: Answer, index: int | tuple[int, ...]) -> Answer:
    return jax.tree.map(lambda x: x[index], answers)
