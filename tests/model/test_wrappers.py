"""`shifted`, `cured` and the fits of the further built-in families, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxburr as jb
from jaxburr.cli.options import family_files
from jaxburr.compiling.kernel import kernel
from jaxburr.io.specs.terms import parse_family

MIDDLES = (np.arange(40) + 0.5) / 40


def best(log_likelihood, start):
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxiter": 5000}
    found = optimize.minimize(
        lambda x: -log_likelihood(*x), start, method="Nelder-Mead", options=options
    )
    return found.x, -found.fun


@kernel("a test")
def functions(dist, t, p):
    return dist.sf(t), dist.cdf(t), dist.pdf(t), dist.ppf(p), dist.mean()


def test_the_functions_of_wrapped_families():
    t, p = np.array([1.0, 5.001, 7.0, 30.0, np.inf]), np.array([0.0, 1e-6, 0.5, 0.8])
    law = stats.weibull_min(1.5, 5, 2)
    pdf = np.append(law.pdf(t[:-1]), 0.0)
    expected = {
        jb.shifted(jb.Weibull)(1.5, 2, 5): (law.sf(t), law.cdf(t), pdf, law.ppf(p), law.mean()),
        jb.cured(jb.shifted(jb.Weibull))(1.5, 2, 5, 0.25): (
            0.25 + 0.75 * law.sf(t),
            0.75 * law.cdf(t),
            0.75 * pdf,
            law.ppf(np.minimum(p / 0.75, 1)),
            np.inf,
        ),
    }
    for dist, values in expected.items():
        for ours, theirs in zip(functions(dist, t, p), values, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_the_three_parameter_weibull_has_a_local_maximum_or_none():
    family, x = jb.shifted(jb.Weibull), stats.weibull_min(2, 10, 5).ppf(MIDDLES)
    expected, loglik = best(lambda c, s, m: stats.weibull_min.logpdf(x, c, m, s).sum(), [2, 5, 10])
    fit = jb.mle(family, x)
    assert (fit.dist.shape, fit.dist.scale, fit.dist.threshold) == pytest.approx(expected, rel=1e-6)
    assert fit.loglik == pytest.approx(loglik, abs=1e-10)
    assert "local maximum" in fit.message

    with pytest.raises(jb.EstimationError, match=r"NO_MAXIMUM.*unbounded.*jb\.mps"):
        jb.mle(family, stats.weibull_min(0.6, 10, 5).ppf(MIDDLES))
    early = jb.mle(family, stats.weibull_min(8, -5, 20).ppf(MIDDLES), throw=False)
    assert isinstance(early.limit, jb.Weibull)
    assert "threshold falls to 0" in early.message


def test_a_cure_fraction():
    x = stats.weibull_min(1.5, 0, 2).ppf(MIDDLES[:36])

    def height(c, s, cure):
        law = stats.weibull_min(c, 0, s)
        return np.log((1 - cure) * law.pdf(x)).sum() + 90 * np.log(cure + (1 - cure) * law.sf(5))

    fit = jb.mle(jb.cured(jb.Weibull), jb.data.censored(x, right=[5.0] * 90))
    expected = best(height, [1.5, 2, 0.7])[0]
    assert (fit.dist.shape, fit.dist.scale, fit.dist.cure) == pytest.approx(expected, rel=1e-6)
    assert fit.estimate(jb.MeanLife()).value == np.inf


@pytest.mark.parametrize(
    ("family", "law", "truth"),
    [
        (jb.Gamma, stats.gamma, (2.5, 300.0)),
        (jb.InverseWeibull, stats.invweibull, (2.0, 300.0)),
        (jb.Gompertz, stats.gompertz, (0.1, 300.0)),
        (jb.Burr3, stats.burr, (3.0, 0.7, 300.0)),
        (jb.ExpWeibull, stats.exponweib, (2.0, 1.5, 300.0)),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_a_censored_fit(family, law, truth):
    x = law.ppf(MIDDLES[:36], *truth[:-1], scale=truth[-1])

    def height(*p):
        return law.logpdf(x, *p[:-1], 0, p[-1]).sum() + 4 * law.logsf(x[-1], *p[:-1], 0, p[-1])

    fit, (expected, loglik) = jb.mle(family, jb.data.type2(x, 40)), best(height, truth)
    assert tuple(vars(fit.dist)[name] for name in family.__match_args__) == pytest.approx(
        expected, rel=1e-5
    )
    assert fit.loglik == pytest.approx(loglik, abs=1e-9)


def test_a_fit_that_runs_to_the_power_function():
    x = MIDDLES**0.5
    fit = jb.mle(jb.ExpWeibull, x, throw=False)
    assert fit.status == jb.Status.NO_MAXIMUM
    index = -1 / np.log(x / x.max()).mean()
    assert (fit.limit.index, fit.limit.end) == pytest.approx((index, x.max()), rel=1e-8)


def test_kernels_follow_the_code_of_a_wrapped_family():
    powers = [1.0]

    class Mine(jb.Family):
        scale: float = jb.positive(unit=1)

        def logsf(self, t):
            return -jnp.power(t / self.scale, powers[0])

    survival = kernel("a test")(lambda dist: dist.sf(4.0))
    for powers[0] in (1.0, 2.0):
        assert survival(jb.shifted(Mine)(1.0, 1.0)) == pytest.approx(np.exp(-(3 ** powers[0])))


def test_wrappers_by_name(tmp_path):
    assert (
        parse_family("shifted(weibull)") is parse_family("ShiftedWeibull") is jb.shifted(jb.Weibull)
    )
    assert parse_family("Cured( shifted(burr3) )") is jb.cured(jb.shifted(jb.Burr3))
    (tmp_path / "cured.py").write_text("from jaxburr import Lomax as Mine")
    assert parse_family("cured(cured.py:Mine)", tmp_path) is jb.cured(jb.Lomax)
    assert [str(path) for path in family_files("cured(cured.py:Mine)", "gamma")] == ["cured.py"]
    with pytest.raises(jb.DataError, match="already has a parameter named 'cure'"):
        parse_family("cured(cured(gamma))")
    with pytest.raises(jb.DataError, match="not a distribution"):
        jb.shifted(jb.Weibull(1, 1))
