"""The no-U-turn sampler of BlackJAX, with its diagnostics. BlackJAX is imported on first use."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Real
from jaxburr.numerics.sampling.cloud import GROUPS, error_of
from jaxburr.numerics.sampling.frames import Frame, moments, whitener
from jaxburr.numerics.sampling.sobol import score, sobol_scores

CHAINS = 4
# Chains start this many standard deviations apart, so that R-hat can tell if they do not mix.
_DISPERSION = 1.5
# Of the fixed-point iteration for a bridge, which gains a digit or so each time.
_BRIDGE_STEPS = 20


class Tuned(NamedTuple):
    """For each chain: where it stands, its step size and its inverse mass matrix."""

    position: Array
    step_size: Array
    inverse_mass: Array


class Run(NamedTuple):
    """`draws` is indexed by chain, draw and variable."""

    draws: Array
    log_density: Array
    divergences: Array
    tuned: Tuned


def warm_up(key: Array, f: Callable[[Array], Real], dim: int, steps: int, accept: float) -> Tuned:
    """For a log-density `f` that is roughly standard normal. `accept` is the rate to aim at."""
    import blackjax

    def one(key: Array) -> Tuned:
        first, second = jax.random.split(key)
        start = _DISPERSION * jax.random.normal(first, (dim,))
        start = jnp.where(jnp.isfinite(f(start)), start, 0.0)
        adaptation = blackjax.window_adaptation(blackjax.nuts, f, target_acceptance_rate=accept)
        (state, found), _ = adaptation.run(second, start, steps)
        return Tuned(state.position, found["step_size"], found["inverse_mass_matrix"])

    # In turn: under vmap, each step would wait for the longest of the trajectories.
    return lax.map(one, jax.random.split(key, CHAINS))


def run(key: Array, f: Callable[[Array], Real], tuned: Tuned, length: int) -> Run:
    import blackjax

    def one(both: tuple[Array, Tuned]) -> tuple[Array, Array, Array]:
        key, own = both
        sampler = blackjax.nuts(f, own.step_size, own.inverse_mass)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array, Array]]:
            state, info = sampler.step(key, state)
            return state, (state.position, state.logdensity, info.is_divergent)

        return lax.scan(step, sampler.init(own.position), jax.random.split(key, length))[1]

    draws, values, diverged = lax.map(one, (jax.random.split(key, CHAINS), tuned))
    return Run(draws, values, jnp.sum(diverged), tuned._replace(position=draws[:, -1]))


def mixing(draws: Array) -> tuple[Array, Array]:
    """R-hat and the bulk effective size of one quantity, from an array of chains.

    Both are on split chains and the normal scores of ranks, and R-hat is the worse of that for
    the draws and for their distances from the median (Vehtari and others, 2021).
    """
    from blackjax import diagnostics

    def scores(x: Array) -> Array:
        ranks = jnp.searchsorted(jnp.sort(x.ravel()), x)
        return score((ranks + 5 / 8) / (x.size + 1 / 4)).reshape(2 * CHAINS, -1)

    both = jax.vmap(scores)(jnp.stack([draws, jnp.abs(draws - jnp.median(draws))]))
    r_hat = jnp.max(jax.vmap(diagnostics.potential_scale_reduction)(both))
    return r_hat, diagnostics.effective_sample_size(both[0])


def bridge(key: Array, density: Callable[[Array], Array], found: Run) -> tuple[Array, Array]:
    """The log of the density's integral and its error, by bridge sampling (Meng and Wong, 1996).

    The first half of each chain gives a normal distribution, and the second is compared with it.
    """
    _, length, dim = found.draws.shape
    early, late = (x.reshape(-1, dim).T for x in jnp.split(found.draws, 2, axis=1))
    size = late.shape[1]
    mean, covariance = moments(early, jnp.full(size, 1 / size))
    frame = Frame(jnp.zeros(dim), jnp.eye(dim), jnp.zeros(())).moved(mean, covariance)
    own = found.log_density[:, length // 2 :].ravel()
    own -= frame.log_normal(whitener(covariance).T @ (late - mean[:, None]))
    normals = sobol_scores(key, dim, GROUPS, 1 << (size // GROUPS).bit_length())
    other = density(frame.place(normals)) - frame.log_normal(normals)
    other = jnp.where(other < np.inf, other, -np.inf)

    def terms(log_integral: Array) -> tuple[Array, Array]:
        return jax.nn.sigmoid(other - log_integral), jax.nn.sigmoid(log_integral - own)

    def improve(_: Array, log_integral: Array) -> Array:
        top, bottom = terms(log_integral)
        return log_integral + jnp.log(jnp.mean(top) / jnp.mean(bottom))

    value = lax.fori_loop(0, _BRIDGE_STEPS, improve, jnp.mean(own))
    return value, jnp.hypot(*(error_of(x / jnp.sum(x)) for x in terms(value)))
