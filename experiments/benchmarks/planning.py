"""The searches for progressive plans: by information, beside NumPy, and by simulated risk."""

import itertools

import numpy as np

import jaxburr as jb
from experiments.benchmarks.timing import Disagreement, clock, duration, interleave
from jaxburr.design.removals.losses import Losses
from jaxburr.study.study import plan_of

SHAPE, SCALE = 2.0, 1.0
# Plans that NumPy takes at once, so that its arrays stay in the cache. It is the quickest size.
CHUNK = 4096
PRIOR = {"c": jb.priors.Gamma(9.0, 3.0), "k": jb.priors.Gamma(8.0, 4.0)}
REPLICATIONS = 2000


def at_risk(n, m):
    """The units running before each failure: a row for each failure and a column for each plan."""
    rows = [np.array([n], np.int16)]
    for i in range(1, m):
        counts = rows[-1] - (m - i)
        rows = [np.repeat(row, counts) for row in rows]
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        rows.append(rows[-1] - 1 - places.astype(np.int16))
    return np.array(rows)


def determinants(rates, weights):
    """The cumulative hazards at a plan's failures are mixtures of exponentials with these rates.

    For the Weibull, that gives the information in closed form, with no quadrature or derivative.
    """
    m, means = len(rates), 1 - np.euler_gamma - np.log(rates)
    first, second = (np.einsum("ij,ij->j", weights, x) for x in (means, means**2))
    return SCALE**2 / (m * (second + m * np.pi**2 / 6) - first**2)


def least(plans, values):
    return -np.diff(plans[:, values.argmin()], append=0) - 1, values.min()


def plain_search(n, m):
    """The literature's alternating sums as they are printed, for all plans at once."""
    later = itertools.chain.from_iterable(itertools.combinations(range(n - 1, 0, -1), m - 1))
    plans = np.insert(np.fromiter(later, float).reshape(-1, m - 1).T, 0, n, axis=0)
    weights = np.empty_like(plans)
    for j, rate in enumerate(plans):
        gaps = plans - rate
        gaps[j] = rate
        weights[j] = np.cumprod(plans / gaps, axis=0)[j:].sum(axis=0)
    return least(plans, determinants(plans, weights))


def tuned_search(n, m):
    """The same in place and in chunks, with each failure's weights from those of the last."""
    plans, values = at_risk(n, m), []
    for start in range(0, plans.shape[1], CHUNK):
        rates = plans[:, start : start + CHUNK].astype(float)
        weights, totals = np.ones((2, *rates.shape))
        totals[1:] = 0.0
        for i in range(1, m):
            earlier = weights[:i]
            earlier *= rates[i]
            earlier /= rates[i] - rates[:i]
            weights[i] = 1 - earlier.sum(axis=0)
            totals[: i + 1] += weights[: i + 1]
        values.append(determinants(rates, totals))
    return least(plans, np.concatenate(values))


def removals_row(report):
    n, m = 20, 10

    def ours():
        plan = jb.planning.best_removals(jb.Weibull(SHAPE, SCALE), n, m)
        return np.array(plan.removed), plan.value

    work = "all 92,378 progressive plans"
    rivals = {
        "vectorised NumPy": lambda: plain_search(n, m),
        "NumPy tuned for the cache": lambda: tuned_search(n, m),
    }
    report.warm(work, ours)
    for name, task in rivals.items():
        found, expected = (np.append(plan + 1, value) for plan, value in (ours(), task()))
        report.agree(f"{work}: the plan and determinant of {name}", found, expected, 1e-6)
    calls = {"ours": 30} | dict.fromkeys(rivals, 1 if report.quick else 5)
    times = interleave({"ours": ours} | rivals, report.rounds, calls)
    for name in rivals:
        report.faster(work, times["ours"], f"{name}, in closed form", times[name], 10)


def risk_row(report):
    """Burr XII's c under LINEX. Scoring all alike uses the same kernel and the same samples."""
    n, m, replications = (15, 5, 200) if report.quick else (20, 5, REPLICATIONS)
    truth = jb.FromPrior(jb.Burr12, PRIOR)
    estimator = jb.Bayes(PRIOR, jb.losses.Linex(1.0), "tierney_kadane")
    plans, found = -np.diff(at_risk(n, m), axis=0, append=0).T - 1, {}
    work = f"the least Bayes risk among {len(plans):,} plans"

    def race():
        found["plan"] = jb.planning.least_risk_removals(
            truth, n, m, "c", estimator, replications=replications, progress=False
        )

    def alike():
        study = jb.Study(truth, jb.schemes.Progressive(plans[0]), {"c": "c"}, {"bayes": estimator})
        losses = Losses(plan_of(study), np.uint64(0), len(plans) * replications)
        found["risks"] = losses(plans, 0, replications).mean(axis=1)

    report.warm(work, race)
    ours, theirs = clock(race), clock(alike)
    plan, risks = found["plan"], found["risks"]
    own = risks[(plans == plan.removed).all(axis=1)].item()
    report.agree(f"{work}: the winner's risk and the least of all", own, risks.min(), 1e-3)
    if abs(plan.value - own) > 6 * plan.error:
        raise Disagreement(f"{work}: the winner's risk is {own}, but {plan.value} on fresh numbers")
    everything = len(plans) * replications
    report.add(
        work,
        f"{plan.simulated:,} replications, {duration(ours)}",
        f"all scored alike: {everything:,}, {duration(theirs)}",
        f"{plan.simulated / everything:.3f}× the replications",
        "at most 0.1×",
        plan.simulated <= everything / 10,
    )
