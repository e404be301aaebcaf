"""Coordinates in which the columns of a model are uncorrelated and of unit size."""

from collections.abc import Collection, Mapping

import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.record import Record, ranges_of, static
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Model
from jaxburr.model.covariates.linearisation import Linearisation, aliasing, triangle_of
from jaxburr.numerics.links import from_real, to_real


class Frame(Record):
    """The coordinates of the parameters in `names` are `triangle @ v`, for their unconstrained v.

    At `origin + towards @ w`, the distribution of every row is as near as it can be to the member
    of `family` whose unconstrained parameters are w. `limits` are the frames of the model's.
    """

    names: tuple[str, ...] = static()
    family: type[Model] = static()
    triangle: Array
    inverse: Array
    origin: Array | None
    towards: Array | None
    limits: tuple["Frame | None", ...] = ()

    def unmixed(self, u: Mapping[str, Real], known: Mapping[str, Real]) -> dict[str, Real]:
        """The v of those with a coordinate in `u`, where the others have the v in `known`."""
        if not u:
            return {}
        v = _stacked([u.get(name, 0.0) for name in self.names]) @ self.inverse.T
        for k in reversed(range(len(self.names))):
            if self.names[k] in known:
                column = self.inverse[:, k] * self.triangle[k, k]
                gap = jnp.asarray(known[self.names[k]] - v[..., k])
                v = v + jnp.einsum("...,j->...j", gap, column)
        return {n: x for n, x in zip(self.names, jnp.unstack(v, axis=-1), strict=True) if n in u}

    def mixed(self, v: Mapping[str, Real]) -> dict[str, Real]:
        if not self.names:
            return {}
        u = _stacked([v[name] for name in self.names]) @ self.triangle.T
        return dict(zip(self.names, jnp.unstack(u, axis=-1), strict=True))

    def log_scales(self) -> dict[str, Real]:
        """ln of the derivative of each v by its own coordinate."""
        if not self.names:
            return {}
        diagonal = jnp.sum(self.inverse * np.eye(len(self.names)), axis=0)
        return dict(zip(self.names, jnp.log(diagonal), strict=True))

    def placed(self, model: type[Model], member: Mapping[str, Real]) -> dict[str, Real]:
        """The parameters that give every row this member of the family."""
        assert self.origin is not None and self.towards is not None
        w = jnp.stack([to_real(c, member[name]) for name, c in ranges_of(self.family).items()])
        pairs = zip(ranges_of(model).items(), self.origin + self.towards @ w, strict=True)
        return {name: from_real(c, x) for (name, c), x in pairs}


def frame_of(linear: Linearisation, weights: np.ndarray, fixed: Collection[str]) -> Frame | None:
    """None for a model that is not linear, and whose slopes at 0 say too little."""
    every = list(ranges_of(linear.model))
    names = sorted(every, key=lambda name: name in fixed)
    size, free = len(names), len(names) - len(fixed)
    if not all(np.isfinite(b.matrix).all() for b in linear.slopes.values()):
        return None
    blocks = [np.asarray(block) for block in linear.reduced(weights, names)]
    units = np.eye(len(blocks))
    rows = [np.hstack([b[:, :-1], b[:, -1:] * e]) for b, e in zip(blocks, units, strict=True)]
    whole = np.array(triangle_of(rows, size))
    if error := aliasing(whole, names[:free], linear.model.__name__):
        if linear.is_exact:
            raise error
        return None
    # A fixed parameter may be aliased. It has no coordinate, and starts from 0.
    whole[free:] = np.eye(size, whole.shape[1])[free:]
    triangle = whole[:, :size]
    if size > free:
        stacked = np.concatenate(rows)
        solved = np.linalg.lstsq(stacked[:, :size], stacked[:, size:])[0]
    else:
        solved = np.linalg.solve(triangle, whole[:, size:])
    solved = solved[[names.index(name) for name in every]]
    mixed = linear.mixed()
    kept = np.array([i for i, name in enumerate(names) if name in mixed], int)
    triangle = triangle[np.ix_(kept, kept)]
    start = (-solved[:, 0], solved[:, 1:]) if linear.is_exact else (None, None)
    inverse = np.triu(np.linalg.inv(triangle))
    return Frame(tuple(names[i] for i in kept), linear.family, triangle, inverse, *start)


def _stacked(values: list[Real]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*values), axis=-1)
