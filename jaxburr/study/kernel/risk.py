"""A study's risks as a differentiable function of everything in it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import STANDARD, Effort
from jaxburr.compiling.devices import usable_devices
from jaxburr.compiling.kernel import How, kernel
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.model.data import terms_of
from jaxburr.study.kernel.blocks import Pass
from jaxburr.study.kernel.replicate import replicate
from jaxburr.study.plan import Plan

Risks = dict[str, dict[str, Array]]
_EFFORT = Effort(STANDARD)


def risks(plan: Plan, seed: Integer, replications: int) -> Risks:
    """[target][estimator] -> mean loss; NaN if any replication fails, so that none is dropped."""
    sizes = Pass(plan, terms_of(plan.scheme.example()), _EFFORT)
    width = min(replications, sizes.width(usable_devices()[0], replications))
    how = How(work=replications * sizes.work)
    return _mean_losses.run(how, plan, seed, replications=replications, width=width)


@kernel("the risks of a study")
def _mean_losses(plan: Plan, seed: Integer, *, replications: int, width: int) -> Risks:
    blocks = -(-replications // width)
    indices = np.arange(blocks * width).reshape(blocks, width)

    def losses(index: Array) -> dict[tuple[str, str], Real]:
        outcomes = replicate(plan, seed, index, _EFFORT)
        return {u[1:]: o.values["loss"] for u, o in outcomes.items() if u[0] == "estimate"}

    each = lax.map(jax.checkpoint(jax.vmap(losses)), (indices % replications).astype(np.uint32))
    means: Risks = {}
    for (target, estimator), values in each.items():
        means.setdefault(target, {})[estimator] = jnp.mean(values.ravel()[:replications])
    return means
