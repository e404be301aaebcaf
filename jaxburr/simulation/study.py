"""A Monte Carlo study: one truth, one scheme, and estimators to compare."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxburr.data import Data
from jaxburr.families.base import Family
from jaxburr.numerics.arrays import Array
from jaxburr.numerics.compile import kernel
from jaxburr.numerics.status import DataError
from jaxburr.simulation.estimators import Estimator, FromPrior
from jaxburr.simulation.plan import Plan, make_plan
from jaxburr.simulation.replicate import simulate
from jaxburr.simulation.risk import mean_losses
from jaxburr.simulation.schemes import Scheme

MAX_REPLICATIONS = 2**32


class Study:
    """Simulate samples from `truth` under `scheme`, and estimate each target with each estimator.

    `fixed` holds parameters that the estimators treat as known, unless they say otherwise.
    Replication i depends on the seed and on i alone.
    """

    def __init__(
        self,
        truth: Family | FromPrior,
        scheme: Scheme,
        targets: Mapping[str, Any],
        estimators: Mapping[str, Estimator],
        fixed: Mapping[str, Array] | None = None,
    ) -> None:
        self._plan = make_plan(truth, scheme, targets, estimators, fixed)
        self.truth, self.scheme, self.fixed = truth, scheme, fixed
        self.targets, self.estimators = dict(targets), dict(estimators)

    def sample(self, seed: int = 0, replication: int = 0) -> Data:
        """The data of one replication, to look at or to fit by hand."""
        index = np.uint32(whole(replication, "replication", 0, MAX_REPLICATIONS - 1))
        data = _sample(self._plan._replace(groups=()), check_seed(seed), index)
        return jax.tree.map(np.asarray, data)

    def risk(self, replications: int, seed: int = 0) -> dict[str, dict[str, Array]]:
        """Each estimator's mean loss, as `[target][estimator]`, in a form that JAX can differentiate.

        Build the study inside the function to be differentiated. The random numbers stay the
        same, so the result is smooth in the hyperparameters. It is NaN if a replication fails.
        """
        count = whole(replications, "replications", 1, MAX_REPLICATIONS)
        return mean_losses(self._plan, check_seed(seed), replications=count)


def whole(value: Any, name: str, least: int, most: int) -> int:
    is_whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value % 1 == 0)
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        raise DataError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")
    return int(value)


def check_seed(seed: Any) -> np.uint64:
    return np.uint64(whole(seed, "seed", 0, 2**63 - 1))


@kernel
def _sample(plan: Plan, seed: Array, index: Array) -> Data:
    return simulate(plan, seed, index)[1]
