"""A study's risks as a differentiable function of everything in it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.classical.effort import STANDARD, Effort
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Array
from jaxburr.study.kernel.batches import block_width
from jaxburr.study.kernel.replicate import replicate
from jaxburr.study.plan import Plan


@kernel
def mean_losses(plan: Plan, seed: Array, *, replications: int) -> dict[str, dict[str, Array]]:
    """[target][estimator] -> mean loss; NaN if any replication fails, so that none is dropped."""
    effort = Effort(STANDARD)
    width = min(replications, block_width(plan, effort, jax.default_backend()))
    blocks = -(-replications // width)
    indices = np.arange(blocks * width).reshape(blocks, width)

    def losses(index: Array) -> dict[tuple[str, str], Array]:
        outcomes = replicate(plan, seed, index, effort)
        return {u[1:]: o.values["loss"] for u, o in outcomes.items() if u[0] == "estimate"}

    each = lax.map(jax.checkpoint(jax.vmap(losses)), (indices % replications).astype(np.uint32))
    risks: dict[str, dict[str, Array]] = {}
    for (target, estimator), values in each.items():
        risks.setdefault(target, {})[estimator] = jnp.mean(values.ravel()[:replications])
    return risks
