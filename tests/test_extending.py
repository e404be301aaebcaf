"""A user's own family, functional, loss and prior, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxburr as jb


class Gompertz(jb.Family):
    eta: float = jb.positive()
    scale: float = jb.positive(unit=1)

    def logsf(self, t):
        return -self.eta * jnp.expm1(t / self.scale)


class HalfCauchy(jb.Prior):
    scale: float = jb.positive()

    def log_density(self, x):
        return jnp.log(2 / (jnp.pi * self.scale)) - jnp.log1p((x / self.scale) ** 2)


TIMES = np.sort(stats.gompertz.ppf(np.random.default_rng(0).random(30), 0.3, scale=2.0))[:24]
DATA = jb.data.type2(TIMES, n=30)


def log_likelihood(eta, scale, times=TIMES, removed=(0,) * 23 + (6,)):
    law = stats.gompertz(np.asarray(eta)[..., None], scale=np.asarray(scale)[..., None])
    withdrawn = np.repeat(times, removed)
    return law.logpdf(times).sum(axis=-1) + law.logsf(withdrawn).sum(axis=-1)


def scipy_fit(*data):
    cost = lambda u: -log_likelihood(*np.exp(u), *data)
    found = optimize.minimize(cost, [-1, 0.5], method="Nelder-Mead", options={"xatol": 1e-9})
    return np.exp(found.x), -found.fun


def test_gompertz_conforms():
    report = jb.check_conformance(Gompertz(0.3, 2.0))
    assert report, report


def test_gompertz_mle():
    fit, (parameters, loglik) = jb.mle(Gompertz, DATA), scipy_fit()
    assert (fit.dist.eta, fit.dist.scale) == pytest.approx(parameters, rel=1e-6)
    assert fit.loglik == pytest.approx(loglik, rel=1e-12)


def test_gompertz_posterior_and_gradient_under_priors_of_ones_own():
    def estimate(width):
        prior = {"eta": HalfCauchy(width), "scale": lambda x: 2 * jnp.log(x) - x}
        return jb.posterior(Gompertz, DATA, prior).estimate(lambda d: d.eta / d.scale).value

    eta, scale = np.meshgrid(np.geomspace(1e-4, 200, 160), np.geomspace(0.3, 60, 160))
    weight = np.exp(log_likelihood(eta, scale)) * eta * scale
    weight *= stats.halfcauchy.pdf(eta, scale=0.5) * stats.gamma.pdf(scale, 3)
    mean = lambda x: np.average(x, weights=weight)
    score = (eta**2 - 0.25) / (eta**2 + 0.25) / 0.5
    value, gradient = jax.value_and_grad(estimate)(0.5)
    assert value == pytest.approx(mean(eta / scale), rel=1e-7)
    assert gradient == pytest.approx(mean((eta / scale - value.item()) * score), rel=1e-6)


def test_gompertz_progressive_study():
    removed = [3, 0, 0, 3] + [0] * 30 + [4]
    study = jb.Study(
        truth=Gompertz(0.1, 2.0),
        scheme=jb.schemes.Progressive(removed),
        targets={"R": jb.Reliability(3.0)},
        estimators={"mle": jb.MLE()},
    )
    result = study.run(replications=200, seed=0)
    estimates, truth = result.estimates["R"]["mle"], stats.gompertz.sf(3.0, 0.1, scale=2.0)
    assert abs(estimates.mean() - truth) < 0.02
    for replication in (0, 199):
        times = study.sample(0, replication).rows()[0][: len(removed)]
        (eta, scale), _ = scipy_fit(times, removed)
        expected = stats.gompertz.sf(3.0, eta, scale=scale)
        assert estimates[replication] == pytest.approx(expected, rel=1e-6)


def test_a_loss_of_ones_own():
    post = jb.posterior(jb.Exponential, DATA, {"rate": jb.priors.Gamma(3, 2)})
    law = stats.gamma(27, scale=1 / (2 + TIMES.sum() + 6 * TIMES[-1]))
    slope = lambda e: integrate.quad(lambda x: (e - x) ** 3 * law.pdf(x), 0, 2, epsabs=1e-16)[0]
    found = post.estimate("rate", jb.losses.Custom(lambda estimate, truth: (estimate - truth) ** 4))
    assert found.value == pytest.approx(optimize.brentq(slope, 0.1, 1), rel=1e-7)


@pytest.mark.parametrize(
    ("f", "advice"), [(np.sqrt, r"jax\.numpy"), (lambda x: x if x > 1 else 1.0, r"jnp\.where")]
)
def test_untraceable_code_gets_advice(f, advice):
    class Mine(jb.Family):
        rate: float = jb.positive()

        def logsf(self, t):
            return -f(self.rate) * t

    post = jb.posterior(jb.Exponential, DATA)
    for culprit, call in {
        "functional": lambda: post.estimate(lambda d: f(d.rate)),
        "loss": lambda: post.estimate("rate", lambda estimate, truth: f(estimate - truth)),
        "prior": lambda: jb.posterior(jb.Exponential, DATA, {"rate": f}),
        "logsf": lambda: jb.mle(Mine, DATA),
    }.items():
        with pytest.raises(jb.DataError, match=f"{culprit}.*{advice}"):
            call()


class Steps(jb.Family):
    """A hazard that is constant between whole times, so that each rate has a gamma posterior."""

    a: float = jb.positive()
    b: float = jb.positive()
    c: float = jb.positive()
    d: float = jb.positive()
    e: float = jb.positive()

    def logsf(self, t):
        rates = (self.a, self.b - self.a, self.c - self.b, self.d - self.c, self.e - self.d)
        return -sum(change * ((t > n) * (t - n)) for n, change in enumerate(rates))


def test_five_parameters_work_by_expansion_and_sampling_but_not_on_a_grid():
    times = np.random.default_rng(0).exponential(3.0, 64)
    prior = dict.fromkeys("abcde", jb.priors.Gamma(2.0, 1.0))
    with pytest.raises(jb.DataError, match="up to 4 free parameters"):
        jb.posterior(Steps, times, prior, method="quadrature")
    failures, exposure = np.sum(times < 1), np.minimum(times, 1).sum()
    rate = failures / exposure
    exact = ((exposure + 1) / (exposure + 2)) ** (failures + 2)
    found = jb.posterior(Steps, times, prior).estimate(jb.Reliability(1.0))
    assert abs(found.value - exact) < found.error < 1e-3
    lindley = np.exp(-rate) * (1 + rate**2 / failures * (1.5 - 2 / rate))
    # Laplace's method errs by the same factor in both gamma integrals.
    for method, value in {"tierney_kadane": exact, "lindley": lindley}.items():
        found = jb.posterior(Steps, times, prior, method=method).estimate(jb.Reliability(1.0))
        assert found.value == pytest.approx(value, rel=1e-8)
