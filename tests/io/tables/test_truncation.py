"""Right truncation, from the file to the fit."""

from math import inf

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxburr as jb
from jaxburr.analysis.nonparametric import survival_curve
from jaxburr.model.data import terms_of

DIST = stats.weibull_min(1.5, scale=10)


def loglik(sample):
    return terms_of(sample).log_likelihood(jb.Weibull(1.5, 10.0))


def test_every_kind_of_row_is_conditioned_on_its_window():
    lower, upper = np.array([3, 0, 4, 6, 7, 8, 1.0]), np.array([3, 2, 5, 6, inf, 8, 1])
    counts, entry = np.array([1, 2, 3, 1, 2, 1, 0.0]), np.array([0, 0, 1, 2, 3, 0, 0.0])
    limit = np.array([9, 4, 5, 12, inf, inf, 0.5])
    own = np.where(lower == upper, DIST.pdf(lower), DIST.sf(lower) - DIST.sf(upper))
    expected = counts @ np.log(own / (DIST.sf(entry) - DIST.sf(limit)))
    columns = lower, upper, counts, entry, limit
    assert jax.jit(loglik)(jb.data.from_bounds(*columns)) == pytest.approx(expected, 1e-12)
    traced = jax.jit(lambda *columns: loglik(jb.data.from_bounds(*columns)))
    assert traced(*columns) == pytest.approx(expected, 1e-12)
    assert np.isnan(traced(*columns[:4], limit / 2))


@pytest.mark.parametrize(
    "text",
    [
        "time,right truncation\n3,9\n6,12\n8,\n",
        "hours,truntime,truntype\n3,9,Right\n6,12,Right\n8,0,Left\n",
    ],
)
def test_files(read, text):
    assert read(text) == jb.data.from_events([3, 6, 8], [1, 1, 1], right_truncation=[9, 12, inf])


@pytest.mark.parametrize("heading", ["truncation", "tr", "trunc_time"])
def test_a_limit_beyond_the_times_is_asked_about(read, heading):
    text = f"time,{heading}\n3,9\n6,12\n"
    message = read.error(text)
    sample = read(text, **read.advice(message, "beyond which"))
    assert sample == jb.data.from_events([3, 6], [1, 1], right_truncation=[9, 12])
    assert read(text, **read.advice(message, "something else")).scheme == "complete"


@pytest.mark.parametrize(("row", "cause"), [("7,1,5", "beyond"), ("4,0,5", "still running")])
def test_rows_outside_their_window(read, row, cause):
    message = read.error(f"time,status,right_truncation\n3,1,9\n{row}\n")
    assert "line 3" in message and cause in message


@pytest.fixture(scope="module")
def reported():
    """Failures that came within each unit's own time on the market."""
    generator = np.random.default_rng(0)
    times, limits = DIST.rvs(70, random_state=generator), generator.uniform(4, 30, 70)
    times, limits = times[times < limits], limits[times < limits]
    return times, limits, jb.data.from_events(times, np.ones(times.size), right_truncation=limits)


def test_the_fit_agrees_with_scipy(reported):
    times, limits, sample = reported

    def loss(x):
        dist = stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1]))
        return (dist.logcdf(limits) - dist.logpdf(times)).sum()

    best = optimize.minimize(loss, [0, 2], method="BFGS", jac="3-point", options={"gtol": 1e-7})
    fit = jb.mle(jb.Weibull, sample)
    assert [fit.dist.shape, fit.dist.scale] == pytest.approx(np.exp(best.x), 1e-6)
    assert fit.loglik == pytest.approx(-best.fun, 1e-10)


def test_the_posterior_agrees_with_quadrature(reported):
    times, limits, sample = reported
    rates = np.linspace(1e-6, 0.5, 4001)
    log_density = (times.size + 1) * np.log(rates) - rates * (times.sum() + 3)
    log_density -= np.log(-np.expm1(-rates[:, None] * limits)).sum(1)
    density = np.exp(log_density - log_density.max())
    post = jb.posterior(jb.Exponential, sample, {"rate": jb.priors.Gamma(2, 3)})
    assert float(post.estimate("rate")) == pytest.approx(rates @ density / density.sum(), 1e-6)


def test_what_cannot_take_it_says_so(reported):
    times, _, sample = reported
    assert (sample.n_units, sample.n_left, sample.n_truncated) == (times.size, 0, times.size)
    assert f"{times.size} right-truncated" in sample.describe()
    for call in (
        lambda: jb.ks_test(jb.Weibull, sample),
        lambda: jb.mle(jb.Weibull, sample).interval("shape", kind="bootstrap"),
        lambda: jb.mps(jb.Weibull, sample),
        lambda: survival_curve(sample),
    ):
        with pytest.raises(jb.DataError, match="truncated"):
            call()
