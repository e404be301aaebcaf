import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxburr as jb
from jaxburr import Status


def mixed_sample(kinds):
    t = np.round(stats.weibull_min(1.7, scale=30).rvs(40, random_state=3), 1) + 0.1
    parts = {"right": t[10:20] * 0.8, "left": t[20:26] * 1.3}
    parts["interval"] = np.stack(
        [np.floor(t[26:] / 10) * 10 + 1e-3, np.ceil(t[26:] / 10) * 10 + 1], 1
    )
    return stats.CensoredData(t[:10], **{kind: parts[kind] for kind in kinds})


def tight(f, x0, args=(), disp=0):
    return optimize.fmin(f, x0, args, xtol=1e-10, ftol=1e-13, maxfun=9999, maxiter=9999, disp=disp)


@pytest.mark.parametrize("kinds", [[], ["right"], ["left"], ["right", "left", "interval"]], ids=str)
def test_weibull_and_lognormal_agree_with_scipy(kinds):
    data = mixed_sample(kinds)
    shape, _, scale = stats.weibull_min.fit(data, floc=0, optimizer=tight)
    fit = jb.mle(jb.Weibull, data).dist
    np.testing.assert_allclose([fit.shape, fit.scale], [shape, scale], rtol=1e-6)
    sigma, _, median = stats.lognorm.fit(data, floc=0, optimizer=tight)
    fit = jb.mle(jb.Lognormal, data).dist
    np.testing.assert_allclose([fit.mu, fit.sigma], [np.log(median), sigma], rtol=1e-6)


def test_delayed_entry():
    t, entry = np.array([3.0, 5, 6, 9, 14, 20]), np.array([0.0, 2, 5, 1, 10, 4])
    law = lambda u: stats.weibull_min(np.exp(u[0]), scale=np.exp(u[1]))
    best = tight(lambda u: law(u).logsf(entry).sum() - law(u).logpdf(t).sum(), [0.0, 2.0])
    fit = jb.mle(jb.Weibull, jb.data.from_events(t, np.ones(6), entry=entry)).dist
    np.testing.assert_allclose([fit.shape, fit.scale], np.exp(best), rtol=1e-6)


def test_heavy_censoring():
    fit = jb.mle(
        jb.Weibull, jb.data.from_events([1, 2, 3, 4, 5, 6], [1] * 5 + [0], [1] * 5 + [100])
    )
    np.testing.assert_allclose([fit.dist.shape, fit.dist.scale], [1.2155, 71.83], rtol=5e-5)


@given(st.floats(-9, 12), st.sampled_from([jb.Weibull, jb.Lognormal, jb.Burr12Scaled]))
def test_fits_follow_a_change_of_unit(exponent, family):
    t, unit = stats.burr12(3, 0.6).rvs(40, random_state=1), 10.0**exponent
    base, scaled = jb.mle(family, t), jb.mle(family, t * unit)
    assert scaled.loglik == pytest.approx(float(base.loglik) - 40 * np.log(unit), abs=1e-9)
    b10 = [float(fit.estimate(jb.Quantile(0.1))) for fit in (base, scaled)]
    assert b10[1] == pytest.approx(unit * b10[0], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("family", "data", "words"),
    [
        (jb.Burr12Scaled, [2, 4, 6, 8, 10], "Weibull limit"),
        (jb.Burr12Scaled, [3, 3.3, 3.9, 6, 15, 60], "Pareto limit"),
        (jb.Burr12, [18, 29, 33, 42, 68], "use Burr12Scaled"),
        (jb.Burr12, [1, 2, 3], "use Burr12Scaled"),
        (jb.Lomax, [7, 7, 7], "exponential limit"),
        *(
            (family, data, words)
            for family in (jb.Burr12Scaled, jb.Weibull, jb.Lognormal, jb.GenExpScaled)
            for data, words in (
                ([7, 7, 7], "degenerate"),
                (jb.data.censored([9], right=[2, 5]), "degenerate"),
                (jb.data.censored([], right=[2, 5]), "no failures"),
            )
        ),
    ],
)
def test_a_maximum_that_does_not_exist_is_named(family, data, words):
    with pytest.raises(jb.EstimationError, match=words) as raised:
        jb.mle(family, data)
    fit = jb.mle(family, data, throw=False)
    assert raised.value.status is fit.status is Status.NO_MAXIMUM
    assert np.isnan(jax.tree.leaves(fit.dist)).all()
    assert words in fit.message


@pytest.mark.parametrize("family", [jb.Burr12Scaled, jb.Weibull, jb.Lognormal, jb.GenExpScaled])
def test_ties_are_degenerate_however_their_logarithm_rounds(family):
    for t in [*np.linspace(0.5, 3, 26), *10 ** np.linspace(-9, 12, 25)]:
        for data in ([t, t, t], jb.data.censored([t], right=[t / 3, t / 2])):
            assert "degenerate" in jb.mle(family, data, throw=False).message, (t, data)


def test_the_limiting_fits():
    t = np.array([3, 3.3, 3.9, 6, 15, 60])
    fit, index = jb.mle(jb.Burr12Scaled, t, throw=False), 6 / np.log(t / 3).sum()
    np.testing.assert_allclose([fit.limit.index, fit.limit.threshold], [index, 3])
    assert fit.loglik == pytest.approx(stats.pareto(index, scale=3).logpdf(t).sum())
    fit = jb.mle(jb.Burr12Scaled, [2, 4, 6, 8, 10], throw=False)
    assert fit.limit.shape == pytest.approx(float(jb.mle(jb.Weibull, [2, 4, 6, 8, 10]).dist.shape))


@given(st.integers(0, 10_000))
def test_no_point_is_higher_than_the_reported_supremum(seed):
    rng = np.random.default_rng(seed)
    y = np.concatenate(
        [rng.normal(0, 0.3, rng.integers(2, 9)), rng.normal(2, 1, rng.integers(3, 20))]
    )
    fit = jb.mle(jb.Burr12Scaled, np.exp(y), throw=False)
    assert fit.status in (Status.OK, Status.NO_MAXIMUM)
    # A dense grid in c and scale, with k at its best.
    c, shift = np.geomspace(0.1, 300, 150)[:, None], np.linspace(y.min() - 1, y.max() + 4, 400)
    z = c[..., None] * (y - shift[:, None])
    exposure = np.maximum(np.logaddexp(0, z).sum(axis=2), 1e-200)
    profile = y.size * (np.log(c * y.size / exposure) - 1) - (y + np.logaddexp(0, -z)).sum(axis=2)
    assert profile.max() - 1e-9 <= fit.loglik <= profile.max() + 1


def test_failures_under_vmap_are_statuses():
    times = np.array([[0.2, 0.7, 3.0], [2.0, 3.0, 4.0], [1.0, -1.0, 0.5]])
    fits = jax.vmap(lambda t: jb.mle(jb.Burr12, jb.data.complete(t)))(times)
    assert list(fits.status) == [Status.OK, Status.NO_MAXIMUM, Status.INVALID_INPUT]
    assert list(np.isnan(fits.dist.c)) == [False, True, True]


def test_wald_limits_of_the_exponential_are_the_textbook_ones():
    fit, spread = jb.mle(jb.Exponential, [1, 2, 5, 8]), np.exp(stats.norm.ppf(0.95) / 2)
    rate, reliability = fit.interval("rate", 0.9), fit.interval(jb.Reliability(0.1), 0.9)
    expected = np.array([0.25 / spread, 0.25 * spread])
    np.testing.assert_allclose([rate.lower, rate.upper], expected, rtol=1e-10)
    np.testing.assert_allclose([reliability.upper, reliability.lower], np.exp(-0.1 * expected))


def test_profile_limits_are_where_the_deviance_says(wingo):
    fit = jb.mle(jb.Burr12, wingo)
    interval, (t, _, counts) = fit.interval(jb.Reliability(0.5), kind="profile"), wingo.rows()
    assert interval.lower < fit.estimate(jb.Reliability(0.5)).value < interval.upper
    for r in (float(interval.lower), float(interval.upper)):

        def cost(c, r=r):
            law = stats.burr12(c, -np.log(r) / np.log1p(0.5**c))
            return -law.logpdf(t[:20]).sum() - counts[20] * law.logsf(t[20])

        deviance = 2 * (
            fit.loglik
            + optimize.minimize_scalar(cost, bounds=(0.3, 4), options={"xatol": 1e-9}).fun
        )
        assert deviance == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-7)


def test_a_profile_that_never_falls_has_no_upper_limit():
    fit = jb.mle(jb.Lomax, [0.1, 0.4, 0.5, 1.2, 2.0, 3.1, 9.0, 14.0])
    interval = fit.interval("k", kind="profile")
    assert 0 < interval.lower < fit.dist.k
    assert interval.upper == np.inf


@pytest.mark.parametrize(
    ("family", "fixed", "message"),
    [
        (jb.Burr12, {"z": 1}, "no parameter 'z'"),
        (jb.Burr12, {"c": -1}, "fixed c must be finite and above 0, got -1"),
        (jb.Burr12, {"c": 1, "k": 1}, "every parameter"),
        (jb.Burr12(1, 1), None, "not a distribution"),
        ("Burr12", None, "expected a family"),
    ],
)
def test_bad_arguments(wingo, family, fixed, message):
    with pytest.raises(jb.DataError, match=message):
        jb.mle(family, wingo, fixed)
