"""Wang and Shi: Burr XII with c known, upper records, empirical Bayes and prediction."""

import numpy as np

import jaxburr as jb
from experiments.papers import closed_forms
from experiments.papers.verdicts import Known, Table, finish

REPLICATIONS, K = 40_000, 0.1938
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
UNSTATED = (
    "the table states neither its number of replications nor its k, and the errors are "
    "heavy-tailed; only the order of magnitude can be compared"
)
MISPRINT = Known(
    "the paper's (11) has 1 + t^c for ln(1 + t^c), which drives the estimate towards 0; "
    "that formula gives the first row of Table 1"
)


def prediction():
    data = jb.data.records([1.21488, 2.58462, 6.54906, 14.2356])
    found = jb.empirical_bayes(jb.Burr12, data, PRIOR, {"c": 3.0}, marginal="per_unit")
    ends = found.posterior.predict().interval(0.9)
    table = Table("Section 5: the 90% prediction interval for the fifth record")
    table.compare("the prior's rate", "0.8465", found.prior["k"].rate)
    table.compare("lower limit", "14.673", ends.lower)
    lost = Known("a digit is lost in print: the paper's own (19) gives 158.651", 1e-3, 158.651)
    table.compare("upper limit", "15.651", ends.upper, known=lost)
    return table


def risks(title, a, t, c, rows):
    table = Table(f"{title}: mean squared errors at a={a:g}, t={t:g}, c={c:g}, with k = {K}")
    targets = {"k": "k", "h": jb.Hazard(t), "R": jb.Reliability(t)}
    losses = {"squared error": jb.losses.SquaredError(), "LINEX": jb.losses.Linex(a)}
    estimators = {x: jb.EmpiricalBayes(PRIOR, losses[x], marginal="per_unit") for x in losses}
    history, formulas_hold = [], True
    for n, row in rows.items():
        study = jb.Study(jb.Burr12(c, K), jb.schemes.Records(n), targets, estimators, {"c": c})
        result = study.run(REPLICATIONS, progress=False)
        found, printed = result.estimates, dict(zip(COLUMNS, row.split(), strict=True))
        rate = (n + 1) / found["k"]["squared error"]
        # LINEX at a < 0 has no estimate where the posterior's rate is below -a.
        exists = rate > -a
        kept = {x: {loss: found[x][loss][exists] for loss in losses} for x in targets}
        risk = {(x, y): np.mean((kept[x][y] - result.truths[x][0]) ** 2) for x, y in COLUMNS}
        if not exists.all():
            statuses = result.statuses["k"]["LINEX"][~exists]
            text = f"n={n}: {statuses.size} replications, left out, have no LINEX estimate of k"
            table.claim(text, np.all(statuses == jb.Status.DIVERGENT))
        for column, text in printed.items():
            # Within a factor of 3.
            known = Known(UNSTATED, 4 / 3 * float(text), 5 / 3 * float(text))
            known = MISPRINT if column == ("R", "squared error") else known
            table.compare(f"n={n} {' '.join(column)}", text, risk[column], known=known)
        h, k = ("h", "squared error"), ("k", "squared error")
        ratio = float(printed[h]) / float(printed[k])
        table.compare(f"n={n} h over k, squared error", f"{ratio:.3f}", risk[h] / risk[k])
        if (title, n) == ("Table 1", 4):
            wrong = (rate / (rate + 1 + t**c)) ** (n + 1)
            mse = np.mean((wrong - result.truths["R"]) ** 2)
            table.compare("n=4 R by the misprinted (11)", printed["R", "squared error"], mse)
        means = closed_forms.means(n + 1, rate[exists], c, t)
        formulas_hold &= closed_forms.matches(kept, "squared error", means)
        formulas_hold &= closed_forms.matches(
            kept, "LINEX", closed_forms.linex(n + 1, rate[exists], c, t, a)
        )
        history.append(list(risk.values()))
    table.claim("every estimate equals the corrected (10) to (13)", formulas_hold)
    table.claim("every risk falls as n grows", np.all(np.diff(history, axis=0) < 0))
    return table


def tables():
    return [prediction(), *(risks(*setting, rows) for setting, rows in TABLES.items())]


if __name__ == "__main__":
    finish(tables())
