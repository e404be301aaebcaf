import cloudpickle
import formulaic
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.integrate import simpson

import jaxburr as jb
from jaxburr.model.composite.formulas import design_of
from jaxburr.model.data.columns import as_columns

RNG = np.random.default_rng(1)
CELSIUS, VOLTS = np.repeat([60.0, 80.0, 110.0], 16), np.tile([5.0, 12.0], 24)
LOT = np.tile(["a", "b", "c"], 16)
X = 11605 / (CELSIUS + 273.15)
LIVES = np.exp(-14 + 0.65 * X - 0.8 * np.log(VOLTS)) * RNG.weibull(1.8, 48)
TIMES, FAILED = np.minimum(LIVES, 1500.0), LIVES <= 1500
COLUMNS = {"celsius": CELSIUS, "volts": VOLTS, "lot": LOT}
DATA = jb.data.from_events(TIMES, FAILED).with_columns(COLUMNS)
ARRHENIUS = jb.Regression(jb.Weibull, scale="arrhenius(celsius)")
ON_X = jb.Regression(jb.Weibull, scale="x")
B10 = jb.At(jb.Quantile(0.1), {"celsius": 40})


def loglik(shape, log_scale):
    law = stats.weibull_min(shape, scale=np.exp(log_scale))
    return np.where(FAILED, law.logpdf(TIMES), law.logsf(TIMES)).sum()


def maximum(f, start):
    found = optimize.minimize(lambda x: -f(x), start, method="BFGS", jac="3-point", tol=1e-10)
    return found.x, -found.fun


def hessian(f, x, step=1e-4):
    steps = step * np.eye(len(x))
    second = lambda a, b: f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b)
    return np.array([[second(a, b) for a in steps] for b in steps]) / (4 * step**2)


def test_the_fit_and_its_intervals_agree_with_scipy():
    use = 11605 / 313.15
    f = lambda v: loglik(
        np.exp(v[0]), v[1] - np.log(-np.log(0.9)) / np.exp(v[0]) + v[2] * (X - use)
    )
    best, top = maximum(f, [0.0, 8.0, 0.5])
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian(f, best))))
    fit = jb.mle(ARRHENIUS, DATA)
    assert fit.parameters == ("shape", "scale.Intercept", "scale.arrhenius(celsius)")
    assert fit.loglik == pytest.approx(top, abs=1e-8)
    assert fit.dist["scale.arrhenius(celsius)"] == pytest.approx(best[2], rel=1e-6)
    assert fit.standard_error("scale.arrhenius(celsius)") == pytest.approx(errors[2], rel=1e-5)
    assert fit.dist.at({"celsius": 40}).ppf(0.1) == pytest.approx(np.exp(best[1]), rel=1e-6)
    wald, profile, z = fit.interval(B10), fit.interval(B10, kind="profile"), stats.norm.ppf(0.975)
    assert wald.upper == pytest.approx(np.exp(best[1] + z * errors[1]), rel=1e-5)
    for end in (profile.lower, profile.upper):
        held = maximum(lambda v, end=end: f([v[0], np.log(end), v[1]]), best[::2])[1]
        assert 2 * (top - held) == pytest.approx(z**2, abs=1e-6)


def test_many_parameters_and_a_formula_for_the_shape():
    model = jb.Regression(jb.Weibull, scale="arrhenius(celsius) + log(volts) + lot", shape="volts")
    design = np.column_stack([np.ones(48), X - 33, np.log(VOLTS), LOT == "b", LOT == "c"])
    f = lambda v: loglik(np.exp(v[0] + v[1] * VOLTS), design @ v[2:])
    best, top = maximum(f, [0, 0, 7, 0.5, 0, 0, 0])
    fit = jb.mle(model, DATA)
    assert fit.loglik == pytest.approx(top, abs=1e-8)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian(f, best))))
    others = [0, 1, 3, 4, 5, 6]
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance))[others], errors[others], rtol=1e-5)
    rows = {"celsius": [60, 80], "volts": 5, "lot": ["c", "a"]}
    expected = np.exp(design[[2, 18]] @ best[2:])
    np.testing.assert_allclose(fit.estimate(jb.At("scale", rows)).value, expected, rtol=1e-5)


def test_every_kind_of_term_has_its_own_row():
    kind = np.arange(48) % 4
    lower = np.choose(kind, [LIVES, 0.7 * LIVES, 0 * LIVES, 0.6 * LIVES])
    upper = np.choose(kind, [LIVES, np.inf, 1.3 * LIVES, 1.4 * LIVES])
    entry, counts = np.where(kind == 0, LIVES / 3, 0), 1 + np.arange(48) % 3

    def f(v):
        law = stats.weibull_min(np.exp(v[0]), scale=np.exp(v[1] + v[2] * (X - 33)))
        chance = np.where(kind == 0, law.pdf(LIVES), law.sf(lower) - law.sf(upper))
        return counts @ (np.log(chance) - law.logsf(entry))

    data = jb.data.from_bounds(lower, upper, counts, entry).with_columns(COLUMNS)
    assert jb.mle(ARRHENIUS, data).loglik == pytest.approx(maximum(f, [0, 6, 0.6])[1], abs=1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "lot * log(volts) + `degrees C`",
        "0 + C(volts):lot + I(celsius**2) + 2:celsius",
        "C(celsius):lot:np.sqrt(volts) + I(volts > 6)",
        "poly(celsius, 2) + C(lot, contr.treatment('b')) + center(volts)",
    ],
)
def test_designs_are_those_of_formulaic(formula):
    frame = pd.DataFrame(COLUMNS | {"degrees C": CELSIUS}).astype({"celsius": int, "volts": int})
    expected, columns = formulaic.model_matrix(formula, frame), as_columns(frame)
    design = design_of(formula, columns)
    assert design.names == tuple(expected.columns)
    np.testing.assert_allclose(design.matrix(columns), expected, atol=1e-12)
    some = {name: column[np.array([40])] for name, column in columns.items()}
    np.testing.assert_allclose(design.matrix(some), expected[40:41], atol=1e-12)


@settings(max_examples=6)
@given(st.integers(-9, 9), st.sampled_from([-1.0, 1.0]), st.sampled_from([0.0, -33.0, 1e5]))
def test_nothing_depends_on_the_unit_or_the_origin(power, sign, origin):
    def answers(x):
        data, life = DATA.with_columns({"x": x}), jb.At(jb.Quantile(0.1), {"x": x[0]})
        fit, post = jb.mle(ON_X, data), jb.posterior(ON_X, data, method="tierney_kadane")
        return fit.loglik, fit.interval(life).lower, post.estimate(life).value, post.log_evidence

    np.testing.assert_allclose(answers(sign * 10.0**power * (X + origin)), answers(X), rtol=1e-7)


def test_the_default_prior_ignores_coding_and_counts():
    def log_prior(formula, data, to_own):
        model = jb.Regression(jb.Weibull, scale=formula)
        fit, prior = jb.mle(model, data), jb.priors.default(model, data)
        values = {name: float(fit.dist[name]) for name in fit.parameters}
        parts = [
            (part.conditional_prior(n, values) or part, values[n]) for n, part in prior.items()
        ]
        return sum(float(part.log_density(x)) for part, x in parts) + np.log(to_own)

    counts = 1 + np.arange(48) % 5
    grouped = jb.data.from_events(TIMES, FAILED, counts).with_columns(COLUMNS)
    long = jb.data.from_events(np.repeat(TIMES, counts), np.repeat(FAILED, counts))
    long = long.with_columns({name: np.repeat(x, counts) for name, x in COLUMNS.items()})
    first = log_prior("celsius * C(volts)", grouped, 1.0)
    assert first == pytest.approx(log_prior("I(2 * celsius - 90) * I(volts < 6)", long, 1 / 4))


def test_fixing_a_coefficient_or_bounding_it_by_a_prior():
    name = "scale.arrhenius(celsius)"
    top = maximum(lambda v: loglik(np.exp(v[0]), v[1] + 0.7 * (X - 33)), [0, 6])[1]
    assert jb.mle(ARRHENIUS, DATA, {name: 0.7}).loglik == pytest.approx(top, abs=1e-8)
    prior = {name: jb.priors.Uniform(0.3, 0.62), "scale.Intercept": jb.priors.Jeffreys()}
    energy, level = np.linspace(0.3, 0.62, 201), np.linspace(5.0, 7.5, 101)
    z = 1.5 * (np.log(TIMES) - level[:, None, None] - energy[:, None] * (X - 33))
    logs = (FAILED * z - np.exp(z)).sum(-1)
    density = np.exp(logs - logs.max()).sum(0)
    found = jb.posterior(ARRHENIUS, DATA, prior, {"shape": 1.5}).estimate(name).value
    assert found == pytest.approx(simpson(density * energy) / simpson(density), rel=1e-6)


class Eyring(jb.Model):
    a: float = jb.real()
    b: float = jb.real()
    shape: float = jb.positive()

    def at(self, row):
        return jb.Weibull(self.shape, jnp.exp(self.a + self.b / row["kelvin"]) / row["kelvin"])


def test_a_users_model_needs_no_start_and_has_a_default_prior():
    kelvin = CELSIUS + 273.15
    data = DATA.with_columns({"kelvin": kelvin})
    f = lambda v: loglik(np.exp(v[0]), v[1] + v[2] * (X - 33) - np.log(kelvin))
    best, top = maximum(f, [0, 12, 0.5])
    fit = jb.mle(Eyring, data)
    assert (fit.loglik, fit.dist.b) == pytest.approx((top, 11605 * best[2]), rel=1e-6)
    mode = jb.posterior(Eyring, data).mode
    assert abs(mode.b - fit.dist.b) < 0.05 * fit.standard_error("b")
    with pytest.raises(jb.DataError, match=r"needs a value of the column 'kelvin'.*jb.At"):
        fit.estimate(jb.Quantile(0.1))


WORSE = "a"


class ByLot(jb.Model):
    scale: float = jb.positive()
    factor: float = jb.positive()

    def at(self, row):
        return jb.Exponential(jnp.where(row["lot"] == WORSE, self.factor, 1.0) / self.scale)


def test_a_users_model_compares_text_and_is_never_stale(monkeypatch):
    for lot in "ab":
        monkeypatch.setitem(globals(), "WORSE", lot)
        rate = lambda rows: FAILED[rows].sum() / TIMES[rows].sum()
        assert jb.mle(ByLot, DATA).dist.factor == pytest.approx(rate(lot == LOT) / rate(lot != LOT))


@pytest.mark.parametrize("family, name", [(jb.Weibull, "scale"), (jb.Lognormal, "mu")])
def test_a_level_without_failures_is_named(family, name):
    data = jb.data.from_events(TIMES, FAILED & (LOT != "c")).with_columns(COLUMNS)
    with pytest.raises(jb.EstimationError, match=rf"no maximum in {name}.lot\[T.c\], as") as caught:
        jb.mle(jb.Regression(family, **{name: "lot"}), data)
    assert caught.value.status == jb.Status.NO_MAXIMUM


def test_a_regression_runs_to_the_limit_of_its_family():
    lives = np.exp(0.5 * X - 10) * np.random.default_rng(0).uniform(0.2, 1, 48)
    data = jb.data.complete(lives).with_columns(COLUMNS)
    fit = jb.mle(jb.Regression(jb.Burr12Scaled, scale="arrhenius(celsius)"), data, throw=False)
    assert "Weibull limit" in fit.message
    assert fit.loglik == pytest.approx(float(jb.mle(ARRHENIUS, data).loglik), abs=1e-9)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("celsius + fahrenheit", r"'scale.fahrenheit'.*collinear with.*'scale.celsius'"),
        ("volts + one", r"'scale.one'.*constant"),
        ("plant", "'plant' is constant"),
        ("celcius", "names 'celcius'.*they have 'celsius'"),
        ("gap", "index 7: the column 'gap' has no value"),
        ("log(volts - 5)", r"index 0: log\(volts - 5\) is -inf"),
        ("volts +", "cannot read the formula"),
        ("celsius ~ volts", "right-hand side"),
        ("I(volts - volts.mean())", "depends on the others"),
        ("log(lot)", "cannot compute"),
        ("arrhenius(-5 * celsius)", "absolute zero"),
    ],
)
def test_nonsense_is_named(formula, message):
    gap = np.where(np.arange(48) == 7, np.nan, VOLTS)
    data = DATA.with_columns({"fahrenheit": 1.8 * CELSIUS + 32, "one": 3, "plant": "x", "gap": gap})
    with pytest.raises(jb.DataError, match=message):
        jb.mle(jb.Regression(jb.Weibull, scale=formula), data)


@pytest.mark.parametrize("formula", ["lot", "C(lot, contr.sum)"])
def test_an_unseen_level_is_refused(formula):
    fit = jb.mle(jb.Regression(jb.Weibull, scale=formula), DATA)
    for ask in (fit.dist.at, lambda row: fit.estimate(jb.At("scale", row))):
        with pytest.raises(jb.DataError, match="no level 'z'"):
            ask({"lot": "z"})


def test_a_question_without_a_row_is_told_to_give_one():
    fit = jb.mle(ARRHENIUS, DATA)
    with pytest.raises(AttributeError, match=r"write \.at\(.*\)\.sf"):
        fit.dist.sf(100)
    with pytest.raises(jb.DataError, match=r"write \.at\(.*\)\.ppf"):
        fit.estimate(lambda m: m.ppf(0.1))


def test_running_units_need_a_row_of_their_own():
    data = jb.data.type2([1.0, 2.0, 3.0], 10).with_columns({"x": [0, 1, 0]})
    with pytest.raises(jb.DataError, match="'x' varies within a sample"):
        jb.mle(ON_X, data)


def test_temperatures_in_the_wrong_unit_warn():
    with pytest.warns(jb.EstimationWarning, match="333.15 to 383.15 looks like kelvin"):
        jb.mle(ARRHENIUS, DATA.with_columns({"celsius": CELSIUS + 273.15}))
    with pytest.warns(jb.EstimationWarning, match="looks like degrees Celsius"):
        jb.mle(jb.Regression(jb.Weibull, scale="arrhenius_kelvin(celsius)"), DATA)
    with pytest.warns(jb.EstimationWarning, match="323 looks like kelvin"):
        jb.mle(ARRHENIUS, DATA).dist.at({"celsius": 323})


def test_an_instance_is_differentiable_in_its_row_and_can_be_pickled():
    truth = ARRHENIUS({"scale.Intercept": -14, "scale.arrhenius(celsius)": 0.65, "shape": 2})
    slope = jax.grad(lambda x: jnp.log(truth.at({"celsius": x}).scale))(50.0)
    assert slope == pytest.approx(-0.65 * 11605 / 323.15**2)
    again = cloudpickle.loads(cloudpickle.dumps(truth))
    assert again.at({"celsius": 50}).scale == truth.at({"celsius": 50}).scale
    with pytest.raises(jb.DataError, match="needs a value of shape"):
        ARRHENIUS({"scale.Intercept": -14, "scale.arrhenius(celsius)": 0.65})


def test_samples_on_one_design_can_be_batched():
    def slope(times):
        data = jb.data.from_events(times, FAILED).with_columns(COLUMNS)
        return jb.mle(ARRHENIUS, data).dist["scale.arrhenius(celsius)"]

    one = float(slope(TIMES))
    np.testing.assert_allclose(jax.vmap(slope)(np.stack([TIMES, TIMES**2])), [one, 2 * one])


def test_the_likelihood_ratio_knows_what_is_nested():
    small, large = jb.mle(jb.Weibull, DATA), jb.mle(ARRHENIUS, DATA)
    test = jb.likelihood_ratio(large, small)
    assert test.df == 1 and "assumes" not in test.note
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (large.loglik - small.loglik), 1))
    levels = jb.mle(jb.Groups(jb.Weibull, "celsius", ["shape"]), DATA)
    assert "assumes" not in jb.likelihood_ratio(large, levels).note
    with pytest.raises(jb.DataError, match="no special case"):
        jb.likelihood_ratio(jb.mle(jb.Regression(jb.Weibull, scale="volts"), DATA), levels)


def test_sensitivity_names_the_rows():
    model, fixed = jb.Regression(jb.Exponential, rate="x"), {"rate.Intercept": 13.0}
    posterior = lambda times: jb.posterior(
        model, jb.data.from_events(times, FAILED).with_columns({"x": X}), prior, fixed
    )
    prior = {"rate.x": jb.priors.Normal(-0.6, 0.1)}
    report = jb.sensitivity(posterior(TIMES), "rate.x")
    step = np.exp(1e-4 * (np.arange(48) == 20))
    high, low = (posterior(TIMES * x).estimate("rate.x").value for x in (step, 1 / step))
    (found,) = report.observations.by_log_time[report.data_rows == 20]
    assert found == pytest.approx(float(high - low) / 2e-4, rel=1e-5)
    assert set(report.hyperparameters) == {"rate.x.mu", "rate.x.sigma"} and ", row " in str(report)
