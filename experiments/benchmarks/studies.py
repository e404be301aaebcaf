"""Monte Carlo studies: the reference cell and its variations. Times are for one replication."""

import functools

import jax.numpy as jnp
import numpy as np

import jaxburr as jb
from experiments.benchmarks import cell, oracle, scipy_loop
from experiments.benchmarks.timing import Disagreement, interleave

# (a, d) of SQUAREX, where d = 0 is LINEX. Each has its own a, so none shares an expectation.
TWENTY = [(0.5 * (i + 1), float(i % 2)) for i in range(20)]
CHECKED = 30


class UserBurr(jb.Family):
    c: float = jb.positive()
    k: float = jb.positive()

    def logsf(self, t):
        return -self.k * jnp.log1p(t**self.c)


class UserBurrWithPower(UserBurr):
    power_parameter = "k"


def loss(a, d):
    if not a:
        return jb.losses.SquaredError()
    return jb.losses.Squarex(a, d) if d else jb.losses.Linex(a)


def make(losses, method, family=jb.Burr12, mle=False):
    prior = jb.priors.AlHussainiJaheen(*cell.PRIOR)
    estimators = {"mle": jb.MLE()} if mle else {}
    estimators |= {f"a={a} d={d}": jb.Bayes(prior, loss(a, d), method) for a, d in losses}
    scheme, targets = jb.schemes.Type2(cell.N, cell.R), {"R": jb.Reliability(cell.T)}
    return jb.Study(family(cell.C, cell.K), scheme, targets, estimators)


@functools.cache
def reference(method="tierney_kadane", family=jb.Burr12):
    return make([(0.0, 0.0), (cell.A, 0.0), (cell.A, cell.D)], method, family, mle=True)


def run(study, replications):
    """The estimates, one row for each replication."""
    return np.column_stack(list(study.run(replications, progress=False).estimates["R"].values()))


@functools.cache
def samples():
    """The log failure times of the first replications."""
    rows = (reference().sample(0, i).rows() for i in range(CHECKED))
    return [np.log(lower[lower == upper]) for lower, upper, _ in rows]


@functools.cache
def first_answers(report, name, study):
    report.warm(name, lambda: run(study, CHECKED))
    return run(study, CHECKED)


def built_in(report):
    return first_answers(report, "the reference cell", reference())


def exact(losses):
    return [oracle.exact(y, cell.N, cell.PRIOR, cell.T, "R", losses) for y in samples()]


def race(report, runners, sizes=None):
    """Seconds a replication. An untimed full run compiles what only a rare sample needs."""
    sizes = dict.fromkeys(runners, size(report)) | (sizes or {})
    tasks = {name: functools.partial(runners[name], sizes[name]) for name in runners}
    for name, task in tasks.items():
        if failed := np.count_nonzero(~np.isfinite(task())):
            raise Disagreement(f"{name}: {failed} estimates failed")
    times = interleave(tasks, report.rounds)
    return {name: [x / sizes[name] for x in times[name]] for name in times}


def size(report):
    return 16_384 if report.quick else 200_000


def cell_row(report):
    from experiments.benchmarks import numba_cell

    ours = built_in(report)
    report.warm("Numba", lambda: numba_cell.run(CHECKED, False))
    report.agree("cell: SciPy", ours, [scipy_loop.estimate(y) for y in samples()], 1e-6)
    for name, one_log in [("Numba", False), ("Numba, one logarithm a pass", True)]:
        theirs = [numba_cell.estimate(y, one_log) for y in samples()]
        report.agree(f"cell: {name}", ours, theirs, 1e-7)
    # The simulators differ, so they can agree only in distribution.
    means = run(reference(), size(report)).mean(0), numba_cell.run(size(report), True).mean(0)
    report.agree("cell: means of Numba's own simulation", *means, 1.2 / size(report) ** 0.5)

    runners = {
        "jaxburr": functools.partial(run, reference()),
        "Numba": lambda count: numba_cell.run(count, False),
        "Numba, one logarithm a pass": lambda count: numba_cell.run(count, True),
        "SciPy loop": scipy_loop.run,
    }
    times = race(report, runners, {"SciPy loop": 20 if report.quick else 200})
    ours, work = times.pop("jaxburr"), f"reference cell, each of {size(report):,} replications"
    for name, theirs in times.items():
        report.faster(work, ours, name, theirs, 700 if name == "SciPy loop" else 1.2)


def against_reference(report, studies, label):
    studies = {label: reference(), **studies}
    times = race(report, {name: functools.partial(run, x) for name, x in studies.items()})
    base = times.pop(label)
    for name, ours in times.items():
        report.costs(name, ours, label, base, 2)


def quadrature_row(report):
    built_in(report)
    name, study = "the cell by quadrature", reference("quadrature")
    ours = first_answers(report, name, study)[:, 1:]
    losses = [(0.0, 0.0), (cell.A, 0.0), (cell.A, cell.D)]
    report.agree("quadrature: a brute-force grid", ours, exact(losses), 1e-6)
    against_reference(report, {name: study}, "Tierney-Kadane")


def user_row(report):
    studies = {
        "the cell with a user-written Burr": reference(family=UserBurr),
        "the same with `power_parameter`": reference(family=UserBurrWithPower),
    }
    for name, study in studies.items():
        report.agree(
            f"{name}: built-in", first_answers(report, name, study), built_in(report), 1e-7
        )
    against_reference(report, studies, "built-in")


def losses_row(report):
    studies = {"one loss": make(TWENTY[:1], "quadrature"), "20 losses": make(TWENTY, "quadrature")}
    expected = np.array(exact(TWENTY))
    for name, study in studies.items():
        ours = first_answers(report, f"a study with {name}", study)
        report.agree(f"{name}: a brute-force grid", ours, expected[:, : ours.shape[1]], 1e-6)
    runners = {name: functools.partial(run, study) for name, study in studies.items()}
    times = race(report, runners, dict.fromkeys(runners, size(report) // 4))
    work = "20 losses by quadrature, in a study"
    report.costs(work, times["20 losses"], "one loss", times["one loss"], 2)


class Stopped(jb.Scheme):
    n: int = jb.static()
    time: float = jb.positive()

    def sample(self, key, dist):
        t = dist.sample(key, self.n)
        return jb.data.from_events(jnp.minimum(t, self.time), t <= self.time)


def own_mle(data, target):
    return jb.mle(jb.Burr12, data).estimate(target)


def own_bayes(method):
    def estimate(data, target):
        prior = jb.priors.AlHussainiJaheen(*cell.PRIOR)
        return jb.posterior(jb.Burr12, data, prior, method=method).estimate(target)

    return estimate


def own_parts_row(report):
    def study(estimator, scheme=None):
        scheme, targets = scheme or jb.schemes.Type2(cell.N, cell.R), {"R": jb.Reliability(cell.T)}
        return jb.Study(jb.Burr12(cell.C, cell.K), scheme, targets, {"one": estimator})

    prior, limit = jb.priors.AlHussainiJaheen(*cell.PRIOR), (cell.N, cell.T)
    scheme = "a user's Type-I scheme, with the MLE"
    pairs = {
        scheme: (study(jb.MLE(), Stopped(*limit)), study(jb.MLE(), jb.schemes.Type1(*limit))),
        "a user's estimator that calls `mle`": (study(jb.Estimator(own_mle)), study(jb.MLE())),
    }
    for method in ("tierney_kadane", "quadrature"):
        twins = jb.Estimator(own_bayes(method)), jb.Bayes(prior, method=method)
        pairs[f"a user's estimator that calls `posterior`, by {method}"] = tuple(map(study, twins))
    for name, (own, twin) in pairs.items():
        ours = first_answers(report, name, own)
        if name == scheme:  # the simulators differ, so they can agree only in distribution
            means = (run(x, size(report)).mean() for x in (own, twin))
            report.agree(f"{name}: the built-in's mean", *means, 2 / size(report) ** 0.5)
        else:
            report.agree(f"{name}: built-in", ours, run(twin, CHECKED), 1e-9)
        runners = {name: functools.partial(run, own), "built-in": functools.partial(run, twin)}
        times = race(report, runners)
        report.costs(name, times[name], "built-in", times["built-in"], 1.5)
