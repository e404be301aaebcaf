"""Answers for arrays of functionals and requests, and the climb from one effort to the next."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.events import Outlasts, forecast
from jaxburr.bayes.methods.base import Method
from jaxburr.classical import effort
from jaxburr.classical.effort import Effort
from jaxburr.compiling.kernel import is_eager, kernel
from jaxburr.compiling.record import is_valid, replace
from jaxburr.compiling.traced import concrete
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError, Status
from jaxburr.model.functionals import Functional, field_element, field_shape
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, ExponentialMean, Forecast, Mean, Request
from jaxburr.numerics.arrays import any_lane, first_failure, flag, map_elements

# The most numbers that the elements of an array of times may hold in memory together.
_AT_ONCE = 300_000


@kernel
def prepare(problem: Problem, *, method: type[Method], level: int) -> Method:
    return method.prepare(problem, level)


def common_shape(phi: Functional, request: Request) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(phi.shape(), field_shape(request))
    except ValueError:
        raise DataError(
            f"the functional has shape {phi.shape()} and the loss or probability has shape "
            f"{field_shape(request)}, which do not broadcast"
        ) from None


def respond(state: Method, phi: Functional, request: Request, *, alternative: bool) -> Answer:
    """Answer for every element. Values are not masked yet, so that efforts can be merged."""
    # Cutting a grid along another axis is the same program; re-centring it is a new one.
    if isinstance(request, Mean | ExponentialMean):
        return _respond(state, phi, request, None, recentre=alternative)
    return _respond(state, phi, request, alternative, recentre=False)


@kernel
def _respond(
    state: Method, phi: Functional, request: Request, other_axis: Array, *, recentre: bool
) -> Answer:
    alternative = recentre if other_axis is None else other_axis
    shape = common_shape(phi, request)
    dim = min(len(state.problem.free), 4)

    def one(index: Array) -> Answer:
        target, question = phi.element(index, shape), field_element(request, index, shape)
        if isinstance(question, Forecast):
            assert isinstance(target, Outlasts)
            answer = forecast(state, target, question.p)
        else:
            answer = state.answer(target, question, alternative)
        valid = is_valid(target) & is_valid(question)
        status = first_failure(
            flag(~jnp.asarray(valid), Status.INVALID_INPUT),
            answer.status,
            flag(answer.doubt > effort.REFUSE[dim], Status.INACCURATE),
        )
        return replace(answer, status=status, doubt=jnp.where(valid, answer.doubt, 0.0))

    size = max(state.nodes(dim, state.level), state.problem.terms.points.y.size)
    return map_elements(one, shape, size * int(np.prod(shape)) <= _AT_ONCE)


@kernel
def evidence_of(state: Method) -> Answer:
    answer = state.log_evidence()
    inaccurate = answer.doubt > effort.REFUSE[min(len(state.problem.free), 4)]
    return replace(answer, status=first_failure(answer.status, flag(inaccurate, Status.INACCURATE)))


@kernel
def less_doubtful(old: Answer, new: Answer) -> Answer:
    def pick(a: Array, b: Array) -> Array:
        better = new.doubt < old.doubt
        return jnp.where(better.reshape(better.shape + (1,) * (a.ndim - better.ndim)), b, a)

    return jax.tree.map(pick, old, new)


def values_are_known(*inputs: Any) -> bool:
    """Whether results computed from `inputs` can be inspected: eagerly or under grad alone."""
    if is_eager():
        return True
    tracers = [x for x in jax.tree.leaves(inputs) if isinstance(x, jax.core.Tracer)]
    return all(concrete(x) is not None for x in [jnp.negative(np.zeros(())), *tracers])


def climb(ladder: list[Effort], attempt: Callable[[Effort], Answer], target: float) -> Answer:
    """Try efforts in turn until the doubt is within `target`, keeping the best of each element."""
    best = attempt(ladder[0])
    for rung in ladder[1:]:
        doubt = np.asarray(concrete(best.doubt))
        if (doubt <= target).all():
            break
        new = attempt(rung)
        # Replacing outright keeps a NaN derivative of the loser out of the result.
        better = np.asarray(concrete(new.doubt)) < doubt
        best = new if better.all() else less_doubtful(best, new) if better.any() else best
    return best


@kernel
def respond_blindly(state: Method, phi: Functional, request: Request) -> Answer:
    """For jit and vmap, which hide the doubt from Python: the alternative runs if it is needed."""
    dim = min(len(state.problem.free), 4)
    first = respond(state, phi, request, alternative=False)
    if not state.has_alternative(dim, phi, request):
        return first
    second = lambda: less_doubtful(first, respond(state, phi, request, alternative=True))
    return lax.cond(any_lane(first.doubt > effort.TARGET[dim]), second, lambda: first)
