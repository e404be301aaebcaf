"""Quantiles, shortest intervals and custom losses, from a weighted sample of one functional.

A quantile is a smooth average of the ordered values, over a window of their normal scores. On
that scale a posterior that is nearly normal is nearly a straight line, which averaging keeps.
Each doubt is the error over the standard deviation that one independent draw would leave.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.bayes.methods.laws import loss_at
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.requests import Answer, Fractile, Minimiser, Request, Shortest
from jaxburr.numerics import normal
from jaxburr.numerics.arrays import first_failure, flag, stored
from jaxburr.numerics.derivatives import implicit_root, slope
from jaxburr.numerics.programs import Program
from jaxburr.numerics.roots import find_root
from jaxburr.numerics.sampling.cloud import HEAVY, Cloud, controlled, error_of, ordering, tail_shape
from jaxburr.numerics.sampling.sobol import score
from jaxburr.numerics.special import sigmoid, total

# Half the window in scores, times the fifth root of the points. A density needs a wider one.
_WINDOW, _DENSITY_WINDOWS = 1.8, 3.0
# An infinite level stands at the first of these, and anything beyond the second was infinite.
_FAR, _WAS_INFINITE = 1e100, 1e50
# A probability closer than this to 0 or 1 is the rounding of a sum of weights.
_LEAST_TAIL = 1e-13
# A quantile needs this many points on either side.
_FEWEST_BEYOND = 10
# The share of the control's correction that may be wrong, since it is made to first order.
_SECOND_ORDER = 0.25
# In log-odds of the lower tail's share: the slide beyond which an interval is one-sided.
_EDGE = 5.0
# In spreads: the step that gives the slope of a risk, the one that gives its curvature, and a scan.
_STEP, _WIDE_STEP, _SCAN = 0.05, 0.15, np.linspace(-4.0, 4.0, 33)
_TOLERANCE, _REACH = 1e-9, 100.0


class SampleLaw(NamedTuple):
    """`levels` is φ on its link scale at the points, and `shape` the Pareto k of their weights.

    `ordered` has the levels in order, and `scores` the normal score of the weight between each two.
    """

    cloud: Cloud
    phi: Functional
    shape: Array
    levels: Array
    order: Array
    ordered: Array
    scores: Array

    @classmethod
    def of(cls, cloud: Cloud, phi: Functional, levels: Array, shape: Array) -> "SampleLaw":
        levels = jnp.where(jnp.isnan(levels), 0.0, jnp.clip(levels, -_FAR, _FAR))
        order = ordering(lax.stop_gradient(levels))
        return cls(
            cloud, phi, shape, levels, order, stored(levels[order]), _scores(cloud.weights, order)
        )

    @property
    def window(self) -> float:
        return float(_WINDOW * self.levels.size**-0.2)

    def answer(self, request: Request) -> Answer:
        if isinstance(request, Shortest):
            return self._shortest(request.level)
        if isinstance(request, Minimiser):
            return self._unlinked(self._minimiser(request.loss))
        assert isinstance(request, Fractile)
        return self._unlinked(self._quantile(normal.quantile(request.p)))

    def _plain(self, z: Real) -> Array:
        """The level at a score, without smoothing or derivatives."""
        return lax.stop_gradient(self.ordered)[jnp.sum(self.scores < z)]

    def _smooth(self, z: Real, window: float) -> Array:
        plain, below = self._plain(z), _step((self.scores - z) / window)
        shares = jnp.concatenate([below, np.ones(1)]) - jnp.concatenate([np.zeros(1), below])
        return plain + total(self.ordered - plain, shares)

    def _quantile(self, z: Real) -> Answer:
        x, control = self._smooth(z, self.window), self.cloud.control
        wider, rise = slope(lambda v: self._smooth(v, 2 * self.window), z)
        law, at, fixed_z, wider, rise = lax.stop_gradient((self, x, z, wider, rise))
        weights, is_flat = law.cloud.weights, rise == 0
        below = _step((at - law.levels) / jnp.where(is_flat, 1.0, rise * self.window))
        p = total(below, weights)
        terms: Array = weights * (below - p)
        miss: Real = 0.0
        if control is not None:
            # The same quantile of the closest linear function, whose true value is known.
            slopes = control.projector @ jnp.clip(law.levels, law._plain(-4.0), law._plain(4.0))
            linear = slopes @ control.scores / jnp.sqrt(slopes @ slopes + 1e-300)
            known = _step((fixed_z - linear) / self.window)
            seen = total(known, control.weights)
            share, terms = controlled(terms, control.weights * (known - seen))
            miss = share * (seen - _expected_step(fixed_z, self.window))
        spacing = rise * jnp.exp(-normal.log_pdf(fixed_z))
        error = spacing * jnp.hypot(error_of(terms, law.shape), _SECOND_ORDER * miss)
        error += jnp.abs(wider - at) / 3  # the bias of smoothing grows as the window's square
        beyond = jnp.minimum(jnp.sum(law.levels <= at), jnp.sum(law.levels >= at))
        is_blind = (beyond < _FEWEST_BEYOND) | (rise > _WAS_INFINITE)
        doubt = jnp.where(is_flat, 0.0, error / (spacing * jnp.sqrt(p * (1 - p))))
        return Answer(x + spacing * miss, error, 0, jnp.where(is_blind, np.inf, doubt))

    def _unlinked(self, answer: Answer) -> Answer:
        x = answer.value
        value = self.phi.unlink(
            jnp.where(jnp.abs(x) > _WAS_INFINITE, jnp.sign(lax.stop_gradient(x)) * np.inf, x)
        )
        phi, x = lax.stop_gradient((self.phi, x))
        error = jnp.abs(phi.unlink(x + answer.error) - phi.unlink(x - answer.error)) / 2
        infinite = flag(jnp.isinf(value) & (answer.doubt < np.inf), Status.DIVERGENT)
        return Answer(value, error, first_failure(answer.status, infinite), answer.doubt)

    def _imbalance(self, v: Real, level: Real, windows: float = _DENSITY_WINDOWS) -> Array:
        """ln of the density of φ at the lower end of an interval, over that at the upper."""

        def log_spacing(z: Array) -> Array:
            rise = slope(lambda s: self._smooth(s, windows * self.window), z)[1]
            gain = slope(self.phi.unlink, self._smooth(z, self.window))[1]
            return jnp.log(jnp.maximum(rise * gain, 1e-300)) - normal.log_pdf(z)

        low, high = jax.vmap(log_spacing)(_ends(v, level))
        return high - low

    def _shortest(self, level: Real) -> Answer:
        """Slide the interval until the density is equal at its ends, or the sample ends."""

        def imbalance(v: Array, args: tuple[SampleLaw, Real]) -> Array:
            inside = jnp.clip(v, -_EDGE, _EDGE)
            return args[0]._imbalance(inside, args[1]) + 100 * (v - inside)

        root = find_root(imbalance, (self, level), 0.0, 2.0, tolerance=_TOLERANCE)
        # A one-sided interval reaches as far as the weights can be told from rounding.
        is_open = np.array([-1.0, 1.0]) * root.x >= _EDGE
        is_free = ~jnp.any(is_open)
        scores = _ends(jnp.where(is_free, root.x, jnp.sign(root.x) * 20.0), level)
        ends = jax.vmap(self._quantile)(scores)

        law, v, level = lax.stop_gradient((self, jnp.clip(root.x, -_EDGE, _EDGE), level))
        weights = law.cloud.weights
        tilted = lambda t: replace(law, scores=_scores(weights * (1 + t), law.order))
        terms = jax.grad(lambda t: tilted(t)._imbalance(v, level))(jnp.zeros_like(weights))
        near = jax.vmap(lambda step: law._imbalance(v + step, level))(np.array([-0.5, 0.0, 0.5]))
        bias = law._imbalance(v, level, 1.4 * _DENSITY_WINDOWS) - near[1]
        slide = jnp.hypot(error_of(terms, law.shape), bias) / jnp.abs(near[2] - near[0])
        levels_at = lambda v: jax.vmap(lambda z: law._smooth(z, law.window))(_ends(v, level))
        slid = jnp.abs(levels_at(v + slide) - levels_at(v - slide)) / 2
        error = jnp.hypot(ends.error, jnp.where(is_free, slid, 0.0))
        found = jax.vmap(self._unlinked)(replace(ends, error=error))
        cut_off = jnp.abs(law.phi.unlink(levels_at(v)) - lax.stop_gradient(found.value))

        # No sample places the ends as well as it places a quantile, so they are allowed twice that.
        doubt = ends.doubt * jnp.maximum(1.0, jnp.nan_to_num(error / (2 * ends.error)))
        lost = flag(~root.found, Status.INACCURATE)
        return Answer(
            found.value,
            jnp.where(is_open, cut_off, found.error + jnp.where(is_free, 0.0, cut_off)),
            first_failure(*jnp.asarray(found.status), lost),
            jnp.max(jnp.where(is_open, 0.0, doubt)),
        )

    def _minimiser(self, loss: Program) -> Answer:
        centre, spread = self._plain(0.0), (self._plain(1.0) - self._plain(-1.0)) / 2
        is_constant = self.ordered[0] == self.ordered[-1]
        spread = jnp.where(spread > 0, spread, 1.0)
        risk = _Risk(self.cloud.weights, self.phi.unlink(self.levels), self.phi, loss, spread)
        fixed = lax.stop_gradient(risk)

        # A scan first, so that a loss with several minima ends in the lowest.
        candidates = centre + spread * _SCAN
        rough = lax.map(lambda x: total(fixed.terms(fixed.phi.unlink(x))), candidates)
        start = candidates[jnp.argmin(jnp.where(jnp.isnan(rough), np.inf, rough))]
        root = find_root(
            lambda x, r: total(r.slopes(x)),
            fixed,
            start,
            spread,
            tolerance=_TOLERANCE,
            reach=_REACH,
        )
        x = lax.stop_gradient(root.x)
        terms, curvature = fixed.slopes(x), slope(lambda v: _bent(v, fixed), x)[1]
        shape = jnp.maximum(self.shape, tail_shape(terms))
        bias = jnp.abs(total(fixed.slopes(x, 2 * _STEP))) / 3
        error = error_of(terms, shape) + bias
        one_draw = jnp.sqrt(total(jnp.where(terms == 0, 0.0, terms**2 / fixed.weights)))
        doubt = jnp.where(shape > HEAVY, np.inf, error / jnp.maximum(one_draw, curvature * spread))
        status = first_failure(
            flag(jnp.isnan(root.residual), Status.UNDEFINED),
            flag(~root.found | ~(curvature > 0), Status.NOT_CONVERGED),
        )
        found = Answer(implicit_root(_bent, x, risk), error / curvature, status, doubt)
        constant = Answer(self.levels[0], 0.0, 0, 0.0)
        return jax.tree.map(lambda a, b: jnp.where(is_constant, a, b), constant, found)


class _Risk(NamedTuple):
    """A sample's risk has a kink or a jump at each point, so its slopes are differences."""

    weights: Array
    truths: Real
    phi: Functional
    loss: Program
    spread: Array

    def terms(self, estimate: Real) -> Array:
        values = jax.vmap(lambda truth: loss_at(self.loss, estimate, truth))(self.truths)
        return self.weights * jnp.where(self.weights > 0, values, 0.0)

    def slopes(self, x: Real, step: float = _STEP) -> Array:
        """Each point's term in the slope by the estimate, which is x on the link scale."""
        estimate, gain = slope(self.phi.unlink, x)
        # The step is even on φ's own scale, which suits squared error, and must stay in its range.
        spread = jnp.where(self.phi.is_positive(), jnp.minimum(self.spread, 1.0), self.spread)
        reach = step * spread * gain
        return (self.terms(estimate + reach) - self.terms(estimate - reach)) / (2 * reach)


def _bent(x: Array, risk: _Risk) -> Array:
    """The slope of the risk, with the derivatives in x of a parabola through its neighbours."""
    at, step = lax.stop_gradient((x, _WIDE_STEP * risk.spread))
    low, middle, high = jax.vmap(lambda v: total(risk.slopes(v)))(at + step * np.arange(-1.0, 2.0))
    t = (x - at) / step
    return middle + t * (high - low + t * (high + low - 2 * middle)) / 2


def _scores(weights: Array, order: Array) -> Array:
    below = jnp.cumsum(weights[order])
    return stored(score(jnp.clip(below[:-1] / below[-1], _LEAST_TAIL, 1 - _LEAST_TAIL)))


def _ends(v: Real, level: Real) -> Array:
    return normal.quantile((1 - level) * sigmoid(v) + level * np.arange(2.0))


def _step(x: Real) -> Array:
    """A smooth rise from 0 at x = -1 to 1 at x = 1: the integral of the triweight kernel."""
    x = jnp.clip(x, -1.0, 1.0)
    s = x * x
    return 0.5 + x * (35 + s * (-35 + s * (21 - 5 * s))) / 32


def _expected_step(z: Real, window: float) -> Array:
    """The mean of `_step((z - Z) / window)` for a standard normal Z."""
    x, w = np.polynomial.legendre.leggauss(8)
    return total(lax.erfc((window * x - z) * np.sqrt(0.5)), w * 35 / 64 * (1 - x * x) ** 3)
