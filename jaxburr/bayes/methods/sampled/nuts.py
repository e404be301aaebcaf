"""The posterior by Markov chains: the no-U-turn sampler of BlackJAX."""

import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.bayes.methods.base import find_density_mode
from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.bayes.methods.sampled.weighted import (
    FEW_DRAWS,
    Sample,
    Weighted,
    doubt_at,
    sample_status,
)
from jaxburr.bayes.methods.tails import density_of, probe_tails
from jaxburr.classical.effort import STANDARD
from jaxburr.compiling import kernel
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.errors import DataError
from jaxburr.model.problem import Problem, log_density
from jaxburr.model.requests import Request
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.sampling import chains
from jaxburr.numerics.sampling.chains import CHAINS, Tuned
from jaxburr.numerics.sampling.cloud import STANDARD_ERRORS, Cloud
from jaxburr.numerics.sampling.frames import Frame

# Draws of all chains at the STANDARD level; each level has four times those of the last.
_DRAWS = 4096
# Steps of warm-up, and the rate of acceptance that it aims at: at first, and after a poor run.
_WARM_UP, _CAREFUL_WARM_UP = (500, 0.85), (1000, 0.97)
# R-hat, and the share of transitions that diverged: above which they warn, and are refused.
_R_HAT, _DIVERGED = (1.01, 1.05), (0.0, 0.01)
# Evaluations of the family for each row and draw, counting its gradient.
_PASSES = 30


class _Own(NamedTuple):
    frame: Frame
    tuned: Tuned
    r_hat: Array
    effective: Array
    divergences: Array


class Nuts(Weighted[_Own]):
    """The chains run in coordinates that the curvature at the mode has whitened."""

    name = "nuts"
    wanted = wanted_in_studies = FEW_DRAWS

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return importlib.util.find_spec("blackjax") is not None

    @classmethod
    def check(cls, problem: Problem) -> None:
        if not cls.applies(problem):
            raise DataError(
                "the method nuts needs BlackJAX, which is not installed: "
                'pip install "jaxburr[nuts]"'
            )

    @classmethod
    def has_fast_pass(cls, dim: int, requests: list[Request]) -> bool:
        return False

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Sample[_Own]:
        mode, dim = mode or find_density_mode(problem, level), len(problem.free)
        keys = jax.random.split(jax.random.key(seed, impl="threefry2x32"), 3)
        frame, size = Frame.at_mode(mode), cls.nodes(dim, level)
        f = _in_frame(problem, frame)
        tuned = chains.warm_up(
            keys[0], f, dim, *(_CAREFUL_WARM_UP if level > STANDARD else _WARM_UP)
        )
        run = chains.run(keys[1], f, tuned, size // CHAINS)
        cloud = Cloud(frame.place(run.draws.reshape(size, dim).T), jnp.full(size, -np.log(size)))

        parameters = jnp.stack(jax.vmap(problem.parameters)(tuple(cloud.points)))
        r_hat, effective = jax.vmap(chains.mixing)(parameters.reshape(dim, CHAINS, -1))
        worst, diverged = jnp.max(r_hat), run.divergences / size
        is_sound, is_usable = (
            (worst <= r) & (diverged <= d) for r, d in zip(_R_HAT, _DIVERGED, strict=True)
        )
        doubt = STANDARD_ERRORS / jnp.sqrt(jnp.min(effective))
        doubt = jnp.maximum(doubt, jnp.where(is_sound, 0.0, doubt_at(FEW_DRAWS / 2)))
        density, tails = density_of(problem), probe_tails(problem, mode.x)
        evidence, error = chains.bridge(keys[2], lambda y: density(frame.place(y)), run)
        return Sample(
            cloud=cloud,
            mode=jnp.stack(mode.x),
            tails=tails,
            status=sample_status(problem, level, mode, tails, cloud),
            log_evidence=evidence + frame.log_determinant,
            log_evidence_error=error,
            shape=jnp.zeros(()),
            doubt=jnp.where(is_usable, doubt, np.inf),
            own=_Own(frame, run.tuned, r_hat, effective, run.divergences),
        )

    @classmethod
    def nodes(cls, dim: int, level: int) -> int:
        return int(_DRAWS * 4 ** (level - STANDARD))

    @classmethod
    def work(cls, problem: Problem, level: int) -> float:
        # A long loop over small arrays, which is hopeless on NumPy.
        draws = cls.nodes(len(problem.free), level)
        return max(kernel.WORTH_OPTIMISING, _PASSES * draws * problem.terms.rows())

    @classmethod
    def span(cls, problem: Problem, level: int) -> int:
        return len(problem.free) * cls.nodes(len(problem.free), level)

    def diagnostics(self) -> Diagnostics:
        own, named = self.found.own, lambda x: dict(zip(self.problem.free, x, strict=True))
        size, error = self.cloud.log_weights.size, self.found.log_evidence_error
        return Diagnostics(size, named(own.effective), error, named(own.r_hat), own.divergences)

    def draw(self, key: Array, count: int) -> Array:
        """The chains go on from where they stopped, and are given one after another."""
        frame, tuned = self.found.own[:2]
        run = chains.run(key, _in_frame(self.problem, frame), tuned, -(-count // CHAINS))
        return frame.place(run.draws.reshape(-1, frame.centre.size)[:count].T)


def _in_frame(problem: Problem, frame: Frame) -> Callable[[Array], Real]:
    return jax.jit(lambda y: log_density(tuple(frame.centre + frame.root @ y), problem))
