"""Schemes and estimators that a user writes, against their built-in twins and closed forms."""

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from study.studies import assert_same, cheap

import jaxburr as jb
from jaxburr.study.kernel import blocks
from jaxburr.study.kernel.job import Pace
from jaxburr.study.running import cluster
from jaxburr.study.storage import fingerprint

SETTINGS = {"factor": 1.0, "shape": 3.0}
PRIOR = jb.priors.AlHussainiJaheen(6, 3, 5, 7)
RATE = {"rate": "rate"}


class Stopped(jb.Scheme):
    rows: int = jb.static()
    time: float = jb.positive()

    def sample(self, key, dist):
        t, end = dist.sample(key, self.rows), self.time * SETTINGS["factor"]
        return jb.data.from_events(jnp.minimum(t, end), t <= end)


def posterior_mean(data, target):
    prior = jb.priors.Gamma(SETTINGS["shape"], 2.5)
    return jb.posterior(jb.Exponential, data, prior).estimate(target)


def own(time=0.7, fn=posterior_mean, scheme=None):
    scheme = scheme or Stopped(10, time)
    return jb.Study(jb.Exponential(1.5), scheme, RATE, {"own": jb.Estimator(fn)})


def sufficient(study, count):
    """The failures and the time on test of the first replications."""
    rows = [study.sample(0, i).rows() for i in range(count)]
    return np.transpose([(n @ (upper < np.inf), n @ lower) for lower, upper, n in rows])


def test_a_scheme_draws_in_a_study_what_it_draws_by_hand():
    key = jax.random.split(jax.random.fold_in(jax.random.key(4), 7), 3)[1]
    expected = Stopped(10, 0.7).sample(key, jb.Exponential(1.5))
    np.testing.assert_allclose(own().sample(4, 7).rows(), expected.rows(), rtol=1e-13)


def test_a_scheme_of_records_takes_intervals_and_predictions():
    def sample(key, dist):
        levels = jnp.cumsum(jax.random.exponential(key, (3,)))
        return jb.data.records(jax.vmap(dist.isf)(jnp.exp(-levels)))

    bayes = jb.Bayes(jb.priors.Gamma(4.0, 2.0), interval=0.9, prediction=0.9)
    study = jb.Study(jb.Exponential(1.5), scheme_of(sample), RATE, {"b": bayes})
    result, last = study.run(3), np.array([study.sample(0, i).rows()[0][-1] for i in range(3)])
    np.testing.assert_allclose(
        result.intervals["rate"]["b"].upper, stats.gamma(7).ppf(0.95) / (2 + last)
    )
    np.testing.assert_allclose(
        result.predictions["b"].upper, last + stats.lomax(7).ppf(0.95) * (2 + last)
    )


def test_a_scheme_draws_from_another_family_unless_it_reads_the_parameters():
    key, other = jax.random.key(0), jb.Weibull(2.0, 1.0)
    rows = lambda scheme: scheme.sample(key, other).rows()
    np.testing.assert_allclose(rows(own()._plan.scheme), rows(Stopped(10, 0.7)), rtol=1e-13)
    study = own(scheme=scheme_of(lambda key, dist: jb.data.complete([1 / dist.rate])))
    assert study.sample().rows()[0] == pytest.approx(1 / 1.5)
    with pytest.raises(jb.DataError, match="cannot draw from Weibull"):
        rows(study._plan.scheme)


def test_changed_values_are_used_and_need_no_new_program(compilations, monkeypatch):
    own().run(20), own().sample()
    compilations.clear()
    monkeypatch.setitem(SETTINGS, "factor", 0.5)
    monkeypatch.setitem(SETTINGS, "shape", 7.0)
    study = own(0.9)
    monkeypatch.undo()
    failures, exposure = sufficient(study, 20)
    assert study.sample().rows()[0].max() == pytest.approx(0.45)
    expected = (7.0 + failures) / (2.5 + exposure)
    np.testing.assert_allclose(study.run(20).estimates["rate"]["own"], expected, rtol=1e-12)
    assert not compilations


def test_a_later_process_loads_the_program_unless_the_code_has_changed(
    compilations, monkeypatch, tmp_path
):
    def run(f):
        monkeypatch.setattr(blocks.run_blocks, "_slots", {})
        compilations.clear()
        return own(fn=lambda data, target: f(data.n_failures)).run(9).estimates["rate"]["own"]

    monkeypatch.setenv("JAXBURR_CACHE_DIR", str(tmp_path / "cache"))
    roots = run(lambda x: jnp.sqrt(x))
    assert compilations == ["run_blocks"]
    np.testing.assert_array_equal(run(lambda y: jnp.sqrt(y)), roots)
    assert compilations == ["loaded"]
    np.testing.assert_allclose(run(lambda x: jnp.square(x)), roots**4)
    assert compilations == ["run_blocks"]


def test_a_stored_study_resumes_and_refuses_any_change(tmp_path, monkeypatch):
    own().run(20, out=tmp_path)
    renamed = own(fn=lambda data, target: posterior_mean(data, target))
    assert_same(renamed.run(50, out=tmp_path), own().run(50))
    with pytest.raises(jb.DataError, match=r"'scheme\.fields\.time' was 0\.7"):
        own(0.8).run(60, out=tmp_path)
    # Both changes are too small for the repeated replications to show.
    for name, place in (("factor", "scheme"), ("shape", "estimators.own")):
        with monkeypatch.context() as patch:
            patch.setitem(SETTINGS, name, SETTINGS[name] + 1e-7)
            with pytest.raises(jb.DataError, match=f"the code of '{place}'"):
                own().run(60, out=tmp_path)
    monkeypatch.setattr("jaxburr.study.outlines.outline._software", lambda: "a later version")
    assert own().run(60, out=tmp_path).replications == 60
    monkeypatch.setitem(SETTINGS, "shape", 3.1)
    with pytest.raises(jb.DataError, match="another estimate for 'rate', 'own'"):
        own().run(70, out=tmp_path)


def test_the_censoring_distribution_is_part_of_a_stored_study():
    def described(rate):
        study = cheap(scheme=jb.schemes.RandomCensoring(9, jb.Exponential(rate)))
        return fingerprint.describe(study._plan, study.estimators, study.scheme)

    assert "scheme.censoring.parameters.rate" in fingerprint.difference(*map(described, (1, 2)))


def test_a_worker_computes_the_study_as_it_was_made(monkeypatch):
    study = own()
    arguments = study.truth, study.scheme, study.targets, study.estimators, None
    description = fingerprint.describe(study._plan, study.estimators, study.scheme)
    parcel = cloudpickle.dumps((arguments, jax.tree.leaves(study._plan), description, Pace(16)))
    monkeypatch.setitem(SETTINGS, "shape", 7.0)
    columns = cluster.jaxburr_chunk(jb.__version__, parcel, 0, 0, 20).columns
    expected = study.run(20).estimates["rate"]["own"]
    np.testing.assert_allclose(columns["estimate", "rate", "own", "value"], expected, rtol=1e-12)


def test_a_function_that_calls_mle_equals_the_built_in_also_where_it_fails():
    def with_interval(data, target):
        fit = jb.mle(jb.Burr12, data)
        return fit.estimate(target), fit.interval(target, 0.9)

    def blind_to_failure(data, target):
        return jnp.where(target(jb.mle(jb.Burr12, data).dist) > 3.0, 1.0, 2.0)

    def with_fallback(data, target):
        fit = jb.mle(jb.Burr12, data, throw=False)
        return jnp.where(fit.status == 0, target(fit.dist), -1.0)

    functions = {
        f.__name__: jb.Estimator(f) for f in (with_interval, blind_to_failure, with_fallback)
    }
    targets = {"c": "c", "ratio": lambda d: d.c / d.k}
    estimators = {"mle": jb.MLE(interval=0.9), **functions}
    result = jb.Study(jb.Burr12(3.0, 0.7), jb.schemes.Complete(8), targets, estimators).run(300)
    for name in targets:
        estimates, statuses, intervals = (
            x[name] for x in (result.estimates, result.statuses, result.intervals)
        )
        # Only the careful second pass can say that there is no maximum.
        assert set(statuses["mle"]) == {jb.Status.OK, jb.Status.NO_MAXIMUM}
        np.testing.assert_allclose(estimates["with_interval"], estimates["mle"], rtol=1e-9)
        for other in ("with_interval", "blind_to_failure"):
            np.testing.assert_array_equal(statuses[other], statuses["mle"])
        expected = np.nan_to_num(estimates["mle"], nan=-1.0)
        np.testing.assert_allclose(estimates["with_fallback"], expected, rtol=1e-9)
        for field, column in vars(intervals["mle"]).items():
            np.testing.assert_allclose(vars(intervals["with_interval"])[field], column, rtol=1e-8)


@pytest.mark.parametrize("method", ["tierney_kadane", "quadrature"])
def test_a_function_that_calls_posterior_equals_the_built_in(method):
    loss = jb.losses.Squarex(1.0, 2.0)
    fn = lambda data, target: jb.posterior(jb.Burr12, data, PRIOR, method=method).estimate(
        target, loss
    )
    estimators = {"built-in": jb.Bayes(PRIOR, loss, method), "own": jb.Estimator(fn, loss)}
    truth, scheme = jb.Burr12(4.9, 7.7), jb.schemes.Progressive([2] * 14, unobserved=1)
    result = jb.Study(truth, scheme, {"R": jb.Reliability(0.7)}, estimators).run(40)
    assert not result.statuses["R"]["own"].any()
    np.testing.assert_allclose(*result.estimates["R"].values(), rtol=1e-10)
    first, second = result.summary().rows()
    assert first["risk"] == pytest.approx(second["risk"], rel=1e-9)


def test_fits_may_be_mapped_looped_over_or_built_on_each_other():
    nodes, weights = np.polynomial.legendre.leggauss(12)
    mean = lambda data, a, b: jb.posterior(jb.Exponential, data, jb.priors.Gamma(a, b)).estimate(
        "rate"
    )

    def mapped(data, target):
        return jax.vmap(lambda b: mean(data, 3.0, b).value)(1.0 + nodes) @ weights / 2

    def looped(data, target):
        return jax.lax.map(lambda b: mean(data, 3.0, b).value, 1.0 + nodes) @ weights / 2

    def chained(data, target):
        return mean(data, 2.0, 2.0 / mean(data, 1.0, 1.0).value)

    estimators = {f.__name__: jb.Estimator(f) for f in (mapped, looped, chained)}
    study = jb.Study(jb.Exponential(1.5), jb.schemes.Type2(12, 8), RATE, estimators)
    found, (r, total) = study.run(5).estimates["rate"], sufficient(study, 5)
    expected = integrate.quad_vec(lambda b: (3 + r) / (b + total) / 2, 0, 2)[0]
    np.testing.assert_allclose([found["mapped"], found["looped"]], [expected] * 2, rtol=1e-9)
    np.testing.assert_allclose(found["chained"], (2 + r) / (2 * (1 + total) / (1 + r) + total))


def test_plain_numbers_and_an_exact_interval():
    def exact(data, target):
        times, _, counts = data.rows()
        total = times @ counts
        return (data.n_failures - 1) / total, tuple(stats.gamma(6).ppf([0.05, 0.95]) / total)

    undefined = lambda data, target: jnp.log(exact(data, target)[0] - 1.5)
    estimators = {"exact": jb.Estimator(exact), "log": jb.Estimator(undefined)}
    result = jb.Study(jb.Exponential(1.5), jb.schemes.Type2(9, 6), RATE, estimators).run(4000)
    row = result.summary().rows()[0]
    assert abs(row["bias"]) < 4 * row["bias_se"] and abs(row["coverage"] - 0.9) < 0.02
    expected = np.where(result.estimates["rate"]["exact"] < 1.5, jb.Status.UNDEFINED, 0)
    np.testing.assert_array_equal(result.statuses["rate"]["log"], expected)


def test_the_risk_of_a_function_has_a_derivative():
    def risk(weight):
        fn = lambda data, target: weight * jb.mle(jb.Exponential, data).dist.rate
        return own(fn=fn, scheme=jb.schemes.Complete(6)).risk(8)["rate"]["own"]

    failures, exposure = sufficient(own(scheme=jb.schemes.Complete(6)), 8)
    rates = failures / exposure
    assert jax.grad(risk)(0.8) == pytest.approx(np.mean(2 * (0.8 * rates - 1.5) * rates), rel=1e-9)


def scheme_of(sample):
    return type("Mine", (jb.Scheme,), {"sample": lambda self, key, dist: sample(key, dist)})()


def other_family(target):
    fn = lambda data, target: jb.mle(jb.Weibull, data).estimate(target)
    return cheap(targets={"t": target}, estimators={"own": jb.Estimator(fn)})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: own(scheme=jb.Scheme()), "must define sample"),
        (lambda: own(scheme=scheme_of(lambda k, d: d.sample(k, 3))), "must return data"),
        (lambda: own(scheme=scheme_of(lambda k, d: d.sample(k, 2.5))), "must be an int"),
        (lambda: own(scheme=scheme_of(lambda k, d: max(d.sample(k), 1))), "Mine.sample uses a"),
        (lambda: own(scheme=scheme_of(lambda k, d: (t := d.sample(k, 3))[t < 1])), "count .* 0"),
        (lambda: own(fn=lambda d, t: np.log(d.n_failures)), "'own': .* NumPy"),
        (lambda: own(fn=lambda d, t: d.rows()[0]), r"one number .* shape \(20,\)"),
        (lambda: own(fn=lambda d, t: None), "not NoneType"),
        (lambda: own(fn=lambda d, t: (1.0, 2.0)), r"return \(estimate, interval\)"),
        (lambda: other_family("k"), "Weibull has no parameter 'k'"),
        (lambda: other_family(lambda d: d.sf(1.0)), "family=Weibull"),
        (lambda: jb.Estimator(3), "needs a function"),
        (lambda: jb.Estimator(max, interval=0.9), "its own interval"),
        (lambda: jb.Estimator(max, fixed={"c": 2}), "gives `fixed`"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(jb.DataError, match=message):
        make()
