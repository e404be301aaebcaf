"""Asgharzadeh and Rezaei (2009): the generalized exponential under four losses."""

import numpy as np

import jaxburr as jb
from experiments.papers.asgharzadeh_rezaei_printed import PRINTED
from experiments.papers.verdicts import Known, Table, finish

REPLICATIONS, THEIRS = 10_000, 5000
TARGETS = {"theta": "theta"} | {f"R({t:g})": jb.Reliability(t) for t in (1.0, 1.5, 2.0)}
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


def one_table(number, n, shape, rate, theta):
    priors = {"gamma": jb.priors.Gamma(shape, rate), "Jeffreys": jb.priors.Jeffreys()}
    estimators = {"MLE": jb.MLE(ks=0.05)}
    for name, loss in LOSSES.items():
        estimators |= {f"{name} {x}": jb.Bayes({"theta": priors[x]}, loss, ks=0.05) for x in priors}
    study = jb.Study(jb.GenExp(theta), jb.schemes.Complete(n), TARGETS, estimators)
    result = study.run(REPLICATIONS, seed=number, progress=False)

    table = Table(f"Table {number}: n={n}, prior Gamma({shape:g}, {rate:g}), theta={theta}")
    columns = np.reshape(PRINTED[n, shape, rate, theta].split(), (9, 9)).T.tolist()
    for name, (accepted, *figures) in zip(estimators, columns, strict=True):
        known, draws = KS_ROW if number == 4 else None, result.ks[name].accepted
        table.compare_mean(f"{name}: KS accepts", accepted, draws, THEIRS, known, scale=THEIRS)
        for target, mean, mse in zip(TARGETS, figures[::2], figures[1::2], strict=True):
            found, truth = result.estimates[target][name], result.truths[target]
            table.compare_mean(f"{name}: {target} mean", mean, found, THEIRS)
            table.compare_mean(f"{name}: {target} MSE", mse, (found - truth) ** 2, THEIRS)
    return table


def tables():
    return [one_table(number, *setting) for number, setting in enumerate(PRINTED, 1)]


if __name__ == "__main__":
    finish(tables())
