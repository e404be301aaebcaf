"""Kim (2007): Burr XII, Type-II censoring, Tierney-Kadane, LINEX and SQUAREX losses."""

from pathlib import Path

import numpy as np

import jaxburr as jb
from experiments.papers.verdicts import Known, Table, finish
from jaxburr.losses import Linex, SquaredError, Squarex, SquarexApprox

REPLICATIONS, THEIRS = 20_000, 500
TRUTH = jb.Burr12(4.9195, 7.6922)

# (a, d): LINEX, SQUAREX and its approximation, for c and then for k.
TABLE_1 = {
    (5, 5): "1.1681 1.2060 1.2087 0.6171 0.6326 0.6330",
    (2, 2): "1.2478 1.2786 1.2791 0.6489 0.6608 0.6609",
    (5, 0.01): "1.1681 1.1682 1.1682 0.6178 0.6171 0.6171",
    (0.01, 5): "1.3099 1.3103 1.3103 0.6722 0.6728 0.6728",
    (-5, 5): "1.5216 1.4670 1.4612 0.7469 0.7265 0.7258",
}
TABLE_2 = {
    (5, 5): "0.7964 0.7980",
    (1, 5): "0.8037 0.8022",
    (0.01, 5): "0.8055 0.8020",
    (-5, 5): "0.8136 0.8103",
    (5, 0.01): "0.7964 0.7964",
}
# (n, r): the mean and the MSE of the MLE, squared error, LINEX(1) and SQUAREX(1, 1).
TABLE_3 = {
    (20, 15): "0.2786 0.009157 0.3278 0.006886 0.3270 0.006258 0.3275 0.006673",
    (20, 20): "0.2930 0.007254 0.3253 0.006735 0.3244 0.006215 0.3250 0.006560",
    (50, 40): "0.2902 0.003313 0.3078 0.002655 0.3090 0.002484 0.3082 0.002596",
    (50, 50): "0.2953 0.002546 0.3075 0.0025019 0.3081 0.002376 0.3077 0.002459",
    (100, 80): "0.2907 0.001650 0.2987 0.001406 0.3001 0.001337 0.2992 0.001382",
    (100, 100): "0.2933 0.001386 0.2991 0.001347 0.2998 0.001300 0.2994 0.001331",
}
# (n, a, d): the same, for complete samples.
TABLE_4 = {
    (50, 0.01, 2): "0.2953 0.002546 0.3075 0.002502 0.3092 0.002427 0.3075 0.002502",
    (50, 2, 0.01): "0.2953 0.002546 0.3075 0.002502 0.3069 0.002329 0.3069 0.002330",
    (100, 2, 0.01): "0.2933 0.001386 0.2991 0.001346 0.2991 0.001288 0.2992 0.001288",
}

SMALL_A = Known("LINEX divides by a, so at 0.01 an error of 1e-5 in the expectation is 1e-3", 1e-3)
MISPRINTS = {
    ("k", 5, 0.01): Known("the same estimate is printed as 0.6171 in the first row", 1e-4, 0.6171),
    ("c", 0.01, 5): SMALL_A,
    ("k", 0.01, 5): SMALL_A,
}
NO_PRIOR = Known(
    "no prior is stated, and that of Table 4.1 does not give these; no prior can, since LINEX "
    "at a = 1 and 0.01 is printed above the posterior mean, against Jensen's inequality",
    0.02,
)
JENSEN = Known(
    "LINEX lies about a Var(R) / 2 below the posterior mean of the same sample; the printed LINEX "
    "means are too high against the squared-error ones, and some are even above them",
    0.005,
)


def wingo():
    times = np.loadtxt(Path(__file__).parents[1] / "examples" / "wingo.csv", skiprows=1)
    data = jb.data.type2(times, n=30)
    fit = jb.mle(jb.Burr12, data)
    prior = jb.priors.AlHussainiJaheen(1.0, 1.0, 1.0, 1.0)
    post = jb.posterior(jb.Burr12, data, prior, method="tierney_kadane")

    first = Table("Table 4.1: c and k from Wingo's data, with every hyperparameter 1")
    for i, (name, mle, mean) in enumerate([("c", "1.2912", "1.3103"), ("k", "0.6378", "0.6728")]):
        first.compare(f"{name} MLE", mle, getattr(fit.dist, name))
        first.compare(f"{name} squared error", mean, post.estimate(name))
        for (a, d), row in TABLE_1.items():
            losses = (Linex(a), Squarex(a, d), SquarexApprox(a, d))
            for loss, printed in zip(losses, row.split()[3 * i :], strict=False):
                known = MISPRINTS.get((name, a, d)) if loss is losses[0] else None
                label = f"{name} {type(loss).__name__}, a={a} d={d}"
                first.compare(label, printed, post.estimate(name, loss), known=known)

    second, phi = Table("Table 4.2: R(0.5) from Wingo's data"), jb.Reliability(0.5)
    second.compare("MLE", "0.8037", fit.dist.sf(0.5))
    second.compare("squared error", "0.8020", post.estimate(phi), known=NO_PRIOR)
    for (a, d), row in TABLE_2.items():
        for loss, printed in zip((Linex(a), Squarex(a, d)), row.split(), strict=True):
            label = f"{type(loss).__name__}, a={a} d={d}"
            second.compare(label, printed, post.estimate(phi, loss), known=NO_PRIOR)
    return [first, second]


def simulations():
    prior = jb.priors.AlHussainiJaheen(6.0, 3.0, 5.0, 7.0)
    third = Table('Table 4.3: R(0.7) in simulation; the printed "RMSE" is the MSE')
    fourth = Table("Table 4.4: the same for other a and d")
    for (n, r), printed in TABLE_3.items():
        rows = [(third, 1, 1, printed)]
        rows += [(fourth, a, d, row) for (m, a, d), row in TABLE_4.items() if m == r]
        losses = {"squared error": SquaredError()}
        for _, a, d, _ in rows:
            losses |= {f"Linex({a})": Linex(a), f"Squarex({a}, {d})": Squarex(a, d)}
        estimators = {"MLE": jb.MLE()}
        estimators |= {name: jb.Bayes(prior, x, "tierney_kadane") for name, x in losses.items()}
        study = jb.Study(TRUTH, jb.schemes.Type2(n, r), {"R": jb.Reliability(0.7)}, estimators)
        result = study.run(REPLICATIONS, progress=False)
        found, truth = result.estimates["R"], result.truths["R"]

        for table, a, d, row in rows:
            names = ["MLE", "squared error", f"Linex({a})", f"Squarex({a}, {d})"]
            means, mses = row.split()[::2], row.split()[1::2]
            for name, mean, mse in zip(names, means, mses, strict=True):
                label = f"n={n} r={r} {name}"
                table.compare_mean(f"{label}, mean", mean, found[name], THEIRS)
                table.compare_mean(f"{label}, MSE", mse, (found[name] - truth) ** 2, THEIRS)
            # Both come from the same samples, so their difference is far more precise than either.
            gap, printed = found[names[2]] - found[names[1]], float(means[2]) - float(means[1])
            label = f"n={n} r={r} {names[2]} less squared error"
            table.compare_mean(label, f"{printed:.4f}", gap, THEIRS, JENSEN)
    return [third, fourth]


def tables():
    return wingo() + simulations()


if __name__ == "__main__":
    finish(tables())
