"""Quantiles, shortest intervals and custom losses, from the posterior law of one functional."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Real
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.requests import Answer, Fractile, Minimiser, Request, Shortest
from jaxburr.numerics.arrays import first_failure, flag
from jaxburr.numerics.derivatives import slope
from jaxburr.numerics.programs import Program, Tracked
from jaxburr.numerics.roots import find_root
from jaxburr.numerics.special import sigmoid

# The tail probability that stands for the end of the range in a one-sided shortest interval.
_END = 1e-9
# How much larger the error of a density is than that of the quantiles it comes from.
_RIPPLE = 3.0
# In spreads: how closely the least risk is solved for, and how far it is looked for.
_RISK_TOLERANCE, _RISK_REACH = 1e-10, 100.0
# Relative, of a value that has come back from the link scale.
_ROUNDING = 2e-13
# In log-odds of the lower tail's share: a typical slide, and one that is at an end of the range.
_SLIDE_SCALE, _EDGE = 2.0, 12.0
# The log-ratio of densities is cut off, and rises steeply past the edge, so that it has a root.
_WIDEST, _WALL = 50.0, 100
# The error of an end near 0 is judged against one in so many parts of the width.
_WIDTH_PARTS = 10


class Law(Protocol):
    """A pytree. Its answers are on the link scale of `phi`, where `spread` is a typical width.

    `resolution` is the fraction of it to which a root is worth solving.
    """

    @property
    def phi(self) -> Functional: ...
    @property
    def spread(self) -> Array: ...
    @property
    def resolution(self) -> float: ...
    def quantile(self, p: Real) -> Answer: ...
    def minimiser(self, loss: Program) -> Answer: ...


def answer_from_law(law: Law, request: Request) -> Answer:
    if isinstance(request, Shortest):
        return _shortest(law, request.level)
    if isinstance(request, Minimiser):
        return _unlinked(law, law.minimiser(request.loss))
    assert isinstance(request, Fractile)
    return _unlinked(law, law.quantile(request.p))


def loss_at(loss: Program, estimate: Real, truth: Real) -> Real:
    return loss(Tracked(estimate), Tracked(truth)).value


def minimise_risk(
    risks: Callable[[Array, Any], Array], args: Any, start: Real, scale: Real
) -> Answer:
    """The zero of the risk's slope. `risks` gives the risk, then measures of its error."""

    def gradient(x: Array, args: Any) -> tuple[Array, Array]:
        slopes = slope(lambda v: risks(v, args), x)[1]
        return slopes[0], jnp.sum(jnp.abs(slopes[1:]))

    root = find_root(
        gradient, args, start, scale, tolerance=_RISK_TOLERANCE, reach=_RISK_REACH, has_extra=True
    )
    error = (root.extra + jnp.abs(root.residual)) / root.slope
    status = first_failure(
        flag(jnp.isnan(root.residual), Status.UNDEFINED),
        # With no curvature in sight the loss is flat, and this is no minimum.
        flag(~root.found | jnp.isnan(root.slope), Status.NOT_CONVERGED),
    )
    return Answer(root.x, error, status, jnp.zeros(()))


def _unlinked(law: Law, answer: Answer) -> Answer:
    value, gain = slope(law.phi.unlink, answer.value)
    size, gain, spread = lax.stop_gradient((jnp.abs(value), gain, law.spread))
    error = answer.error * gain + _ROUNDING * size
    relative = error / jnp.maximum(size, jnp.where(law.phi.is_positive(), 1e-300, gain * spread))
    status = first_failure(answer.status, flag(size == np.inf, Status.DIVERGENT))
    doubt = jnp.where((status != 0) | jnp.isnan(relative), answer.doubt, relative)
    return Answer(value, error, status, doubt)


def _shortest(law: Law, level: Real) -> Answer:
    """Slide the interval until the density is equal at its ends, or the range ends."""

    def lower_tail(v: Array, level: Real) -> Array:
        return (1 - level) * sigmoid(jnp.clip(v, -_EDGE, _EDGE))

    def imbalance(v: Array, args: tuple[Law, Real]) -> tuple[Array, Array]:
        law, level = args
        spacing = jax.vmap(lambda p: slope(lambda q: law.phi.unlink(law.quantile(q).value), p)[1])
        low, high = jnp.abs(spacing(lower_tail(v, level) + level * np.arange(2.0)))
        # An upper end beyond every finite value is as wide as can be.
        gap = jnp.clip(jnp.where(jnp.isnan(high), _WIDEST, jnp.log(high / low)), -_WIDEST, _WIDEST)
        return gap + _WALL * (v - jnp.clip(v, -_EDGE, _EDGE)), low

    root = find_root(
        imbalance, (law, level), 0.0, _SLIDE_SCALE, tolerance=law.resolution, has_extra=True
    )
    # A density that is highest at an end of the range may be so at both: compare them.
    at_an_end = jnp.abs(root.x) >= _EDGE
    tails = jnp.where(at_an_end, jnp.stack([_END, 1 - level - _END]), lower_tail(root.x, level))
    linked = jax.vmap(jax.vmap(law.quantile))(jnp.stack([tails, tails + level], axis=1))
    ends = jax.vmap(jax.vmap(lambda answer: _unlinked(law, answer)))(linked)
    pairs, errors = jnp.asarray(ends.value), jnp.asarray(linked.error)
    widths = lax.stop_gradient(pairs[:, 1] - pairs[:, 0])
    usable = jnp.all(ends.status == 0, axis=1) & jnp.isfinite(widths)
    best = jnp.argmin(jnp.where(usable, widths, np.inf))
    value, error, status, _ = jax.tree.map(lambda x: x[best], ends)

    # An error in a quantile ripples at the grid's frequency, so that in the density is larger,
    # and slides both ends.
    imbalance_error = _RIPPLE * jnp.sum(errors[best]) / law.spread + jnp.abs(root.residual)
    slide = imbalance_error / root.slope * slope(lambda v: lower_tail(v, level), root.x)[1]
    is_free = ~at_an_end & (widths[best] > 0)
    error = lax.stop_gradient(error + jnp.where(is_free, slide * root.extra, 0.0))
    doubt = jnp.max(
        error / jnp.maximum(jnp.abs(lax.stop_gradient(value)), widths[best] / _WIDTH_PARTS)
    )
    status = first_failure(status[0], status[1], flag(is_free & ~root.found, Status.NOT_CONVERGED))
    return Answer(value, error, status, jnp.where((status != 0) | jnp.isnan(doubt), 0.0, doubt))
