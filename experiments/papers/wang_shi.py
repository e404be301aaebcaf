"""Wang and Shi: Burr XII with c known, upper records, empirical Bayes and prediction."""

import numpy as np

import jaxburr as jb
from experiments.papers import closed_forms, pins
from experiments.papers.independent import empirical_bayes
from experiments.papers.verdicts import Known, Table, Unstated, finish

REPLICATIONS, INDEPENDENT, K = 40_000, 40_000, 0.1938
PRIOR = {"k": jb.priors.Exponential(1.06)}

# (title, a, t, c): for each n, the risks for k, h and R, each under squared error and LINEX.
TABLES = {
    ("Table 1", 2.0, 10.0, 3.0): {
        4: "0.02951 0.02167 0.00265 0.00241 0.06871 0.01436",
        6: "0.01791 0.01426 0.00161 0.00150 0.02125 0.01178",
        9: "0.01127 0.00922 0.00101 0.00093 0.01163 0.00822",
    },
    ("Table 2", -1.0, 5.0, 2.0): {
        4: "0.05717 0.06826 0.00846 0.00906 0.27603 0.04183",
        6: "0.01628 0.01829 0.00241 0.00252 0.10461 0.02048",
        9: "0.00802 0.00876 0.00119 0.00123 0.00778 0.01220",
    },
}
COLUMNS = [(target, loss) for target in "khR" for loss in ("squared error", "LINEX")]
UNSTATED = Unstated("the table states neither its k nor its number of replications")
MISPRINT = Unstated(
    "as well, the paper's (11) has 1 + t^c for ln(1 + t^c), which drives the estimate towards 0; "
    "that formula gives the first row of Table 1"
)
LOST_DIGIT = Known("a digit is lost in print: the paper's own (19) gives 158.651", 1e-3, 158.651)


def prediction():
    records, c = np.array([1.21488, 2.58462, 6.54906, 14.2356]), 3.0
    data = jb.data.records(records)
    found = jb.empirical_bayes(jb.Burr12, data, PRIOR, {"c": c}, marginal="per_unit")
    ends = found.posterior.predict().interval(0.9)
    prior, posterior = empirical_bayes.record_rates(np.log1p(records[None] ** c))
    # The paper's (20) and (19).
    lower, upper = (np.expm1(posterior * p ** (-1 / 5) - prior) ** (1 / c) for p in (0.95, 0.05))
    table = Table("Section 5: the 90% prediction interval for the fifth record")
    table.compare("the prior's rate", "0.8465", found.prior["k"].rate, pins.exact(prior))
    table.compare("lower limit", "14.673", ends.lower, pins.exact(lower))
    table.compare("upper limit", "15.651", ends.upper, pins.exact(upper), LOST_DIGIT)
    return table


def formulas(n, rate, a, t, c):
    """The corrected (10) to (13), by loss and target."""
    means = closed_forms.means(n + 1, rate, c, t)
    return {"squared error": means, "LINEX": closed_forms.linex(n + 1, rate, c, t, a)}


def risks(title, a, t, c, rows):
    table = Table(f"{title}: mean squared errors at a={a:g}, t={t:g}, c={c:g}, with k = {K}")
    targets = {"k": "k", "h": jb.Hazard(t), "R": jb.Reliability(t)}
    losses = {"squared error": jb.losses.SquaredError(), "LINEX": jb.losses.Linex(a)}
    estimators = {x: jb.EmpiricalBayes(PRIOR, losses[x], marginal="per_unit") for x in losses}
    truths = closed_forms.values(K, c, t)
    history, formulas_hold, rates_hold = [], True, True
    for n, row in rows.items():
        study = jb.Study(jb.Burr12(c, K), jb.schemes.Records(n), targets, estimators, {"c": c})
        result = study.run(REPLICATIONS, progress=False)
        found, printed = result.estimates, dict(zip(COLUMNS, row.split(), strict=True))
        rate = (n + 1) / found["k"]["squared error"]
        # LINEX at a < 0 has no estimate where the posterior's rate is below -a.
        missing = rate <= -a
        kept = {x: {loss: found[x][loss][~missing] for loss in losses} for x in targets}
        risk = {(x, y): np.mean((kept[x][y] - truths[x]) ** 2) for x, y in COLUMNS}
        if missing.any():
            statuses = result.statuses["k"]["LINEX"][missing]
            text = f"n={n}: {statuses.size} replications, left out, have no LINEX estimate of k"
            table.claim(text, np.all(statuses == jb.Status.DIVERGENT))

        exposures = empirical_bayes.simulate_records(np.random.default_rng(n), K, n, INDEPENDENT)
        _, other_rate = empirical_bayes.record_rates(exposures)
        others = formulas(n, other_rate[other_rate > -a], a, t, c)
        for (x, loss), text in printed.items():
            pin = pins.simulated((others[loss][x] - truths[x]) ** 2, REPLICATIONS)
            why = MISPRINT if (x, loss) == ("R", "squared error") else UNSTATED
            table.compare(f"n={n} {x} {loss}", text, risk[x, loss], pin, why)
        # This ratio is g² whatever the settings are, so it can be compared.
        h, k = ("h", "squared error"), ("k", "squared error")
        ratio = f"{float(printed[h]) / float(printed[k]):.3f}"
        pin = pins.exact(closed_forms.hazard_factor(c, t) ** 2)
        table.compare(f"n={n} h over k, squared error", ratio, risk[h] / risk[k], pin)
        if (title, n) == ("Table 1", 4):
            ours, other = ((x / (x + 1 + t**c)) ** (n + 1) for x in (rate, other_rate))
            pin = pins.simulated((other - truths["R"]) ** 2, REPLICATIONS)
            mse = np.mean((ours - truths["R"]) ** 2)
            table.compare("n=4 R by the misprinted (11)", printed["R", "squared error"], mse, pin)

        for loss, wanted in formulas(n, rate[~missing], a, t, c).items():
            formulas_hold &= closed_forms.matches(kept, loss, wanted)
        _, same = empirical_bayes.record_rates(np.log1p(pins.first_samples(study) ** c))
        rates_hold &= pins.begins_with(rate, same)
        history.append(list(risk.values()))
    table.claim("the posterior's rate is that of (15) on the first samples", rates_hold)
    table.claim("every estimate equals the corrected (10) to (13)", formulas_hold)
    table.claim("every risk falls as n grows", np.all(np.diff(history, axis=0) < 0))
    return table


def tables():
    return [prediction(), *(risks(*setting, rows) for setting, rows in TABLES.items())]


if __name__ == "__main__":
    finish(tables())
