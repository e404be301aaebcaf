"""The kernels through which the conformance checks look at a family."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array, Real
from jaxburr.model.derived.inversion import log_never
from jaxburr.model.family import Family
from jaxburr.numerics.links import from_real

# Every kernel sees this many points at a time, and so compiles once for a family.
SIZE = 256


def in_blocks(f: Any, first: Any, x: np.ndarray) -> Any:
    blocks = np.pad(x, (0, -x.size % SIZE), mode="edge").reshape(-1, SIZE)
    results = [f(first, block) for block in blocks]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: x.size], *results)


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def log_survival(dist: Family, y: Array) -> Real:
    return dist.logsf_y(y)


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def public_functions(dist: Family, t: Array) -> dict[str, Array]:
    names = ("logsf", "sf", "cdf", "logcdf", "pdf", "logpdf", "hazard")
    return {name: getattr(dist, name)(t) for name in names}


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def quantile_functions(dist: Family, levels: Array) -> tuple[Array, Array]:
    return dist.ppf(-jnp.expm1(-levels)), dist.isf(jnp.exp(-levels))


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def mean_life(dist: Family) -> Array:
    return dist.mean()


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def draws(dist: Family) -> Array:
    return dist.sample(jax.random.key(0), (40, SIZE))


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def expansion(u: Array, y: Array, *, family: type[Family]) -> tuple[Array, Array, Array]:
    """ln S and the log-hazard, with two derivatives by the parameters and a shift of ln t."""

    def terms(u: Array, y: Array) -> Array:
        items = enumerate(ranges_of(family).items())
        dist = unchecked(family, **{name: from_real(c, u[i]) for i, (name, c) in items})
        return jnp.stack([dist.logsf_y(y + u[-1]), dist.loghazard_y(y + u[-1])])

    return jax.vmap(lambda x: (terms(u, x), jax.jacrev(terms)(u, x), jax.hessian(terms)(u, x)))(y)


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def mapped(dists: Family, t: Array) -> Array:
    return jnp.stack([jax.vmap(lambda dist: dist.logsf(t))(dists), dists.logsf(t)])


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def outline(dist: Family) -> Array:
    return jnp.stack([*dist.support(), log_never(dist)])


@kernel("a check of the family", work=lambda *_, **__: SIZE)
def total(dist: Family, y: Array) -> Real:
    return dist.total_probability_y(y)
