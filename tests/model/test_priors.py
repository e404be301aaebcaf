import jax
import numpy as np
import pytest
from oracles import Box
from scipy import stats

import jaxburr as jb
from jaxburr import priors
from jaxburr.model.joint_prior import bind_prior

CASES = [
    (priors.Gamma(2.5, 3), stats.gamma(2.5, scale=1 / 3)),
    (priors.Exponential(2), stats.expon(scale=0.5)),
    (priors.LogNormal(-1, 0.7), stats.lognorm(0.7, scale=np.exp(-1))),
    (priors.Normal(0.3, 0.5), stats.truncnorm(-0.6, np.inf, 0.3, 0.5)),
    (priors.Uniform(0.2, 0.9), stats.uniform(0.2, 0.7)),
]


@pytest.mark.parametrize(("prior", "law"), CASES, ids=[repr(p) for p, _ in CASES])
def test_evidence_mean_and_draws_agree_with_scipy(prior, law):
    post = jb.posterior(jb.Exponential, [1.0, 2.0, 0.5], {"rate": prior})
    span = np.log(np.clip(law.support(), 1e-9, 40))
    box = Box(lambda u: 4 * u - 3.5 * np.exp(u) + law.logpdf(np.exp(u)), (*span, 100))
    assert post.log_evidence == pytest.approx(box.log_integral, abs=1e-10)
    assert post.estimate("rate").value == pytest.approx(box.mean(np.exp), rel=1e-10)

    bound = bind_prior(prior, jb.Exponential, {})
    draw = jax.jit(jax.vmap(lambda key: bound.draw(key, jb.Exponential, {}).rate))
    draws = draw(jax.random.split(jax.random.key(1), 3000))
    assert stats.kstest(np.asarray(draws), law.cdf).pvalue > 0.01


def test_a_mode_on_the_end_of_a_uniform_prior():
    post = jb.posterior(jb.Exponential, [1.0, 2.0, 0.5], {"rate": priors.Uniform(0.2, 0.6)})
    assert post.mode.rate == pytest.approx(0.6, rel=1e-9)


def test_al_hussaini_jaheen_and_its_conditionals():
    prior, dist = priors.AlHussainiJaheen(6, 3, 5, 7), jb.Burr12(4.0, 9.0)
    given_c = stats.gamma(7, scale=5 / 4).logpdf(9)
    assert prior.log_density(dist) == pytest.approx(stats.gamma(3, scale=7).logpdf(4) + given_c)
    assert bind_prior(prior, jb.Burr12, {"c": 4.0}).log_density(dist) == pytest.approx(given_c)
    given_k = stats.gamma(10, scale=1 / (1 / 7 + 9 / 5)).logpdf(4)
    assert bind_prior(prior, jb.Burr12, {"k": 9.0}).log_density(dist) == pytest.approx(given_k)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: priors.Gamma(0, 1), "shape of Gamma must be finite and above 0, got 0"),
        (lambda: priors.AlHussainiJaheen(-1, 1, 1, 1), "alpha"),
        (lambda: priors.Uniform(2, 1), "below upper"),
        (lambda: {"k": priors.Gamma(1, 1)}, "c of Burr12 has no priors"),
        (lambda: {"z": priors.Gamma(1, 1)}, "no parameter 'z'; it has c, k"),
        (lambda: priors.Gamma(1, 1), "give a dict"),
        (lambda: {"c": priors.Uniform(-2, -1), "k": priors.Jeffreys()}, "no mass"),
        (lambda: {"c": 2.0, "k": priors.Jeffreys()}, "the prior of c"),
        (lambda: {"c": priors.Gamma([1, 2], 1), "k": priors.Jeffreys()}, "one number"),
    ],
)
def test_bad_priors_are_refused_by_name(wingo, make, message):
    with pytest.raises(jb.DataError, match=message):
        jb.posterior(jb.Burr12, wingo, make())
