"""The posterior, and everything that can be asked of it."""

from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.bayes import kernels
from jaxburr.bayes.events import event_for
from jaxburr.bayes.methods.choice import pick_method
from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.bayes.methods.sampled.nuts import Nuts
from jaxburr.bayes.prediction import Prediction
from jaxburr.bayes.solver import Solver
from jaxburr.bayes.summary import posterior_report
from jaxburr.classical import effort
from jaxburr.classical.results import (
    Estimate,
    Interval,
    Reported,
    check_seed,
    choose,
    masked,
    settle,
    whole_number,
)
from jaxburr.classical.search import find_mode, search_work
from jaxburr.classical.summary import quantities as shown
from jaxburr.classical.summary.display import Report, Summarised
from jaxburr.classical.summary.document import Section
from jaxburr.compiling.identity import Caption
from jaxburr.compiling.kernel import bounded_job, kernel
from jaxburr.compiling.record import (
    Record,
    is_valid,
    ranges_of,
    replace,
)
from jaxburr.compiling.traced import concrete, is_traced
from jaxburr.compiling.types import Array, Boolean, Integer, Numbers, Real
from jaxburr.errors import DataError, Status
from jaxburr.model import priors
from jaxburr.model.base import Model
from jaxburr.model.composite.functionals import At
from jaxburr.model.covariates.binding import Template
from jaxburr.model.data import Data, as_data
from jaxburr.model.functionals import FunctionalLike, as_functional, field_shape
from jaxburr.model.joint_prior import PriorLike, bind_prior
from jaxburr.model.losses import Loss, LossLike, as_loss
from jaxburr.model.problem import (
    Problem,
    log_density,
    log_height,
    make_problem,
)
from jaxburr.model.requests import Fractile, Shortest
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.links import from_real
from jaxburr.numerics.sampling.chains import CHAINS

# A search that has run this far in an unconstrained coordinate is at an end of its range.
_AT_AN_END = 15.0
# For a table, a sample is large enough with this share of the doubt at which it would warn.
_SHOWN_SHARE = 0.6
_MOST_DRAWS = 2**21
_KINDS = ("equal_tailed", "hpd")

M = TypeVar("M", bound=Model, covariant=True)


def posterior(
    family: type[M] | Template,
    data: Any,
    prior: PriorLike | None = None,
    fixed: Mapping[str, Real] | None = None,
    method: str = "auto",
    *,
    throw: bool = True,
    seed: Integer = 0,
    draws: int | None = None,
) -> "Posterior[M]":
    """The posterior of a family's or a model's free parameters.

    `prior` is a dict with a prior for each free parameter, a joint prior, or None for
    `priors.default`. `method` is "conjugate", "quadrature", "importance", "nuts",
    "tierney_kadane", "lindley", or "auto" for the first of these that applies: quadrature up to
    four free parameters, and importance sampling beyond. The two that sample take a `seed`, and
    the least number of `draws`. Nothing is computed until something is asked; `throw` is the
    default for those calls.

    >>> post = posterior(Burr12, data, priors.AlHussainiJaheen(1, 1, 1, 1))
    >>> post.estimate(Reliability(0.5), losses.Linex(5.0)).value
    """
    data = as_data(data)
    problem = make_problem(family, data, fixed)
    prior = priors.default(problem.model, data, problem.fixed) if prior is None else prior
    problem = replace(problem, prior=bind_prior(prior, problem.model, problem.fixed))
    chosen = pick_method(method, problem)
    least = _least_level(chosen, problem, draws)
    return Posterior(data, Solver(problem, chosen, throw, seed=_checked_seed(seed), least=least))


class Posterior(Summarised, Record, Generic[M]):
    """Made by `jaxburr.posterior`. Its estimates share their work.

    A functional `phi` is a parameter's name, `Reliability(t)`, `Hazard(t)`, `Quantile(p)`,
    `MeanLife()` or any function of a distribution. A failure raises `EstimationError`; with
    `throw=False`, or under jit or vmap, the value is NaN and the status is set.
    """

    data: Data
    _solver: Solver

    @property
    def _problem(self) -> Problem:
        return self._solver.problem

    @property
    def family(self) -> type[M]:
        return cast(type[M], self._problem.model)

    @property
    def method(self) -> str:
        """The method in use, with "auto" resolved."""
        return self._solver.method.name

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
    def status(self) -> Reported:
        """Whether the posterior exists and could be computed. This never raises."""
        return settle(self._solver.evidence().status, False, None)

    @property
    def diagnostics(self) -> Diagnostics | None:
        """The effective sample size, and R-hat or Pareto k. None unless the method samples."""
        return self._solver.diagnostics()

    def sample(self, key: Array | int, n: int, *, throw: bool | None = None) -> dict[str, Array]:
        """`n` draws of each free parameter, by a JAX key or a seed, as ArviZ takes them.

        Each array has a row for each chain: four by NUTS if four divides `n`, and otherwise one.
        Tierney-Kadane and Lindley define no joint distribution, so theirs are those of "auto".

        >>> arviz.from_dict({"posterior": post.sample(jax.random.key(0), 4000)})
        """
        solver, n = self._solver, whole_number(n, "n", 1, _MOST_DRAWS)
        if solver.method.is_approximation:
            exact = lambda: replace(self._solver, method=pick_method("auto", self._problem))
            solver = solver.remember("exact", exact)
        chains = CHAINS if solver.method is Nuts and n % CHAINS == 0 else 1
        rows = _host(solver.draws(_checked_key(key), n, throw)).reshape(-1, chains, n // chains)
        return {name: rows[self._problem.free.index(name)] for name in self.parameters}

    def estimate(
        self, phi: FunctionalLike, loss: LossLike = None, *, throw: bool | None = None
    ) -> Estimate:
        """The Bayes estimate of `phi`; the default, squared error, gives the posterior mean."""
        functional, rule = as_functional(phi, self.family), as_loss(loss)
        answers = [self._solver.ask(functional, request) for request in rule.requests()]
        answer = answers[0] if len(answers) == 1 else kernels.combine(rule, answers)
        return self._solver.estimate(
            answer, throw, lambda: f"{_name(phi)} under {_name(loss or rule)}"
        )

    def quantile(self, phi: FunctionalLike, p: Numbers, *, throw: bool | None = None) -> Estimate:
        """The posterior p-quantile of `phi`."""
        answer = self._solver.ask(as_functional(phi, self.family), Fractile(p))
        return self._solver.estimate(answer, throw, lambda: f"a quantile of {_name(phi)}")

    def interval(
        self,
        phi: FunctionalLike,
        level: Numbers = 0.95,
        kind: str = "equal_tailed",
        *,
        throw: bool | None = None,
    ) -> Interval:
        """A credible interval: "equal_tailed", or "hpd" for the shortest one."""
        functional, request = as_functional(phi, self.family), Shortest(level)
        if choose(kind, _KINDS, "kind") == "hpd":
            both = self._solver.ask(functional, request)
            values, errors = _host(both.value), _host(both.error)
            lower, upper = (
                replace(both, value=values[..., i], error=errors[..., i]) for i in (0, 1)
            )
        else:
            tail = (1 - request.level) / 2
            lower, upper = (self._solver.ask(functional, Fractile(p)) for p in (tail, 1 - tail))
        return self._solver.interval(lower, upper, throw, lambda: f"an interval for {_name(phi)}")

    def predict(
        self, steps: int = 1, *, new_units: int | None = None, row: Mapping[str, Any] | None = None
    ) -> Prediction:
        """The `steps`-th record to come, or failure among the units running when the test ended.

        With `new_units`, it is the `steps`-th failure of that many new units. Where the data are
        no records and no unit is running, it is the life of one new unit. A model that reads
        columns predicts new units at a `row`, such as {"celsius": 50}.
        """
        event = event_for(self.family, self.data, steps, new_units, row)
        return Prediction(self._solver, event, Caption("" if row is None else At("", row).label()))

    @property
    def mode(self) -> M:
        """The distribution at the highest posterior density in the family's own parameters."""
        dist, status = _mode(self._problem, level=effort.STANDARD)
        if concrete(status) == Status.NOT_CONVERGED:
            dist, status = _mode(self._problem, level=effort.FINE)
        settle(status, self._solver.throw, lambda: "the posterior mode")
        return jax.tree.map(lambda x: masked(x, status), dist)

    @property
    def log_evidence(self) -> Array:
        """ln of the marginal likelihood under a proper prior, without combinatorial constants."""
        assert self._problem.prior is not None
        answer = self._solver.evidence()
        if self._problem.prior.known_improper:
            answer = replace(answer, status=np.int32(Status.DIVERGENT))
            return self._solver.estimate(
                answer, None, lambda: "an improper prior has no evidence"
            ).value
        return self._solver.estimate(answer, None, lambda: "the log evidence").value

    def log_density(self, position: Mapping[str, Numbers]) -> Real:
        """The unnormalised log-posterior as a plain JAX function, for MCMC libraries.

        `position` maps each name in `parameters` to an unconstrained coordinate (the logarithm of
        a positive parameter). The Jacobian is included. A model's coefficients share their
        coordinates, so turn positions into parameters by `distribution`.
        """
        return log_density(self._coordinates(position), self._problem)

    def distribution(self, position: Mapping[str, Numbers]) -> M:
        """The distribution at a position of `log_density`; arrays of draws give arrays."""
        return cast(M, self._problem.dist(self._coordinates(position)))

    @bounded_job()
    def summary(
        self,
        quantities: shown.Quantities | None = None,
        level: float = 0.95,
        kind: str = "equal_tailed",
        *,
        losses: LossLike | Iterable[LossLike] = (),
    ) -> Report:
        """The table of `jaxburr fit`: medians, credible limits, and an estimate under each loss.

        `quantities` is a list of functionals, or a dict that names them. By default they are the
        parameters, the B10 and median life, and R(t) at typical times. It never raises for a
        figure that does not exist, but says so in its place.
        """
        problem = self._problem
        given = losses if isinstance(losses, Iterable) and not isinstance(losses, str) else [losses]
        how = {"losses": _named_losses(given), "credible": choose(kind, _KINDS, "kind")}
        asked = shown.questions(problem, self.data, quantities, level, **how)
        is_plain = not asked.losses and kind != "hpd"

        def lenient() -> Solver:
            post = with_solver(self, throw=False)
            return solver_of(for_display(post) if is_plain else post)

        post: Posterior[M] = Posterior(
            self.data, self._solver.remember(("summary", is_plain), lenient)
        )
        assert problem.prior is not None
        lines = shown.head_lines(problem, self.data, asked)
        lines += [
            f"Prior of {' and '.join(f.names)}: {_name(f.prior)}." for f in problem.prior.factors
        ]
        return posterior_report(post, asked, Section("Model", lines))

    def is_single(self) -> bool:
        return shown.is_single(self._problem)

    def __repr__(self) -> str:
        parts = f"{self.family.__name__}, {self.data!r}, {self.prior!r}, method={self.method!r}"
        return f"Posterior({parts})"

    def _coordinates(self, position: Mapping[str, Numbers]) -> tuple[Array, ...]:
        if not isinstance(position, Mapping) or set(position) != set(self.parameters):
            raise DataError(f"a position is a dict with the keys {', '.join(self.parameters)}")
        return tuple(jnp.asarray(position[name], dtype=float) for name in self._problem.free)


def solver_of(post: Posterior) -> Solver:
    return post._solver


def with_solver(post: Posterior[M], **changes: object) -> Posterior[M]:
    """The same posterior with some fields of its solver changed."""
    return Posterior(post.data, replace(post._solver, **changes))


def for_display(post: Posterior[M]) -> Posterior[M]:
    """A posterior that refines no further than a table needs."""
    method, dim = post._solver.method, len(post.parameters)
    if method.is_sampled:
        return with_solver(post, enough=_SHOWN_SHARE * method.tolerance(dim).warn)
    is_dear = dim > 2 and not method.is_approximation
    return with_solver(post, enough=method.tolerance(dim).warn) if is_dear else post


@kernel("a posterior mode", work=lambda problem, level: search_work(problem))
def _mode(problem: Problem, *, level: int) -> tuple[Model, Array]:
    mode = newton.differentiable(log_height, find_mode(log_height, problem, level), problem)
    # A plateau at an end of a uniform prior is a mode on that end.
    at_an_end: Boolean = mode.status == Status.NO_MAXIMUM.value
    runs: Boolean = False
    for name, constraint, u in zip(problem.free, problem.ranges(), mode.x, strict=True):
        own = ranges_of(problem.model)[name]
        end = from_real(constraint, jnp.sign(u) * np.inf)
        far = jnp.abs(u) > _AT_AN_END
        runs |= far & (constraint.upper is not None) & own.holds(end)
        at_an_end &= ~far | own.holds(end)
    status = first_failure(
        flag(~is_valid(problem), Status.INVALID_INPUT), jnp.where(at_an_end & runs, 0, mode.status)
    )
    return problem.dist(mode.x), status


def _least_level(method: type[kernels.State], problem: Problem, draws: int | None) -> int:
    if draws is None:
        return effort.STANDARD
    draws, level = whole_number(draws, "draws", 1, _MOST_DRAWS), effort.STANDARD
    while method.is_sampled and method.points(problem, level) < draws:
        level += 1
    return level


def _checked_seed(seed: Integer) -> Integer:
    if is_traced(seed) and jnp.issubdtype(jnp.result_type(seed), np.integer) and not np.ndim(seed):
        return seed
    is_array = isinstance(seed, jax.Array | np.ndarray) and not is_traced(seed)
    if is_array and not np.ndim(seed) and jnp.issubdtype(jnp.result_type(seed), np.integer):
        seed = int(seed)
    return check_seed(seed)


def _checked_key(key: Array | int) -> Array:
    kind, shape = getattr(key, "dtype", None), getattr(key, "shape", ())
    if kind is not None and jax.dtypes.issubdtype(kind, jax.dtypes.prng_key) and not shape:
        return cast(Array, key)
    if kind == np.uint32 and shape == (2,):
        return jax.random.wrap_key_data(cast(jax.Array, key))
    if shape:
        raise DataError(f"key must be one jax.random.key or a seed, got an array of shape {shape}")
    return jax.random.key(_checked_seed(key))


def _named_losses(losses: Iterable[LossLike]) -> list[tuple[str, Loss]]:
    """Each is a column, so functions that share a name are told apart."""
    found: dict[str, Loss] = {}
    for loss in losses:
        rule = as_loss(loss)
        if field_shape(rule):
            raise DataError("the loss has an array parameter: give a loss for each value")
        name = _name(rule if loss is None else loss)
        found[f"{name} {len(found) + 1}" if name in found else name] = rule
    return list(found.items())


def _name(thing: Any) -> str:
    if isinstance(thing, str):
        return thing
    return repr(thing) if isinstance(thing, Record) else getattr(thing, "__name__", repr(thing))


def _host(x: Real) -> Array:
    """JAX would compile even an index."""
    return cast(Array, x) if is_traced(x) else np.asarray(x)
