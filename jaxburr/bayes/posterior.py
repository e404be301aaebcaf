"""The posterior, and everything that can be asked of it."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxburr.bayes import kernels
from jaxburr.bayes.events import future_event
from jaxburr.bayes.methods.base import Method
from jaxburr.bayes.methods.conjugate import Conjugate, GammaKernel
from jaxburr.bayes.methods.lindley import Lindley
from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.bayes.methods.tails import probe_tails
from jaxburr.bayes.methods.tierney_kadane import TierneyKadane
from jaxburr.bayes.prediction import Prediction
from jaxburr.classical import effort
from jaxburr.classical.effort import Effort
from jaxburr.classical.results import Estimate, Interval, choose, masked, settle
from jaxburr.classical.search import find_mode
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import (
    Record,
    fields_of,
    is_valid,
    ranges_of,
    replace,
    static,
    value_key,
)
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError, EstimationWarning, Status
from jaxburr.model import priors
from jaxburr.model.data import Data, as_data, terms_of
from jaxburr.model.families.base import Family
from jaxburr.model.functionals import Functional, as_functional, field_element
from jaxburr.model.joint_prior import bind_prior
from jaxburr.model.losses import Loss, as_loss
from jaxburr.model.problem import Problem, check_family, check_fixed, log_density, log_height
from jaxburr.model.requests import Answer, Fractile, Minimiser, Request, Shortest
from jaxburr.numerics.arrays import first_failure, flag, map_elements
from jaxburr.numerics.links import from_real

METHODS = ("auto", "conjugate", "quadrature", "tierney_kadane", "lindley")
_APPROXIMATIONS: dict[str, type[Method]] = {m.name: m for m in (TierneyKadane, Lindley)}


def posterior(
    family: type[Family],
    data: Any,
    prior: Any = None,
    fixed: Mapping[str, Array] | None = None,
    method: str = "auto",
    *,
    throw: bool = True,
) -> "Posterior":
    """The posterior of a family's free parameters.

    `prior` is a dict with a prior for each free parameter, a joint prior, or None for
    `priors.default`. `method` is "conjugate", "quadrature", "tierney_kadane", "lindley", or "auto"
    for conjugate where it applies and quadrature elsewhere. Nothing is computed until something
    is asked; `throw` is the default for those calls.

    >>> post = posterior(Burr12, data, priors.AlHussainiJaheen(1, 1, 1, 1))
    >>> post.estimate(Reliability(0.5), losses.Linex(5.0)).value
    """
    family, data = check_family(family), as_data(data)
    fixed = check_fixed(family, fixed)
    prior = priors.default(family, data, fixed) if prior is None else prior
    problem = Problem(terms_of(data).padded(), fixed, family, bind_prior(prior, family, fixed))
    return Posterior(data, problem, pick_method(method, problem), throw)


def pick_method(name: str, problem: Problem) -> type[Method]:
    choose(name, METHODS, "method")
    method = _APPROXIMATIONS.get(name, Quadrature)
    if name == "conjugate" or (name == "auto" and GammaKernel.applies(problem)):
        method = Conjugate if problem.terms.is_gamma_kernel(problem.family) else GammaKernel
    method.check(problem)
    return method


class Posterior(Record):
    """Made by `jaxburr.posterior`. Its estimates share their work.

    A functional `phi` is a parameter's name, `Reliability(t)`, `Hazard(t)`, `Quantile(p)`,
    `MeanLife()` or any function of a distribution. A failure raises `EstimationError`; with
    `throw=False`, or under jit or vmap, the value is NaN and the status is set.
    """

    data: Data
    _problem: Problem
    _method: type[Method] = static()
    _throw: bool = static()
    # A relative error that is good enough, for callers that print few digits.
    _enough: float = static(default=0.0)

    @property
    def family(self) -> type[Family]:
        return self._problem.family

    @property
    def method(self) -> str:
        """The method in use, with "auto" resolved."""
        return self._method.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return tuple(name for name in ranges_of(self.family) if name not in self._problem.fixed)

    @property
    def prior(self) -> Any:
        """The prior in use, also when it is the default."""
        assert self._problem.prior is not None
        parts = {factor.key: factor.prior for factor in self._problem.prior.factors}
        return parts.get(None, parts)

    @property
    def status(self) -> Array:
        """Whether the posterior exists and could be computed. This never raises."""
        return settle(self._evidence().status, False, None)

    def estimate(self, phi: Any, loss: Any = None, *, throw: bool | None = None) -> Estimate:
        """The Bayes estimate of `phi`; the default, squared error, gives the posterior mean."""
        functional, rule = as_functional(phi, self.family), as_loss(loss)
        answers = [self._ask(functional, request) for request in rule.requests()]
        answer = answers[0] if len(answers) == 1 else combine(rule, answers)
        return self._estimate(answer, throw, lambda: f"{_name(phi)} under {_name(loss or rule)}")

    def quantile(self, phi: Any, p: Array, *, throw: bool | None = None) -> Estimate:
        """The posterior p-quantile of `phi`."""
        answer = self._ask(as_functional(phi, self.family), Fractile(p))
        return self._estimate(answer, throw, lambda: f"a quantile of {_name(phi)}")

    def interval(
        self,
        phi: Any,
        level: Array = 0.95,
        kind: str = "equal_tailed",
        *,
        throw: bool | None = None,
    ) -> Interval:
        """A credible interval: "equal_tailed", or "hpd" for the shortest one."""
        functional, request = as_functional(phi, self.family), Shortest(level)
        if choose(kind, ("equal_tailed", "hpd"), "kind") == "hpd":
            both = self._ask(functional, request)
            lower, upper = (replace(both, value=both.value[..., i]) for i in (0, 1))
        else:
            tail = (1 - request.level) / 2
            lower, upper = (self._ask(functional, Fractile(p)) for p in (tail, 1 - tail))
        return self._interval(lower, upper, throw, lambda: f"an interval for {_name(phi)}")

    def predict(self, steps: int = 1, *, new_units: int | None = None) -> Prediction:
        """The `steps`-th record to come, or failure among the units running when the test ended.

        With `new_units`, it is the `steps`-th failure of that many new units. Where the data are
        no records and no unit is running, it is the life of one new unit.
        """
        return Prediction(self, future_event(self.data, steps, new_units))

    @property
    def mode(self) -> Family:
        """The distribution at the highest posterior density in the family's own parameters."""
        dist, status = _mode(self._problem, level=effort.STANDARD)
        if concrete(status) == Status.NOT_CONVERGED:
            dist, status = _mode(self._problem, level=effort.FINE)
        settle(status, self._throw, lambda: "the posterior mode")
        return jax.tree.map(lambda x: masked(x, status), dist)

    @property
    def log_evidence(self) -> Array:
        """ln of the marginal likelihood under a proper prior, without combinatorial constants."""
        assert self._problem.prior is not None
        answer = self._evidence()
        if self._problem.prior.known_improper:
            answer = replace(answer, status=np.int32(Status.DIVERGENT))
            return self._estimate(answer, None, lambda: "an improper prior has no evidence").value
        return self._estimate(answer, None, lambda: "the log evidence").value

    def log_density(self, position: Mapping[str, Array]) -> Array:
        """The unnormalised log-posterior as a plain JAX function, for MCMC libraries.

        `position` maps each name in `parameters` to an unconstrained coordinate (the logarithm of
        a positive parameter). The Jacobian is included.
        """
        return log_density(self._coordinates(position), self._problem)

    def distribution(self, position: Mapping[str, Array]) -> Family:
        """The distribution at a position of `log_density`; arrays of draws give arrays."""
        return self._problem.dist(self._coordinates(position))

    def __repr__(self) -> str:
        parts = f"{self.family.__name__}, {self.data!r}, {self.prior!r}, method={self.method!r}"
        return f"Posterior({parts})"

    def _coordinates(self, position: Mapping[str, Array]) -> tuple[Array, ...]:
        if not isinstance(position, Mapping) or set(position) != set(self.parameters):
            raise DataError(f"a position is a dict with the keys {', '.join(self.parameters)}")
        return tuple(jnp.asarray(position[name], dtype=float) for name in self._problem.free)

    def _remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Cache a result; one that is traced is good within its own transformation only."""
        cache = self.__dict__.setdefault("_cache", {})
        if key in cache:
            trace, value = cache[key]
            if trace is None or trace == get_opaque_trace_state():
                return value
        if len(cache) > 1000:
            cache.clear()
        value = compute()
        cache[key] = (get_opaque_trace_state() if is_traced(value) else None, value)
        return value

    def __getstate__(self) -> dict[str, Any]:
        return fields_of(self)

    def _state(self, level: int) -> Method:
        prepare = lambda: kernels.prepare(self._problem, method=self._method, level=level)
        return self._remember(level, prepare)

    def _evidence(self) -> Answer:
        method, dim = self._method, min(len(self._problem.free), 4)
        if not kernels.values_are_known(self._problem):
            return kernels.evidence_of(self._state(method.blind_level(dim)))
        ladder = [rung for rung in method.ladder(dim) if not rung.alternative]
        attempt = lambda rung: kernels.evidence_of(self._state(rung.level))
        return kernels.climb(ladder, attempt, max(self._enough, effort.TARGET[dim]))

    def _refined(self, phi: Functional, request: Request) -> Answer:
        method, dim = self._method, min(len(self._problem.free), 4)
        if not kernels.values_are_known(self._problem, phi, request):
            return kernels.respond_blindly(self._state(method.blind_level(dim)), phi, request)

        def attempt(rung: Effort) -> Answer:
            state = self._state(rung.level)
            return kernels.respond(state, phi, request, alternative=rung.alternative)

        has_other = method.has_alternative(dim, phi, request)
        ladder = [rung for rung in method.ladder(dim) if has_other or not rung.alternative]
        return kernels.climb(ladder, attempt, max(self._enough, effort.TARGET[dim]))

    def _ask(self, phi: Functional, request: Request) -> Answer:
        compute = lambda: self._checked_for_divergence(self._refined(phi, request), phi, request)
        if is_traced((phi, request)):
            answer, divergent = compute()
        else:
            answer, divergent = self._remember((value_key(phi), value_key(request)), compute)
        if divergent:
            warnings.warn(
                "the exact expectation is infinite or the posterior improper, so this value by "
                f"{self.method} approximates nothing; the median (losses.Absolute()) may exist",
                EstimationWarning,
                stacklevel=3,
            )
        return answer

    def _checked_for_divergence(self, answer: Answer, phi: Functional, request: Request) -> Any:
        """An approximation's answer, and whether it stands in for something infinite."""
        if not self._method.is_approximation or concrete(answer.status) is None:
            return answer, False
        assert self._problem.prior is not None
        is_bounded = phi.is_probability and not getattr(request, "log", False)
        if self._problem.prior.known_proper and (
            is_bounded or isinstance(request, Fractile | Shortest)
        ):
            return answer, False
        inputs = jax.lax.stop_gradient((self._state(effort.STANDARD), phi, request, answer.value))
        divergent, status = np.asarray(_diverges(*inputs)), np.asarray(concrete(answer.status))
        failed = divergent & (status == Status.APPROXIMATION_FAILED)
        answer = replace(answer, status=np.where(failed, np.int32(Status.DIVERGENT), status))
        return answer, bool(np.any(divergent & (status == Status.OK)))

    def _settled(self, answer: Answer, throw: bool | None, what: Callable[[], str]) -> Array:
        status = settle(answer.status, self._throw if throw is None else throw, what)
        doubt = concrete(answer.doubt)
        if doubt is not None:
            worst = np.max(doubt, initial=0.0, where=np.asarray(status) == 0)
            if worst > effort.WARN[min(len(self._problem.free), 4)]:
                message = f"quadrature reached a relative error of only {worst:.0e} for {what()}"
                warnings.warn(message, EstimationWarning, stacklevel=4)
        return status

    def _estimate(self, answer: Answer, throw: bool | None, what: Callable[[], str]) -> Estimate:
        status = self._settled(answer, throw, what)
        return Estimate(masked(answer.value, status), masked(answer.error, status), status)

    def _interval(self, lower: Answer, upper: Answer, throw: bool | None, what: Any) -> Interval:
        first, second = (self._settled(end, throw, what) for end in (lower, upper))
        status = (first or second) if isinstance(first, Status) else first_failure(first, second)
        ends = masked(lower.value, first), masked(upper.value, second)
        return Interval(*ends, status, (first, second))


@kernel
def combine(loss: Loss, answers: list[Answer]) -> Answer:
    """The estimate under a loss from the answers to its requests."""
    value = loss.combine(*jnp.broadcast_arrays(*(answer.value for answer in answers)))
    _, errors, statuses, doubts = (
        [jnp.broadcast_to(x, value.shape) for x in field] for field in zip(*answers, strict=True)
    )
    status = first_failure(flag(~jnp.asarray(is_valid(loss)), Status.INVALID_INPUT), *statuses)
    return Answer(
        value, jnp.max(jnp.stack(errors), axis=0), status, jnp.max(jnp.stack(doubts), axis=0)
    )


@kernel
def _mode(problem: Problem, *, level: int) -> tuple[Family, Array]:
    mode = find_mode(log_height, problem, level)
    # A plateau at an end of a uniform prior is a mode on that end.
    at_an_end: Array = mode.status == Status.NO_MAXIMUM.value
    runs: Array = False
    for name, constraint, u in zip(problem.free, problem.ranges(), mode.x, strict=True):
        own = ranges_of(problem.family)[name]
        end = from_real(constraint, jnp.sign(u) * np.inf)
        far = jnp.abs(u) > 15
        runs |= far & (constraint.upper is not None) & own.holds(end)
        at_an_end &= ~far | own.holds(end)
    status = first_failure(
        flag(~is_valid(problem), Status.INVALID_INPUT), jnp.where(at_an_end & runs, 0, mode.status)
    )
    return problem.dist(mode.x), status


@kernel
def _diverges(state: Method, phi: Functional, request: Request, estimate: Array) -> Array:
    problem = state.problem
    assert problem.prior is not None
    tails = probe_tails(problem, state.centre())
    shape = kernels.common_shape(phi, request)

    def one(index: Array) -> Array:
        at = estimate.ravel()[index] if isinstance(request, Minimiser) else 0.0
        question = field_element(request, index, shape)
        return jnp.asarray(tails.diverges(problem, phi.element(index, shape), question, at))

    return map_elements(one, shape, False) | (
        not problem.prior.known_proper and tails.is_improper()
    )


def _name(thing: Any) -> str:
    if isinstance(thing, str):
        return thing
    return repr(thing) if isinstance(thing, Record) else getattr(thing, "__name__", repr(thing))
