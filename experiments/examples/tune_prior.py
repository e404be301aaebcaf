"""Tune a prior by gradient descent on the risk of a simulation study.

The true k is drawn from Gamma(9, 3), so the analysis prior with the least risk is that same one.
The search starts far from it, and ends near it, within the noise of the simulation.
"""

import jax
import jax.numpy as jnp
import optax

import jaxburr as jb

REPLICATIONS, STEPS = 4000, 60


def prior(position):
    shape, mean = jnp.exp(position)
    return jb.priors.Gamma(shape, shape / mean)


def risk(position, seed=0):
    study = jb.Study(
        truth=jb.FromPrior(jb.Burr12, {"k": jb.priors.Gamma(9.0, 3.0)}, fixed={"c": 2.0}),
        scheme=jb.schemes.Type2(n=20, r=10),
        targets={"k": "k"},
        estimators={"bayes": jb.Bayes({"k": prior(position)})},
        fixed={"c": 2.0},
    )
    return study.risk(REPLICATIONS, seed)["k"]["bayes"]


def main():
    value_and_grad = jax.jit(jax.value_and_grad(risk))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.3, STEPS), b1=0.5, b2=0.9)
    position = jnp.log(jnp.array([2.0, 1.0]))
    state = optimiser.init(position)
    for step in range(STEPS + 1):
        value, gradient = value_and_grad(position)
        if step % 10 == 0:
            now = prior(position)
            print(f"step {step:3}  risk {value:.4f}  Gamma({now.shape:.2f}, {now.rate:.2f})")
        updates, state = optimiser.update(gradient, state)
        position = optax.apply_updates(position, updates)
    best = value_and_grad(jnp.log(jnp.array([9.0, 3.0])))[0]
    print(f"the prior of the truth, Gamma(9, 3), has risk {best:.4f}")


if __name__ == "__main__":
    main()
