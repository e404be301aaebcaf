"""Integrals over the life of one unit, of the outer product of the gradient of its log-hazard.

Under censoring that does not look ahead, the information is that product integrated against the
density of the observed failures. The variable is the logit z of the share of failures so far, in
which that density is the same for every family, and the ends decay like exponentials.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Array, Real
from jaxburr.design.fisher.truth import Truth
from jaxburr.errors import DataError, EstimationError, Status
from jaxburr.model.composite.functionals import Rows
from jaxburr.model.derived.inversion import log_never

# Cells of one width, so that the sums of the outer ones form a geometric series.
_WIDTH, _CELLS = 3.0, 32
# Lobatto's nodes in a panel. They include its ends, so that no jump of a hazard is missed.
POINTS = 16
# A panel spans at most this many standard deviations of an order statistic.
_SPAN = 5.0
# A node is trusted if its time gives its cumulative hazard back this closely.
TRUSTED = 1e-7
# A panel is cut in `_PARTS` while its share of the error is above this, up to these limits.
_TOLERANCE, _PARTS, _ROUNDS, _MOST_NEW_PANELS = 1e-8, 4, 16, 4096
# A relative error that is refused, and a mean of the score, in its own deviations, that is no 0.
_REFUSED, _BIASED = 1e-4, 1e-3
# A series whose ratio is above the first diverges, unless its last term is below the second.
_NO_DECAY, _NEGLIGIBLE = 1 - 1e-6, 1e-12
# Nodes in one call of the kernel, which therefore compiles once.
_BATCH = 640


class Nodes(NamedTuple):
    """A distribution at some z. The last axis runs over them.

    `products` has a row for each of `entries`. `gradient` is that of the log-hazard and `drift`
    that of the cumulative hazard, at a fixed time. `miss` is the error of the inversion.
    """

    cum_hazard: Array
    log_time: Array
    density: Array
    miss: Array
    products: Array
    gradient: Array
    drift: Array


@functools.cache
def entries(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a symmetric matrix that is packed as its lower triangle."""
    rows, columns = np.tril_indices(size)
    return rows, columns


def unpacked(packed: np.ndarray) -> np.ndarray:
    """Matrices from a last axis of `entries`."""
    size = int(np.sqrt(2 * packed.shape[-1]))
    matrix, (i, j) = np.empty((*packed.shape[:-1], size, size)), entries(size)
    matrix[..., i, j] = matrix[..., j, i] = packed
    return matrix


def at_nodes(truth: Truth, rows: Rows, log_end: Real | None, z: Array) -> tuple[Nodes, Array]:
    """For a test that stops at `log_end`, if ever; with the cumulative hazard that it reaches."""
    dist = rows.of_model(truth.model)
    end = -jnp.asarray(log_never(dist) if log_end is None else dist.logsf_y(log_end))
    ever, early, late = -jnp.expm1(-end), 1 / (1 + jnp.exp(-z)), 1 / (1 + jnp.exp(z))
    failed = ever * early
    x = -jnp.where(failed < 0.5, jnp.log1p(-failed), jnp.log(jnp.exp(-end) + ever * late))
    y = jnp.asarray(dist.invert_y(x))

    def logs(point: Array) -> Array:
        """The log-survival, then the log-hazard of each mode of failure."""
        moved = rows.of_model(truth.moved(point))
        causes = [moved.by_mode(place) for place in range(len(moved.modes))] or [moved]
        return jnp.stack(
            [x + 0 * y for x in (moved.logsf_y(y), *(x.loghazard_y(y) for x in causes))]
        )

    point = truth.point()
    slopes = jax.vmap(lambda v: jax.jvp(logs, (point,), (v,))[1])(jnp.eye(point.size))
    log_sf, by_mode, shares = slopes[:, 0], slopes[:, 1:], jnp.ones((1, 1, 1))
    if dist.modes:
        shares = jax.nn.softmax(logs(point)[1:], axis=0)[None]
        by_mode = jnp.where(shares == 0, 0.0, by_mode)
    i, j = entries(point.size)
    gradient, products = (jnp.sum(shares * x, axis=1) for x in (by_mode, by_mode[i] * by_mode[j]))
    miss = jnp.abs(dist.logcumhazard_y(y) - jnp.log(x)) * jnp.maximum(x, 1.0)
    is_finite = jnp.isfinite(jnp.sum(products, axis=0) + jnp.sum(log_sf, axis=0) + miss)
    miss = jnp.where(is_finite, miss, np.inf)
    return Nodes(x, y, failed * late, miss, products, gradient, -log_sf), end


@kernel("the gradient of a hazard", one_thread=True)
def _at_nodes(truth: Truth, rows: Rows, log_end: Real | None, z: Array) -> tuple[Nodes, Array]:
    return at_nodes(truth, rows, log_end, z)


class Panels(NamedTuple):
    """Stretches of z, in order, and the cell that each is a part of."""

    start: np.ndarray
    width: np.ndarray
    cell: np.ndarray

    def nodes(self) -> np.ndarray:
        return (self.start[:, None] + self.width[:, None] * _lobatto()[0]).ravel()

    def weights(self) -> np.ndarray:
        return (self.width[:, None] * _lobatto()[1]).ravel()

    def cut(self, parts: np.ndarray) -> "Panels":
        start, width, cell = (
            np.repeat(x, parts) for x in (self.start, self.width / parts, self.cell)
        )
        place = np.arange(cell.size) - np.repeat(np.cumsum(parts) - parts, parts)
        return Panels(start + place * width, width, cell)


@functools.lru_cache(maxsize=64)
def first_panels(units: int) -> Panels:
    """Narrow enough for the order statistics of so many units."""
    cell = np.arange(_CELLS)
    start = (cell - _CELLS // 2) * _WIDTH
    nearest = np.minimum(np.abs(start), np.abs(start + _WIDTH))
    deviation = 2 * np.cosh(nearest / 2) / np.sqrt(units)
    parts = np.ceil(_WIDTH / (_SPAN * deviation)).astype(int)
    return Panels(start, np.full(_CELLS, _WIDTH), cell).cut(parts)


@functools.cache
def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), and the map from values to the last two Legendre terms."""
    inner = np.sort(legendre.Legendre.basis(POINTS - 1).deriv().roots().real)
    x = np.concatenate([[-1.0], inner, [1.0]])
    terms = np.linalg.inv(legendre.legvander(x, POINTS - 1))
    return (x + 1) / 2, terms[0], terms[-2:].T


@dataclasses.dataclass(frozen=True)
class Life:
    """The trusted nodes of one distribution, up to the cumulative hazard `end`."""

    nodes: Nodes
    panels: Panels
    end: float
    free: tuple[str, ...]

    def integrate(self, weights: np.ndarray, values: Array) -> tuple[np.ndarray, np.ndarray]:
        """The integral of each row of `weights` times each of `values` by dF, and its error.

        The series of the outer cells is summed to its end. The error is infinite if it has none.
        """
        values = values * self.nodes.density
        weighted = values * self.panels.weights()
        total = weights @ weighted.T
        error = weights[:, POINTS // 2 :: POINTS] @ _roughness(values, self.panels).T
        cell = self.panels.cell
        for outer in (cell[0] + np.arange(3), cell[-1] - np.arange(3)):
            bounds = zip(
                *(POINTS * np.searchsorted(cell, (outer, outer + 1))).tolist(), strict=True
            )
            spans = [slice(*pair) for pair in bounds]
            part = lambda span: weights[:, span] @ weighted[:, span].T
            last = part(spans[0])
            if (matters := np.abs(last) > _NEGLIGIBLE * np.abs(total)).any():
                rest, doubt = _rest_of_series(last, part(spans[1]), part(spans[2]))
                total, error = total + matters * rest, error + np.where(matters, doubt, 0.0)
        return total, error

    def information(
        self, weights: np.ndarray, values: Array | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same of the `products`, which must exist and be accurate."""
        total, error = self.integrate(weights, self.nodes.products if values is None else values)
        i, j = entries(len(self.free))
        sizes, doubts = total[:, i == j], error[:, i == j]
        if (endless := np.isinf(doubts).any(axis=0)).any():
            raise irregular(self.free[int(np.argmax(endless))], "its information is infinite")
        if (poor := (doubts > _REFUSED * sizes).any(axis=0)).any():
            name = self.free[int(np.argmax(poor))]
            raise EstimationError(Status.INACCURATE, f"The information about {name} is in doubt.")
        # An entry off the diagonal may change its sign in a tail, but those on it bound it.
        return total, np.where(np.isinf(error), np.sqrt(doubts[:, i] * doubts[:, j]), error)


def irregular(name: str, why: str) -> DataError:
    return DataError(
        f"large-sample theory does not hold for {name}: {why}, as happens where a parameter moves "
        f"an end of the support or a jump of the hazard. Fix {name}, or simulate the risk"
    )


def life_of(
    truth: Truth, row: Mapping[str, Any], units: int = 1, time: float | None = None
) -> Life | None:
    """For a test of so many units that stops at `time`, if ever. None if no unit can fail."""
    log_end = None if time is None else float(np.log(time))
    panels, rows = first_panels(units), Rows.of(type(truth.model), dict(row))
    nodes, end = _evaluated(truth, rows, log_end, panels)
    if end == 0:
        return None
    most = panels.cell.size + _MOST_NEW_PANELS
    for rounds in range(_ROUNDS + 1):
        nodes, panels = _trusted(nodes, panels)
        rough = _is_rough(nodes, panels, units)
        if not rough.any() or rounds == _ROUNDS or rough.size + _PARTS * rough.sum() > most:
            break
        parts = np.where(rough, _PARTS, 1)
        panels, is_new = panels.cut(parts), np.repeat(rough, parts)
        new = _evaluated(truth, rows, log_end, Panels(*(x[is_new] for x in panels)))[0]
        order = np.argsort(np.concatenate([np.flatnonzero(~is_new), np.flatnonzero(is_new)]))
        both = (
            np.concatenate(pair, axis=-1) for pair in zip(_some(nodes, ~rough), new, strict=True)
        )
        nodes = _some(Nodes(*both), order)
    life = Life(nodes, panels, end, truth.free)
    _check_score(life)
    return life


def _evaluated(
    truth: Truth, rows: Rows, log_end: float | None, panels: Panels
) -> tuple[Nodes, float]:
    z = panels.nodes()
    batches = np.resize(z, (-(-z.size // _BATCH), _BATCH))
    parts, ends = zip(*(_at_nodes(truth, rows, log_end, batch) for batch in batches), strict=True)
    columns = (np.concatenate(list(map(np.asarray, x)), axis=-1) for x in zip(*parts, strict=True))
    return Nodes(*(x[..., : z.size] for x in columns)), float(ends[0])


def _by_panel(x: Array) -> np.ndarray:
    return np.reshape(x, (*x.shape[:-1], x.shape[-1] // POINTS, POINTS))


def _some(nodes: Nodes, panels: np.ndarray) -> Nodes:
    places = _by_panel(np.arange(nodes.miss.size))[panels].ravel()
    return Nodes(*(x[..., places] for x in nodes))


def _trusted(nodes: Nodes, panels: Panels) -> tuple[Nodes, Panels]:
    """Without the cells beyond the first, on either side, in which digits are lost."""
    if nodes.miss.max() <= TRUSTED:
        return nodes, panels
    lost, middle = panels.cell[_by_panel(nodes.miss).max(axis=1) > TRUSTED], _CELLS // 2
    low, high = lost[lost < middle].max(initial=-1), lost[lost >= middle].min(initial=_CELLS)
    if min(middle - low - 1, high - middle) < 3:
        raise EstimationError(
            Status.INACCURATE, "The hazard or its gradient is not accurate where units fail."
        )
    kept = (low < panels.cell) & (panels.cell < high)
    return _some(nodes, kept), Panels(*(x[kept] for x in panels))


def _roughness(values: Array, panels: Panels) -> np.ndarray:
    """A generous bound on each panel's error."""
    terms = np.abs(_by_panel(values) @ _lobatto()[2])
    return (terms[..., 0] + terms[..., 1]) * panels.width


def _is_rough(nodes: Nodes, panels: Panels, units: int) -> np.ndarray:
    """Beside the integral so far, or up to the first failure, since a test may end there."""
    i, j = entries(len(nodes.gradient))
    values = nodes.products[i == j] * nodes.density
    own = _by_panel(values) @ _lobatto()[1] * panels.width
    first = np.searchsorted(panels.start, -np.log(units))
    so_far = np.cumsum(own, axis=1)
    so_far[:, :first] = so_far[:, first, None]
    noise = 10 * _by_panel(nodes.miss).max(axis=1) * own
    return (_roughness(values, panels) > _TOLERANCE * so_far + noise).any(axis=0)


def _rest_of_series(
    last: np.ndarray, second: np.ndarray, third: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the terms after `last`, and its error."""
    with np.errstate(all="ignore"):
        ratio, earlier = last / second, second / third
        rest, other = (last * r / (1 - r) for r in (ratio, np.minimum(earlier, _NO_DECAY)))
        decays = (ratio >= 0) & (ratio < _NO_DECAY)
        doubt = np.abs(np.where(np.isnan(other), rest, rest - other))
    return np.where(decays, rest, 0.0), np.where(decays, doubt, np.inf)


def _check_score(life: Life) -> None:
    """The mean of the score is 0 in a regular model. Censoring keeps the upper tail out of it."""
    nodes, ever = life.nodes, -np.expm1(-life.end)
    weights, rest = life.panels.weights() * nodes.density, 1 / (1 + np.exp(life.panels.nodes()))
    failing = weights * rest**4 * np.exp(nodes.cum_hazard)
    mean = nodes.gradient @ failing - nodes.drift @ (4 * weights * rest**3 / ever)
    i, j = entries(len(life.free))
    spread = np.sqrt(nodes.products[i == j] @ failing * failing.sum())
    if (biased := np.abs(mean) > _BIASED * spread).any():
        raise irregular(life.free[int(np.argmax(biased))], "the mean of its score is not 0")
