"""Li, Shi, Wei and Chai (2007): Burr XII with c known, progressive censoring, empirical Bayes."""

import numpy as np
from scipy import optimize, special

import jaxburr as jb
from experiments.papers import closed_forms, pins
from experiments.papers.independent import empirical_bayes
from experiments.papers.verdicts import Known, Table, Unstated, finish

REPLICATIONS, INDEPENDENT = 10_000, 10_000
# The paper draws one k from its prior and does not state it. This is that prior's mean.
C, K, BETA = 3.0, 0.5, 2.0

# Table 1 is complete only for (20, 10). The others are filled with zeros, and whatever units
# remain leave at the last failure.
BEGINNINGS = {
    (20, 10): [0, 2, 1, 0, 1, 1, 2, 0, 0, 3],
    (30, 20): [0, 1, 0, 0, 0, 2, 0, 0, 2, 0, 0, 3, 0, 0, 1, 0, 0, 1],
    (40, 30): [1, 0, 2, 0, 0, 1, 0, 2, 0, 0, 0, 1],
}
# (title, a, t): for each (n, m), the risks for the prior's rate, k, R and h.
TABLES = {
    ("Table 2", 0.5, 2.0): {
        (20, 10): "0.4682 0.0228 0.0511 0.1386",
        (30, 20): "0.2376 0.0153 0.0276 0.1017",
        (40, 30): "0.2058 0.0111 0.0048 0.0619",
    },
    ("Table 3", -1.5, 3.0): {
        (20, 10): "0.7010 0.0459 0.0703 0.3386",
        (30, 20): "0.6257 0.0126 0.0696 0.1017",
        (40, 30): "0.4351 0.0121 0.0027 0.0519",
    },
    ("Table 4", 1.0, 5.0): {
        (80, 80): "0.1873 0.0101 0.0019 0.0381",
        (100, 90): "0.2032 0.0108 0.0025 0.0496",
        (100, 100): "0.1634 0.0098 0.0017 0.0329",
        (200, 200): "0.1205 0.0092 0.0014 0.0162",
    },
}
UNSTATED = Unstated("the true k is not stated, and only one scheme is given in full")
INCONSISTENT = Unstated(
    "one k cannot reveal the rate of its prior: this risk tends to a constant that depends on "
    "the unstated k, and need not fall as the printed one does"
)
# In a large complete sample, k times the estimated rate solves 2 x e^x E1(x) = 1.
LIMIT = optimize.brentq(lambda x: 2 * x * np.exp(x) * special.exp1(x) - 1, 0.1, 2.0)
IMPOSSIBLE = "h(t) = g k for a known g, so its risk is near g² times that of k, whatever k is"


def removals(n, m):
    beginning = BEGINNINGS.get((n, m), [])
    removed = beginning + [0] * (m - len(beginning))
    removed[-1] += n - m - sum(removed)
    return removed


def by_hand(exposures, removed, a, t):
    """The paper's (15) to (18), in NumPy."""
    prior, posterior = empirical_bayes.progressive_rates(exposures, removed)
    return {"rate": prior} | closed_forms.linex(len(removed) + 1, posterior, C, t, a)


def risks(title, a, t, rows):
    table = Table(f"{title}: mean squared errors at a={a:g}, t={t:g}, with k = {K}")
    targets = {"k": "k", "R": jb.Reliability(t), "h": jb.Hazard(t)}
    prior = {"k": jb.priors.Exponential(BETA)}
    estimators = {"LINEX": jb.EmpiricalBayes(prior, jb.losses.Linex(a), marginal="per_unit")}
    truths = {"rate": BETA} | closed_forms.values(K, C, t)
    squared = closed_forms.hazard_factor(C, t) ** 2
    history, formulas_hold, samples_hold = [], True, True
    for (n, m), row in rows.items():
        removed = removals(n, m)
        scheme = jb.schemes.Progressive(removed)
        study = jb.Study(jb.Burr12(C, K), scheme, targets, estimators, {"c": C})
        result = study.run(REPLICATIONS, progress=False)
        found = {"rate": result.hyperparameters["LINEX"]["k.rate"]}
        found |= {x: result.estimates[x]["LINEX"] for x in targets}
        risk = {x: np.mean((found[x] - truths[x]) ** 2) for x in found}

        rng = np.random.default_rng([n, m])
        exposures = empirical_bayes.simulate_progressive(rng, K, removed, INDEPENDENT)
        errors = {x: (y - truths[x]) ** 2 for x, y in by_hand(exposures, removed, a, t).items()}
        printed = dict(zip(risk, row.split(), strict=True))
        for name, text in printed.items():
            pin = pins.simulated(errors[name], REPLICATIONS)
            why = INCONSISTENT if name == "rate" else UNSTATED
            table.compare(f"n={n} m={m} {name}", text, risk[name], pin, why)
        ratio = f"{float(printed['h']) / float(printed['k']):.2f}"
        known = Known(f"{IMPOSSIBLE}; here g² = {squared:.3f}", 0.1 * squared, squared)
        pin = pins.simulated_ratio(errors["h"], errors["k"], REPLICATIONS)
        table.compare(f"n={n} m={m} h over k", ratio, risk["h"] / risk["k"], pin, known)

        same = by_hand(np.log1p(pins.first_samples(study) ** C), removed, a, t)
        samples_hold &= all(pins.begins_with(found[x], same[x]) for x in found)
        # The posterior's rate follows from the estimate of k, and gives the other two.
        rate = a / np.expm1(a * found["k"] / (m + 1))
        expected = closed_forms.linex(m + 1, rate, C, t, a)
        formulas_hold &= closed_forms.matches(result.estimates, "LINEX", expected)
        history.append([risk[x] for x in targets])
        if m == 200:
            text = f"the estimated rate tends to {LIMIT:.3f} / k, whatever the prior's rate is"
            table.claim(text, abs(np.mean(found["rate"]) * K / LIMIT - 1) < 0.02)
    table.claim("the estimates equal (15) to (18) on the first samples", samples_hold)
    table.claim("the estimates of R and h equal (17) and (18)", formulas_hold)
    table.claim("the risks for k, R and h fall as m grows", np.all(np.diff(history, axis=0) < 0))
    return table


def tables():
    return [risks(*setting, rows) for setting, rows in TABLES.items()]


if __name__ == "__main__":
    finish(tables())
