"""Wingo's data by NumPyro's NUTS, as a script of its own: `python numpyro_fit.py wingo.csv`."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions, infer

UNITS, WARM_UP, DRAWS = 30, 500, 4000


def sampler(times):
    """A function from a key to draws of c, k and R(0.5), with every hyperparameter 1."""
    numpyro.enable_x64()
    y = np.log(np.sort(times))

    def model():
        c = numpyro.sample("c", distributions.Gamma(1.0, 1.0))
        k = numpyro.sample("k", distributions.Gamma(2.0, c))
        terms = jax.nn.softplus(c * y)
        failures = y.size * jnp.log(c * k) + c * y.sum() - (k + 1) * terms.sum()
        numpyro.factor("likelihood", failures - k * (UNITS - y.size) * terms[-1])

    chain = infer.MCMC(infer.NUTS(model), num_warmup=WARM_UP, num_samples=DRAWS, progress_bar=False)

    def draw(key):
        chain.run(key)
        draws = chain.get_samples()
        return draws | {"R": (1 + 0.5 ** draws["c"]) ** -draws["k"]}

    return draw


if __name__ == "__main__":
    # One jit round the whole run compiles less than MCMC.run does by itself.
    draws = jax.jit(sampler(np.loadtxt(sys.argv[1], skiprows=1)))(jax.random.PRNGKey(0))
    levels = [0.025, 0.5, 0.975]
    print(
        json.dumps({name: np.quantile(np.asarray(x), levels).tolist() for name, x in draws.items()})
    )
