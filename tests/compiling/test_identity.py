"""Users' code is known by what it computes now."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxburr as jb
from jaxburr.compiling.code import SCALAR, Code, trace

TIMES = np.array([0.6, 1.3, 1.9, 2.2, 2.6, 2.9])
DATA = jb.data.type2(TIMES, n=12)
SETTINGS = {}


class Power(jb.Family):
    scale: float = jb.positive(unit=1)

    def logsf(self, t):
        return -((t / self.scale) ** SETTINGS["power"])


class Decay(jb.Prior):
    rate: float = jb.positive()

    def log_density(self, x):
        return -SETTINGS["power"] * self.rate * x


def scale(power, times=TIMES):
    return ((np.sum(times**power) + 6 * times[-1] ** power) / 6) ** (1 / power)


def test_a_changed_global_reaches_a_fit_also_under_jit():
    for power in (1.0, 3.0, 1.0):
        SETTINGS["power"] = power
        assert jb.mle(Power, DATA).dist.scale == pytest.approx(scale(power), rel=1e-10)
    for power in (1.0, 3.0):
        SETTINGS["power"] = power
        found = jax.jit(lambda data: jb.mle(Power, data).dist.scale)(DATA)
        assert found == pytest.approx(scale(power), rel=1e-10)
    assert found == pytest.approx(3.2618, abs=5e-5)


def test_a_changed_global_reaches_a_posterior_that_has_answered():
    SETTINGS["power"] = 1.0
    post = jb.posterior(jb.Exponential, DATA, {"rate": Decay(2.0)})
    for power in (1.0, 3.0):
        SETTINGS["power"] = power
        assert post.estimate("rate").value == pytest.approx(7 / (2 * power + 6 * scale(1.0)), 1e-9)


def test_a_changed_global_reaches_a_new_stored_study(tmp_path):
    for power in (1.0, 3.0):
        SETTINGS["power"] = power
        study = jb.Study(Power(2.0), jb.schemes.Type2(12, 6), {"s": "scale"}, {"m": jb.MLE()})
        found = study.run(4, out=tmp_path / str(power)).estimates["s"]["m"][3]
        assert found == pytest.approx(scale(power, study.sample(0, 3).rows()[0][:6]), rel=1e-9)


@pytest.mark.slow
def test_a_family_may_close_over_what_is_mapped():
    def fitted(power):
        SETTINGS["power"] = power
        return jb.mle(Power, DATA).dist.scale

    np.testing.assert_allclose(
        jax.vmap(fitted)(np.array([1.0, 2.0])), [scale(1.0), scale(2.0)], 1e-9
    )


def doubled(first, second):
    """2x, which claims these first and second derivatives."""
    slope = jax.custom_jvp(lambda x: first + 0 * x)
    slope.defjvp(lambda x, dx: (slope(x[0]), second * dx[0]))
    f = jax.custom_jvp(lambda x: 2 * x)
    f.defjvp(lambda x, dx: (f(x[0]), slope(x[0]) * dx[0]))
    return f


def reversed_only(slope):
    f = jax.custom_vjp(lambda x: 2 * x)
    f.defvjp(lambda x: (2 * x, None), lambda _, bar: (slope * bar,))
    return f


def code(f):
    closed = trace(f, (SCALAR,), "f")
    return Code(closed.jaxpr, closed.consts)


def test_code_that_differs_only_in_a_derivative_rule_differs():
    assert code(doubled(2.0, 0.0)) == code(doubled(2.0, 0.0))
    assert code(reversed_only(2.0)) == code(reversed_only(2.0))
    rules = [
        doubled(2.0, 0.0),
        doubled(4.0, 0.0),
        doubled(2.0, 1.0),
        *map(reversed_only, (2.0, 4.0)),
    ]
    assert (
        len({code(f).digest for f in rules}) == len({code(jax.jit(f)).digest for f in rules}) == 5
    )


def test_an_interval_follows_the_rule_of_its_own_functional():
    fit = jb.mle(jb.Exponential, DATA)
    for slope in (2.0, 4.0):
        ends = fit.interval(lambda d, f=doubled(slope, 0.0): f(d.rate))  # noqa: B008
        expected = slope * 1.959963984540054 / np.sqrt(6)
        assert np.log(ends.upper / ends.lower) == pytest.approx(expected, rel=1e-9)


def test_common_code_has_a_description_and_its_constants_count():
    table, key = np.arange(3.0), jax.random.key(1)
    functions = [
        jax.nn.softplus,
        jax.scipy.special.log_ndtr,
        lambda x: jnp.interp(x, table, table),
        lambda x: jnp.interp(x, table, table + 1),
        lambda x: jax.random.gamma(key, x),
        lambda x: jax.random.gamma(jax.random.key(2), x),
        lambda x: jax.lax.fori_loop(0, 3, lambda i, v: v @ v, x * np.eye(2)).sum(),
    ]
    assert not any(code(f).opaque for f in functions)
    assert len({code(f).digest for f in functions}) == len(functions)
