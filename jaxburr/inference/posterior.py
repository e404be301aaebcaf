"""The posterior, and everything that can be asked of it."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxburr import priors
from jaxburr.data import Data, as_data
from jaxburr.families.base import Family
from jaxburr.functionals import Functional, as_functional, field_element
from jaxburr.inference import effort, responses
from jaxburr.inference.conjugate import Conjugate, GammaKernel
from jaxburr.inference.effort import Effort
from jaxburr.inference.forecast import future_event
from jaxburr.inference.lindley import Lindley
from jaxburr.inference.method import Method
from jaxburr.inference.model import Model, check_family, check_fixed, log_density, log_height
from jaxburr.inference.modes import find_mode
from jaxburr.inference.prediction import Prediction
from jaxburr.inference.quadrature import Quadrature
from jaxburr.inference.results import Estimate, Interval, choose, masked, settle
from jaxburr.inference.tails import probe_tails
from jaxburr.inference.tierney_kadane import TierneyKadane
from jaxburr.joint_prior import bind_prior
from jaxburr.losses import Loss, as_loss
from jaxburr.numerics.arrays import Array, concrete, first_failure, flag, is_traced, map_elements
from jaxburr.numerics.compile import kernel
from jaxburr.numerics.record import Record, static
from jaxburr.numerics.status import DataError, EstimationWarning, Status
from jaxburr.requests import Answer, Fractile, Minimiser, Request, Shortest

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
    model = Model(data._terms.padded(), fixed, family, bind_prior(prior, family, fixed))
    return Posterior(data, model, pick_method(method, model), throw)


def pick_method(name: str, model: Model) -> type[Method]:
    choose(name, METHODS, "method")
    method = _APPROXIMATIONS.get(name, Quadrature)
    if name == "conjugate" or (name == "auto" and GammaKernel.applies(model)):
        method = Conjugate if model.terms.is_gamma_kernel(model.family) else GammaKernel
    method.check(model)
    return method


class Posterior(Record):
    """Made by `jaxburr.posterior`. Its estimates share their work.

    A functional `phi` is a parameter's name, `Reliability(t)`, `Hazard(t)`, `Quantile(p)`,
    `MeanLife()` or any function of a distribution. A failure raises `EstimationError`; with
    `throw=False`, or under jit or vmap, the value is NaN and the status is set.
    """

    data: Data
    _model: Model
    _method: type[Method] = static()
    _throw: bool = static()
    # A relative error that is good enough, for callers that print few digits.
    _enough: float = static(default=0.0)

    @property
    def family(self) -> type[Family]:
        return self._model.family

    @property
    def method(self) -> str:
        """The method in use, with "auto" resolved."""
        return self._method.name

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return tuple(name for name in self.family._constraints if name not in self._model.fixed)

    @property
    def prior(self) -> Any:
        """The prior in use, also when it is the default."""
        assert self._model.prior is not None
        parts = {factor.key: factor.prior for factor in self._model.prior.factors}
        return parts.get(None, parts)

    @property
    def status(self) -> Array:
        """Whether the posterior exists and could be computed. This never raises."""
        return settle(self._evidence().status, False, None)

    def estimate(self, phi: Any, loss: Any = None, *, throw: bool | None = None) -> Estimate:
        """The Bayes estimate of `phi`; the default, squared error, gives the posterior mean."""
        functional, rule = as_functional(phi, self.family), as_loss(loss)
        answers = [self._ask(functional, request) for request in rule._requests()]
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
            lower, upper = (both._replace(value=both.value[..., i]) for i in (0, 1))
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
        dist, status = _mode(self._model, level=effort.STANDARD)
        if concrete(status) == Status.NOT_CONVERGED:
            dist, status = _mode(self._model, level=effort.FINE)
        settle(status, self._throw, lambda: "the posterior mode")
        return jax.tree.map(lambda x: masked(x, status), dist)

    @property
    def log_evidence(self) -> Array:
        """ln of the marginal likelihood under a proper prior, without combinatorial constants."""
        assert self._model.prior is not None
        answer = self._evidence()
        if self._model.prior.known_improper:
            answer = answer._replace(status=np.int32(Status.DIVERGENT))
            return self._estimate(answer, None, lambda: "an improper prior has no evidence").value
        return self._estimate(answer, None, lambda: "the log evidence").value

    def log_density(self, position: Mapping[str, Array]) -> Array:
        """The unnormalised log-posterior as a plain JAX function, for MCMC libraries.

        `position` maps each name in `parameters` to an unconstrained coordinate (the logarithm of
        a positive parameter). The Jacobian is included.
        """
        return log_density(self._coordinates(position), self._model)

    def distribution(self, position: Mapping[str, Array]) -> Family:
        """The distribution at a position of `log_density`; arrays of draws give arrays."""
        return self._model.dist(self._coordinates(position))

    def __repr__(self) -> str:
        parts = f"{self.family.__name__}, {self.data!r}, {self.prior!r}, method={self.method!r}"
        return f"Posterior({parts})"

    def _coordinates(self, position: Mapping[str, Array]) -> tuple[Array, ...]:
        if not isinstance(position, Mapping) or set(position) != set(self.parameters):
            raise DataError(f"a position is a dict with the keys {', '.join(self.parameters)}")
        return tuple(jnp.asarray(position[name], dtype=float) for name in self._model.free)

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
        return self._fields()

    def _state(self, level: int) -> Method:
        prepare = lambda: responses.prepare(self._model, method=self._method, level=level)
        return self._remember(level, prepare)

    def _evidence(self) -> Answer:
        method, dim = self._method, min(len(self._model.free), 4)
        if not responses.values_are_known(self._model):
            return responses.evidence_of(self._state(method.blind_level(dim)))
        ladder = [rung for rung in method.ladder(dim) if not rung.alternative]
        attempt = lambda rung: responses.evidence_of(self._state(rung.level))
        return responses.climb(ladder, attempt, max(self._enough, effort.TARGET[dim]))

    def _refined(self, phi: Functional, request: Request) -> Answer:
        method, dim = self._method, min(len(self._model.free), 4)
        if not responses.values_are_known(self._model, phi, request):
            return responses.respond_blindly(self._state(method.blind_level(dim)), phi, request)

        def attempt(rung: Effort) -> Answer:
            state = self._state(rung.level)
            return responses.respond(state, phi, request, alternative=rung.alternative)

        has_other = method.has_alternative(dim, phi, request)
        ladder = [rung for rung in method.ladder(dim) if has_other or not rung.alternative]
        return responses.climb(ladder, attempt, max(self._enough, effort.TARGET[dim]))

    def _ask(self, phi: Functional, request: Request) -> Answer:
        compute = lambda: self._checked_for_divergence(self._refined(phi, request), phi, request)
        if is_traced((phi, request)):
            answer, divergent = compute()
        else:
            answer, divergent = self._remember((phi._key(), request._key()), compute)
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
        assert self._model.prior is not None
        is_bounded = phi._is_probability and not getattr(request, "log", False)
        if self._model.prior.known_proper and (
            is_bounded or isinstance(request, Fractile | Shortest)
        ):
            return answer, False
        inputs = jax.lax.stop_gradient((self._state(effort.STANDARD), phi, request, answer.value))
        divergent, status = np.asarray(_diverges(*inputs)), np.asarray(concrete(answer.status))
        failed = divergent & (status == Status.APPROXIMATION_FAILED)
        answer = answer._replace(status=np.where(failed, np.int32(Status.DIVERGENT), status))
        return answer, bool(np.any(divergent & (status == Status.OK)))

    def _settled(self, answer: Answer, throw: bool | None, what: Callable[[], str]) -> Array:
        status = settle(answer.status, self._throw if throw is None else throw, what)
        doubt = concrete(answer.doubt)
        if doubt is not None:
            worst = np.max(doubt, initial=0.0, where=np.asarray(status) == 0)
            if worst > effort.WARN[min(len(self._model.free), 4)]:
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
    value = loss._combine(*jnp.broadcast_arrays(*(answer.value for answer in answers)))
    _, errors, statuses, doubts = (
        [jnp.broadcast_to(x, value.shape) for x in field] for field in zip(*answers, strict=True)
    )
    status = first_failure(flag(~jnp.asarray(loss._valid()), Status.INVALID_INPUT), *statuses)
    return Answer(
        value, jnp.max(jnp.stack(errors), axis=0), status, jnp.max(jnp.stack(doubts), axis=0)
    )


@kernel
def _mode(model: Model, *, level: int) -> tuple[Family, Array]:
    mode = find_mode(log_height, model, level)
    # A plateau at an end of a uniform prior is a mode on that end.
    at_an_end: Array = mode.status == Status.NO_MAXIMUM.value
    runs: Array = False
    for name, constraint, u in zip(model.free, model.ranges(), mode.x, strict=True):
        own = model.family._constraints[name]
        end = constraint.from_real(jnp.sign(u) * np.inf)
        far = jnp.abs(u) > 15
        runs |= far & (constraint.upper is not None) & own.holds(end)
        at_an_end &= ~far | own.holds(end)
    status = first_failure(
        flag(~model._valid(), Status.INVALID_INPUT), jnp.where(at_an_end & runs, 0, mode.status)
    )
    return model.dist(mode.x), status


@kernel
def _diverges(state: Method, phi: Functional, request: Request, estimate: Array) -> Array:
    model = state.model
    assert model.prior is not None
    tails = probe_tails(model, state.centre())
    shape = responses.common_shape(phi, request)

    def one(index: Array) -> Array:
        at = estimate.ravel()[index] if isinstance(request, Minimiser) else 0.0
        question = field_element(request, index, shape)
        return jnp.asarray(tails.diverges(model, phi._element(index, shape), question, at))

    return map_elements(one, shape, False) | (not model.prior.known_proper and tails.is_improper())


def _name(thing: Any) -> str:
    if isinstance(thing, str):
        return thing
    return repr(thing) if isinstance(thing, Record) else getattr(thing, "__name__", repr(thing))
