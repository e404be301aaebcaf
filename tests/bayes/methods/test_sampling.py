"""Importance sampling and NUTS, on six exponential groups whose posteriors are gamma."""

import importlib.util
import warnings

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxburr as jb
from jaxburr import losses, priors
from jaxburr.bayes.methods.sampled import nuts
from jaxburr.compiling.kernel import bounded_job

COUNTS = np.array([3, 5, 8, 10, 14, 20])
GROUP = np.repeat(list("abcdef"), COUNTS)
TIMES = np.random.default_rng(0).exponential(2.0, GROUP.size)
DATA = jb.data.complete(TIMES).with_columns({"lot": GROUP})
MODEL = jb.Groups(jb.Exponential, by="lot")
NAMES = [f"rate[{lot}]" for lot in "abcdef"]
SHAPES = 2 + COUNTS
RATES = 3 + np.array([TIMES[lot == GROUP].sum() for lot in "abcdef"])
SHAPE, RATE = SHAPES[1], RATES[1]
LAW = stats.gamma(SHAPE, scale=1 / RATE)
LOG_EVIDENCE = np.sum(special.gammaln(SHAPES) + 2 * np.log(3) - SHAPES * np.log(RATES))


@pytest.fixture(autouse=True)
def no_loop():
    with bounded_job():
        yield


def posterior(shape=2.0, rate=3.0, **options):
    prior = dict.fromkeys(NAMES, priors.Gamma(2.0, 3.0)) | {"rate[b]": priors.Gamma(shape, rate)}
    return jb.posterior(MODEL, DATA, prior, **options)


def shortest(law, level):
    width = lambda p: law.ppf(p + level) - law.ppf(p)
    tail = optimize.minimize_scalar(width, bounds=(0, 1 - level), options={"xatol": 1e-10}).x
    return law.ppf([tail, tail + level])


def answers(post):
    """Values and errors, of every kind of request."""
    kinked = losses.Custom(lambda e, t: losses.Pinball(0.2)(e, t))
    found = [
        post.estimate("rate[b]"),
        post.estimate("rate[b]", losses.Linex(3.0)),
        post.estimate("rate[b]", losses.Entropy(1.0)),
        post.estimate("rate[b]", kinked),
        *(post.quantile("rate[b]", p) for p in (0.025, 0.5, 0.975)),
        post.predict(row={"lot": "b"}).quantile(0.9),
    ]
    hpd = post.interval("rate[b]", 0.9, "hpd")
    values = [*(x.value for x in found), hpd.lower, hpd.upper, post.log_evidence]
    errors = [*(x.error for x in found), *hpd.errors, post.diagnostics.log_evidence_error]
    return np.array(values), np.array(errors)


EXACT = [
    *(LAW.mean(), SHAPE * np.log1p(3 / RATE) / 3, (SHAPE - 1) / RATE),
    *LAW.ppf([0.2, 0.025, 0.5, 0.975]),
    *(RATE * (0.1 ** (-1 / SHAPE) - 1), *shortest(LAW, 0.9), LOG_EVIDENCE),
]


def test_every_request_has_an_honest_error_over_seeds():
    assert posterior().method == "importance"
    values, errors = np.transpose([answers(posterior(seed=seed)) for seed in range(20)], (1, 0, 2))
    # An error is three standard errors: neither too small, nor so large as to say nothing.
    scores = 3 * (values - EXACT) / errors
    assert np.mean(np.abs(scores) > 3) < 0.03
    assert np.all(np.abs(np.log(np.sqrt(np.mean(scores**2, axis=0)))) < np.log(2))
    assert np.all(errors[:, 0] < 0.02 * LAW.std())
    assert len(set(values[:, 0])) == 20
    assert posterior(seed=3).estimate("rate[b]").value == values[3, 0]


def test_gradients_in_a_hyperparameter():
    mean = jax.grad(lambda b: posterior(rate=b).estimate("rate[b]").value)(3.0)
    assert mean == pytest.approx(-SHAPE / RATE**2, rel=0.03)
    limit = jax.grad(lambda b: posterior(rate=b).quantile("rate[b]", 0.9).value)(3.0)
    assert limit == pytest.approx(-LAW.ppf(0.9) / RATE, rel=0.03)


@pytest.mark.slow
def test_a_batch_equals_its_calls():
    def mean(rate, seed):
        return posterior(rate=rate, seed=seed).estimate("rate[b]").value

    batch = jax.vmap(mean)(np.array([3.0, 9.0, -1.0]), np.arange(3))
    np.testing.assert_allclose(batch, [mean(3.0, 0), mean(9.0, 1), np.nan], rtol=1e-9)


def test_no_number_for_an_expectation_that_is_infinite():
    post = posterior(throw=False)
    for loss in (losses.Linex(-1.01 * RATE), losses.Entropy(SHAPE + 0.5)):
        found = post.estimate("rate[b]", loss)
        assert found.status == jb.Status.DIVERGENT and np.isnan(found.value)


def test_a_tilt_is_right_or_refused_however_far_it_moves_the_integrand():
    post, tilts = posterior(throw=False), RATE * np.array([-500, -5, -1e-9, 0, 0.3, 0.6, 0.8, 0.97])
    with warnings.catch_warnings(action="ignore", category=jb.EstimationWarning):
        found = post.estimate("rate[b]", losses.Linex(-tilts))
    exact = LAW.mean() / special.exprel(np.log1p(-tilts / RATE))
    is_given = found.status == jb.Status.OK
    assert np.all(np.abs(found.value - exact)[is_given] < found.error[is_given])
    assert is_given[2:5].all() and np.all(found.status[[0, -1]] == jb.Status.INACCURATE)


def test_a_reliability_far_in_either_tail_has_an_honest_error():
    times = np.array([1e-9, 1.0, 300.0, 1e5])
    found = posterior().estimate(jb.At(jb.Reliability(times), {"lot": "b"}))
    assert np.all(np.abs(found.value - (1 + times / RATE) ** -SHAPE) < found.error)
    assert np.all(found.error < 2e-3)


def test_weights_with_a_heavy_tail_are_refused():
    # With no failure, the logarithm of each rate has a tail hundreds of units long.
    data = jb.data.from_events(TIMES, GROUP == "z").with_columns({"lot": GROUP})
    post = jb.posterior(MODEL, data, dict.fromkeys(NAMES, priors.Gamma(0.01, 1.0)), seed=1)
    with pytest.raises(jb.EstimationError, match=r"INACCURATE.*Pareto k"):
        post.quantile("rate[b]", 0.5)


def test_a_quantile_beyond_the_sample_is_refused():
    assert posterior(throw=False).quantile("rate[b]", 1 - 1e-15).status == jb.Status.INACCURATE


def test_draws_follow_the_posterior():
    draws = posterior().sample(jax.random.key(1), 3000)
    assert list(draws) == NAMES and draws["rate[b]"].shape == (1, 3000)
    for name, shape, rate in zip(NAMES, SHAPES, RATES, strict=True):
        assert stats.kstest(draws[name][0], stats.gamma(shape, scale=1 / rate).cdf).pvalue > 1e-3
    assert np.unique(draws["rate[b]"]).size > 2950
    np.testing.assert_array_equal(posterior().sample(1, 3000)["rate[b]"], draws["rate[b]"])
    assert np.all(posterior().sample(2, 3000)["rate[b]"] != draws["rate[b]"])
    same = posterior(method="lindley").sample(1, 3000)
    np.testing.assert_array_equal(same["rate[b]"], draws["rate[b]"])
    with pytest.raises(jb.DataError, match="no derivatives"):
        jax.grad(lambda b: posterior(rate=b).sample(1, 3000)["rate[b]"].mean())(3.0)


def test_draws_from_a_grid(wingo):
    post = jb.posterior(jb.Burr12, wingo, priors.AlHussainiJaheen(1, 1, 1, 1))
    draws, ps = post.sample(0, 20_000), np.array([0.01, 0.2, 0.5, 0.9])
    assert post.diagnostics is None and np.unique(draws["c"]).size == 20_000
    product = lambda d: d.c * d.k
    below = np.mean(draws["c"] * draws["k"] < np.asarray(post.quantile(product, ps))[:, None], 1)
    assert np.all(np.abs(below - ps) < 4 * np.sqrt(ps * (1 - ps) / 20_000))


def test_the_summary_shows_the_sample_and_only_known_digits():
    report = posterior().summary(["rate[b]"])
    assert "importance sampling: 8,192 draws, effective sample size" in str(report)
    cells = next(line for line in str(report).splitlines()[::-1] if "rate[b]" in line).split()[1:]
    for cell, exact in zip(cells, LAW.ppf([0.5, 0.025, 0.975]), strict=True):
        assert abs(float(cell) - exact) < 10.0 ** (1 - len(cell.partition(".")[2]))
        assert len(cell) <= 6


@pytest.mark.slow
def test_empirical_bayes():
    hold = [f"{name}.{x}" for name in NAMES for x in ("shape", "rate")]
    prior = dict.fromkeys(NAMES, priors.Gamma(2.0, 30.0))
    free = lambda *names: [x for x in hold if x not in names]
    fit = jb.empirical_bayes(MODEL, DATA, prior, hold=free("rate[b].rate"))
    assert fit.prior["rate[b]"].rate == pytest.approx(2 * (RATE - 3) / COUNTS[1], rel=0.02)
    both = free("rate[b].rate", "rate[b].shape")
    fit = jb.empirical_bayes(MODEL, DATA, prior, hold=both, throw=False)
    assert fit.status == jb.Status.NO_MAXIMUM
    with pytest.raises(jb.DataError, match="per_unit"):
        jb.empirical_bayes(MODEL, DATA, prior, marginal="per_unit")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: posterior(seed=-1), "seed must be"),
        (lambda: posterior(draws=0.5), "draws must be"),
        (lambda: posterior(method="quadrature"), "up to 4"),
        (lambda: posterior().sample(0, 0), "n must be"),
        (lambda: posterior().sample(np.zeros(3), 5), "key must be"),
        (lambda: posterior().predict(), "depend on 'lot'"),
        (lambda: posterior().predict(row={"lot": ["a", "b"]}), "one row"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(jb.DataError, match=message):
        call()


def test_nuts_without_blackjax(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(jb.DataError, match=r"jaxburr\[nuts\]"):
        posterior(method="nuts")


def test_nuts():
    post = posterior(method="nuts")
    values, errors = answers(post)
    assert np.all(np.abs(values - EXACT) < 1.5 * errors) and errors[0] < 0.1 * LAW.std()
    found = post.diagnostics
    assert max(found.r_hat.values()) < 1.01 and min(found.ess.values()) > 2000
    assert (found.draws, found.divergences) == (nuts.Nuts.nodes(6, 1), 0)
    assert f"{float(found.r_hat['rate[b]']):.3f}" in str(post.summary(["rate[b]"])).split("ESS")[1]


@pytest.mark.slow
def test_draws_by_nuts():
    draws = posterior(method="nuts").sample(0, 4000)["rate[b]"]
    assert draws.shape == (4, 1000)
    assert stats.kstest(draws[:, ::4].ravel(), LAW.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_nuts_refuses_chains_that_diverge():
    cliff = lambda rate: jax.numpy.where(rate < 1.4 / TIMES[:8].mean(), 0.0, -np.inf)
    post = jb.posterior(jb.Exponential, TIMES[:8], {"rate": cliff}, method="nuts")
    with pytest.raises(jb.EstimationError, match=r"INACCURATE.* [1-9][\d,]* divergent"):
        post.estimate("rate")


@pytest.mark.slow
def test_a_study_is_calibrated():
    prior = dict.fromkeys(NAMES, priors.LogNormal(0.0, 0.5))
    scheme = jb.schemes.ByGroup(dict.fromkeys("abcdef", jb.schemes.Complete(5)))
    model = jb.Groups(jb.Exponential, by="group")
    target = jb.At(jb.Reliability(1.0), {"group": "b"})
    bayes = jb.Bayes(prior, interval=0.9)
    study = jb.Study(jb.FromPrior(model, prior), scheme, {"R": target}, {"b": bayes})
    (row,) = study.run(400).summary().rows()
    assert row["interval_succeeded"] == 400
    assert abs(row["coverage"] - 0.9) < 3 * np.sqrt(0.09 / 400)
    assert abs(row["bias"]) < 3 * row["bias_se"]
