"""Bootstrap intervals in a study. The targets and estimators of one fit share its refits."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.classical.bootstrap.intervals import STUDENTISED, limits
from jaxburr.classical.bootstrap.refits import Parent, Statistics, refit_all, statistic
from jaxburr.classical.bootstrap.sources import Simulated
from jaxburr.classical.existence import Maximum
from jaxburr.compiling.record import static
from jaxburr.compiling.types import Array
from jaxburr.errors import Status
from jaxburr.model.functionals import Functional
from jaxburr.model.problem import Problem
from jaxburr.model.requests import Answer
from jaxburr.study.estimators.base import Member
from jaxburr.study.schemes.base import Simulator

# Folded into the key of a replication's future. Its draws count up from 0, and never get here.
_STREAM = np.uint32(2**32 - 1)
# Samples of one replication that are refitted together. Few, so that a block still holds enough
# replications for the other estimators to run at speed.
AT_ONCE = 32


class Bootstrapped(Member):
    """An estimator whose interval is from the first `samples` of its fit's bootstrap samples."""

    samples: int = static()


class Refits:
    """The bootstrap of one replication, while that is traced."""

    def __init__(
        self,
        parent: Parent,
        scheme: Simulator,
        key: Array,
        members: Sequence[Bootstrapped],
        targets: Sequence[Functional],
        level: int,
    ) -> None:
        kinds = dict.fromkeys(member.kind for member in members)
        self._parent, self._columns = parent, [(kind, phi) for kind in kinds for phi in targets]

        def measure(problem: Problem, found: Maximum) -> Statistics:
            each = [
                statistic(parent, problem, found, phi, kind == STUDENTISED)
                for kind, phi in self._columns
            ]
            return Statistics(*map(jnp.stack, zip(*each, strict=True)))

        source = Simulated(scheme, jax.random.key_data(jax.random.fold_in(key, _STREAM)))
        indices = np.arange(max(member.samples for member in members), dtype=np.uint32)
        self._found = refit_all(parent, source, indices, measure, level, AT_ONCE)

    def interval(self, member: Bootstrapped, phi: Functional) -> list[Answer]:
        """A refit that is still open puts it in doubt, so that the replication is tried again."""
        assert member.interval is not None
        column = [kind == member.kind and x is phi for kind, x in self._columns].index(True)
        found = Statistics(*(x[: member.samples, column] for x in self._found))
        ends, status = limits(self._parent, found, phi, member.interval, member.kind == STUDENTISED)
        unsettled, own = Status.NOT_CONVERGED.value, self._parent.optimum.status
        is_open = jnp.where(own == 0, jnp.any(found.statuses == unsettled), own == unsettled)
        return [Answer(end, 0.0, status, jnp.where(is_open, np.inf, 0.0)) for end in ends]
