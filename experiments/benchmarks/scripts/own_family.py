"""The posterior of a user's own family, and an interval of a quantity written as a lambda."""

import jax.numpy as jnp

import jaxburr as jb


class Gompertz(jb.Family):
    eta: float = jb.positive()
    scale: float = jb.positive(unit=1)

    def logsf(self, t):
        return -self.eta * jnp.expm1(t / self.scale)


data = jb.data.type2([0.6, 1.3, 1.9, 2.2, 2.6, 2.9, 3.1, 3.4, 3.6, 3.9], n=12)
post = jb.posterior(Gompertz, data)
interval = post.interval(lambda d: d.sf(3.0) / d.sf(2.0), 0.9)
print(float(interval.lower), float(interval.upper))
