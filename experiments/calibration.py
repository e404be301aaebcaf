"""With the truth drawn from the prior, 90% intervals must cover 90% under every scheme.

A fault in a simulator, a likelihood, a posterior or a prediction would show here.
Run `python experiments/calibration.py [replications]`.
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


def studies():
    prior = {"k": jb.priors.Gamma(3.0, 2.0)}
    for name, (scheme, new_units) in SCHEMES.items():
        yield name, study(scheme, new_units, prior, {"c": 2.0})
    both = jb.priors.AlHussainiJaheen(alpha=6.0, delta=8.0, gamma=0.5, beta=0.25)
    yield "Type-II, c and k unknown", study(jb.schemes.Type2(16, 8), None, both, None)


def main(replications=20_000):
    print("| scheme | credible interval of k | prediction interval | failed | verdict |")
    print("|---|---|---|---|---|")
    error = (LEVEL * (1 - LEVEL) / replications) ** 0.5
    verdicts = []
    for seed, (name, one) in enumerate(studies()):
        credible, prediction = one.run(replications, seed, keep_estimates=False).summary().rows()
        failed = 2 * replications - credible["interval_succeeded"] - prediction["succeeded"]
        rows = (credible, prediction)
        verdicts.append(all(abs(row["coverage"] - LEVEL) < 3 * error for row in rows))
        figures = " | ".join(f"{row['coverage']:.4f}" for row in rows)
        verdict = "agrees" if verdicts[-1] else "DIFFERS"
        print(f"| {name} | {figures} | {failed} | {verdict} |", flush=True)
    print(f"\nOne standard error is {error:.4f}; a row agrees when it is within three.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2])))
