"""The studies that the released version stored. Editing one makes its store another study's."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxburr as jb
from jaxburr import schemes

SEED, STORED, LONGER = 11, 24, 40
SAMPLED = (0, 23, 39, 2**31 + 5)
REMOVED = [2, 0, 1, 0, 3]


class Gompertz(jb.Family):
    eta: float = jb.positive()
    scale: float = jb.positive(unit=1)

    def logsf(self, t):
        return -self.eta * jnp.expm1(t / self.scale)


class HalfNormal(jb.Prior):
    width: float = jb.positive()

    def log_density(self, x):
        return jnp.log(2 / jnp.pi) / 2 - jnp.log(self.width) - (x / self.width) ** 2 / 2

    def sample(self, key):
        return self.width * jnp.abs(jax.random.normal(key))


def one_parameter(scheme):
    return jb.Study(jb.Burr12(2.0, 1.5), scheme, {"k": "k"}, {"mle": jb.MLE()}, {"c": 2.0})


def from_prior():
    prior, fixed = {"k": jb.priors.Gamma(3.0, 2.0)}, {"c": 2.0}
    estimators = {"bayes": jb.Bayes(prior, interval=0.9, prediction=0.8)}
    truth = jb.FromPrior(jb.Burr12, prior, fixed)
    return jb.Study(truth, schemes.Records(5), {"k": "k"}, estimators, fixed)


def tierney_kadane():
    prior = jb.priors.AlHussainiJaheen(6.0, 3.0, 5.0, 7.0)
    estimators = {
        "mle": jb.MLE(),
        "squarex": jb.Bayes(prior, jb.losses.Squarex(1.0, 1.0), "tierney_kadane"),
    }
    targets = {"R": jb.Reliability(0.7)}
    return jb.Study(jb.Burr12(4.9195, 7.6922), schemes.Type2(20, 15), targets, estimators)


def users_code():
    quartic = jb.losses.Custom(lambda estimate, truth: (estimate - truth) ** 4)
    estimators = {"bayes": jb.Bayes({"eta": HalfNormal(0.5)}, quartic)}
    targets = {"one more year": lambda d: d.sf(3.0) / d.sf(2.0)}
    return jb.Study(Gompertz(0.2, 2.0), schemes.Complete(8), targets, estimators, {"scale": 2.0})


STUDIES = {
    "complete": users_code,
    "type2": tierney_kadane,
    "upper_records": from_prior,
    "lower_records": lambda: one_parameter(schemes.Records(5, lower=True)),
    "progressive": lambda: one_parameter(schemes.Progressive(REMOVED)),
    "progressive_unobserved": lambda: one_parameter(schemes.Progressive(REMOVED, unobserved=2)),
    "adaptive_progressive": lambda: one_parameter(schemes.AdaptiveProgressive(REMOVED, 0.4)),
    # So early that some samples hold no failure, and no estimate.
    "type1": lambda: one_parameter(schemes.Type1(8, 0.4)),
    "hybrid_first": lambda: one_parameter(schemes.Hybrid(10, 5, 0.7)),
    "hybrid_last": lambda: one_parameter(schemes.Hybrid(10, 5, 0.7, stop="last")),
}


def columns(result):
    """Every number of a result, by name."""
    found = {}
    records = {f"prediction {name}": x for name, x in result.predictions.items()}
    for target, truths in result.truths.items():
        found[f"truth {target}"] = truths
        for name, estimates in result.estimates[target].items():
            found[f"estimate {target} {name}"] = estimates
            found[f"status {target} {name}"] = result.statuses[target][name]
        records |= {f"interval {target} {name}": x for name, x in result.intervals[target].items()}
    for name, record in records.items():
        for field in ("lower", "upper", "covered", "status"):
            found[f"{name} {field}"] = getattr(record, field)
    return found


def samples(study):
    """The lower ends, upper ends and counts of the rows of a few replications."""
    return {f"sample {i}": np.array(study.sample(SEED, i).rows(), float) for i in SAMPLED}
