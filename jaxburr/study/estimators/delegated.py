"""The fits that users' estimators ask for: noted at first, and then made as a study's own are."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.bayes import kernels
from jaxburr.bayes.methods.choice import pick_method
from jaxburr.classical import existence, quick
from jaxburr.classical.effort import FAST, STUDY_TARGET, Effort
from jaxburr.classical.existence import Maximum
from jaxburr.classical.quick import Searches
from jaxburr.compiling.code import SCALAR
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Integer, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional, common_shape
from jaxburr.model.likelihood import Terms
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Request
from jaxburr.numerics.arrays import nan_unless
from jaxburr.numerics.linalg import FEW
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.relay import Finish
from jaxburr.study.estimators.base import Group
from jaxburr.study.estimators.bayes import Posteriors
from jaxburr.study.estimators.relays import search_together
from jaxburr.study.outlines.calls import Call, Recorder
from jaxburr.study.outlines.replay import Answered, Asked
from jaxburr.study.schemes.base import rounded_up
from jaxburr.study.schemes.layout import Reading


class SampleTerms(Terms):
    """Of the samples of a study. They all have one size, so `jb.mle` need not pad them."""

    def padded(self) -> Terms:
        return self


class Noting:
    """The `Delegate` while an estimator is outlined. `example` has the constant weights of `terms`.

    `required` holds the statuses at which the estimator would raise if it were called eagerly.
    """

    def __init__(self, recorder: Recorder, terms: Terms, example: Terms) -> None:
        self._recorder, self._terms, self._example = recorder, terms, example
        self.required: list[Integer] = []

    def is_in_reach(self) -> bool:
        return self._recorder.is_in_reach()

    def maximise(self, problem: Problem, throw: bool) -> tuple[Model, Maximum]:
        point = (SCALAR,) * (size := len(problem.free))
        matrix = jax.ShapeDtypeStruct((size, size), float) if size > FEW else (point,) * size
        optimum: Any = (point, SCALAR, matrix, jax.ShapeDtypeStruct((), np.int32))
        like = jax.eval_shape(_fit_at, problem, Optimum(*optimum))
        dist, found = self._recorder.call("maximise", (problem,), like)
        if throw:
            self.require(found.status)
        return dist, found

    def ask(self, problem: Problem, method: Any, phi: Functional, request: Request) -> Answer:
        if problem.terms is self._terms:
            method = pick_method(method.name, replace(problem, terms=self._example))
        shape = common_shape(phi, request)
        values = jax.ShapeDtypeStruct(shape + (request.size,) * (request.size > 1), float)
        kinds: list[Any] = [jax.ShapeDtypeStruct(shape, kind) for kind in (np.int32, float)]
        like = Answer(*[values] * 2, *kinds)  # type: ignore[arg-type]
        return self._recorder.call("ask", (problem, phi, request), like, method=method)

    def require(self, status: Integer) -> None:
        if self._recorder.is_at_top():
            self.required.append(jnp.max(status))


def twins(calls: Iterable[Call]) -> dict[Hashable, tuple[Group, Terms, int]]:
    """For each kind of fit: the built-in group that does its work, on what rows, how many times."""
    found: dict[Hashable, tuple[Group, Terms, int]] = {}
    for call in calls:
        problem, *question = call.example()
        reading = Reading({}, None, problem.frame)
        group = Group(problem.fixed, problem.model, reading=reading)
        if question:
            earlier = getattr(found.get(_kind(call), [None])[0], "requests", ())
            parts = problem.prior, call.option("method"), (*earlier, question[1])
            group = Posteriors(
                problem.fixed, problem.model, *parts, targets=(question[0],), reading=reading
            )
        found[_kind(call)] = group, problem.terms, call.lanes()
    return found


class Fits:
    """Answers calls at one effort. Doubts are scaled as if each fit had one free parameter."""

    def __init__(self, calls: Iterable[Call], truth: Model, effort: Effort) -> None:
        ladders = {kind: group.ladder() for kind, (group, *_) in twins(calls).items()}
        self._truth = truth
        self._efforts = {
            kind: max((rung for rung in ladder if rung <= effort), default=ladder[0])
            for kind, ladder in ladders.items()
        }

    def __call__(self, wave: Sequence[Asked]) -> list[Answered]:
        fits: dict[Hashable, _Maximum | _Posterior] = {}
        places = []
        for asked in wave:
            problem = asked.args[0]
            key = _kind(asked.call), _identity(problem)
            if key not in fits:
                kind = _Maximum if asked.call.name == "maximise" else _Posterior
                fits[key] = kind(asked, self._efforts[_kind(asked.call)])
            places.append((fits[key], fits[key].add(asked)))
        wanted = {
            key: (fit.cohort, *fit.searches())
            for key, fit in fits.items()
            if fit.effort.level == FAST
            and quick.has_one_start(fit.problem.model, fit.problem.frame)
        }
        finishes = search_together(wanted, self._truth)
        found = {id(fit): fit.finish(finishes.get(key)) for key, fit in fits.items()}
        return [found[id(fit)][place] for fit, place in places]


class _Fit:
    def __init__(self, asked: Asked, effort: Effort) -> None:
        given, self.effort = asked.args[0], effort
        self.cohort = given.model, _identity((given.terms, given.fixed))
        rows = rounded_up(given.terms.points.y.size)
        self.problem: Problem = replace(given, terms=given.terms.lengthened(rows))


class _Maximum(_Fit):
    def add(self, asked: Asked) -> int:
        self._needs_curvature = any(jax.tree.leaves(asked.used[1].optimum.curvature))
        return 0

    def searches(self) -> tuple[Problem, list[Searches]]:
        tolerance = quick.CURVATURE_TOLERANCE if self._needs_curvature else quick.POINT_TOLERANCE
        return self.problem, [Searches((), tolerance)]

    def finish(self, finishes: Sequence[Finish] | None) -> list[Answered]:
        problem = self.problem
        if finishes is None:
            found = existence.followed(existence.find_maximum(problem, self.effort.level), problem)
            dist, found = _instance(problem, found), replace(found, limit_fits=())
        else:
            dist, found = _fit_at(problem, quick.only(finishes[0]).optimum)
        doubt = jnp.where(found.status == Status.NOT_CONVERGED.value, np.inf, 0.0)
        return [Answered((dist, found), found.status, doubt)]


class _Posterior(_Fit):
    def __init__(self, asked: Asked, effort: Effort) -> None:
        super().__init__(asked, effort)
        self._method: type[kernels.State] = asked.call.option("method")
        self._functionals: dict[Hashable, Functional] = {}
        self._questions: list[tuple[Functional, Request]] = []
        self._wanted: list[Searches | None] = []

    def add(self, asked: Asked) -> int:
        _, phi, request = asked.args
        # Searches share the code of a functional if it is one object.
        self._questions.append((self._functionals.setdefault(_identity(phi), phi), request))
        self._wanted.append(None)
        return len(self._questions) - 1

    def searches(self) -> tuple[Problem, list[Searches]]:
        problem, mode = self._method.mode_search(self.problem)
        self._wanted = [self._method.answer_searches(self.problem, *q) for q in self._questions]
        return problem, [mode, *filter(None, self._wanted)]

    def finish(self, finishes: Sequence[Finish] | None) -> list[Answered]:
        ends, dim = iter(finishes or ()), kernels.dimension(self.problem)
        mode = quick.only(next(ends)).optimum if finishes else None
        state, found = self._method.prepare(self.problem, self.effort.level, mode), []
        for (phi, request), wanted in zip(self._questions, self._wanted, strict=True):
            other = self.effort.alternative and state.has_alternative(dim, phi, request)
            axis, recentre = kernels.way(request, other)
            own = wanted and next(ends)
            answer = kernels.respond(state, phi, request, axis, None, own, recentre=recentre)
            doubt: Real = jnp.max(answer.doubt) * (STUDY_TARGET[1] / STUDY_TARGET[dim])
            found.append(Answered(answer, jnp.max(answer.status), doubt))
        return found


def _fit_at(problem: Problem, optimum: Optimum) -> tuple[Model, Maximum]:
    found = existence.quick_maximum(problem, optimum)
    return _instance(problem, found), found


def _instance(problem: Problem, found: Maximum) -> Model:
    free = problem.parameters(found.optimum.x)
    return problem.dist_at(tuple(nan_unless(found.status == 0, x) for x in free))


def _kind(call: Call) -> Hashable:
    """Equal for calls that make the same kind of fit, whatever they ask of it."""
    problem = call.arguments.children()[0]
    return call.name, call.options, call.lanes(), problem, call.shapes[: problem.num_leaves]


def _identity(tree: object) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(id, leaves))
