"""The progressive plan under which an estimator has the least simulated risk."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxburr.analysis.common import require_concrete, rounded, whole_number
from jaxburr.classical.results import check_seed
from jaxburr.classical.summary.document import Block
from jaxburr.compiling.kernel import bounded_job, kernel
from jaxburr.compiling.record import ranges_of, replace
from jaxburr.compiling.types import Array, Numbers, Real
from jaxburr.design.fisher import ranks
from jaxburr.design.fisher.criteria import name_of
from jaxburr.design.fisher.information import failing_life
from jaxburr.design.fisher.truth import Truth, check_columns, number
from jaxburr.design.removals import race, space
from jaxburr.design.removals.best import ONE_ROW, check_reachable
from jaxburr.design.removals.losses import Losses
from jaxburr.design.result import Planned
from jaxburr.errors import DataError, EstimationError, EstimationWarning
from jaxburr.model import checks
from jaxburr.model.base import NO_COLUMNS, Model
from jaxburr.model.functionals import FunctionalLike
from jaxburr.study.estimators.base import Procedure
from jaxburr.study.plan import Drawn, FromPrior
from jaxburr.study.running.runner import progress_bar
from jaxburr.study.schemes.standard import Progressive
from jaxburr.study.study import Study, plan_of

# All plans race if they are at most this many. Otherwise about so many simple ones do.
_ALL, _SHORTLIST = 10_000, 2_000
# The search takes at most this share of scoring all alike, but so many plans may always finish.
_SHARE, _FINISHERS = 0.1, 96
# The plans that are scored again beside the winner and Type-II.
_RIVALS = 8
# A plan that is within this many standard errors of the winner cannot be told from it.
_TIED = 2.0
# One replication with this share of all the loss is a sign of an infinite risk.
_DOMINANT = 0.25
_PRIOR_DRAWS = 4001


class Contender(NamedTuple):
    """A plan on fresh numbers. `excess` is its risk over the winner's, on the same samples.

    `risk` leaves out the replications in which the estimator failed, and `failures` counts them.
    """

    removed: tuple[int, ...]
    risk: float
    error: float
    excess: float
    excess_error: float
    duration: float
    failures: int

    @property
    def scheme(self) -> Progressive:
        return Progressive(np.array(self.removed))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class RiskPlan(Planned):
    """The winner of a race, with its risk `value` and Monte Carlo `error` on fresh numbers.

    `runners_up` and `type2` were scored again with it. `ties` are the removals of all other plans
    that the simulation could not tell from it. Of all `plans`, `searched` raced and `finished` ran
    all the `replications`. `simulated` counts those of all plans together.
    """

    title = "Removals with the least risk"

    removed: tuple[int, ...]
    value: float
    error: float
    duration: float
    failures: int
    runners_up: tuple[Contender, ...]
    type2: Contender
    ties: tuple[tuple[int, ...], ...]
    target: str
    max_duration: float | None
    search: str
    searched: int
    plans: int
    finished: int
    replications: int
    simulated: int
    seed: int

    @property
    def scheme(self) -> Progressive:
        return Progressive(np.array(self.removed))

    def rows(self) -> list[dict[str, Any]]:
        best = Contender(
            self.removed, self.value, self.error, 0.0, 0.0, self.duration, self.failures
        )
        named = [
            ("best", best),
            *(("runner-up", x) for x in self.runners_up),
            ("Type-II", self.type2),
        ]
        tied = {self.removed, *self.ties}
        return [{"plan": name, **x._asdict(), "tied": x.removed in tied} for name, x in named]

    def to_dict(self) -> dict[str, Any]:
        best, *others, type2 = (
            {k: x for k, x in row.items() if k != "plan"} for row in self.rows()
        )
        m = len(self.removed)
        names = "target max_duration search searched finished replications simulated seed"
        found = {"n": m + sum(self.removed), "m": m} | {k: getattr(self, k) for k in names.split()}
        return found | {"best": best, "runners_up": others, "type2": type2, "ties": self.ties}

    def layout(self) -> list[Block]:
        m, rows = len(self.removed), self.rows()
        limit = (
            f", within an expected duration of {self.max_duration:g}" if self.max_duration else ""
        )
        entered = {
            "exhaustive": f"All {self.searched:,} plans{' within the limit' * bool(limit)}",
            "shortlist": f"{self.searched:,} simple plans, of {space.how_many(self.plans)} in all,",
            "given": f"{self.searched:,} given plans",
        }[self.search]
        header = ["plan", "removed", "risk", "se", "excess", "se", "duration", "failed", "tied"]
        table = [
            [
                *(row["plan"], f"({space.written(row['removed'])})", row["risk"]),
                *(float(f"{row[key]:.2g}") for key in ("error", "excess", "excess_error")),
                *(row["duration"], row["failures"], "yes" if row["tied"] else "no"),
            ]
            for row in rows
        ]
        return [
            f"{m + sum(self.removed):,} units and {m:,} failures, for {self.target}{limit}.",
            f"{entered} raced, and {self.finished:,} ran to the end. Those below were scored again "
            f"on {self.replications:,} fresh samples. It all took {self.simulated:,} replications, "
            f"with seed {self.seed}.",
            rounded(header, table, 4),
            f"Other plans that cannot be told from the best: {len(self.ties):,}.",
        ]


def least_risk_removals(
    truth: Model | FromPrior,
    n: int,
    m: int,
    target: FunctionalLike,
    estimator: Procedure,
    *,
    replications: int = 2000,
    seed: int = 0,
    max_duration: float | None = None,
    fixed: Mapping[str, Real] | None = None,
    candidates: Iterable[Numbers | Progressive] | None = None,
    progress: bool | None = None,
) -> RiskPlan:
    """The progressive plan for `n` units and `m` failures with the least mean loss of `estimator`.

    `truth`, `target`, `estimator` and `fixed` are as in a `Study`. With a truth from a prior, this
    is the Bayes risk, and durations are those at the prior's median of each parameter.

    replications: those of a plan that finishes the race, and those of the fresh scoring.
    candidates: the removals to compare, in place of all. Type-II is always among them.
    progress: whether to count the replications; by default, when standard error is a terminal.
    """
    (n, m), key = space.check_sizes(n, m), check_seed(seed)
    replications = whole_number(replications, "replications", 100, 10_000_000)
    limit = np.inf if max_duration is None else number(max_duration, "max_duration")
    if isinstance(truth, Model):
        check_columns(truth, (), ONE_ROW)
    plain = Progressive(space.type2(n, m))
    plan = plan_of(Study(truth, plain, {"target": target}, {"estimator": estimator}, fixed))
    require_concrete(plan, "planning")
    if len(plan.targets) > 1:
        raise DataError("the target must be one number, and not an array")

    search, plans = _entrants(n, m, candidates)
    times = _mean_times(plan.truth, n)
    check_reachable(times[m - 1], limit)
    durations = ranks.durations(times, ranks.chances(plans)[1], plans)
    # Type-II stays first, since no plan is shorter.
    order = np.append(0, 1 + np.argsort(durations[1:], kind="stable"))
    order = order[durations[order] <= limit * (1 + 1e-12)]
    plans, durations = plans[order], durations[order]

    affordable = len(plans) * (_SHARE * replications - race.FIRST) / replications - _RIVALS - 2
    finishers = max(int(affordable), _FINISHERS)
    losses = Losses(plan, key, len(plans) * race.FIRST + min(len(plans), _FINISHERS) * replications)

    with bounded_job(), progress_bar(progress, None) as advance:

        def score(which: np.ndarray, start: int, stop: int) -> np.ndarray:
            found = losses(plans[which], start, stop, advance)
            if not start and np.isnan(found).all():
                raise EstimationError(losses.failure, "The estimator failed under every plan.")
            return found

        ended, finished = race.race(score, len(plans), replications, finishers, _RIVALS)
        ranked = np.argsort(ended.excess, kind="stable")
        again = np.array(list(dict.fromkeys([ended.leader, *ranked[: _RIVALS + 1], 0])))
        fresh = score(again, replications, 2 * replications)

    final = race.standing(fresh, leader=0)
    scored = {
        i: Contender(
            *(tuple(plans[i].tolist()), *_risk(row), float(excess), float(error)),
            *(float(durations[i]), int(np.isnan(row).sum())),
        )
        for i, row, excess, error in zip(again, fresh, final.excess, final.error, strict=True)
    }
    best = scored[ended.leader]
    _check_winner(best, fresh[0], losses)
    is_tied = ended.is_within(_TIED)
    is_tied[again] = final.is_within(_TIED)
    ties = [i for i in ranked if is_tied[i] and i != ended.leader]
    others = sorted((scored[i] for i in again[1:] if i), key=lambda plan: plan.excess)
    return RiskPlan(
        removed=best.removed,
        value=best.risk,
        error=best.error,
        duration=best.duration,
        failures=best.failures,
        runners_up=tuple(others),
        type2=scored[0],
        ties=tuple(map(tuple, plans[ties].tolist())),
        target=name_of(plan.targets[0]),
        max_duration=None if max_duration is None else limit,
        search=search,
        searched=len(plans),
        plans=space.count_plans(n, m),
        finished=int(finished.sum()),
        replications=replications,
        simulated=losses.simulated,
        seed=int(key),
    )


def _entrants(
    n: int, m: int, candidates: Iterable[Numbers | Progressive] | None
) -> tuple[str, np.ndarray]:
    """How they were chosen, and their removals, with Type-II first."""
    if candidates is not None:
        search, plans = "given", np.array([_given(x, n, m) for x in candidates], int).reshape(-1, m)
    elif space.count_plans(n, m) <= _ALL:
        search, plans = "exhaustive", space.all_plans(n, m)
    else:
        search, plans = "shortlist", space.simple_plans(n, m, _SHORTLIST)
    return search, space.distinct([space.type2(n, m)[None], plans])


def _given(plan: Numbers | Progressive, n: int, m: int) -> Array:
    if isinstance(plan, Progressive) and plan.unobserved:
        raise DataError("a candidate cannot have unobserved failures")
    removed = plan.removed if isinstance(plan, Progressive) else checks.counts(plan, "a candidate")
    if removed.size != m or removed.sum() != n - m:
        raise DataError(
            f"each candidate must be {m} removals that add up to {n - m}, got "
            f"({space.written(removed)})"
        )
    return removed


def _mean_times(truth: Model | Drawn, n: int) -> np.ndarray:
    """Of each rank. Over a prior they are seldom finite, so its median stands for it."""
    if isinstance(truth, Drawn):
        draws = _draws(truth)
        truth = replace(draws, **{k: float(np.median(getattr(draws, k))) for k in ranges_of(draws)})
    return ranks.mean_times(failing_life(Truth(truth, ()), NO_COLUMNS, n), n)


@kernel("draws from a prior")
def _draws(truth: Drawn) -> Model:
    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), _PRIOR_DRAWS)
    return jax.vmap(lambda key: truth.prior.draw(key, truth.family, truth.fixed))(keys)


def _risk(losses: np.ndarray) -> tuple[float, float]:
    if (known := losses[~np.isnan(losses)]).size < 2:
        return np.nan, np.nan
    with np.errstate(over="ignore", invalid="ignore"):
        return float(known.mean()), float(known.std(ddof=1) / np.sqrt(known.size))


def _check_winner(best: Contender, fresh: np.ndarray, losses: Losses) -> None:
    if np.isnan(best.risk):
        raise EstimationError(losses.failure, "The estimator failed under the best plan.")
    if not np.isfinite(best.error):
        raise DataError("the loss overflows under every plan: choose a milder loss, or rescale")
    if best.failures:
        warnings.warn(
            f"the estimator failed ({losses.failure.name}) in {best.failures:,} of {fresh.size:,} "
            "samples of the best plan, and its risk leaves those out",
            EstimationWarning,
            stacklevel=3,
        )
    if (largest := np.nanmax(fresh)) > _DOMINANT * np.nansum(fresh) and fresh.size > 100:
        warnings.warn(
            f"one sample holds {largest / np.nansum(fresh):.0%} of the best plan's loss: the risk "
            "may be infinite, and the ranking is not to be trusted. Choose a milder loss",
            EstimationWarning,
            stacklevel=3,
        )
