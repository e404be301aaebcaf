import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import jaxburr as jb

RNG = np.random.default_rng(2)
SEAL, WEAR = 900 * RNG.weibull(0.8, 40), np.exp(6 + 0.3 * RNG.standard_normal(40))
TIMES = np.minimum(np.minimum(SEAL, WEAR), 480.0)
MODE = np.where(TIMES == SEAL, "seal", np.where(TIMES == WEAR, "wear", ""))
DATA = jb.data.from_events(TIMES, MODE != "").with_columns({"mode": MODE})
MODES = jb.Competing({"seal": jb.Weibull, "wear": jb.Lognormal})
X_OVER_Y = jb.Exceeds({"group": "x"}, {"group": "y"})


def first(own, rival, lower, upper):
    """P(own ends first, within these times), over the cumulative hazard of own."""
    start, end = (-own.logsf(t) for t in (lower, upper))
    f = lambda z: (
        np.exp(z - np.exp(z))
        * rival.sf(own.isf(np.exp(-np.exp(z))) if z > -1 else own.ppf(-np.expm1(-np.exp(z))))
    )
    ends = np.log(max(start, 1e-60)), np.log(min(end, 60))
    return integrate.quad(
        f, *ends, epsabs=0, epsrel=1e-11, limit=500, points=np.linspace(*ends, 30)
    )[0]


def laws(shape, scale, mu, sigma):
    return stats.weibull_min(shape, scale=scale), stats.lognorm(sigma, scale=np.exp(mu))


def test_groups_are_separate_fits_in_any_units():
    x, y = jb.data.type2(np.sort(SEAL)[:30] * 1e6, 40), jb.data.complete(WEAR / 1e3)
    fit = jb.mle(jb.Groups(jb.Weibull), jb.data.groups({"x": x, "y": y}))
    alone = [jb.mle(jb.Weibull, part) for part in (x, y)]
    assert fit.parameters == ("shape[x]", "shape[y]", "scale[x]", "scale[y]")
    assert fit.loglik == pytest.approx(float(alone[0].loglik + alone[1].loglik), abs=1e-9)
    assert fit.standard_error("shape[y]") == pytest.approx(float(alone[1].standard_error("shape")))
    assert fit.dist.at({"group": "x"}).scale == pytest.approx(float(alone[0].dist.scale))


def test_stress_strength_has_its_exact_posterior():
    x = jb.data.progressive([0.4, 0.7, 0.9, 1.5], [2, 0, 1, 3])
    y = jb.data.progressive([0.2, 0.3, 0.6], [0, 4, 0])
    prior = {"k[x]": jb.priors.Gamma(2, 1), "k[y]": jb.priors.Gamma(3, 2)}
    model, data = jb.Groups(jb.Burr12, shared=["c"]), jb.data.groups({"x": x, "y": y})
    post = jb.posterior(model, data, prior, fixed={"c": 2.0})
    rate_x = 1 + np.log1p(np.array([0.4, 0.7, 0.9, 1.5]) ** 2) @ [3, 1, 2, 4]
    rate_y = 2 + np.log1p(np.array([0.2, 0.3, 0.6]) ** 2) @ [1, 5, 1]
    ratio = stats.betaprime(6, 6, scale=rate_y / rate_x)
    assert post.estimate(X_OVER_Y).value == pytest.approx(ratio.expect(lambda r: 1 / (1 + r)), 1e-7)
    assert post.quantile(X_OVER_Y, 0.05).value == pytest.approx(1 / (1 + ratio.ppf(0.95)), 1e-6)


@given(st.floats(-1.5, 2.5), st.floats(-1.5, 2.5), st.floats(-2, 2))
def test_exceeds_is_the_integral(a, b, gap):
    values = {"shape[x]": np.exp(a), "shape[y]": np.exp(b), "scale[x]": np.exp(gap), "scale[y]": 1}
    x, y = stats.weibull_min(np.exp(a), scale=np.exp(gap)), stats.weibull_min(np.exp(b))
    with np.errstate(all="ignore"):
        expected = first(y, x, 0, np.inf)
    assert X_OVER_Y(jb.Groups(jb.Weibull)(values)) == pytest.approx(expected, rel=1e-7)


def test_exceeds_in_far_tails_and_with_units_that_never_fail():
    values = {"mu[x]": 0, "mu[y]": 6, "sigma": 0.6}
    dist = jb.Groups(jb.Lognormal, shared="sigma")(values)
    assert X_OVER_Y(dist) == pytest.approx(stats.norm.cdf(-10 / np.sqrt(2)), rel=1e-6)
    values = {"rate[x]": 1, "rate[y]": 3, "cure[x]": 0.2, "cure[y]": 0.4}
    dist = jb.Groups(jb.cured(jb.Exponential))(values)
    assert X_OVER_Y(dist) == pytest.approx(0.6 * (0.2 + 0.8 * 0.75), rel=1e-6)


def test_modes_are_fitted_apart_and_act_together():
    fit = jb.mle(MODES, DATA)
    alone = [
        jb.mle(family, jb.data.from_events(TIMES, mode == MODE))
        for mode, family in (("seal", jb.Weibull), ("wear", jb.Lognormal))
    ]
    assert fit.parameters == ("seal.shape", "seal.scale", "wear.mu", "wear.sigma")
    assert fit.loglik == pytest.approx(float(alone[0].loglik + alone[1].loglik), abs=1e-9)
    seal, wear = laws(*(float(fit.dist[name]) for name in fit.parameters))
    assert fit.dist.sf(300) == pytest.approx(seal.sf(300) * wear.sf(300))
    assert fit.dist.at({"mode": "wear"}).sf(300) == pytest.approx(wear.sf(300))
    own = fit.estimate(jb.At(jb.Quantile(0.1), {"mode": "seal"}))
    assert own.value == pytest.approx(seal.ppf(0.1))
    found = fit.estimate(jb.Incidence("wear", [0, 60, 400, 1e5])).value
    expected = [0, *(first(wear, seal, 0, t) for t in (60, 400, 1e5))]
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert fit.estimate(jb.Incidence("seal")).value == pytest.approx(1 - expected[-1], rel=1e-8)


def test_modes_found_at_inspections():
    lower, upper = [0, 0, 200, 200, 400, 400, 500], [200, 200, 400, 400, 500, 500, np.inf]
    counts, modes = [9, 1, 5, 10, 2, 7, 6], ["seal", "wear"] * 3 + [None]
    data = jb.data.from_bounds(lower, upper, counts).with_columns({"mode": modes})
    fixed = {"seal.shape": 0.8, "wear.sigma": 0.3}
    fit = jb.mle(MODES, data, fixed)

    def loglik(scale, mu):
        pair = laws(0.8, scale, mu, 0.3)
        nodes, weights = np.polynomial.legendre.leggauss(60)

        def chance(own, rival, a, b):
            root = a**0.2 + (b**0.2 - a**0.2) * (nodes + 1) / 2
            return (
                (b**0.2 - a**0.2)
                / 2
                * weights
                @ (own.pdf(root**5) * rival.sf(root**5) * 5 * root**4)
            )

        chances = [chance(*pair[:: 1 - 2 * (i % 2)], lower[i], upper[i]) for i in range(6)]
        return counts @ np.log([*chances, pair[0].sf(500) * pair[1].sf(500)])

    best = optimize.minimize(lambda v: -loglik(np.exp(v[0]), v[1]), [7, 6], jac="3-point", tol=1e-9)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert fit.dist["wear.mu"] == pytest.approx(best.x[1], rel=1e-6)


def test_each_mode_may_have_its_own_regression():
    data = DATA.with_columns({"load": np.arange(40) % 3})
    seal = jb.Regression(jb.Exponential, rate="load")
    fit = jb.mle(jb.Competing({"seal": seal, "wear": jb.Exponential}), data)
    alone = jb.mle(seal, jb.data.from_events(TIMES, MODE == "seal").with_columns(data.columns))
    rate, other = float(alone.dist.at({"load": 2}).rate), np.sum(MODE == "wear") / TIMES.sum()
    share = fit.estimate(jb.At(jb.Incidence("seal"), {"load": 2})).value
    assert share == pytest.approx(rate / (rate + other))


def test_what_is_wrong_with_modes_is_named():
    for text, message in (("", "has no value of 'mode'"), ("leak", "has the mode 'leak'")):
        row = int(np.argmax(MODE == "wear"))
        data = DATA.with_columns({"mode": np.where(np.arange(40) == row, text, MODE)})
        with pytest.raises(jb.DataError, match=f"index {row}: a failure {message}"):
            jb.mle(MODES, data)
    only_seals = jb.data.from_events(TIMES, MODE == "seal").with_columns({"mode": MODE})
    with pytest.raises(jb.EstimationError, match=r"no maximum in wear\."):
        jb.mle(MODES, only_seals)
    with pytest.raises(jb.DataError, match="only with another of the same modes"):
        jb.compare_families(DATA, [MODES, jb.Weibull])
    with pytest.raises(jb.DataError, match="no mode 'leak'"):
        jb.mle(MODES, DATA).estimate(jb.Incidence("leak", 1))
    for call in (jb.mps, jb.ks_test):
        with pytest.raises(jb.DataError, match="one distribution"):
            call(MODES, DATA)


def test_each_group_and_mode_has_the_limits_of_its_family():
    heavy = jb.data.complete(stats.burr12(3, 0.8).ppf((np.arange(30) + 0.5) / 30))
    light, model = jb.data.complete(np.linspace(1, 3, 30)), jb.Groups(jb.Burr12Scaled)
    fit = jb.mle(model, jb.data.groups({"x": heavy, "y": heavy}))
    assert fit.loglik == pytest.approx(2 * float(jb.mle(jb.Burr12Scaled, heavy).loglik), abs=1e-9)
    with pytest.raises(
        jb.EstimationError, match=r"'y' there is no maximum in c\[y\].*Weibull limit"
    ):
        jb.mle(model, jb.data.groups({"x": heavy, "y": light}))
    with pytest.raises(jb.EstimationError, match=r"mode 'wear'.*exponential limit"):
        jb.mle(jb.Competing({"seal": jb.Weibull, "wear": jb.Lomax}), DATA)
