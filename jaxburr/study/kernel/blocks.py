"""One pass over many replications: the compiled loop, and blocks that fit the device."""

import collections
import functools
import math
from collections.abc import Hashable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FAST, Effort
from jaxburr.compiling.devices import free_bytes
from jaxburr.compiling.executables import Tier
from jaxburr.compiling.kernel import How, kernel, tier_for
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Integer
from jaxburr.model.likelihood import Terms
from jaxburr.study.kernel.replicate import Unit, replicate
from jaxburr.study.plan import Plan

# unit -> field -> one value a replication.
Found = dict[Unit, dict[str, np.ndarray]]

# Numbers that one vmapped block should span: a CPU's cache, or enough to fill an accelerator.
_CPU_BLOCK, _ACCELERATOR_BLOCK = 2**14, 2**23
# A call of NumPy costs as much as a thousand numbers, so its blocks are wider.
_DIRECT_BLOCK = 2**16
# A careful search takes this many times the room of a quick one, and a sample counts as this long.
_CAREFUL, _LEAST_ROWS = 16, 32
# On the CPU, a call loops over this many blocks, so that Python's share stays small.
_BLOCKS_A_CALL = 16
# A block's temporaries are up to this many of its largest array, by XLA's memory analysis.
_COPIES = 24
# The part of a device's free memory that one call may take: two run at once, and half stays spare.
_SHARE = 0.25
# On an accelerator, few replications get a narrower block, from a ladder of widths this far apart.
_WIDTH_STEP = 16

_work_so_far: collections.Counter[Hashable] = collections.Counter()


class Table(Record):
    """Outcomes of a batch in one array (block, column, lane), to cross to the host at once."""

    values: Array
    columns: tuple[tuple[Unit, str], ...] = static()


@kernel("a study", one_thread=True)
def run_blocks(
    plan: Plan, seed: Integer, indices: Array, blocks: Integer, *, effort: Effort
) -> Table:
    """The first `blocks` rows of `indices`, each as one vmap. This is the compiled study."""
    names: list[tuple[Unit, str]] = []

    def one(plan: Plan, index: Array) -> list[Array]:
        flat = {
            (unit, field): jnp.asarray(value, float)
            for unit, found in replicate(plan, seed, index, effort).items()
            for field, value in {
                **found.values,
                "status": found.status,
                "doubt": found.doubt,
            }.items()
            if unit[0] != "truth" or field == "value"
        }
        names[:] = flat
        return list(flat.values())

    @jax.jit
    def block(row: Array) -> Array:
        # Else XLA lifts each use of the plan out of the loop apart, and no longer sees that two
        # estimators compute the same thing from it.
        held, row = lax.optimization_barrier((plan, row))
        return jnp.stack(jax.vmap(functools.partial(one, held))(row))

    empty = jnp.zeros((indices.shape[0], *block.eval_shape(indices[0]).shape))
    values = lax.fori_loop(0, blocks, lambda i, out: out.at[i].set(block(indices[i])), empty)
    return Table(values, tuple(names))


def earned_tier(plan: Plan, effort: Effort, work: float) -> Tier:
    """Note some work for a program. Many small runs of it earn XLA as one long run does."""
    key = jax.tree.structure(plan), effort
    _work_so_far[key] += int(work)
    return tier_for(_work_so_far[key])


class Pass:
    """Some groups of a plan at one effort, for samples of the size of `terms`.

    `tier` is None to leave that to the work done so far. Threads may share a pass.
    """

    def __init__(self, plan: Plan, terms: Terms, effort: Effort) -> None:
        self.plan, self.effort = plan, effort
        self.tier: Tier | None = None
        level, groups, rows = effort.level, plan.groups, terms.points.y.size
        self.work = terms.rows() + sum(group.work(terms, level) for group in groups)
        nodes = max(plan.scheme.span(), *(group.nodes(level) for group in groups))
        self._size = max(max(rows, _LEAST_ROWS) * (1 if level == FAST else _CAREFUL), nodes)
        self._span = max(nodes, *(group.span(terms, level) for group in groups))
        self._fitting: dict[jax.Device, float] = {}

    def width(self, device: jax.Device, count: int, tier: Tier | None = None) -> int:
        """Replications in one vmap, of `count` that are wanted: a power of two."""
        if device not in self._fitting:
            self._fitting[device] = _SHARE * free_bytes(device) / (8 * _COPIES * self._span)
        if device.platform != "cpu":
            enough = _WIDTH_STEP ** math.ceil(math.log2(max(count, 2)) / math.log2(_WIDTH_STEP))
            useful = min(_ACCELERATOR_BLOCK / self._size, enough)
        else:
            is_direct = (self.tier if tier is None else tier) == Tier.DIRECT
            useful = (_DIRECT_BLOCK if is_direct else _CPU_BLOCK) / self._size
        return 1 << int(math.log2(max(min(useful, self._fitting[device]), 1)))

    def run(self, seed: int, indices: np.ndarray, device: jax.Device, how: How) -> Found:
        """The outcomes of these replications. Blocks shrink if the device runs out of memory."""
        parts, done, tier = [], 0, self.tier
        if tier is None:
            lanes = max(indices.size, self.width(device, indices.size, Tier.DIRECT))
            tier = earned_tier(self.plan, self.effort, lanes * self.work)
        how = how._replace(tier=tier)
        while done < indices.size:
            width = self.width(device, indices.size, tier)
            try:
                table, count = self._call(seed, indices[done:], device, width, how)
                values = np.asarray(table.values)
            except (jax.errors.JaxRuntimeError, MemoryError) as error:
                if width == 1 or not _is_out_of_memory(error):
                    raise
                self._fitting[device] = width // 2
                continue
            parts.append(values.transpose(1, 0, 2).reshape(len(table.columns), -1)[:, :count])
            done += count
        found: Found = {}
        for (unit, field), column in zip(table.columns, np.concatenate(parts, axis=1), strict=True):
            found.setdefault(unit, {})[field] = column
        return found

    def compile(self, indices: np.ndarray, device: jax.Device) -> None:
        """Get ready for these, if the tier is known."""
        if self.tier is not None:
            self._call(
                0,
                indices,
                device,
                self.width(device, indices.size),
                How(self.tier, only_compile=True),
            )

    def _call(
        self, seed: int, indices: np.ndarray, device: jax.Device, width: int, how: How
    ) -> tuple[Table, int]:
        capacity = width * (_BLOCKS_A_CALL if device.platform == "cpu" else 1)
        some = indices[:capacity].astype(np.uint32)
        padded = jax.device_put(np.resize(some, capacity).reshape(-1, width), device)
        blocks = -(-some.size // width)
        table = run_blocks.run(how, self.plan, np.uint64(seed), padded, blocks, effort=self.effort)
        return table, some.size


def _is_out_of_memory(error: Exception) -> bool:
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
