import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from study.studies import cheap

import jaxburr as jb
from jaxburr.study.storage.fingerprint import describe, difference


def change(first, second):
    stored, current = (describe(study._plan, study.estimators) for study in (first, second))
    return difference(json.loads(json.dumps(stored, allow_nan=False)), current)


def bayes(prior=None, loss=None, kind=jb.Bayes, **options):
    prior = {"k": prior or jb.priors.Gamma(3.0, 2.0)}
    return cheap(estimators={"bayes": kind(prior, loss, **options)})


def family(power):
    class Mine(jb.Family):
        rate: float = jb.positive()

        def logsf(self, t):
            return -self.rate * t**power

    return jb.Study(Mine(1.0), jb.schemes.Complete(5), {"r": "rate"}, {"mle": jb.MLE()})


def drawn(factor):
    class Mine(jb.Prior):
        def log_density(self, x):
            return -x

        def sample(self, key):
            return factor * jax.random.exponential(key)

    return cheap(truth=jb.FromPrior(jb.Burr12, {"k": Mine()}, {"c": 2.0}))


def test_other_spellings_of_a_study_are_the_same_study():
    first = cheap(targets={"k": "k", "R": jb.Reliability(1.0)})
    second = cheap(
        k=np.float64(1.5),
        n=20.0,
        targets={"R": jb.Reliability(1), "k": "k"},
        estimators={"bayes": jb.Bayes(jb.priors.Gamma(3, 2), jb.losses.SquaredError())},
    )
    assert change(first, second) is None


@pytest.mark.parametrize(
    "options",
    [
        {"loss": jb.losses.Linex(1.0)},
        {"method": "lindley"},
        {"interval": 0.9},
        {"prediction": 0.9},
        {"fixed": {"c": 3.0}},
        {"kind": jb.EmpiricalBayes},
        {"prior": jb.priors.Exponential(2.0)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_each_option_of_an_estimator_counts(options):
    assert "'estimators.bayes" in change(bayes(), bayes(**options))


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (lambda a: cheap(targets={"t": lambda d: d.k**a}), "targets.t"),
        (lambda a: bayes(loss=lambda e, t: jnp.abs(e - t) ** a), "estimators.bayes.loss"),
        (lambda a: bayes(prior=lambda k: -a * k), "estimators.bayes.prior.k"),
        (family, "truth.family"),
        (drawn, "truth.prior.k"),
    ],
    ids=["target", "loss", "prior", "family", "sampler"],
)
def test_users_code_is_compared_by_its_values(make, place):
    first = make(2.0)
    assert change(first, make(2.0 + 1e-13)) is None
    assert change(first, make(2.0001)) == f"the code of {place!r} gives other values"


def test_probes_follow_the_unit_of_the_truth():
    def study(hours):
        targets = {"R": lambda d: jnp.exp(-((hours / d.scale) ** d.shape))}
        return jb.Study(jb.Weibull(3.0, 1e9), jb.schemes.Complete(5), targets, {"mle": jb.MLE()})

    assert "targets.R" in change(study(1e9), study(1.001e9))


def test_a_lambda_is_described_as_it_was_when_the_study_was_made():
    first, second = [cheap(targets={"t": lambda d: a * d.k}) for a in (2.0, 3.0)]  # noqa: B023
    assert "targets.t" in change(first, second)
