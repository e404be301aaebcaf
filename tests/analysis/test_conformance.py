import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.model.families import BUILT_IN

SETTINGS = {
    jb.Burr12: [(2.0, 3.0), (0.3, 0.5), (40.0, 0.03)],
    jb.Burr12Scaled: [(2.0, 3.0, 1e9), (0.7, 500.0, 1e-6)],
    jb.GenExp: [(2.0,), (0.05,), (1e4,)],
    jb.GenExpScaled: [(0.5, 300.0)],
    jb.Weibull: [(1.5, 100.0), (0.1, 1.0), (80.0, 1e-3)],
    jb.Lognormal: [(1.0, 0.5), (-20.0, 4.0), (5.0, 0.01)],
    jb.LogLogistic: [(3.0, 10.0), (1.0, 1.0)],
    jb.Lomax: [(2.5, 4.0), (0.4, 1e5)],
    jb.Exponential: [(1e-7,), (3.0,)],
    jb.Gamma: [(0.3, 1e3), (40.0, 0.1)],
    jb.InverseWeibull: [(2.0, 50.0), (0.5, 1.0)],
    jb.Burr3: [(3.0, 0.4, 10.0), (0.8, 20.0, 1e-3)],
    jb.Gompertz: [(0.3, 2.0), (1e-4, 10.0)],
    jb.ExpWeibull: [(0.2, 4.0, 2.0), (30.0, 0.5, 1e3)],
}


@pytest.mark.parametrize("family", BUILT_IN)
def test_every_built_in_family_passes(family):
    for parameters in SETTINGS[family]:
        assert jb.check_conformance(family(*parameters)).failures == {}, parameters


def from_logsf(logsf):
    class Mine(jb.Family):
        rate: float = jb.positive(unit=-1)

        def logsf(self, t):
            return logsf(self.rate * t)

    return Mine(2.0)


def test_a_jump_in_the_hazard_is_allowed():
    report = jb.check_conformance(from_logsf(lambda x: -x - jnp.maximum(x - 1.3, 0.0)))
    assert report, report
    assert report.checks["power"].outcome == "skipped"


@pytest.mark.parametrize(
    "dist",
    [from_logsf(lambda x: jnp.expm1(-x)), from_logsf(lambda x: 3 * jnp.log1p(-x))],
    ids=["a fraction never fails", "the support ends"],
)
def test_a_survival_may_level_off_or_end(dist):
    assert jb.check_conformance(dist).failures == {}


@pytest.mark.parametrize(
    ("logsf", "check", "message"),
    [
        (lambda x: -np.expm1(x), "tracing", "jax.numpy"),
        (lambda x: -x if x > 1 else -x * x, "tracing", "jnp.where"),
        (lambda x: -jnp.sum(x), "tracing", "element by element"),
        (lambda x: jnp.exp(-x), "survival", "above 0"),
        (lambda x: -jnp.exp(x), "survival", "tend to 1"),
        (lambda x: -x - 2 * jnp.sin(x), "survival", "rises"),
        (lambda x: -jnp.sqrt(x - 1), "survival", "NaN"),
    ],
)
def test_what_is_no_survival_function_stops_the_checks(logsf, check, message):
    report = jb.check_conformance(from_logsf(logsf))
    assert not report
    assert list(report.failures) == [check]
    assert message in report.failures[check]
    assert report.rows()[-1]["outcome"] == "skipped"


def test_each_wrong_declaration_and_override_is_named():
    class Wrong(jb.Family):
        scale: float = jb.positive(unit=-1)
        power_parameter = "scale"

        def logsf(self, t):
            return -t / jax.lax.stop_gradient(self.scale)

        def pdf(self, t):
            return jnp.exp(-t / self.scale)

        def ppf(self, p):
            return -self.scale * jnp.log(p)

        def mean(self):
            return 1 / self.scale

        def sample(self, key, shape=()):
            return jax.random.exponential(key, shape)

    expected = {
        "density": "pdf",
        "hazard": "logpdf",
        "quantiles": "ppf(",
        "mean": "integrates to 2",
    }
    expected |= {"sampling": "sample()", "derivatives": "by scale", "units": "unit=1"}
    expected |= {"power": "remove power_parameter"}
    failures = jb.check_conformance(Wrong(2.0)).failures
    assert failures.keys() == expected.keys()
    assert all(expected[name] in message for name, message in failures.items())


def test_lost_digits_and_unsafe_branches_are_named():
    def logsf(x):
        naive = jnp.log(1 + jnp.expm1(-jnp.minimum(x, 36.0)))
        return jnp.where(x < 1e3, naive, -x * jnp.sqrt(x - 999))

    failures = jb.check_conformance(from_logsf(logsf)).failures
    assert "never 1 - cdf" in failures["quantiles"]
    assert "jnp.where" in failures["derivatives"]


def test_it_needs_a_distribution():
    with pytest.raises(jb.DataError, match="expected a distribution"):
        jb.check_conformance(jb.Weibull)
