"""Kim (2007): Burr XII, Type-II censoring, Tierney-Kadane, LINEX and SQUAREX losses."""

from pathlib import Path

import numpy as np

import jaxburr as jb
from experiments.papers import pins
from experiments.papers.independent import burr_type2
from experiments.papers.independent.burr_type2 import FLAT, Posterior, log_c, log_k, log_reliability
from experiments.papers.verdicts import Known, Table, Unstated, finish
from jaxburr.losses import Linex, SquaredError, Squarex, SquarexApprox

REPLICATIONS, INDEPENDENT, THEIRS = 20_000, 5000, 500
C, K, T = 4.9195, 7.6922, 0.7
# (alpha, delta, gamma, beta)
WINGO_PRIOR, STUDY_PRIOR = (1.0, 1.0, 1.0, 1.0), (6.0, 3.0, 5.0, 7.0)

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
NO_PRIOR = Unstated(
    "no prior is stated, and that of Table 4.1 does not give these; no posterior can, since LINEX "
    "at a = 1 and 0.01 is printed above the posterior mean, against Jensen's inequality"
)
JENSEN = (
    "LINEX lies about a Var(R) / 2 below the posterior mean of the same sample; the printed LINEX "
    "means are too high against the squared-error ones, and some are even above them"
)


def by_hand(post, quantity, settings):
    """The independent estimates under each loss, at each (a, d) of `settings`."""
    mean = post.mean(quantity)
    found = {"squared error": mean}
    for a, d in settings:
        linex = found[f"Linex({a})"] = post.linex(quantity, a)
        found[f"Squarex({a}, {d})"] = burr_type2.squarex(mean, linex, a, d)
        found[f"SquarexApprox({a}, {d})"] = burr_type2.squarex_approx(mean, linex, a, d)
    return found


def losses_at(a, d):
    return {f"Linex({a})": Linex(a), f"Squarex({a}, {d})": Squarex(a, d)}


def wingo():
    times = np.loadtxt(Path(__file__).parents[1] / "examples" / "wingo.csv", skiprows=1)
    data = jb.data.type2(times, n=30)
    fit = jb.mle(jb.Burr12, data)
    prior = jb.priors.AlHussainiJaheen(*WINGO_PRIOR)
    post = jb.posterior(jb.Burr12, data, prior, method="tierney_kadane")
    other_fit, other_post = (Posterior(np.sort(times), 30, x) for x in (FLAT, WINGO_PRIOR))

    first = Table("Table 4.1: c and k from Wingo's data, with every hyperparameter 1")
    parameters = [("c", log_c, "1.2912", "1.3103"), ("k", log_k, "0.6378", "0.6728")]
    for i, (name, quantity, mle, mean) in enumerate(parameters):
        pin = {x: pins.exact(y) for x, y in by_hand(other_post, quantity, TABLE_1).items()}
        at_mle = pins.exact(other_fit.at_mode(quantity))
        first.compare(f"{name} MLE", mle, getattr(fit.dist, name), at_mle)
        first.compare(f"{name} squared error", mean, post.estimate(name), pin["squared error"])
        for (a, d), row in TABLE_1.items():
            losses = losses_at(a, d) | {f"SquarexApprox({a}, {d})": SquarexApprox(a, d)}
            for (key, loss), printed in zip(losses.items(), row.split()[3 * i :], strict=False):
                known = MISPRINTS.get((name, a, d)) if key == f"Linex({a})" else None
                label = f"{name} {key.partition('(')[0]}, a={a} d={d}"
                first.compare(label, printed, post.estimate(name, loss), pin[key], known)

    second = Table("Table 4.2: R(0.5) from Wingo's data, with every hyperparameter 1")
    phi, quantity = jb.Reliability(0.5), log_reliability(0.5)
    pin = {x: pins.exact(y) for x, y in by_hand(other_post, quantity, TABLE_2).items()}
    second.compare("MLE", "0.8037", fit.dist.sf(0.5), pins.exact(other_fit.at_mode(quantity)))
    second.compare("squared error", "0.8020", post.estimate(phi), pin["squared error"], NO_PRIOR)
    for (a, d), row in TABLE_2.items():
        for (key, loss), printed in zip(losses_at(a, d).items(), row.split(), strict=True):
            label = f"{key.partition('(')[0]}, a={a} d={d}"
            second.compare(label, printed, post.estimate(phi, loss), pin[key], NO_PRIOR)
    return [first, second]


def simulate(n, r, settings):
    """The study's estimates, those of an independent study, and whether they agree on a sample."""
    prior, losses = jb.priors.AlHussainiJaheen(*STUDY_PRIOR), {"squared error": SquaredError()}
    for a, d in settings:
        losses |= losses_at(a, d)
    estimators = {"MLE": jb.MLE()}
    estimators |= {name: jb.Bayes(prior, x, "tierney_kadane") for name, x in losses.items()}
    study = jb.Study(jb.Burr12(C, K), jb.schemes.Type2(n, r), {"R": jb.Reliability(T)}, estimators)
    result = study.run(REPLICATIONS, progress=False)

    def estimates(times):
        found = by_hand(Posterior(times, n, STUDY_PRIOR), log_reliability(T), settings)
        return found | {"MLE": Posterior(times, n, FLAT).at_mode(log_reliability(T))}

    found, same = result.estimates["R"], estimates(pins.first_samples(study))
    others = estimates(burr_type2.simulate(np.random.default_rng([n, r]), C, K, n, r, INDEPENDENT))
    return found, others, all(pins.begins_with(found[x], same[x]) for x in estimators)


def simulations(sizes=TABLE_3):
    third = Table('Table 4.3: R(0.7) in simulation; the printed "RMSE" is the MSE')
    fourth = Table("Table 4.4: the same for other a and d")
    truth = (1 + T**C) ** -K
    for n, r in sizes:
        rows = [(third, 1, 1, TABLE_3[n, r])]
        rows += [(fourth, a, d, row) for (m, a, d), row in TABLE_4.items() if m == r]
        found, others, same = simulate(n, r, [(a, d) for _, a, d, _ in rows])
        third.claim(f"n={n} r={r}: every estimator equals NumPy's on the first samples", same)

        for table, a, d, row in rows:
            names = ["MLE", "squared error", *losses_at(a, d)]
            means, mses = row.split()[::2], row.split()[1::2]
            for name, mean, mse in zip(names, means, mses, strict=True):
                label, ours, other = f"n={n} r={r} {name}", found[name], others[name]
                pin = pins.simulated(other, REPLICATIONS)
                table.compare_mean(f"{label}, mean", mean, ours, pin, THEIRS)
                pin = pins.simulated((other - truth) ** 2, REPLICATIONS)
                table.compare_mean(f"{label}, MSE", mse, (ours - truth) ** 2, pin, THEIRS)
            # Both come from the same samples, so their difference is far more precise than either.
            gap, other = (x[names[2]] - x[names[1]] for x in (found, others))
            printed, pin = float(means[2]) - float(means[1]), pins.simulated(other, REPLICATIONS)
            label = f"n={n} r={r} {names[2]} less squared error"
            known = Known(JENSEN, pin.within, pin.value)
            table.compare_mean(label, f"{printed:.4f}", gap, pin, THEIRS, known)
    return [third, fourth]


def tables():
    return wingo() + simulations()


if __name__ == "__main__":
    finish(tables())
