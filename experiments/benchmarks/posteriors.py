"""The posterior of a Weibull regression on the Rossi data, beside NUTS at the same error.

NUTS is BlackJAX's under one `jax.jit`, on a log-density written out here for these data alone. It
is given standardised columns, and learns a dense mass matrix. Its errors are measured as ours are,
by the scatter of independent runs, and its length is the one that makes them equal.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxburr as jb
from experiments.benchmarks.regression_process import rossi
from experiments.benchmarks.timing import Disagreement, interleave

# Of each coefficient, and of the logarithm of the shape.
PRIOR_SPREAD, WARM_UP, PILOT = 10.0, 500, 2000
LEVELS = np.array([0.025, 0.5, 0.975])


def ours(frame, formula, seed=0):
    """The mean, the median and the 95% limits of each parameter, from the raw columns."""
    names = ["shape", *(f"scale.{name}" for name in ["Intercept", *frame.columns[2:]])]
    data = jb.data.from_events(frame["time"], frame["status"]).with_columns(frame.iloc[:, 2:])
    prior = dict.fromkeys(names, jb.priors.Normal(0.0, PRIOR_SPREAD))
    prior["shape"] = jb.priors.LogNormal(0.0, PRIOR_SPREAD)
    post = jb.posterior(jb.Regression(jb.Weibull, scale=formula), data, prior, seed=seed)
    return np.array(
        [[post.estimate(x).value, *np.asarray(post.quantile(x, LEVELS))] for x in names]
    )


def sampler(frame):
    """A function of a length and a seed, with the same result."""
    import blackjax

    y, failed = np.log(frame["time"].to_numpy(float)), frame["status"].to_numpy(float)
    columns = frame.iloc[:, 2:].to_numpy(float)
    design = np.column_stack([np.ones(y.size), columns])
    to_raw = np.diag([1.0, *(1 / columns.std(axis=0))])
    to_raw[0, 1:] = -columns.mean(axis=0) / columns.std(axis=0)

    def log_density(u):
        beta = to_raw @ u[1:]
        z = jnp.exp(u[0]) * (y - design @ beta)
        prior = (u[0] ** 2 + beta @ beta) / (2 * PRIOR_SPREAD**2)
        return failed @ (z + u[0]) - jnp.sum(jnp.exp(z)) - prior

    @functools.partial(jax.jit, static_argnums=0)
    def chain(length, seed):
        first, second = jax.random.split(jax.random.key(seed))
        start = jnp.zeros(1 + design.shape[1]).at[1].set(y.mean())
        warm = blackjax.window_adaptation(blackjax.nuts, log_density, is_mass_matrix_diagonal=False)
        (state, tuned), _ = warm.run(first, start, WARM_UP)
        step = blackjax.nuts(log_density, **tuned).step

        def move(state, key):
            state = step(key, state)[0]
            return state, state.position

        return jax.lax.scan(move, state, jax.random.split(second, length))[1]

    def run(length, seed=0):
        u = np.asarray(chain(length, seed))
        draws = np.column_stack([np.exp(u[:, 0]), u[:, 1:] @ to_raw.T])
        return np.column_stack([draws.mean(axis=0), *np.quantile(draws, LEVELS, axis=0)])

    return run


def rossi_row(report):
    frame, formula = rossi()
    work, nuts = "the posterior of a Weibull regression, 9 means and 27 quantiles", sampler(frame)
    report.warm(work, lambda: ours(frame, formula))
    seeds = range(12 if report.quick else 60)
    mine = np.array([ours(frame, formula, seed) for seed in seeds])
    theirs = np.array([nuts(PILOT, seed) for seed in seeds])
    variances = [runs.var(axis=0, ddof=1) for runs in (mine, theirs)]
    gaps = np.abs(mine.mean(axis=0) - theirs.mean(axis=0)) / np.sqrt(sum(variances) / len(seeds))
    if not gaps.max() < 6:
        raise Disagreement(f"{work}: NUTS differs by {gaps.max():.1f} standard errors")

    length = int(round(PILOT * np.exp(np.mean(np.log(variances[1] / variances[0]))), -2))
    against = f"jitted NUTS, the {length:,} draws that give the same error"
    tasks = {"jaxburr": lambda: ours(frame, formula), against: lambda: nuts(length)}
    report.warm(against, tasks[against])
    times = interleave(tasks, report.rounds, {"jaxburr": 5})
    report.faster(work, times["jaxburr"], against, times[against], 10)
