"""Fit one long sample, in a process of its own. The arguments are a family and a row count."""

import json
import sys

import numpy as np
from scipy import stats

import jaxburr as jb
from experiments.benchmarks.long_study import peak_bytes
from experiments.benchmarks.timing import clock

LAWS = {"Weibull": stats.weibull_min(1.5, scale=900), "Burr12Scaled": stats.burr12(2, 3, scale=900)}
T = 500.0


def measure(name, rows):
    """Every unit has its own censoring time, so no two rows can be merged."""
    random, family, found = np.random.default_rng(0), getattr(jb, name), {}
    life, end = LAWS[name].rvs(rows, random_state=random), random.uniform(100, 3000, rows)
    data = jb.data.censored(life[life <= end], right=end[life > end])

    def mle():
        found["mle"] = float(jb.mle(family, data).estimate(jb.Reliability(T)).value)

    def posterior():
        found["posterior"] = float(jb.posterior(family, data).estimate(jb.Reliability(T)).value)

    seconds = {"mle": clock(mle), "posterior": clock(posterior)}
    return {"seconds": seconds, "values": found, "truth": LAWS[name].sf(T), "peak": peak_bytes()}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
