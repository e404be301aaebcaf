"""Asgharzadeh and Rezaei (2009): the generalized exponential under four losses."""

import numpy as np

import jaxburr as jb
from experiments.papers.asgharzadeh_rezaei_printed import PRINTED
from experiments.papers.verdicts import Known, Table, finish

REPLICATIONS, THEIRS = 5000, 5000
TIMES = (1.0, 1.5, 2.0)
# As in the paper, the gamma prior's limit. It has the posterior of jb.priors.Jeffreys() to twelve
# digits, and shares a compilation with the other gamma priors.
JEFFREYS = jb.priors.Gamma(1e-12, 1e-12)
LOSSES = {
    "squared": jb.losses.SquaredError(),
    "absolute": jb.losses.Absolute(),
    "squared-log": jb.losses.SquaredLog(),
    "entropy": jb.losses.Entropy(),
}
KS_ROW = Known(
    "with the MLE or the Jeffreys prior, the law of the statistic depends on n alone, so this row "
    "should repeat Table 1's; all its counts are far too low",
    within=50,
    near=4975,
)


def simulate(n, theta, prior, t, seed):
    """One prior and one time: a small study compiles quickly, and serves all other values."""
    estimators = {name: jb.Bayes({"theta": prior}, loss, ks=0.05) for name, loss in LOSSES.items()}
    estimators["MLE"] = jb.MLE(ks=0.05)
    targets = {"theta": "theta", "R": jb.Reliability(t)}
    study = jb.Study(jb.GenExp(theta), jb.schemes.Complete(n), targets, estimators)
    return study.run(REPLICATIONS, seed, progress=False)


def one_table(number, n, shape, rate, theta):
    priors = {"gamma": jb.priors.Gamma(shape, rate), "Jeffreys": JEFFREYS}
    runs = {x: [simulate(n, theta, priors[x], t, number) for t in TIMES] for x in priors}
    names = [("MLE", "gamma"), *((loss, prior) for loss in LOSSES for prior in priors)]
    columns = np.reshape(PRINTED[n, shape, rate, theta].split(), (9, 9)).T.tolist()

    table = Table(f"Table {number}: n={n}, prior Gamma({shape:g}, {rate:g}), theta={theta}")
    for (name, prior), (accepted, *figures) in zip(names, columns, strict=True):
        title, first = name if name == "MLE" else f"{name}, {prior}", runs[prior][0]
        known, draws = KS_ROW if number == 4 else None, first.ks[name].accepted
        table.compare_mean(f"{title}: KS accepts", accepted, draws, THEIRS, known, scale=THEIRS)
        rows = [("theta", "theta", first)]
        rows += [(f"R({t:g})", "R", run) for t, run in zip(TIMES, runs[prior], strict=True)]
        for (label, target, run), mean, mse in zip(rows, figures[::2], figures[1::2], strict=True):
            found, truth = run.estimates[target][name], run.truths[target]
            table.compare_mean(f"{title}: {label} mean", mean, found, THEIRS)
            table.compare_mean(f"{title}: {label} MSE", mse, (found - truth) ** 2, THEIRS)
    return table


def tables():
    return [one_table(number, *setting) for number, setting in enumerate(PRINTED, 1)]


if __name__ == "__main__":
    finish(tables())
