"""How often `jaxburr fit` warns of a sound sample: `python experiments/false_alarms.py [SAMPLES]`.

Each sample is drawn from the family that is fitted, under the default prior, and has up to six
columns that have nothing to do with the lifetimes, or that merely restate them.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy import stats

import jaxburr as jb
from jaxburr.bayes.summary import posterior_findings
from jaxburr.classical.summary.fits import fit_findings
from jaxburr.classical.summary.quantities import Questions
from jaxburr.compiling.kernel import bounded_job
from jaxburr.reporting import cautions, findings

# Each gives a distribution for a shape between 0.5 and 5.
FAMILIES = {
    jb.Weibull: stats.weibull_min,
    jb.Lognormal: lambda shape: stats.lognorm(1 / shape),
    jb.LogLogistic: stats.fisk,
    jb.Exponential: lambda shape: stats.expon(),
    jb.Burr12Scaled: lambda shape: stats.burr12(shape, 2.0),
}
SIZES = (6, 12, 25, 60, 250, 2000)
SCHEMES = ("complete", "type 1", "type 2", "random", "field", "rounded", "late entry", "inspected")
KINDS = {"column": "column", "stop at": "stop", "not fit": "misfit", "at odds": "prior"}


def sample(rng, law, n, scheme):
    """The data, and each row's time and status."""
    unit = 10 ** rng.uniform(0, 4)
    entry = law.ppf(rng.uniform(0, 0.4, n)) * (scheme == "late entry")
    t = law.isf(rng.random(n) * law.sf(entry))
    t, entry = np.sort(t), entry[np.argsort(t)]
    end = {
        "type 1": law.ppf(rng.uniform(0.4, 0.9)),
        "type 2": np.sort(t)[n // 2],
        "random": law.rvs(n, random_state=rng) * 1.5,
        "field": rng.random(n) * law.ppf(min(0.8, max(0.03, 25 / n))),
        "late entry": law.ppf(0.9),
    }.get(scheme, np.inf)
    time, failed = np.minimum(t, end), t <= end
    if scheme == "inspected":
        ages = np.array([0, *law.ppf(np.linspace(0.15, 0.85, 5)), np.inf])
        after = np.searchsorted(ages, t)
        data = jb.data.from_bounds(unit * ages[after - 1], unit * ages[after])
        return data, ages[np.minimum(after, 5)], after < 6
    if scheme == "rounded":
        time = np.array([float(f"{x:.2g}") for x in time])
    return jb.data.from_events(unit * time, failed, entry=unit * entry), time, failed


def columns(rng, time, failed):
    n = time.size
    every = {
        "line": rng.choice(["a", "b"], n),
        "lot": rng.choice(list("abcdef"), n, p=[0.5, 0.2, 0.1, 0.1, 0.05, 0.05]),
        "shift": rng.integers(1, 4, n),
        "weight": rng.normal(50, 5, n),
        "rare": rng.random(n) < 0.05,
        "number": np.arange(n) + 1,  # of a sorted file
        "serial": [f"u{i}" for i in rng.permutation(n)],
        "days": time / 24,
        "band": np.where(time > np.median(time), "late", "early"),
        "outcome": np.where(failed, "failed", "running"),
        "mode": np.where(failed, rng.choice(["seal", "wear"], n), ""),
    }
    return {name: every[name] for name in rng.choice(list(every), rng.integers(7), replace=False)}


def warned(family, data):
    fit, prior = jb.mle(family, data, throw=False), jb.priors.default(family, data)
    asked = Questions([(name, name) for name in prior])
    found = {
        "data": {"warnings": []},
        "level": 0.95,
        "mle": fit_findings(fit, asked),
        "posterior": None,
    }
    found |= {"prior": findings.about_prior(prior, dict.fromkeys(prior, "default"))}
    # Other posteriors take seconds each, so their priors go unchecked.
    if fit.status == jb.Status.OK and len(prior) < 3 and data.n_rows <= 60:
        found["posterior"] = posterior_findings(jb.posterior(family, data, throw=False), asked)
    texts = cautions.of_fit(found, data, fit, prior)
    return {kind for words, kind in KINDS.items() if any(words in text for text in texts)}


def main(samples):
    rng, tally = np.random.default_rng(0), Counter()
    for _ in range(samples):
        family = list(FAMILIES)[rng.integers(len(FAMILIES))]
        n, scheme = rng.choice(SIZES), rng.choice(SCHEMES)
        data, time, failed = sample(rng, FAMILIES[family](5 * 0.1 ** rng.random()), n, scheme)
        if failed.any():
            kinds = warned(family, data.with_columns(columns(rng, time, failed)))
            for group in ("all", family.__name__, f"n = {n}", scheme):
                tally.update((group, x) for x in ("samples", *kinds, *["any"] * bool(kinds)))
    header = ("samples", "any", *KINDS.values())
    print(f"{'':14}", *(f"{x:>8}" for x in header))
    for group in ("all", *(f.__name__ for f in FAMILIES), *(f"n = {n}" for n in SIZES), *SCHEMES):
        print(f"{group:14}", *(f"{tally[group, x]:8}" for x in header))


if __name__ == "__main__":
    with bounded_job(), warnings.catch_warnings(action="ignore", category=jb.EstimationWarning):
        main(int(sys.argv[1]) if sys.argv[1:] else 600)
