"""The Pareto distribution, which is here only as a limit of the Burr XII."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.fields import positive
from jaxburr.compiling.record import unchecked
from jaxburr.compiling.types import Real
from jaxburr.model.base import Model, Rough
from jaxburr.model.family import Family
from jaxburr.model.likelihood import Terms
from jaxburr.model.problem import Problem, log_height
from jaxburr.numerics import newton

# Each zoom narrows the threshold eightfold, so these place it to 1e-9 of the span.
_CANDIDATES, _ZOOMS = 17, 10


class Pareto(Family):
    """S(t) = (t / threshold)^-index from the threshold on."""

    index: Real = positive()
    threshold: Real = positive(unit=1)

    power_parameter = "index"

    def logsf_y(self, y: Real) -> Real:
        return -self.index * jnp.maximum(y - jnp.log(self.threshold), 0.0)

    def loghazard_y(self, y: Real) -> Real:
        # The margin keeps a failure at the threshold inside, whatever exp and log round to.
        inside = y >= jnp.log(self.threshold) - 1e-14 * (1 + jnp.abs(y))
        return jnp.where(inside, jnp.log(self.index) - y, -np.inf)

    def invert_y(self, cum_hazard: Real) -> Real:
        return jnp.log(self.threshold) + cum_hazard / self.index

    def log_mean_life(self) -> Real:
        index = jnp.where(self.index > 1, self.index, 2.0)
        return jnp.where(self.index > 1, jnp.log(self.threshold * index / (index - 1)), np.inf)

    @classmethod
    def starting_values(cls, rough: Rough) -> list[dict[str, Real]]:
        return [{}]


def fit_pareto(terms: Terms, fixed: Mapping[str, Real]) -> tuple[Model, Real]:
    """The likelihood jumps or kinks in the threshold, so Newton's method is not used on it."""
    threshold = fixed.get("threshold")
    is_plain = terms.is_gamma_kernel(Pareto)

    def profile(threshold: Real) -> tuple[Model, Real]:
        sums = terms.power_sums(unchecked(Pareto, index=1.0, threshold=threshold))
        if is_plain:
            index = sums.events / sums.exposure
            height = sums.constant + sums.events * (jnp.log(index) - 1)
            return unchecked(Pareto, index=index, threshold=threshold), height
        simpler = Problem(terms, {"threshold": threshold}, Pareto)
        optimum = newton.search(log_height, (0.0,), simpler, tolerance=1e-8)
        return simpler.dist(optimum.x), optimum.value

    top = terms.first_failed()
    if threshold is not None:
        return profile(jnp.asarray(threshold, float))
    if is_plain:
        dist, height = profile(jnp.exp(top))
        # With no unit outliving the threshold the exposure is 0, whatever exp and log round to.
        return dist, jnp.where(terms.is_tied(), np.inf, height)

    def zoom(ends: Any, _: None) -> tuple[Any, Any]:
        candidates = jnp.linspace(ends[0], ends[1], _CANDIDATES)
        fits = jax.vmap(profile)(jnp.exp(candidates))
        i = jnp.argmax(fits[1])
        around = candidates[jnp.maximum(i - 1, 0)], candidates[jnp.minimum(i + 1, _CANDIDATES - 1)]
        return around, jax.tree.map(lambda x: x[i], fits)

    span = 2 * (jnp.max(terms.events()[0]) - top) + 2
    return jax.tree.map(lambda x: x[-1], lax.scan(zoom, (top - span, top), length=_ZOOMS)[1])
