"""Studies of models, against the same fits made by hand and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxburr as jb
from jaxburr.classical.effort import FAST
from jaxburr.model.data.sample import subset
from jaxburr.study.kernel.job import Job, Pace
from jaxburr.study.running import cluster
from jaxburr.study.storage.fingerprint import difference
from jaxburr.study.study import plan_of

S = jb.schemes
ARRHENIUS = jb.Regression(jb.Weibull, scale="arrhenius(celsius)")
TRUTH = ARRHENIUS({"shape": 2.0, "scale.Intercept": -16.7, "scale.arrhenius(celsius)": 0.7})
B10 = jb.At(jb.Quantile(0.1), {"celsius": 40})
RATES = jb.Groups(jb.Exponential)
MODES = jb.Competing({"seal": jb.Exponential, "wear": jb.Weibull})
SYSTEM = MODES({"seal.rate": 0.5, "wear.shape": 3.0, "wear.scale": 1.5})


class Stopped(jb.Scheme):
    n: int = jb.static()
    time: float = jb.positive()

    def sample(self, key, dist):
        t = dist.sample(key, self.n)
        return jb.data.from_events(jnp.minimum(t, self.time), t <= self.time)


class Inverse(jb.Model):
    a: float = jb.real()
    b: float = jb.real()

    def at(self, row):
        return jb.Exponential(jnp.exp(self.a + self.b / row["volts"]))


def design_at(cool=60, time=2500.0):
    return [
        ({"celsius": cool}, S.Type1(20, time)),
        ({"celsius": 80}, S.Progressive([2, 0, 0, 1, 0, 3])),
        ({"celsius": 100}, Stopped(10, 2500.0)),
    ]


def two_rates(estimators=None, truth=None, first=None):
    truth = truth or RATES({"rate[y]": 2.0, "rate[x]": 1.0})
    design = {"x": first or S.Type2(9, 6), "y": S.Records(4)}
    targets = {"P": jb.Exceeds({"group": "x"}, {"group": "y"})}
    return jb.Study(truth, design, targets, estimators or {"mle": jb.MLE()})


def test_every_estimator_agrees_with_a_fit_of_the_sample():
    other = jb.Regression(jb.Lognormal, mu="celsius")
    estimators = {
        "mle": jb.MLE(interval=0.9),
        "other": jb.MLE(family=other),
        "pooled": jb.MLE(family=jb.Weibull),
        "own": jb.Estimator(lambda data, target: target(jb.mle(other, data).dist)),
        "bayes": jb.Bayes(method="lindley"),
    }
    study = jb.Study(TRUTH, design_at(), {"b10": B10}, estimators)
    assert all(group.ladder()[0].level == FAST for group in plan_of(study).groups)
    result, data = study.run(4), study.sample(replication=3)
    np.testing.assert_array_equal(data.columns["celsius"], np.repeat([60, 80, 100], [20, 6, 10]))
    fit = jb.mle(ARRHENIUS, data)
    expected = {
        "mle": fit.estimate(B10),
        "other": jb.mle(other, data).estimate(B10),
        "pooled": jb.mle(jb.Weibull, data).estimate(B10),
        "bayes": jb.posterior(ARRHENIUS, data, method="lindley").estimate(B10),
    }
    for name, estimate in (expected | {"own": expected["other"]}).items():
        assert result.estimates["b10"][name][3] == pytest.approx(float(estimate.value), rel=1e-8)
    lower = result.intervals["b10"]["mle"].lower[3]
    assert lower == pytest.approx(float(fit.interval(B10, 0.9).lower), rel=1e-8)


def test_a_quick_pass_settles_six_groups_at_their_closed_forms():
    names, sizes = "fbadce", [3, 5, 8, 9, 12, 7]
    truth = RATES({f"rate[{name}]": 1.0 + i for i, name in enumerate(sorted(names))})
    design = {name: S.Complete(n) for name, n in zip(names, sizes, strict=True)}
    own = jb.Estimator(lambda data, target: jb.mle(RATES, data).estimate(target))
    study = jb.Study(truth, design, {"d": "rate[d]"}, {"mle": jb.MLE(), "own": own})
    job = Job(plan_of(study), Pace(48))
    found = job.compute(0, np.arange(400), jax.devices()[0])
    assert not job._later
    estimates = found["estimate", "d", "mle", "value"]
    np.testing.assert_allclose(found["estimate", "d", "own", "value"], estimates, rtol=1e-9)
    data = study.sample(replication=5)
    assert estimates[5] == pytest.approx(1 / data.rows()[0][data.columns["group"] == "d"].mean())
    assert stats.kstest(9 / estimates, stats.gamma(9, scale=1 / 4).cdf).pvalue > 0.001


def test_a_level_without_a_failure_fails_its_replication():
    result = two_rates(first=S.Type1(3, 0.2)).run(300)
    failures = result.summary().rows()[0]["failures"]
    assert list(failures) == ["NO_MAXIMUM"]
    assert stats.binomtest(failures["NO_MAXIMUM"], 300, np.exp(-0.6)).pvalue > 0.001


def test_many_rows_are_drawn_by_a_few_vmaps_each_from_its_own_law():
    volts = np.linspace(1, 3, 120)
    make = lambda i: S.Complete(3 + i % 5) if i % 2 else Stopped(4, 1e3 + i)
    design = S.ByRow([({"volts": x}, make(i)) for i, x in enumerate(volts)])
    assert len(design.as_simulator(Inverse).batches) == 2
    data = design.sample(jax.random.key(0), Inverse(-2.0, 6.0))
    assert data.n_failures == data.n_rows == sum(scheme.n for scheme in design.schemes)
    levels = data.rows()[0] * np.exp(-2 + 6 / data.columns["volts"])
    assert np.unique(levels).size == levels.size
    assert stats.kstest(levels, "expon").pvalue > 0.001


def test_modes_follow_the_hazards_and_the_incidences():
    times, n = [0.5, 1.0, 2.0], 20_000
    design = S.ByGroup({"seen": S.Type1(n, 2.0), "inspected": S.ProgressiveInspections(n, times)})
    data = design.sample(jax.random.key(1), SYSTEM)
    by_seal = lambda t: 0.5 * np.exp(-0.5 * t - (t / 1.5) ** 3)
    for group in ("seen", "inspected"):
        is_seal = (data.columns["group"] == group) & (data.columns["mode"] == "seal")
        _, upper, counts = subset(data, is_seal).rows()
        for a, b in zip([0, *times], times, strict=False):
            count = round(counts[(upper > a * 1.000001) & (upper < b * 1.000001)].sum())
            assert stats.binomtest(count, n, integrate.quad(by_seal, a, b)[0]).pvalue > 0.001
    assert data.n_units == 2 * n


@pytest.mark.slow
def test_the_prediction_of_a_new_unit_at_a_row_covers():
    prior = {"a": jb.priors.Normal(0.0, 1.0)}
    design = [({"volts": x}, S.Type2(5, 3)) for x in (1, 2)]
    bayes = jb.Bayes(prior, prediction=0.9, row={"volts": 0.5})
    truth = jb.FromPrior(Inverse, prior, {"b": 2.0})
    study = jb.Study(truth, design, {"a": "a"}, {"bayes": bayes}, {"b": 2.0})
    found = study.run(2000).predictions["bayes"]
    assert stats.binomtest(int(found.covered.sum()), 2000, 0.9).pvalue > 0.001
    post = jb.posterior(Inverse, study.sample(), prior, {"b": 2.0})
    expected = post.predict(row={"volts": 0.5}).interval(0.9)
    assert found.upper[0] == pytest.approx(float(expected.upper), rel=1e-5)


def test_a_competing_truth_under_a_plain_scheme_for_modes_in_any_order():
    truth = jb.Competing({"a": jb.Exponential, "b": jb.Exponential})({"a.rate": 1, "b.rate": 3})
    swapped = jb.Competing({"b": jb.Exponential, "a": jb.Exponential})
    own = lambda data, target: jb.mle(swapped, data).estimate(target)
    estimators = {"mle": jb.MLE(), "swapped": jb.MLE(family=swapped), "own": jb.Estimator(own)}
    study = jb.Study(truth, S.Type1(50, 0.5), {"a": "a.rate"}, estimators)
    result, data = study.run(2), study.sample(replication=1)
    expected = np.sum(data.columns["mode"] == "a") / data.rows()[0].sum()
    for name in estimators:
        assert result.estimates["a"][name][1] == pytest.approx(expected)


@pytest.mark.slow
def test_the_risk_has_its_closed_form_and_its_derivative():
    def risk(rate):
        prior = {"rate[x]": jb.priors.Gamma(3.0, rate)}
        design = {"x": S.Complete(5), "y": S.Complete(2)}
        truth = RATES({"rate[x]": 1.0, "rate[y]": 2.0})
        return jb.Study(truth, design, {"x": "rate[x]"}, {"b": jb.Bayes(prior)}, {"rate[y]": 2.0})

    value, slope = jax.value_and_grad(lambda rate: risk(rate).risk(4)["x"]["b"])(2.0)
    totals = np.array([risk(2.0).sample(0, i).rows()[0][:5].sum() for i in range(4)])
    means = 8 / (2 + totals)
    assert float(value) == pytest.approx(np.mean((means - 1) ** 2))
    assert float(slope) == pytest.approx(np.mean(-(means - 1) * means**2 / 4))


def test_another_formula_row_level_or_target_is_another_study():
    def described(truth=TRUTH, design=None, target=B10, **options):
        estimators = {"e": jb.Bayes(prior, prediction=0.9, **{"row": {"celsius": 40}} | options)}
        return jb.Study(truth, design or design_at(), {"t": target}, estimators)._description()

    prior = {name: jb.priors.Normal(0.5, 1.0) for name in ("shape", "scale.Intercept")}
    prior["scale.arrhenius(celsius)"] = jb.priors.Normal(0.5, 1.0)
    stored = described()
    assert difference(stored, described(design=S.ByRow(design_at()))) is None
    changes = {
        "tests.1.row.celsius": {"design": design_at(cool=61)},
        "tests.1.scheme.time": {"design": design_at(time=2000.0)},
        "targets.t.row.celsius": {"target": jb.At(jb.Quantile(0.1), {"celsius": 41})},
        "targets.t.phi.p": {"target": jb.At(jb.Quantile(0.2), {"celsius": 40})},
        "estimators.e.row.celsius": {"row": {"celsius": 41}},
    }
    for place, change in changes.items():
        current = described(**change)
        assert difference(stored, current)
        part = "scheme" if place.startswith("tests") else place.split(".")[0]
        assert place in difference(stored[part], current[part], part)

    def by_lot(formula, baseline):
        estimators = {"mle": jb.MLE(family=jb.Regression(jb.Exponential, rate=formula))}
        design = [({"lot": lot, "x": x}, S.Complete(3)) for lot in (baseline, "C") for x in (1, 2)]
        study = jb.Study(jb.Exponential(1.0), design, {"t": on_lot}, estimators)
        return study._description()

    on_lot = jb.At(jb.MeanLife(), {"lot": "C", "x": 1})
    assert difference(by_lot("lot + x", "A"), by_lot("lot + x", "B"))
    assert difference(by_lot("lot + x", "A"), by_lot("lot + log(x)", "A"))


def test_it_resumes_and_a_worker_makes_the_same_study(tmp_path):
    study = two_rates(first=S.Type1(3, 0.2))
    study.run(20, out=tmp_path)
    expected = study.run(40).estimates["P"]["mle"]
    np.testing.assert_array_equal(study.run(40, out=tmp_path).estimates["P"]["mle"], expected)
    with pytest.raises(jb.DataError, match="another study"):
        two_rates(first=S.Type1(3, 0.3)).run(40, out=tmp_path)
    arguments = study.truth, study.scheme, study.targets, study.estimators, None
    parcel = cluster._pack((arguments, [], study._description(), Pace(8)))
    found = cluster.jaxburr_chunk(jb.__version__, parcel, 0, 0, 40).columns
    np.testing.assert_allclose(found["estimate", "P", "mle", "value"], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": S.Complete(5)}, "reads the column 'celsius', so the scheme must say"),
        ({"truth": jb.FromPrior(ARRHENIUS, {}), "scheme": S.Complete(5)}, "ByRow"),
        ({"truth": ARRHENIUS}, "one instance of a model"),
        ({"scheme": {"x": S.Complete(5)}}, "the scheme's rows have 'group'"),
        ({"scheme": design_at()[:1]}, "its column is constant"),
        ({"scheme": [S.Complete(5)]}, "pairs of a row and a scheme"),
        ({"scheme": [({"celsius": [1, 2]}, S.Complete(2))]}, "give a row for each"),
        ({"scheme": [({"celsius": None}, S.Complete(2))]}, "a number or text"),
        ({"scheme": [*design_at(), ({"volts": 1}, S.Complete(2))]}, "the same columns"),
        ({"scheme": [*design_at(), ({"celsius": "hot"}, S.Complete(2))]}, "has both"),
        ({"targets": {"t": jb.Quantile(0.1)}}, "say at which row"),
        ({"estimators": {"e": jb.MPS()}}, "spacings are for one sample"),
        ({"estimators": {"e": jb.MLE(family=MODES)}}, "the truth has none"),
        ({"estimators": {"e": jb.MLE(ks=0.05)}}, "needs schemes.Complete"),
        ({"estimators": {"e": jb.Bayes(prediction=0.9)}}, "where the new unit is to run"),
        ({"truth": SYSTEM, "scheme": [({"mode": "seal"}, S.Complete(5))]}, "drawn for each"),
    ],
)
def test_refusals(change, message):
    parts = {"truth": TRUTH, "scheme": design_at(), "targets": {"t": B10}}
    with pytest.raises(jb.DataError, match=message):
        jb.Study(**parts | {"estimators": {"e": jb.MLE()}} | change)
