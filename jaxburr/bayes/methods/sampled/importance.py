"""The posterior by adaptive importance sampling, from the mode, on scrambled Sobol points."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.bayes.methods.base import density_search, find_density_mode
from jaxburr.bayes.methods.diagnostics import Diagnostics
from jaxburr.bayes.methods.sampled.weighted import Sample, Weighted, sample_status
from jaxburr.bayes.methods.tails import (
    count_probes,
    density_of,
    is_long,
    points_at_once,
    probe_tails,
)
from jaxburr.classical.effort import FAST, FINE, FINEST, STANDARD, Effort
from jaxburr.classical.quick import Searches
from jaxburr.classical.search import search_work
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.model.likelihood import ROWS_AT_ONCE
from jaxburr.model.problem import Problem
from jaxburr.numerics.newton import Optimum
from jaxburr.numerics.sampling.cloud import (
    HEAVY,
    controlled,
    effective_size,
    error_of,
    pick,
    tail_shape,
)
from jaxburr.numerics.sampling.frames import Frame
from jaxburr.numerics.sampling.pareto import pareto_shape
from jaxburr.numerics.sampling.polish import metropolis
from jaxburr.numerics.sampling.proposal import Proposal, adapt, draw
from jaxburr.numerics.sampling.sobol import score

# Points at the FAST level; each level has four times those of the last.
_POINTS = 2048
# A posterior from long data is close to normal, so that this many times fewer points will do.
_FEWER = 8
# A pilot has one point for so many of the sample, and at least so many for each parameter.
_PILOT_SHARE, _PILOT_POINTS = 8, 48
# Moves that each draw is offered, so that few of those that were resampled stay equal.
_MOVES = 4


class _Own(NamedTuple):
    proposal: Proposal
    log_integral: Array
    pareto_k: Array


class Importance(Weighted[_Own]):
    name = "importance"
    wanted, wanted_in_studies = 3000, 600

    @classmethod
    def ladder(cls, dim: int) -> list[Effort]:
        return [Effort(STANDARD), Effort(FINE), Effort(FINEST)]

    @classmethod
    def mode_search(cls, problem: Problem) -> tuple[Problem, Searches]:
        return problem, density_search(problem)

    @classmethod
    def locate(
        cls, problem: Problem, level: int, mode: Optimum | None = None, seed: Integer = 0
    ) -> Sample[_Own]:
        mode = mode or find_density_mode(problem, level)
        first, second = jax.random.split(jax.random.key(seed, impl="threefry2x32"))
        size, density = cls.points(problem, level), density_of(problem)
        proposal = adapt(first, density, Frame.at_mode(mode), _pilot(problem, size))
        cloud, log_integral, log_control = draw(second, density, proposal, size)

        assert cloud.control is not None
        weights, tails = (
            cloud.weights,
            probe_tails(problem, mode.x, problem.terms.rows() > ROWS_AT_ONCE),
        )
        share, terms = controlled(weights - 1 / size, cloud.control.weights - 1 / size)
        shape = tail_shape(weights)
        return Sample(
            cloud=cloud,
            mode=jnp.stack(mode.x),
            tails=tails,
            status=sample_status(problem, level, mode, tails, cloud),
            log_evidence=log_integral - share * log_control,
            log_evidence_error=error_of(terms, shape) + 1e-15 * jnp.abs(log_integral),
            shape=shape,
            doubt=jnp.where(shape <= HEAVY, 0.0, np.inf),
            own=_Own(proposal, log_integral, pareto_shape(weights)),
        )

    @classmethod
    def points(cls, problem: Problem, level: int) -> int:
        return cls.nodes(len(problem.free), level) // (_FEWER if is_long(problem) else 1)

    @classmethod
    def nodes(cls, dim: int, level: int) -> int:
        return int(_POINTS * 4**level)

    @classmethod
    def work(cls, problem: Problem, level: int) -> float:
        size = cls.points(problem, level)
        points = size + 2 * _pilot(problem, size) + count_probes(problem)
        return points * problem.terms.rows() + (level != FAST) * search_work(problem)

    @classmethod
    def span(cls, problem: Problem, level: int) -> int:
        block = points_at_once(problem) * min(problem.terms.rows(), ROWS_AT_ONCE)
        return max(block, len(problem.free) * cls.points(problem, level))

    def diagnostics(self) -> Diagnostics:
        weights = self.found.cloud.weights
        sizes: dict[str, Real] = dict.fromkeys(self.problem.free, effective_size(weights))
        return Diagnostics(
            weights.size, sizes, self.found.log_evidence_error, pareto_k=self.found.own.pareto_k
        )

    def draw(self, key: Array, count: int) -> Array:
        first, second = jax.random.split(key)
        cloud, (proposal, log_integral, _) = self.found.cloud, self.found.own

        def propose(key: Array) -> tuple[Array, Array]:
            uniform = jax.random.uniform(key, (len(self.problem.free), count), minval=1e-16)
            scores, log_proposal = proposal.stretched(score(uniform))
            return proposal.frame.place(scores), log_proposal

        chosen = pick(first, cloud.weights, count)
        log_weights = cloud.log_weights[chosen] + log_integral + np.log(cloud.log_weights.size)
        start = cloud.points[:, chosen], log_weights
        return metropolis(second, density_of(self.problem), propose, _MOVES, start)


def _pilot(problem: Problem, size: int) -> int:
    least = 1 << (_PILOT_POINTS * len(problem.free) - 1).bit_length()
    return max(size // _PILOT_SHARE, min(least, size // 2))
