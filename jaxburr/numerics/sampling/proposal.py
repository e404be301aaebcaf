"""Adaptive importance sampling: a proposal with long tails, moved to the density's moments."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Boolean
from jaxburr.numerics import special
from jaxburr.numerics.arrays import stored
from jaxburr.numerics.sampling.cloud import GROUPS, Cloud, Control, effective_size
from jaxburr.numerics.sampling.frames import Frame, moments, whitener
from jaxburr.numerics.sampling.sobol import sobol_scores

# The log-density at each column of an array of points.
Density = Callable[[Array], Array]

# A point with a lower log-weight than this, against the highest, is dropped.
_DEAD = -300.0
# Powers to which a pilot's weights are raised, until they leave this share of it effective.
_POWERS, _LEAST_SHARE = 0.6 ** np.arange(12), 0.1
# A pilot with this share effective has found the moments well enough.
_GOOD_SHARE, _MOST_PILOTS = 0.4, 6
# The tails are like those of Student's t with at least this many degrees of freedom.
_LEAST_FREEDOM = 4
# How much wider than the density the proposal is: this over the root of the dimension, since the
# control errs most in the tails, and up to the second more where the weights are uneven.
_WIDER, _WIDER_IF_UNEVEN = 0.33, 0.2


class Proposal(NamedTuple):
    """A normal distribution whose radius is stretched, to give it the tails of a multivariate t."""

    frame: Frame
    width: Array

    def stretched(self, normals: Array) -> tuple[Array, Array]:
        """The scores in `frame` that these standard normal ones become, and their log-density."""
        dim = normals.shape[0]
        freedom = max(dim, _LEAST_FREEDOM)
        x = jnp.sum(normals * normals, axis=0) / freedom
        growth = jnp.where(x > 0, jnp.expm1(x) / x, 1.0)
        log_growth = special.log(growth)
        log_stretch = jnp.log(self.width) + (log_growth - np.log(_exprel(dim / freedom))) / 2
        log_volume = dim * log_stretch + x - log_growth
        stretch, log_density = stored(
            (jnp.exp(log_stretch), self.frame.log_normal(normals) - log_volume)
        )
        return normals * stretch[None], log_density


# The proposal, whether it needs another pilot, and the pilots so far.
_Round = tuple[Proposal, Boolean, Array]


class Weighed(NamedTuple):
    """A sample, and the logs of the integrals that it finds for the density and for its control."""

    cloud: Cloud
    log_integral: Array
    log_control_integral: Array


def adapt(key: Array, density: Density, frame: Frame, size: int) -> Proposal:
    """Match the mean and the covariance, by pilot samples of this size."""
    dim = frame.centre.size
    usual = 1 + _WIDER / np.sqrt(dim)

    def pilot(carry: _Round) -> _Round:
        proposal, _, count = carry
        normals = sobol_scores(jax.random.fold_in(key, count), dim, 1, size)
        scores, log_weights, log_control = _weigh(density, proposal, normals)
        # Weights between the control's and the density's own, which may be too uneven to use.
        logs = log_control[None] + _POWERS[:, None] * (log_weights - log_control)[None]
        options = jax.nn.softmax(logs, axis=1)
        sizes = effective_size(options)
        chosen = jnp.argmax((sizes > _LEAST_SHARE * size) | (_POWERS[-1] == _POWERS))

        # The pilot's own error in the moments of the control is taken out first.
        mean, covariance = moments(scores, jax.nn.softmax(log_control))
        mean, covariance = moments(
            whitener(covariance).T @ (scores - mean[:, None]), options[chosen]
        )
        trust = sizes[chosen] / (sizes[chosen] + 2 * dim)
        moved = proposal.frame.moved(mean, trust * covariance + (1 - trust) * np.eye(dim))
        share = sizes[0] / size
        width = usual + _WIDER_IF_UNEVEN * jnp.maximum(1 - share / _GOOD_SHARE, 0.0)
        return Proposal(moved, width), share < _GOOD_SHARE, count + 1

    first: _Round = Proposal(frame, jnp.asarray(usual, float)), jnp.asarray(True), jnp.int32(0)
    return lax.while_loop(lambda c: c[1] & (c[2] < _MOST_PILOTS), pilot, first)[0]


def draw(key: Array, density: Density, proposal: Proposal, size: int) -> Weighed:
    frame = proposal.frame
    normals = sobol_scores(key, frame.centre.size, GROUPS, size // GROUPS)
    scores, *logs = _weigh(density, proposal, normals)
    sums = [jax.nn.logsumexp(x) for x in logs]
    log_weights, log_control = (x - whole for x, whole in zip(logs, sums, strict=True))
    # Dropped points move to the centre, so that nothing overflows on them.
    alive = log_weights > _DEAD
    cloud = Cloud(
        frame.place(jnp.where(alive[None], scores, 0.0)),
        jnp.where(alive, log_weights, -np.inf),
        Control.of(stored(jnp.exp(log_control)), scores),
    )
    return Weighed(cloud, sums[0] - np.log(size), sums[1] - np.log(size))


def _weigh(density: Density, proposal: Proposal, normals: Array) -> tuple[Array, Array, Array]:
    """Scores, with their log-weights under the density and under the frame's normal."""
    scores, log_proposal = proposal.stretched(normals)
    values = density(proposal.frame.place(scores))
    values = jnp.where(values < np.inf, values, -np.inf)
    return stored((scores, values - log_proposal, proposal.frame.log_normal(scores) - log_proposal))


def _exprel(x: float) -> float:
    return float(np.expm1(x) / x)
