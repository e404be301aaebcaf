"""A run of a study: a quick pass over all replications, then more effort where doubt remains."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxburr.classical.effort import FAST, STUDY_TARGET, Effort
from jaxburr.compiling.executables import Tier
from jaxburr.compiling.kernel import WORTH_OPTIMISING, How
from jaxburr.compiling.record import replace
from jaxburr.model.data import terms_of
from jaxburr.study.estimators.base import Group
from jaxburr.study.kernel.blocks import Found, Pass, earned_tier
from jaxburr.study.plan import Plan
from jaxburr.study.schemes.base import rounded_up
from jaxburr.study.summary.tally import Columns

# Samples are padded to at least this many rows if the job is small, so that the cells of a table
# share their code.
_COARSE_ROWS = 128

# What a run is sized for when it ends at a target error.
_USUAL_REPLICATIONS = 5000


class Pace(NamedTuple):
    """How a run is compiled: its padded rows, and the tier of each first pass.

    No tier leaves that to the work done so far. No estimate depends on the pace, beyond rounding.
    """

    rows: int
    tiers: tuple[Tier, ...] = ()


class Job:
    """A plan at one pace. Threads may share it."""

    def __init__(self, plan: Plan, pace: Pace) -> None:
        self._terms = terms_of(plan.scheme.example()).lengthened(pace.rows)
        self._plan = plan = replace(plan, scheme=plan.scheme.padded(pace.rows))
        self._ladders = [group.ladder() for group in plan.groups]
        self._later: dict[tuple[int, Effort], Pass] = {}
        starts = [(g, ladder[0]) for g, ladder in zip(plan.groups, self._ladders, strict=True)]
        quick = tuple(group for group, effort in starts if effort.level == FAST)
        self.first = [self._pass(quick, Effort(FAST))] if quick else []
        self.first += [
            self._pass((group,), effort) for group, effort in starts if effort.level != FAST
        ]
        for each, tier in zip(self.first, pace.tiers, strict=False):
            each.tier = tier

    def smallest_chunk(self, device: jax.Device, total: int) -> int:
        """One block of the costliest estimator."""
        return min(each.width(device, total) for each in self.first)

    def compute(self, seed: int, indices: np.ndarray, device: jax.Device) -> Columns:
        """The outcomes of some replications. Each depends on the seed and its index alone."""
        found: Found = {}
        for each in self.first:
            found |= each.run(seed, indices, device, self._with_the_next(each, indices, device))
        for n, (group, ladder) in enumerate(zip(self._plan.groups, self._ladders, strict=True)):
            names, target = (
                {member.name for member in group.members},
                STUDY_TARGET[min(group.dim, 4)],
            )
            for effort in ladder[1:]:
                doubts = [fields["doubt"] for unit, fields in found.items() if unit[2] in names]
                again = np.flatnonzero(functools.reduce(np.maximum, doubts) > target)
                if not again.size:
                    break
                if (n, effort) not in self._later:
                    self._later[n, effort] = self._pass((group,), effort)
                new = self._later[n, effort].run(seed, indices[again], device, How())
                _merge(found, new, again, target)
        return {
            (*unit, field): column.astype(np.int8) if field == "status" else column
            for unit, fields in found.items()
            for field, column in fields.items()
            if field != "doubt"
        }

    def _pass(self, groups: tuple[Group, ...], effort: Effort) -> Pass:
        return Pass(replace(self._plan, groups=groups), self._terms, effort)

    def _with_the_next(self, each: Pass, indices: np.ndarray, device: jax.Device) -> How:
        """First passes are independent, so they compile side by side."""
        following = self.first[self.first.index(each) + 1 :]
        return (
            How(meanwhile=lambda _: following[0].compile(indices, device)) if following else How()
        )


def choose_pace(plan: Plan, replications: int | None) -> Pace:
    """For a run of this length, or of one that is not known. The same run gets the same pace."""
    if replications is None:
        return Pace(_pace(plan, _USUAL_REPLICATIONS).rows)
    return _pace(plan, replications)


@functools.lru_cache(maxsize=256)
def _pace(plan: Plan, replications: int) -> Pace:
    rows = rounded_up(plan.scheme.rows())
    job = Job(plan, Pace(rows))
    least = sum(each.work for each in job.first)
    coarse = max(_COARSE_ROWS, 1 << (rows - 1).bit_length())
    may_share = plan.scheme.hides_size and all(group.hides_size for group in plan.groups)
    while may_share and coarse > rows:
        padded = Job(plan, Pace(coarse))
        if replications * (sum(each.work for each in padded.first) - least) < WORTH_OPTIMISING:
            job, rows = padded, coarse
        coarse //= 2
    tiers = (earned_tier(each.plan, each.effort, replications * each.work) for each in job.first)
    return Pace(rows, tuple(tiers))


def _merge(found: Found, new: Found, rows: np.ndarray, target: float) -> None:
    """Replace what was in doubt and is now less so."""
    for unit, fields in new.items():
        if "doubt" in fields:
            old = found[unit]["doubt"][rows]
            better = (old > target) & (fields["doubt"] <= old)
            for field, column in fields.items():
                found[unit][field][rows[better]] = column[better]
