"""A model at one row: the units that were tested there, and the posterior of its curves."""

from collections.abc import Iterable, Mapping

import jax
import numpy as np

from jaxburr.analysis.cautions.exposure import Floats, Units, units_of
from jaxburr.bayes.posterior import Posterior, solver_of
from jaxburr.classical.estimates import plug_in
from jaxburr.classical.summary.conditions import Value
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import ranges_of, unchecked
from jaxburr.compiling.types import Array
from jaxburr.model.base import Model
from jaxburr.model.composite.functionals import At
from jaxburr.model.data import Data, from_bounds
from jaxburr.model.data.columns import Labels, label
from jaxburr.model.data.sample import column_of, columns_of
from jaxburr.model.functionals import Functional, Quantile, as_functional
from jaxburr.numerics.arrays import map_elements

# With this many, the edge of a 95% band is good to a hundredth of its width.
_DRAWS = 4000


def quantiles(post: Posterior, phi: Functional, ps: Iterable[float]) -> Floats:
    """A row for each element of `phi`. They come from the same draws, so curves are smooth."""
    values = np.asarray(_values(as_functional(phi, post.family), _draws(post)))
    return np.quantile(values, list(ps), axis=0, method="nearest").T


def central(post: Posterior) -> Model:
    """The instance at the posterior mean of each coefficient, and the median of the others."""
    draws = _draws(post)
    middle = lambda name, c: (np.mean if c.lower is None else np.median)(getattr(draws, name))
    return unchecked(post.family, **{n: middle(n, c) for n, c in ranges_of(post.family).items()})


def _draws(post: Posterior) -> Model:
    def draw() -> Model:
        fixed = {n: np.full(_DRAWS, float(x)) for n, x in solver_of(post).problem.fixed.items()}
        free = {n: np.ravel(x) for n, x in post.sample(0, _DRAWS, throw=True).items()}
        return unchecked(post.family, **fixed, **free)

    return solver_of(post).remember("drawn instances", draw)


@kernel("the curves of a posterior", work=lambda phi, draws: _DRAWS * phi.shape()[0])
def _values(phi: Functional, draws: Model) -> Array:
    at = lambda dist, i: phi.element(i, phi.shape()).value(dist)
    return jax.vmap(lambda dist: map_elements(lambda i: at(dist, i), phi.shape(), True))(draws)


def units_at(model: type[Model], data: Data, row: Mapping[str, Value]) -> Units | None:
    """Those with these values, of which there may be none. Other modes' failures are censored."""
    names = [x for x in model.column_names(columns_of(data)) if x in row]
    keep = np.all([np.ones(data.n_rows, bool), *(_has(data, x, row[x]) for x in names)], axis=0)
    units = units_of(data, keep)
    if units is None or not units.row.size:
        return None
    if model.mode_column not in row:
        return units
    assert model.mode_column is not None
    other = ~_has(data, model.mode_column, row[model.mode_column])[units.row]
    units = units._replace(upper=np.where(other, np.inf, units.upper))
    seen = np.isfinite(units.last)
    return units.chosen(seen) if seen.any() else None


def as_sample(units: Units) -> Data:
    """The weights of a thinned sample are scaled up to whole counts."""
    counts = np.round(units.weight * (100 if np.any(units.weight % 1) else 1))
    return from_bounds(np.exp(units.lower), np.exp(units.upper), counts, np.exp(units.entry))


def _has(data: Data, name: str, value: Value) -> np.ndarray:
    column = column_of(data, name)
    if isinstance(column, Labels):
        return np.asarray(column == label(value))
    return np.asarray(column) == float(value)


def times_at(dist: Model, columns: Mapping[str, object], levels: Floats) -> Floats:
    """When each row reaches its cumulative hazard."""
    phi = At(Quantile(np.clip(-np.expm1(-levels), 1e-300, 1 - 1e-16)), columns)
    return np.asarray(plug_in(dist, np.int32(0), as_functional(phi, type(dist)))[0])
