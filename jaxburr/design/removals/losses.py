"""The losses of one estimator under many plans, on the random numbers of one study.

Each lane of a block has its own plan and replication, so a few replications of thousands of
plans cost what as many of one plan would.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import STUDY_TARGET, Effort, dimension_key
from jaxburr.compiling.devices import cores, usable_devices
from jaxburr.compiling.kernel import How, kernel
from jaxburr.compiling.record import replace
from jaxburr.compiling.types import Array, Integer
from jaxburr.errors import Status
from jaxburr.model.data import terms_of
from jaxburr.study.kernel.blocks import Pass, earned_tier
from jaxburr.study.kernel.replicate import replicate
from jaxburr.study.plan import Plan
from jaxburr.study.schemes.base import Simulator

# A call loops over this many blocks, so that Python's share stays small.
_BLOCKS = 16
# The pairs of a plan and a replication that are laid out at once.
_PAIRS = 2**16
_LOSS, _STATUS, _DOUBT = range(3)


class Losses:
    """For a study of one target and one estimator. `expected` replications choose the tier."""

    def __init__(self, plan: Plan, seed: np.uint64, expected: int) -> None:
        self._plan, self._seed, self._expected = plan, seed, expected
        (self._group,) = plan.groups
        terms = terms_of(plan.scheme.example())
        self._passes = [Pass(plan, terms, effort) for effort in self._group.ladder()]
        self.simulated = 0
        self.failure = Status.OK

    def __call__(
        self,
        removed: np.ndarray,
        start: int,
        stop: int,
        advance: Callable[[int], None] = lambda count: None,
    ) -> np.ndarray:
        """A row for each plan, and NaN where the estimator failed."""
        count, parts = stop - start, []
        for at in range(0, len(removed) * count, _PAIRS):
            plan, index = np.divmod(np.arange(at, min(at + _PAIRS, len(removed) * count)), count)
            parts.append(self._of_pairs(removed[plan] * 1.0, (start + index).astype(np.uint32)))
            advance(index.size)
        self.simulated += len(removed) * count
        return np.concatenate(parts).reshape(len(removed), count)

    def _of_pairs(self, removed: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """As in a study, those that are in doubt climb the ladder of efforts."""
        first, *later = self._passes
        if first.tier is None:
            first.tier = earned_tier(self._plan, first.effort, self._expected * first.work)
        found = self._run(first, removed, indices)
        for each in later:
            again = np.flatnonzero(found[_DOUBT] > STUDY_TARGET[dimension_key(self._group.dim)])
            if not again.size:
                break
            each.tier = earned_tier(self._plan, each.effort, again.size * each.work)
            new = self._run(each, removed[again], indices[again])
            better = new[_DOUBT] <= found[_DOUBT, again]
            found[:, again[better]] = new[:, better]
        if found[_STATUS].any():
            self.failure = Status(1 + int(np.bincount(found[_STATUS].astype(int))[1:].argmax()))
        return found[_LOSS]

    def _run(self, each: Pass, removed: np.ndarray, indices: np.ndarray) -> np.ndarray:
        device = usable_devices()[0]
        width = each.width(device, indices.size)

        def call(at: int) -> np.ndarray:
            some = np.arange(at, min(at + _BLOCKS * width, indices.size))
            lanes = np.resize(some, (_BLOCKS, width))
            plans, rows = jax.device_put((removed[lanes], indices[lanes]), device)
            blocks, how = -(-some.size // width), How(each.tier)
            found = _blocks.run(
                how, self._plan, self._seed, plans, rows, blocks, effort=each.effort
            )
            return np.asarray(found).transpose(1, 0, 2).reshape(3, -1)[:, : some.size]

        first, *others = range(0, indices.size, _BLOCKS * width)
        threads = ThreadPoolExecutor(cores(), thread_name_prefix="jaxburr")
        try:
            return np.concatenate([call(first), *threads.map(call, others)], axis=1)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


@kernel("the risks of plans", one_thread=True)
def _blocks(
    plan: Plan, seed: Integer, removed: Array, indices: Array, blocks: Integer, *, effort: Effort
) -> Array:
    def one(removed: Array, index: Array) -> list[Array]:
        own = replace(plan, scheme=_removing(plan.scheme, removed))
        (found,) = (
            x for unit, x in replicate(own, seed, index, effort).items() if unit[0] == "estimate"
        )
        return [jnp.asarray(x, float) for x in (found.values["loss"], found.status, found.doubt)]

    def add(i: Array, out: jax.Array) -> jax.Array:
        return out.at[i].set(jnp.stack(jax.vmap(one)(removed[i], indices[i])))

    return lax.fori_loop(0, blocks, add, jnp.zeros((indices.shape[0], 3, indices.shape[1])))


def _removing(scheme: Simulator, removed: Array) -> Simulator:
    """With other removals, which lie deeper in it if the truth has modes of failure."""
    found, structure = jax.tree.flatten_with_path(scheme)
    (place,) = (i for i, (path, _) in enumerate(found) if "removed" in str(path[-1]))
    leaves = [x for _, x in found]
    leaves[place] = removed.reshape(leaves[place].shape)
    return jax.tree.unflatten(structure, leaves)
