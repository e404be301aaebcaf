"""Many replications at once: a fast pass over all of them, then more effort where doubt remains."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import FAST, FINE, STANDARD, STUDY_TARGET, Effort
from jaxburr.classical.search import declares_starts
from jaxburr.compiling.kernel import QUICK_TO_RUN, kernel
from jaxburr.compiling.record import Record, replace, static
from jaxburr.compiling.types import Array
from jaxburr.model.requests import Forecast
from jaxburr.study.kernel.replicate import Unit, replicate
from jaxburr.study.plan import Group, Plan

# (what, target, estimator, field) -> one value a replication. The field "status" is int8.
Columns = dict[tuple[str, str, str, str], np.ndarray]

# Numbers that one vmapped block should span: a CPU's cache, or enough to fill an accelerator.
_CPU_BLOCK, _ACCELERATOR_BLOCK = 2**14, 2**23
_BLOCKS_A_CALL = 16


class Table(Record):
    """Outcomes of a batch in one array (block, column, lane), to cross to the host at once."""

    values: Array
    columns: tuple[tuple[Unit, str], ...] = static()


def compute(plan: Plan, seed: int, indices: np.ndarray, device: Any = None) -> Columns:
    """The outcomes of some replications. Each depends on the seed and its index alone.

    The compiled shapes do not depend on how many are asked for, so any split of a study into
    calls does the same arithmetic. It is safe to call from several threads.
    """
    device = jax.local_devices()[0] if device is None else device
    fast = tuple(group for group in plan.groups if ladder(group)[0].level == FAST)
    found = _run(replace(plan, groups=fast), seed, indices, Effort(FAST), device) if fast else {}
    for group in plan.groups:
        names = {member.name for member in group.members}
        for effort in ladder(group):
            if effort.level == FAST:
                continue
            doubts = [fields["doubt"] for unit, fields in found.items() if unit[2] in names]
            again = np.ones(indices.size, bool)
            if doubts:
                again = functools.reduce(np.maximum, doubts) > _target(group)
            if not again.any():
                break
            new = _run(replace(plan, groups=(group,)), seed, indices[again], effort, device)
            _merge(found, new, np.flatnonzero(again), _target(group))
    return {
        (*unit, field): column.astype(np.int8) if field == "status" else column
        for unit, fields in found.items()
        for field, column in fields.items()
        if field != "doubt" and (unit[0], field) != ("truth", "status")
    }


def ladder(group: Group) -> list[Effort]:
    """The efforts that a group's replications pass through."""
    efforts, has_fast_pass = [Effort(STANDARD), Effort(FINE)], True
    if group.method is not None:
        requests = list(group.requests)
        if any(member.prediction is not None for member in group.members):
            requests.append(Forecast(0.5))
        efforts = group.method.ladder(group.dim)
        has_fast_pass = group.method.has_fast_pass(group.dim, requests)
    # One start is not enough for a larger family whose maxima are unknown.
    has_fast_pass &= declares_starts(group.family) or group.dim <= 2
    return [Effort(FAST), *efforts] if has_fast_pass else efforts


def block_width(plan: Plan, effort: Effort, platform: str) -> int:
    """Replications in one vmap: a power of two that suits the device and the work."""
    size = max(plan.scheme._rows(), 32) * (1 if effort.level == FAST else 16)
    for group in plan.groups:
        if group.method is not None:
            size = max(size, group.method.nodes(group.dim, effort.level))
    budget = _CPU_BLOCK if platform == "cpu" else _ACCELERATOR_BLOCK
    return 1 << max(0, int(np.log2(budget / size)))


def run_blocks(plan: Plan, seed: Array, indices: Array, blocks: Array, *, effort: Effort) -> Table:
    """The first `blocks` rows of `indices`, each as one vmap. This is the compiled study."""
    names: list[tuple[Unit, str]] = []

    def one(plan: Plan, index: Array) -> list[Array]:
        flat = {
            (unit, field): jnp.asarray(value, float)
            for unit, outcome in replicate(plan, seed, index, effort).items()
            for field, value in {
                **outcome.values,
                "status": outcome.status,
                "doubt": outcome.doubt,
            }.items()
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


_compiled = kernel(run_blocks, QUICK_TO_RUN)


def _run(
    plan: Plan, seed: int, indices: np.ndarray, effort: Effort, device: Any
) -> dict[Unit, dict[str, np.ndarray]]:
    width = block_width(plan, effort, device.platform)
    capacity = width * (_BLOCKS_A_CALL if device.platform == "cpu" else 1)
    parts = []
    for start in range(0, indices.size, capacity):
        some = indices[start : start + capacity].astype(np.uint32)
        padded = jax.device_put(np.resize(some, capacity).reshape(-1, width), device)
        table = _compiled(plan, np.uint64(seed), padded, -(-some.size // width), effort=effort)
        by_column = np.asarray(table.values).transpose(1, 0, 2).reshape(len(table.columns), -1)
        parts.append(by_column[:, : some.size])
    found: dict[Unit, dict[str, np.ndarray]] = {}
    for (unit, field), column in zip(table.columns, np.concatenate(parts, axis=1), strict=True):
        found.setdefault(unit, {})[field] = column
    return found


def _merge(found: dict[Unit, Any], new: dict[Unit, Any], rows: np.ndarray, target: float) -> None:
    """Replace what was in doubt and is now less so."""
    for unit, fields in new.items():
        if unit not in found:
            found[unit] = fields
            continue
        old = found[unit]["doubt"][rows]
        better = (old > target) & (fields["doubt"] <= old)
        for field, column in fields.items():
            found[unit][field][rows[better]] = column[better]


def _target(group: Group) -> float:
    return STUDY_TARGET[min(group.dim, 4)]
