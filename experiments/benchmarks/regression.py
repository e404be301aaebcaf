"""A Weibull regression with its standard errors, from a data frame, beside lifelines.

Run as a module with a number of rows, it fits those and prints the memory that this took.
"""

import sys

import numpy as np
import pandas as pd

import jaxburr as jb
from experiments.benchmarks import launch
from experiments.benchmarks.long_study import peak_bytes
from experiments.benchmarks.timing import clock, interleave


def made_up(rows, covariates=10):
    """Two in five units are censored, and the columns differ widely in unit and origin."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, covariates))
    lives = np.exp(5 + x @ np.linspace(-0.5, 0.6, covariates)) * rng.weibull(1.5, rows)
    ends = rng.uniform(0, 450, rows)
    columns = {f"x{i}": (x[:, i] + i) * 2.0**i for i in range(covariates)}
    return pd.DataFrame({"time": np.minimum(lives, ends), "failed": lives <= ends, **columns})


def ours(frame):
    names = list(frame.columns[2:])
    data = jb.data.from_events(frame["time"], frame["failed"]).with_columns(frame[names])
    fit = jb.mle(jb.Regression(jb.Weibull, scale=" + ".join(names)), data)
    return [float(fit.loglik), *np.sqrt(np.diag(fit.covariance))[2:]]


def by_lifelines(frame):
    import lifelines

    fit = lifelines.WeibullAFTFitter().fit(frame, "time", "failed")
    return [fit.log_likelihood_, *fit.standard_errors_["lambda_"][frame.columns[2:]]]


def rossi_row(report):
    from lifelines.datasets import load_rossi

    frame = load_rossi().rename(columns={"week": "time", "arrest": "failed"})
    tasks = {"jaxburr": lambda: ours(frame), "lifelines": lambda: by_lifelines(frame)}
    work = "Weibull regression, 432 rows and 7 covariates"
    report.warm(work, tasks["jaxburr"])
    report.agree(f"{work}: lifelines", tasks["jaxburr"](), tasks["lifelines"](), 1e-3)
    times = interleave(tasks, report.rounds, {"jaxburr": 20, "lifelines": 2})
    report.faster(work, times["jaxburr"], "lifelines", times["lifelines"], 10)


def million_row(report):
    rows = 20_000 if report.quick else 1_000_000
    frame, work = made_up(rows), f"Weibull regression, {rows:,} rows and 10 covariates"
    report.warm(work, lambda: ours(frame))
    found = []
    mine, theirs = (clock(lambda f=f: found.append(f(frame))) for f in (ours, by_lifelines))
    report.agree(f"{work}: lifelines", *found, 1e-3)
    report.faster(work, [mine], "lifelines", [theirs], 1)
    sizes = rows // 4, rows, 2 * rows
    small, middle, large = map(peak_megabytes, sizes)
    ratio = (large - middle) / (sizes[2] - sizes[1]) / ((middle - small) / (sizes[1] - sizes[0]))
    peaks = ", ".join(
        f"{x:,.0f} MB at {n:,}" for n, x in zip(sizes, (small, middle, large), strict=True)
    )
    result = f"a row costs {ratio:.2f}× as much in the second step"
    report.add("its peak memory, whole process", peaks, "", result, "linear", ratio < 1.25)


def peak_megabytes(rows):
    return float(launch.python("-m", __name__, rows).stdout) / 1e6


if __name__ == "__main__":
    ours(made_up(int(sys.argv[1])))
    print(peak_bytes())
