"""Putting questions to a posterior: more effort while doubt remains, and each result once."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxburr.bayes import kernels
from jaxburr.bayes.kernels import State
from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.classical import effort
from jaxburr.classical.delegation import current_delegate
from jaxburr.classical.effort import Effort, Tolerance
from jaxburr.classical.results import Estimate, Interval, Reported, masked, settle
from jaxburr.classical.summary.quantities import OneOf
from jaxburr.compiling.identity import current_code
from jaxburr.compiling.kernel import How
from jaxburr.compiling.record import Record, fields_of, ranges_of, replace, static, value_key
from jaxburr.compiling.traced import concrete, is_traced, values_are_known
from jaxburr.compiling.types import Array, Integer
from jaxburr.errors import DataError, EstimationWarning, Status
from jaxburr.model.base import Model
from jaxburr.model.functionals import Functional, Parameter, as_functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer, Fractile, Request, Shortest
from jaxburr.numerics.arrays import first_failure
from jaxburr.numerics.derivatives import attach
from jaxburr.numerics.newton import Optimum

T = TypeVar("T")

# A posterior that is asked in a long loop forgets its answers after this many.
_MOST_REMEMBERED = 1000
# An effort that evaluates a family this often for φ alone is made only to escape a warning.
_DEAR = 5e8


class Solver(Record):
    """A problem with its method. `throw` is the default for failures.

    `enough` is a relative error that suffices, for callers that print few digits. A method
    that samples takes the `seed`, and begins at the level `least`.
    """

    problem: Problem
    method: type[State] = static()
    throw: bool = static()
    enough: float = static(default=0.0)
    seed: Integer = 0
    least: int = static(default=effort.STANDARD)

    @property
    def _tolerance(self) -> Tolerance:
        return self.method.tolerance(kernels.dimension(self.problem))

    @property
    def _ladder(self) -> list[Effort]:
        ladder = self.method.ladder(kernels.dimension(self.problem))
        return [rung for rung in ladder if rung.level >= self.least] or [Effort(self.least)]

    @property
    def _blind_level(self) -> int:
        return max(self.method.blind_level(kernels.dimension(self.problem)), self.least)

    def evidence(self) -> Answer:
        if not self._is_known():
            return self._prepared(self._blind_level)[1]

        def attempt(rung: Effort) -> Answer:
            state, answer = self._prepared(rung.level)
            return kernels.evidence(state, self.problem) if is_traced(self.problem) else answer

        return self._climb([r for r in self._ladder if not r.alternative], attempt)

    def state(self) -> State:
        """The posterior as it is first prepared."""
        return self._prepared(self.least if self._is_known() else self._blind_level)[0]

    def settled(self) -> tuple[State, Answer]:
        """The posterior and its evidence at the first level that leaves no doubt, or the last."""
        if not self._is_known():
            return self._prepared(self._blind_level)
        for rung in self._ladder:
            found = self._prepared(rung.level)
            if np.asarray(found[1].doubt) <= self._tolerance.target:
                break
        return found

    def diagnostics(self) -> Diagnostics | None:
        return kernels.diagnostics(self.settled()[0]) if self.method.is_sampled else None

    def draws(self, key: Array, count: int, throw: bool | None) -> Array:
        """A row for each free parameter."""
        state, evidence = self.settled()
        status = self._settled(evidence, throw, lambda: "draws from the posterior")
        found = masked(kernels.draws(state, key, count=count), status)
        return attach(_no_derivative, found, self.problem) if is_traced(self.problem) else found

    def ask(self, phi: Functional, request: Request) -> Answer:
        if self._is_as_in_studies() and (delegate := current_delegate()):
            return delegate.ask(self.problem, self.method, phi, request)

        if self.method.is_sampled and isinstance(phi, Parameter):  # they all share one kernel
            names = list(ranges_of(self.problem.model))
            options = tuple(as_functional(name, self.problem.model) for name in names)
            phi = OneOf(options, names.index(phi.name))

        def compute() -> tuple[Answer, bool]:
            local = phi.near(self._centre)
            return self._checked_for_divergence(self._refined(local, request), local, request)

        if is_traced((phi, request)):
            answer, divergent = compute()
        else:
            answer, divergent = self.remember((value_key(phi), value_key(request)), compute)
        if divergent:
            warnings.warn(
                "the exact expectation is infinite or the posterior improper, so this value by "
                f"{self.method.name} approximates nothing; the median (losses.Absolute()) may "
                "exist",
                EstimationWarning,
                stacklevel=3,
            )
        return answer

    def estimate(self, answer: Answer, throw: bool | None, what: Callable[[], str]) -> Estimate:
        status = self._settled(answer, throw, what)
        return Estimate(masked(answer.value, status), masked(answer.error, status), status)

    def interval(
        self, lower: Answer, upper: Answer, throw: bool | None, what: Callable[[], str]
    ) -> Interval:
        first, second = (self._settled(end, throw, what) for end in (lower, upper))
        status = (first or second) if isinstance(first, Status) else first_failure(first, second)
        ends = masked(lower.value, first), masked(upper.value, second)
        errors = masked(lower.error, first), masked(upper.error, second)
        return Interval(*ends, status, (first, second), errors)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep a result; one that is traced is good within its own transformation only."""
        kept: dict[Hashable, Any] = self.__dict__.setdefault("_kept", {})
        key = key, current_code(self.problem)
        trace, value = kept.get(key, (False, None))
        if trace is None or trace == get_opaque_trace_state():
            return value
        if len(kept) > _MOST_REMEMBERED:
            kept.clear()
        value = compute()
        kept[key] = (get_opaque_trace_state() if is_traced(value) else None, value)
        return value

    def __getstate__(self) -> dict[str, Any]:
        return fields_of(self)

    def _is_known(self) -> bool:
        return values_are_known((self.problem, self.seed))

    def _is_as_in_studies(self) -> bool:
        is_usual = self.least == effort.STANDARD and concrete(self.seed) == 0
        return is_usual or not self.method.is_sampled

    def _centre(self) -> Model:
        return kernels.centre(self.state())

    def _prepared(
        self, level: int, meanwhile: Callable[[Any], None] | None = None
    ) -> tuple[State, Answer]:
        """Under an eager grad it has no derivatives: each answer's kernel adds its own."""
        is_known = self._is_known()

        def compute() -> tuple[State, Answer]:
            problem = self.problem
            if is_known and is_traced(problem):
                problem = jax.lax.stop_gradient(problem)
            how = How(meanwhile=meanwhile)
            mode = self._mode(problem, level) if self.method.is_sampled else None
            return kernels.prepare.run(
                how, problem, mode, self.seed, method=self.method, level=level
            )

        return self.remember((level, is_known), compute)

    def _mode(self, problem: Problem, level: int) -> Optimum:
        """Samples of every size share it, unless the first search failed."""

        def search(level: int) -> Optimum:
            compute = lambda: kernels.density_mode(problem, level=level)
            return self.remember(("mode", level, self._is_known()), compute)

        first = search(effort.STANDARD)
        return search(effort.FINEST) if level > self.least and concrete(first.status) else first

    def _refined(self, phi: Functional, request: Request) -> Answer:
        method, dim = self.method, kernels.dimension(self.problem)
        moving = self.problem if is_traced(self.problem) else None
        if not values_are_known((self.problem, self.seed, phi, request)):
            state = self._prepared(self._blind_level)[0]
            if moving is not None and not is_traced(state):
                state = state.build(moving, state.level, state.found)
            return kernels.respond_blindly(state, phi, request)

        def attempt(rung: Effort) -> Answer:
            other_axis, recentre = kernels.way(request, rung.alternative)

            def respond(state: State, how: How) -> Answer:
                return kernels.respond.run(
                    how, state, phi, request, other_axis, moving, recentre=recentre
                )

            def compile_too(shapes: tuple[State, Answer]) -> None:
                respond(shapes[0], How(only_compile=True))

            return respond(self._prepared(rung.level, compile_too)[0], How())

        has_other = method.has_alternative(dim, phi, request)
        ladder = [r for r in self._ladder if has_other or not r.alternative]
        return self._climb(ladder, attempt, phi.cost())

    def _climb(
        self, ladder: list[Effort], attempt: Callable[[Effort], Answer], cost: int = 1
    ) -> Answer:
        """Try efforts in turn until the doubt is small, keeping the best of each element."""
        dim = kernels.dimension(self.problem)
        target = max(self.enough, self._tolerance.target)
        best = attempt(ladder[0])
        for rung in ladder[1:]:
            doubt = np.asarray(concrete(best.doubt))
            is_dear = cost > 1 and cost * self.method.nodes(dim, rung.level) > _DEAR
            if (doubt <= (max(target, self._tolerance.warn) if is_dear else target)).all():
                break
            new = attempt(rung)
            # Replacing outright keeps a NaN derivative of the loser out of the result.
            # A larger sample wins even with more doubt: it has seen what the smaller one missed.
            better = (np.asarray(concrete(new.doubt)) < doubt) | self.method.is_sampled
            if better.any():
                best = new if better.all() else kernels.less_doubtful(best, new)
        return best

    def _checked_for_divergence(
        self, answer: Answer, phi: Functional, request: Request
    ) -> tuple[Answer, bool]:
        """An approximation's answer, and whether it stands in for something infinite."""
        if not self.method.is_approximation or (status := concrete(answer.status)) is None:
            return answer, False
        assert self.problem.prior is not None
        is_bounded = phi.is_probability and not getattr(request, "log", False)
        if self.problem.prior.known_proper and (
            is_bounded or isinstance(request, Fractile | Shortest)
        ):
            return answer, False
        inputs = self.state(), phi, request, answer.value
        if not values_are_known(inputs):
            return answer, False
        inputs = jax.lax.stop_gradient(inputs) if is_traced(inputs) else inputs
        divergent = np.asarray(kernels.diverges(*inputs))
        failed = divergent & (status == Status.APPROXIMATION_FAILED)
        answer = replace(answer, status=np.where(failed, np.int32(Status.DIVERGENT), status))
        return answer, bool(np.any(divergent & (status == Status.OK)))

    def _settled(self, answer: Answer, throw: bool | None, what: Callable[[], str]) -> Reported:
        throw = self.throw if throw is None else throw
        status = settle(answer.status, throw, lambda: what() + self._about_sample(answer))
        if throw and (delegate := current_delegate()):
            delegate.require(answer.status)
        # Under vmap, either may be known without the other.
        doubt, codes = concrete(answer.doubt), concrete(answer.status)
        if doubt is not None and codes is not None:
            worst = np.max(doubt, initial=0.0, where=codes == 0)
            if worst > self._tolerance.warn:
                warnings.warn(self._shortfall(worst, what()), EstimationWarning, stacklevel=4)
        return status

    def _shortfall(self, doubt: float, what: str) -> str:
        if found := self.diagnostics():
            return f"the sample is a poor basis for {what} ({found.describe()}): ask for more draws"
        return f"quadrature reached a relative error of only {doubt:.0e} for {what}"

    def _about_sample(self, answer: Answer) -> str:
        is_inaccurate = np.any(concrete(answer.status) == Status.INACCURATE)
        found = self.diagnostics() if is_inaccurate else None
        return f" ({found.describe()})" if found else ""


def _no_derivative(problem: Problem) -> Array:
    raise DataError("draws have no derivatives: differentiate an estimate, such as post.estimate")
