"""The compiled parts of a posterior: preparing it, and answering for arrays of questions."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.events import Outlasts, forecast
from jaxburr.bayes.methods.base import Method, find_density_mode
from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.bayes.methods.tails import probe_tails
from jaxburr.classical import effort
from jaxburr.classical.search import search_work
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.types import Array, Boolean, Integer, Real
from jaxburr.errors import Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional, common_shape, field_element
from jaxburr.model.losses import Loss
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, ExponentialMean, Forecast, Mean, Minimiser, Request
from jaxburr.numerics.arrays import any_lane, first_failure, flag, map_elements, stored
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.relay import Finish

# The most numbers that the elements of an array of times may hold in memory together.
_AT_ONCE = 300_000
# About how often a draw reads the data.
_PASSES_A_DRAW = 6

State = Method[Any]


def dimension(problem: Problem) -> int:
    """The key to the tables of `effort`."""
    return effort.dimension_key(len(problem.free))


@kernel("a posterior mode", work=lambda problem, level: search_work(problem))
def density_mode(problem: Problem, *, level: int) -> Optimum:
    """Apart from `prepare`, it can stay on NumPy where a sample earns the compiler."""
    return find_density_mode(problem, level)


@kernel("a posterior", work=lambda problem, mode, seed, method, level: method.work(problem, level))
def prepare(
    problem: Problem, mode: Optimum | None, seed: Integer, *, method: type[State], level: int
) -> tuple[State, Answer]:
    """The posterior and its log evidence."""
    state = method.prepare(problem, level, mode, seed)
    return state, _evidence(state)


@kernel("the evidence", summary=lambda state, moving: 1)
def evidence(state: State, moving: Problem) -> Answer:
    """The log evidence, differentiable in `moving`, which equals the posterior's own problem."""
    return _evidence(state.build(moving, state.level, state.found))


def _evidence(state: State) -> Answer:
    answer = state.log_evidence()
    refuse = state.tolerance(dimension(state.problem)).refuse
    inaccurate = flag(answer.doubt > refuse, Status.INACCURATE)
    return replace(answer, status=first_failure(answer.status, inaccurate))


@kernel("a posterior")
def centre(state: State) -> Model:
    return state.problem.dist(state.centre())


@kernel("the diagnostics of a sample", work=lambda state: 0)
def diagnostics(state: State) -> Diagnostics | None:
    return state.diagnostics()


def _draw_work(state: State, key: Array, *, count: int) -> float:
    return state.work(state.problem, state.level) + _PASSES_A_DRAW * count * state.problem.work()


@kernel("draws from a posterior", work=_draw_work)
def draws(state: State, key: Array, *, count: int) -> Array:
    """A row for each free parameter."""
    return jnp.stack(jax.vmap(state.problem.parameters)(tuple(state.draw(key, count))))


def way(request: Request, alternative: bool) -> tuple[bool | None, bool]:
    """`other_axis` and `recentre`, for `respond`.

    Cutting a grid along another axis is the same program; re-centring it is a new one.
    """
    is_expectation = isinstance(request, Mean | ExponentialMean)
    return (None, alternative) if is_expectation else (alternative, False)


def _size(state: State, phi: Functional, request: Request, *_: object, **__: object) -> int:
    return math.prod(common_shape(phi, request)) * request.size


def _work(
    state: State,
    phi: Functional,
    request: Request,
    other_axis: Boolean | None,
    moving: Problem | None,
    finishes: Finish | None = None,
    *,
    recentre: bool,
) -> float:
    problem, count = state.problem, math.prod(common_shape(phi, request))
    each: float = request.passes * state.nodes(dimension(problem), state.level) * phi.cost()
    if recentre or state.is_approximation:
        each += state.work(problem, state.level)
    return count * each + (0 if moving is None else state.work(problem, state.level))


@kernel("a posterior estimate", work=_work, summary=_size)
def respond(
    state: State,
    phi: Functional,
    request: Request,
    other_axis: Boolean | None,
    moving: Problem | None,
    finishes: Finish | None = None,
    *,
    recentre: bool,
) -> Answer:
    """Answer for every element. Values are not masked yet, so that efforts can be merged.

    moving: the posterior's own problem, if derivatives are wanted that `state` does not carry.
    finishes: the ends of the method's `answer_searches`, if a quick pass has made them.
    """
    if moving is not None:
        state = state.build(moving, state.level, state.found)
    alternative = recentre if other_axis is None else other_axis
    shape, dim = common_shape(phi, request), dimension(state.problem)

    def one(index: Integer) -> Answer:
        target, question = phi.element(index, shape), field_element(request, index, shape)
        own = state if finishes is None else state.after(jax.tree.map(lambda x: x[index], finishes))
        if isinstance(question, Forecast):
            assert isinstance(target, Outlasts)
            answer = forecast(own, target, question.p)
        else:
            answer = own.answer(target, question, alternative)
        valid = is_valid(target) & is_valid(question)
        status = first_failure(
            flag(~jnp.asarray(valid), Status.INVALID_INPUT),
            answer.status,
            flag(answer.doubt > state.tolerance(dim).refuse, Status.INACCURATE),
        )
        return stored(replace(answer, status=status, doubt=jnp.where(valid, answer.doubt, 0.0)))

    size = max(state.nodes(dim, state.level), state.problem.terms.points.y.size)
    return map_elements(one, shape, size * math.prod(shape) <= _AT_ONCE)


@kernel("a posterior estimate")
def respond_blindly(state: State, phi: Functional, request: Request) -> Answer:
    """For jit and vmap, which hide the doubt from Python: the alternative runs if it is needed."""

    def attempt(alternative: bool) -> Answer:
        other_axis, recentre = way(request, alternative)
        return respond(state, phi, request, other_axis, None, recentre=recentre)

    dim, first = dimension(state.problem), attempt(False)
    if not state.has_alternative(dim, phi, request):
        return first
    second = lambda: less_doubtful(first, attempt(True))
    return lax.cond(any_lane(first.doubt > state.tolerance(dim).target), second, lambda: first)


@kernel("a posterior estimate", summary=lambda old, new: np.size(old.value))
def less_doubtful(old: Answer, new: Answer) -> Answer:
    def pick(a: Array, b: Array) -> Array:
        better = jnp.asarray(new.doubt < old.doubt)
        return jnp.where(better.reshape(better.shape + (1,) * (a.ndim - better.ndim)), b, a)

    return jax.tree.map(pick, old, new)


@kernel("a loss", summary=lambda loss, answers: max(map(np.size, jax.tree.leaves((loss, answers)))))
def combine(loss: Loss, answers: list[Answer]) -> Answer:
    """The estimate under a loss from the answers to its requests."""
    value = stored(loss.combine(*jnp.broadcast_arrays(*(answer.value for answer in answers))))
    _, errors, statuses, doubts = (
        [jnp.broadcast_to(x, jnp.shape(value)) for x in field]
        for field in zip(*answers, strict=True)
    )
    status = first_failure(flag(~jnp.asarray(is_valid(loss)), Status.INVALID_INPUT), *statuses)
    worst = lambda values: functools.reduce(jnp.maximum, values)
    return Answer(value, worst(errors), status, worst(doubts))


@kernel("a test of the tails", work=lambda state, *_: search_work(state.problem))
def diverges(state: State, phi: Functional, request: Request, estimate: Real) -> Array:
    """Whether the exact answer is infinite, or the posterior improper."""
    problem = state.problem
    assert problem.prior is not None
    tails, shape = probe_tails(problem, state.centre()), common_shape(phi, request)

    def one(index: Integer) -> Array:
        at = jnp.ravel(estimate)[index] if isinstance(request, Minimiser) else 0.0
        question = field_element(request, index, shape)
        return jnp.asarray(tails.diverges(problem, phi.element(index, shape), question, at))

    improper = not problem.prior.known_proper and tails.is_improper()
    return map_elements(one, shape, False) | improper
