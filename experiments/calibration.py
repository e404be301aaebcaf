"""With the truth drawn from the prior, 90% intervals must cover 90% under every scheme.

A fault in a simulator, a likelihood, a posterior or a prediction would show here.
Run `python experiments/calibration.py [replications] [replications of the models]`.
"""

import sys

import jaxburr as jb

LEVEL = 0.9
REMOVED = [2, 0, 1, 0, 0, 2, 0, 3]
# Each scheme, and what is predicted: the next failure or record, or the life of a new unit.
SCHEMES = {
    "complete": (jb.schemes.Complete(8), 1),
    "Type-II": (jb.schemes.Type2(16, 8), None),
    "progressive": (jb.schemes.Progressive(REMOVED), None),
    "general progressive": (jb.schemes.Progressive(REMOVED, unobserved=3), None),
    "upper records": (jb.schemes.Records(6), None),
    "lower records": (jb.schemes.Records(6, lower=True), None),
    "Type-I": (jb.schemes.Type1(12, 0.6), 1),
    "Type-I hybrid": (jb.schemes.Hybrid(12, 5, 0.6), 1),
    "Type-II hybrid": (jb.schemes.Hybrid(12, 5, 0.6, stop="last"), 1),
    "adaptive progressive": (jb.schemes.AdaptiveProgressive(REMOVED, 0.4), None),
}


def study(scheme, new_units, prior, fixed):
    bayes = jb.Bayes(prior, interval=LEVEL, prediction=LEVEL, new_units=new_units)
    truth = jb.FromPrior(jb.Burr12, prior, fixed)
    return jb.Study(truth, scheme, {"k": "k"}, {"bayes": bayes}, fixed)


def accelerated_test():
    """Weibull-Arrhenius at three temperatures, under Type-I censoring; B10 at 40 degrees."""
    # The activation energy in eV, and the log of the scale at 80 degrees.
    prior = {
        "shape": jb.priors.Gamma(16.0, 8.0),
        "scale.Intercept": jb.priors.Normal(6.3, 0.5),
        "scale.I(arrhenius(celsius) - 32.86)": jb.priors.Normal(0.7, 0.15),
    }
    model = jb.Regression(jb.Weibull, scale="I(arrhenius(celsius) - 32.86)")
    sizes = {60: 12, 80: 6, 100: 6}
    design = [({"celsius": x}, jb.schemes.Type1(n, 1500.0)) for x, n in sizes.items()]
    use = {"celsius": 40}
    bayes = jb.Bayes(prior, method="importance", interval=LEVEL, prediction=LEVEL, row=use)
    targets = {"B10": jb.At(jb.Quantile(0.1), use)}
    return jb.Study(jb.FromPrior(model, prior), design, targets, {"bayes": bayes})


def stress_strength():
    """Burr XII strengths and stresses with a common c, both progressively censored; P(X > Y)."""
    prior = {
        "c": jb.priors.Gamma(8.0, 4.0),
        "k[x]": jb.priors.Gamma(4.0, 4.0),
        "k[y]": jb.priors.Gamma(4.0, 2.0),
    }
    model = jb.Groups(jb.Burr12, shared=["c"])
    design = {"x": jb.schemes.Progressive(REMOVED), "y": jb.schemes.Progressive(REMOVED[::-1])}
    bayes = jb.Bayes(
        prior, method="importance", interval=LEVEL, prediction=LEVEL, row={"group": "x"}
    )
    targets = {"P": jb.Exceeds({"group": "x"}, {"group": "y"})}
    return jb.Study(jb.FromPrior(model, prior), design, targets, {"bayes": bayes})


MODELS = {"accelerated test": accelerated_test, "stress-strength": stress_strength}


def studies():
    prior = {"k": jb.priors.Gamma(3.0, 2.0)}
    for name, (scheme, new_units) in SCHEMES.items():
        yield name, study(scheme, new_units, prior, {"c": 2.0})
    both = jb.priors.AlHussainiJaheen(alpha=6.0, delta=8.0, gamma=0.5, beta=0.25)
    yield "Type-II, c and k unknown", study(jb.schemes.Type2(16, 8), None, both, None)


def main(of_families=20_000, of_models=10_000):
    print("| scheme | replications | credible interval | prediction interval | failed | verdict |")
    print("|---|---|---|---|---|---|")
    runs = [(name, one, of_families) for name, one in studies()]
    runs += [(name, make(), of_models) for name, make in MODELS.items()]
    verdicts = []
    for seed, (name, one, replications) in enumerate(runs):
        if not replications:
            continue
        error = (LEVEL * (1 - LEVEL) / replications) ** 0.5
        credible, prediction = one.run(replications, seed, keep_estimates=False).summary().rows()
        failed = 2 * replications - credible["interval_succeeded"] - prediction["succeeded"]
        rows = (credible, prediction)
        verdicts.append(all(abs(row["coverage"] - LEVEL) < 3 * error for row in rows))
        figures = " | ".join(f"{row['coverage']:.4f}" for row in rows)
        verdict = "agrees" if verdicts[-1] else "DIFFERS"
        print(f"| {name} | {replications:,} | {figures} | {failed} | {verdict} |", flush=True)
    print("\nA row agrees when it is within three standard errors.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
