"""The information of any scheme, as the covariance of the score over simulated samples."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.classical.results import check_seed
from jaxburr.compiling.kernel import How, bounded_job, kernel, tier_for
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Integer
from jaxburr.design.fisher.quadrature import irregular
from jaxburr.design.fisher.truth import Truth
from jaxburr.errors import DataError
from jaxburr.model.data import terms_of
from jaxburr.study.estimators.likelihood import MLE
from jaxburr.study.kernel.replicate import simulate
from jaxburr.study.plan import Plan
from jaxburr.study.schemes.base import Scheme, rounded_up
from jaxburr.study.study import Study, plan_of

# The rows of all samples in one call.
_BLOCK = 2**16
# A mean of the score that is this many standard errors from 0 is no accident.
_BIASED = 6.0


class Simulated(NamedTuple):
    matrix: np.ndarray
    error: np.ndarray
    failures: float


def simulated(truth: Truth, scheme: Scheme, replications: int, seed: int) -> Simulated:
    """The samples are those of a study with this seed."""
    study = Study(truth.model, scheme, {"any": truth.free[0]}, {"any": MLE()})
    plan = replace(plan_of(study), groups=(), targets=(), target_names=())
    size, span = rounded_up(plan.scheme.rows()), plan.scheme.span()
    plan = replace(plan, scheme=plan.scheme.padded(size))
    width = max(1, _BLOCK // max(size, span, 32))
    how = How(tier_for(replications * size * (2 + len(truth.free))))
    parts = []
    with bounded_job():
        for start in range(0, replications, width):
            indices = (start + np.arange(width)).astype(np.uint32)
            found = _scores.run(how, plan, truth, check_seed(seed), indices)
            parts.append(np.asarray(found)[: replications - start])
    failures, scores = np.split(np.concatenate(parts), [1], axis=1)

    if (bad := np.flatnonzero(~np.isfinite(scores).all(axis=1))).size:
        raise DataError(
            f"the score is not a number in {bad.size:,} of {replications:,} samples, of which the "
            f"first is replication {bad[0]}: does the test wait for units that never fail?"
        )
    if not failures.any():
        raise DataError(f"no unit failed in {replications:,} simulated tests")
    matrix = scores.T @ scores / replications
    spread = np.maximum((scores**2).T @ scores**2 / replications - matrix**2, 0.0)
    biased = np.abs(scores.mean(axis=0)) > _BIASED * scores.std(axis=0) / np.sqrt(replications)
    if biased.any():
        name = truth.free[int(np.argmax(biased))]
        raise irregular(name, "the mean of its score under this scheme is not 0")
    return Simulated(matrix, np.sqrt(spread / (replications - 1)), float(failures.mean()))


@kernel("the scores of simulated samples")
def _scores(plan: Plan, truth: Truth, seed: Integer, indices: Array) -> Array:
    """For each sample a row: its failures, then its score."""

    def one(index: Array) -> Array:
        terms = terms_of(simulate(plan, seed, index)[1])
        score = jax.jacfwd(lambda point: terms.log_likelihood(truth.moved(point)))(truth.point())
        return jnp.concatenate([jnp.sum(terms.events()[1])[None], score])

    return jax.vmap(one)(indices)
