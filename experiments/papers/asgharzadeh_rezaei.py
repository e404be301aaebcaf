"""Asgharzadeh and Rezaei (2009): the generalized exponential under four losses."""

import functools

import numpy as np

import jaxburr as jb
from experiments.papers import pins
from experiments.papers.asgharzadeh_rezaei_printed import PRINTED
from experiments.papers.independent import genexp
from experiments.papers.verdicts import Known, Table, finish

REPLICATIONS, INDEPENDENT, THEIRS = 5000, 20_000, 5000
TIMES, LEVEL = (1.0, 1.5, 2.0), 0.05
# As in the paper, the gamma prior's limit. It has the posterior of jb.priors.Jeffreys() to twelve
# digits, and shares a compilation with the other gamma priors.
JEFFREYS = jb.priors.Gamma(1e-12, 1e-12)
LOSSES = {
    "squared": jb.losses.SquaredError(),
    "absolute": jb.losses.Absolute(),
    "squared-log": jb.losses.SquaredLog(),
    "entropy": jb.losses.Entropy(),
}
KS_ROW = (
    "with the MLE or the Jeffreys prior, the law of the statistic depends on n alone, so this row "
    "should repeat Table 1's; all its counts are far too low"
)


def make_study(n, theta, prior, t):
    """One prior and one time: a small study compiles quickly, and serves all other values."""
    estimators = {name: jb.Bayes({"theta": prior}, x, ks=LEVEL) for name, x in LOSSES.items()}
    estimators["MLE"] = jb.MLE(ks=LEVEL)
    targets = {"theta": "theta", "R": jb.Reliability(t)}
    return jb.Study(jb.GenExp(theta), jb.schemes.Complete(n), targets, estimators)


def one_table(number, n, shape, rate, theta):
    priors = {"gamma": jb.priors.Gamma(shape, rate), "Jeffreys": JEFFREYS}
    studies = {x: [make_study(n, theta, priors[x], t) for t in TIMES] for x in priors}
    runs = {x: [y.run(REPLICATIONS, number, progress=False) for y in studies[x]] for x in priors}
    names = [("MLE", "gamma"), *((loss, prior) for loss in LOSSES for prior in priors)]
    columns = np.reshape(PRINTED[n, shape, rate, theta].split(), (9, 9)).T.tolist()

    # The studies share a truth, a scheme and a seed, and so their samples.
    same = genexp.exposure(pins.first_samples(studies["gamma"][0], number))
    others = genexp.simulate(np.random.default_rng(number), n, theta, INDEPENDENT)
    (nodes, weights), critical = genexp.gamma_rule(n), genexp.ks_critical(n, LEVEL)

    table = Table(f"Table {number}: n={n}, prior Gamma({shape:g}, {rate:g}), theta={theta}")
    samples_hold = True
    for (name, prior), (accepted, *figures) in zip(names, columns, strict=True):
        title, first = name if name == "MLE" else f"{name}, {prior}", runs[prior][0]
        pair = (shape, rate) if prior == "gamma" else (0.0, 0.0)
        by_hand = functools.partial(genexp.estimate, name, n, prior=pair)
        distances = [genexp.ks_distance(x, by_hand(x.sum(axis=1))) for x in (same, others)]
        samples_hold &= pins.begins_with(first.ks[name].statistic, distances[0])
        pin = pins.simulated(THEIRS * (distances[1] <= critical), REPLICATIONS)
        known = Known(KS_ROW, pin.within, pin.value) if number == 4 else None
        draws = THEIRS * first.ks[name].accepted
        table.compare_mean(f"{title}: KS accepts", accepted, draws, pin, THEIRS, known)

        rows = [("theta", None, first.estimates["theta"][name])]
        for t, run in zip(TIMES, runs[prior], strict=True):
            rows.append((f"R({t:g})", t, run.estimates["R"][name]))
        for (label, t, found), mean, mse in zip(rows, figures[::2], figures[1::2], strict=True):
            samples_hold &= pins.begins_with(found, by_hand(same.sum(axis=1), t=t))
            law, truth = by_hand(nodes / theta, t=t), genexp.value(theta, t)
            pin = pins.expected(law, weights, REPLICATIONS)
            table.compare_mean(f"{title}: {label} mean", mean, found, pin, THEIRS)
            pin = pins.expected((law - truth) ** 2, weights, REPLICATIONS)
            table.compare_mean(f"{title}: {label} MSE", mse, (found - truth) ** 2, pin, THEIRS)
    table.claim("every estimate and KS distance equals NumPy's on the first samples", samples_hold)
    return table


def tables():
    return [one_table(number, *setting) for number, setting in enumerate(PRINTED, 1)]


if __name__ == "__main__":
    finish(tables())
