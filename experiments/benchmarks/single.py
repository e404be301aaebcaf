"""One fit to Wingo's data, warm, by eager calls. Every call starts again from the raw times."""

import jax
import numpy as np

import jaxburr as jb
from experiments.benchmarks import cell, oracle, scipy_loop
from experiments.benchmarks.studies import TWENTY, loss
from experiments.benchmarks.timing import interleave

TIMES, UNITS, PRIOR, T = np.loadtxt(cell.WINGO, skiprows=1), 30, (1.0, 1.0, 1.0, 1.0), 0.5
THREE = [(0.0, 0.0), (5.0, 0.0), (5.0, 5.0)]
TEN = {"c": THREE, "k": THREE, "R": [*THREE, (2.0, 0.0)]}


def posterior():
    data, prior = jb.data.type2(TIMES, UNITS), jb.priors.AlHussainiJaheen(*PRIOR)
    return jb.posterior(jb.Burr12, data, prior, method="quadrature")


def estimates(asked):
    post, phis = posterior(), {"c": "c", "k": "k", "R": jb.Reliability(T)}
    return [float(post.estimate(phis[x], loss(a, d))) for x in asked for a, d in asked[x]]


def exact(asked):
    return np.concatenate(
        [oracle.exact(np.log(TIMES), UNITS, PRIOR, T, x, asked[x]) for x in asked]
    )


def from_draws(draws):
    found = []
    for name, losses in TEN.items():
        x = np.asarray(draws[name])
        linex = lambda a, x=x: -np.log(np.mean(np.exp(-a * x))) / a
        found += [
            scipy_loop.squarex(x.mean(), linex(a), a, d) if a else x.mean() for a, d in losses
        ]
    return found


def eager_losses_row(report):
    a, d = np.transpose(TWENTY)
    tasks = {
        "one loss": lambda: estimates({"R": TWENTY[:1]}),
        "20 losses by quadrature, 20 eager calls": lambda: estimates({"R": TWENTY}),
        "20 losses by quadrature, one eager call with arrays": lambda: np.asarray(
            posterior().estimate(jb.Reliability(T), jb.losses.Squarex(a, d)).value
        ),
    }
    expected = exact({"R": TWENTY})
    for name, task in tasks.items():
        report.warm(name, task)
        report.agree(f"{name}: a brute-force grid", task(), expected[: len(task())], 1e-6)
    times = interleave(tasks, report.rounds, dict.fromkeys(tasks, 5 if report.quick else 50))
    one = times.pop("one loss")
    for name, ours in times.items():
        report.costs(name, ours, "one loss", one, 2)


def posterior_row(report):
    from experiments.benchmarks import numpyro_fit

    key = jax.random.PRNGKey(0)
    plain, compiled = numpyro_fit.sampler(TIMES), jax.jit(numpyro_fit.sampler(TIMES))
    tasks = {
        "one posterior": lambda: estimates(TEN),
        "NUTS, `MCMC.run` again": lambda: from_draws(plain(key)),
        "NUTS, all under `jax.jit`": lambda: from_draws(compiled(key)),
    }
    for name, task in tasks.items():
        report.warm(name, task)
        tolerance = 1e-6 if name == "one posterior" else 0.03
        report.agree(f"{name}: a brute-force grid", task(), exact(TEN), tolerance)
    times = interleave(tasks, report.rounds, {"one posterior": 5 if report.quick else 50})
    ours = times.pop("one posterior")
    for name, theirs in times.items():
        report.faster("one exact posterior with 10 estimates", ours, name, theirs, 100)


def mle_row(report):
    """lifelines has no Burr XII, so it is met on the Weibull. All keep their default tolerances."""
    import lifelines
    from scipy import stats

    running = np.full(UNITS - TIMES.size, TIMES[-1])

    def ours(family, *names):
        dist = jb.mle(family, jb.data.type2(TIMES, UNITS)).dist
        return [float(getattr(dist, name)) for name in names]

    def by_lifelines():
        fit = lifelines.WeibullFitter().fit(
            np.append(TIMES, running), np.arange(UNITS) < TIMES.size
        )
        return fit.rho_, fit.lambda_

    censored = lambda: stats.CensoredData(TIMES, right=running)
    contests = {
        "Burr XII": {
            "jaxburr": lambda: ours(jb.Burr12, "c", "k"),
            "scipy.stats": lambda: stats.burr12.fit(censored(), floc=0, fscale=1)[:2],
        },
        "Weibull": {
            "jaxburr": lambda: ours(jb.Weibull, "shape", "scale"),
            "scipy.stats": lambda: stats.weibull_min.fit(censored(), floc=0)[::2],
            "lifelines, which also finds standard errors": by_lifelines,
        },
    }
    for family, tasks in contests.items():
        work, rivals = f"one censored {family} MLE", list(tasks)[1:]
        report.warm(work, tasks["jaxburr"])
        for name in rivals:
            report.agree(f"{work}: {name}", tasks["jaxburr"](), tasks[name](), 1e-3)
        times = interleave(tasks, report.rounds, dict.fromkeys(tasks, 2 if report.quick else 10))
        for name in rivals:
            report.faster(work, times["jaxburr"], name, times[name])
