"""The posterior by adaptive quadrature. One grid serves every functional and loss."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.base import Method, density_search, find_density_mode, hoisted
from jaxburr.bayes.methods.grid_law import IGNORABLE, GridLaw
from jaxburr.bayes.methods.laws import answer_from_law
from jaxburr.bayes.methods.tails import (
    Tails,
    axes_at_once,
    density_of,
    is_long,
    posterior_status,
    probe_tails,
)
from jaxburr.classical.effort import FAST, FINE, FINEST, STANDARD, Effort
from jaxburr.classical.quick import Searches
from jaxburr.classical.search import search_work
from jaxburr.compiling.record import unchecked
from jaxburr.compiling.types import Array, Boolean, Integer, Real, Vector
from jaxburr.errors import DataError, Status
from jaxburr.model.covariates.binding import is_plain
from jaxburr.model.functionals import Functional
from jaxburr.model.likelihood import ROWS_AT_ONCE
from jaxburr.model.problem import Problem, hoist, log_density
from jaxburr.model.requests import Answer, ExponentialMean, Forecast, Mean, Request
from jaxburr.numerics import newton
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.linalg import advance, largest
from jaxburr.numerics.newton import Objective, Optimum
from jaxburr.numerics.quadrature.grid import Hoist, Nodes, lay_nodes, trapezoid_rule
from jaxburr.numerics.quadrature.rules import Rule, hermite_pair
from jaxburr.numerics.sampling.polish import between_nodes, metropolis
from jaxburr.numerics.special import exp, log, total

MAX_DIMENSION = 4
# Nodes an axis at the STANDARD, FINE and FINEST level.
_NODES = {1: (128, 512, 2048), 2: (64, 128, 320), 3: (64, 128, 128), 4: (24, 40, 40)}
# A posterior from long data is close to normal, and each node is dear: start coarser.
_LONG_DATA_NODES = 32
# Beyond these evaluations for a grid with such sides, "auto" samples the posterior of a model.
_AFFORDABLE, _SIDE_TO_AFFORD = 1.5e9, {3: 40, 4: 24}
# Nodes on the first and the second axis of the fine and of the coarse Gauss-Hermite rule.
# Inner sizes of 8 and 16 fill whole vector registers; others run four times slower.
_HERMITE_ORDERS = ((11, 16), (8, 8))
_ROUNDING = 2e-15  # of a weighted mean
# A grid is laid about twice, and centring each line costs nearly as much again.
_USUAL_PASSES = 3
# Relative rounding: of a functional's values, and of adding the centre back.
_VALUE_ROUNDING, _SUM_ROUNDING = 2e-13, 4e-16
# About the nodes of a quick pass, for sizing a vmap.
_FAST_NODES = 128
# Below this s times the spread a series replaces the logarithm; its cubes must not overflow.
_SMALL_TILT, _CUBABLE = 2e-4, 1e90
# Moves from the grid's cells to exact draws. Each leaves a small share of the last one's error.
_MOVES = {1: 5, 2: 6, 3: 8, 4: 16}


class Survey(NamedTuple):
    """The mode, the grid and the far tails. The Gauss-Hermite rule of a quick pass has no grid."""

    mode: Optimum
    grid: Nodes | None
    tails: Tails


class Quadrature(Method[Survey]):
    rule: Rule

    name = "quadrature"

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return len(problem.free) <= MAX_DIMENSION

    @classmethod
    def is_affordable(cls, problem: Problem) -> bool:
        dim = len(problem.free)
        if dim <= 2 or is_plain(problem.model):
            return True
        return problem.work(_SIDE_TO_AFFORD[dim] ** (dim - 1), _SIDE_TO_AFFORD[dim]) <= _AFFORDABLE

    @classmethod
    def check(cls, problem: Problem) -> None:
        if not cls.applies(problem):
            raise DataError(
                f"quadrature handles up to {MAX_DIMENSION} free parameters, and there are "
                f"{len(problem.free)}: fix some, or use method='auto', which samples"
            )

    @classmethod
    def ladder(cls, dim: int) -> list[Effort]:
        if dim > 2:
            return [Effort(level, other) for level in (STANDARD, FINE) for other in (False, True)]
        finer = [Effort(level, other) for level in (FINE, FINEST) for other in (False, True)]
        return [Effort(STANDARD), *finer]

    @classmethod
    def blind_level(cls, dim: int) -> int:
        return FINE if dim <= 2 else STANDARD

    @classmethod
    def has_alternative(cls, dim: int, phi: Functional, request: Request) -> bool:
        if isinstance(request, Mean):
            return not request.log and not phi.is_probability
        return isinstance(request, ExponentialMean) or (
            dim > 1 and not isinstance(request, Forecast)
        )

    @classmethod
    def has_fast_pass(cls, dim: int, requests: list[Request]) -> bool:
        return dim == 1 or (
            dim == 2 and all(isinstance(r, Mean | ExponentialMean) for r in requests)
        )

    @classmethod
    def mode_search(cls, problem: Problem) -> tuple[Problem, Searches]:
        return problem, density_search(problem)

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Survey:
        mode, grid = mode or find_density_mode(problem, level), None
        if level != FAST or len(problem.free) != 2:
            grid = cls.lay(log_density, mode, hoisted(problem), hoist, problem, level)
        return Survey(mode, grid, probe_tails(problem, mode.x))

    @classmethod
    def lay(
        cls, f: Objective, mode: Optimum, args: Any, hoist: Hoist, problem: Problem, level: int
    ) -> Nodes:
        return lay_nodes(f, mode, args, cls.side(problem, level), hoist, axes_at_once(problem))

    @classmethod
    def side(cls, problem: Problem, level: int) -> int:
        """The nodes on an axis."""
        sizes: tuple[int, ...] = _NODES[len(problem.free)]
        if is_long(problem):
            sizes = (min(_LONG_DATA_NODES, sizes[0]), *sizes)
        return sizes[max(level, STANDARD) - STANDARD]

    @classmethod
    def build(cls, problem: Problem, level: int, found: Survey) -> Self:
        mode, grid, tails = found
        if grid is None:
            rule = hermite_pair(log_density, mode, problem, _HERMITE_ORDERS)
        else:
            rule = trapezoid_rule(log_density, grid, hoisted(problem))
        distance = lambda: rule.at_nodes(lambda u: largest(advance(u, mode.x, -1.0)))
        status = posterior_status(problem, level, mode, tails, distance, rule.weights)
        return unchecked(cls, problem=problem, found=found, status=status, level=level, rule=rule)

    @classmethod
    def work(cls, problem: Problem, level: int) -> float:
        dim, nodes = len(problem.free), cls.side(problem, level)
        lines = _USUAL_PASSES * nodes ** (dim - 1)
        if level == FAST and dim == 2:
            lines, nodes = sum(first for first, _ in _HERMITE_ORDERS), _HERMITE_ORDERS[0][1]
        return problem.work(lines, nodes) + (level != FAST) * search_work(problem)

    @classmethod
    def span(cls, problem: Problem, level: int) -> int:
        side = _HERMITE_ORDERS[0][1] if level == FAST else cls.side(problem, level)
        lines = side ** (min(len(problem.free), axes_at_once(problem)) - 1)
        nodes = max(side, cls.side(problem, level) * (len(problem.free) == 1))
        return int(min(problem.work(lines, nodes), lines * nodes * ROWS_AT_ONCE))

    @classmethod
    def nodes(cls, dim: int, level: int) -> int:
        return _FAST_NODES if level == FAST else _NODES[dim][level - STANDARD] ** dim

    def centre(self) -> Vector:
        return self.found.mode.x

    def log_evidence(self) -> Answer:
        rule = self.rule
        return self.judged(rule.log_integral, rule.log_integral_error, rule.log_integral_error)

    def draw(self, key: Array, count: int) -> Array:
        grid, dim = self.found.grid, len(self.problem.free)
        assert grid is not None
        start = jnp.zeros((dim, count)), jnp.full(count, -np.inf)
        propose = lambda key: between_nodes(key, grid, count)
        return metropolis(key, density_of(hoisted(self.problem)), propose, _MOVES[dim], start)

    def answer(self, phi: Functional, request: Request, alternative: Boolean = False) -> Answer:
        if not isinstance(request, Mean | ExponentialMean):
            assert self.found.grid is not None
            found = answer_from_law(
                GridLaw.of(self.found.grid, self.rule, self.problem, phi, alternative), request
            )
        elif alternative:
            found = self._recentred(phi, request)
        else:
            found = self._expectation(phi, request)
        estimate = found.value
        if not isinstance(request, Mean | ExponentialMean) and not np.ndim(estimate):
            estimate = jnp.where(
                found.status == 0, estimate, phi.value(self.problem.dist(self.found.mode.x))
            )
        divergent = self.found.tails.diverges(self.problem, phi, request, estimate)
        undefined = flag(found.status == Status.UNDEFINED.value, Status.UNDEFINED)
        status = first_failure(undefined, flag(divergent, Status.DIVERGENT), found.status)
        return self.judged(found.value, found.error, found.doubt, status)

    def _expectation(self, phi: Functional, request: Mean | ExponentialMean) -> Answer:
        rule = self.rule
        quantity = phi.log if request.log else phi.value
        values = rule.at_nodes(lambda u: quantity(self.problem.dist(u)))
        centre = lax.stop_gradient(quantity(self.problem.dist(self.found.mode.x)))
        centre = jnp.where(jnp.isfinite(centre), centre, 0.0)
        deviation, status = values - centre, jnp.int32(0)
        s = request.s if isinstance(request, ExponentialMean) else 0.0
        if self.found.grid is not None:  # the fast rule leaves these cases to the next pass
            weights = lax.stop_gradient(rule.weights)
            undefined = total(jnp.isnan(values) * 1.0, weights) > IGNORABLE
            infinite = jnp.any(jnp.isinf(values) & (weights > 0) & ~(s * values < 0))
            status = first_failure(
                flag(undefined, Status.UNDEFINED), flag(infinite, Status.DIVERGENT)
            )
            deviation = jnp.nan_to_num(deviation, posinf=1e300, neginf=-1e300)
        if isinstance(request, Mean):
            shift, error = rule.mean(deviation)
        else:
            shift, error = _exponential_mean(rule, deviation, s)
        value = centre + shift
        size = jnp.abs(value)
        if request.log:
            error += _VALUE_ROUNDING + _SUM_ROUNDING * size
            return Answer(jnp.exp(value), error * jnp.exp(value), status, error)
        if phi.is_positive() is not True:
            spread = total(jnp.minimum(jnp.abs(deviation), 1 / jnp.abs(s + 1e-300)), rule.weights)
            size = jnp.where(phi.is_positive(), size, jnp.maximum(size, spread))
        error += _VALUE_ROUNDING * size + _SUM_ROUNDING * jnp.abs(centre)
        return Answer(value, error, status, error / jnp.maximum(size, 1e-300))

    def _recentred(self, phi: Functional, request: Mean | ExponentialMean) -> Answer:
        """The ratio of two integrals, for an integrand whose mass is off the posterior's grid."""
        is_mean = isinstance(request, Mean)
        s = request.s if isinstance(request, ExponentialMean) else 1.0
        is_tilted, s = s != 0, jnp.where(s == 0, 1.0, s)
        on_log = is_mean or request.log

        def tilted(u: Vector, args: Any) -> Array:
            problem, phi, s = args
            dist = problem.dist(u)
            return log_density(u, problem) + s * (phi.log(dist) if on_log else phi.value(dist))

        args = (self.problem, phi, s)
        mode = newton.search(tilted, self.found.mode.x, args)
        hoist_problem = lambda u, a: (hoist(u, a[0]), *a[1:])
        grid = self.lay(tilted, mode, args, hoist_problem, self.problem, self.level)
        rule = trapezoid_rule(tilted, grid, args)
        value = (rule.log_integral - self.rule.log_integral) / s
        error = (rule.log_integral_error + self.rule.log_integral_error) / jnp.abs(s)
        usable = is_tilted & (mode.status == 0) & (phi.is_positive() if on_log else True)
        doubt = jnp.where(usable, error if on_log else error / jnp.abs(value), np.inf)
        if on_log:
            value, error = jnp.exp(value), error * jnp.exp(value)
        return Answer(value, error, jnp.int32(0), doubt)


def _exponential_mean(rule: Rule, deviation: Array, s: Real) -> tuple[Array, Array]:
    """ln E[exp(s deviation)] / s and its error, with no cancellation at small s nor overflow."""
    if rule.log_weights is None:  # the fast rule, which leaves extremes to the next pass
        mean, error = rule.mean(exp(s * deviation))
        return log(mean) / s, (error / mean + _ROUNDING) / jnp.abs(s)

    d = jnp.clip(deviation, -_CUBABLE, _CUBABLE)
    m1, m2, m3 = (total(power, rule.weights) for power in (d, d * d, d * d * d))
    least = lax.stop_gradient(_SMALL_TILT / jnp.sqrt(m2 + 1e-200))
    small = jnp.abs(s) < least
    series = m1 + s * ((m2 - m1**2) / 2 + s * (m3 - 3 * m1 * m2 + 2 * m1**3) / 6)

    safe = jnp.where(small, jnp.where(s < 0, -least, least), s)
    exponent = jnp.maximum(safe * deviation, -1e300)
    shift = lax.stop_gradient(jnp.max(exponent + rule.log_weights) - jnp.max(rule.log_weights))
    mean, error = rule.mean(jnp.exp(exponent - shift))
    value = jnp.where(small, series, (shift + jnp.log(mean)) / safe)
    return value, (error / mean + jnp.where(small, 0.0, _ROUNDING)) / jnp.abs(safe)
