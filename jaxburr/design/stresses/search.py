"""The best levels and shares: on a grid, then by gradients, then in whole units.

On a grid the problem is convex, so its solution starts the gradients in the right valleys. The
equivalence theorem of Kiefer and Wolfowitz then says whether a further level would help.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from jaxburr.design.fisher.criteria import Criterion, check_regular
from jaxburr.design.stresses.region import Region, Unit
from jaxburr.errors import DataError

# The weight of the determinant beside the criterion. With two stresses, many plans have the least
# variance and some of them are singular; this picks the one that estimates the model best.
_SPREAD = 1e-3
# The last steps do without it, unless they would give up this much of the determinant's logarithm.
_COLLAPSE = 0.3
# Added to a matrix that is near 1, so that a step onto a singular plan has a value.
_RIDGE = 1e-10
_GRID_STEPS, _ADDITIONS, _ROUNDINGS = 600, 6, 3
# Shares below the first are none, levels nearer than the second are one, and a level that would
# gain less than the third is not added.
_NO_SHARE, _SAME, _NO_GAIN = 1e-5, 1e-3, 1e-4


class Design(NamedTuple):
    """Points of the unit cube, and the share or the units at each."""

    points: np.ndarray
    weights: np.ndarray


class Search:
    """Matrices are whitened by that of units spread over the whole grid.

    `extra` units, for each of the others, run halfway between the two levels.
    """

    def __init__(self, region: Region, criterion: Criterion) -> None:
        self.region, self._grid = region, region.grid()
        raw = region.at(self._grid)
        check_regular(mean := raw.matrix.mean(axis=0), criterion.free, "any test in these ranges")
        sizes = np.sqrt(np.diag(mean))
        self._whiten = np.linalg.inv(np.linalg.cholesky(mean / sizes[:, None] / sizes)) / sizes
        self._on_grid = self._whitened(raw)
        self._overall = self._rule = dataclasses.replace(criterion, gradients=None)
        if criterion.gradients is not None:
            self._rule = dataclasses.replace(
                criterion, gradients=criterion.gradients @ self._whiten.T
            )

    def best(self, n: int, middle: int) -> Design:
        """Of n units, of which `middle` are at a middle level, which then comes last."""
        design = self._optimum()
        extra = middle / (n - middle)
        if middle:
            if (count := len(design.points)) != 2:
                raise DataError(f"a middle level lies between two, but the best plan has {count}")
            design = self._climb(design, extra, _SPREAD)
        design = design._replace(weights=design.weights * (n - middle))
        for _ in range(_ROUNDINGS):
            before, design = design.weights, self._rounded(design, n - middle, extra)
            if np.array_equal(before, design.weights):
                break
            design = self._polished(design, extra)
        if not middle:
            return design
        points = np.vstack([design.points, self._middle(design.points)[0]])
        return Design(points, np.append(design.weights, middle))

    def moved(self, design: Design, level: int, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Places along a side for one level, and the efficiency if it alone moved there."""
        places = np.union1d(np.linspace(0, 1, 61), design.points[level, side])
        points = np.tile(design.points[level], (places.size, 1))
        points[:, side] = places
        shares, own = design.weights / design.weights.sum(), self._at(design.points).matrix
        whole = np.tensordot(shares, own, 1)
        others = whole + shares[level] * (self._at(points).matrix - own[level])
        return places, np.exp([self._cost(whole)[0] - self._cost(x)[0] for x in others])

    def _whitened(self, unit: Unit) -> Unit:
        matrix, slopes = (self._whiten @ x @ self._whiten.T for x in unit[:2])
        return Unit(matrix, slopes, unit.log_life)

    def _at(self, points: np.ndarray) -> Unit:
        return self._whitened(self.region.at(points))

    def _cost(self, matrix: np.ndarray, spread: float = 0.0) -> tuple[float, np.ndarray]:
        """A logarithm that falls by ln 2 with twice the units, and its derivative."""
        matrix = matrix + _RIDGE * np.eye(len(matrix))
        (value, slope), (other, its) = (x.logarithm(matrix) for x in (self._rule, self._overall))
        return value + spread * (other - value), slope + spread * (its - slope)

    def _gains(self, matrix: np.ndarray) -> np.ndarray:
        """Of one unit at each point of the grid. At the optimum none is above 1."""
        return -np.tensordot(self._on_grid.matrix, self._cost(matrix, _SPREAD)[1], 2)

    def _optimum(self) -> Design:
        shares = np.full(len(self._grid), 1 / len(self._grid))
        for _ in range(_GRID_STEPS):
            gains = self._gains(np.tensordot(shares, self._on_grid.matrix, 1))
            shares *= np.sqrt(np.maximum(gains, 0.0))
            shares /= shares.sum()
        design = _merged(
            Design(self._grid, shares), 1.01 / (self.region.side - 1) * (self.region.side > 9)
        )
        for additions in range(_ADDITIONS + 1):
            design = _merged(self._climb(design, 0.0, _SPREAD), _SAME)
            gains = self._gains(np.tensordot(design.weights, self._at(design.points).matrix, 1))
            if gains.max() < 1 + _NO_GAIN or additions == _ADDITIONS:
                break
            points = np.vstack([design.points, self._grid[gains.argmax()]])
            design = Design(points, np.append(design.weights, 0.02))
        return design

    def _levels(self, points: np.ndarray, extra: float) -> tuple[Unit, np.ndarray]:
        """With each level's part of the middle in its matrix; and that part's slope by each."""
        if not extra:
            unit = self._at(points)
            return unit, np.zeros_like(unit.slopes)
        middle, pull = self._middle(points)
        matrix, slopes, life = self._at(np.vstack([points, middle]))
        own = Unit(matrix[:-1] + extra * matrix[-1], slopes[:-1], life[:-1])
        return own, extra * pull[..., None, None] * slopes[-1]

    def _middle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halfway in the logarithm of life, if that is monotone; and its slope by each level."""
        from scipy.interpolate import CubicSpline

        places, life = self._grid[:, 0], self._on_grid.log_life
        if not np.isfinite(life).all() or abs(np.sign(np.diff(life)).sum()) < life.size - 1:
            life = places
        life = life * np.sign(life[-1] - life[0])
        forth, back = CubicSpline(places, life), CubicSpline(life, places)
        centre = forth(points).mean(axis=0)
        return np.clip(back(centre), 0, 1), back(centre, 1) * forth(points, 1) / len(points)

    def _climb(
        self, design: Design, extra: float, spread: float, shares_move: bool = True
    ) -> Design:
        """The cost plus the sum of the shares is least where they add up to 1."""
        from scipy.optimize import minimize

        shape, start = design.points.shape, design.weights / design.weights.sum()

        def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
            shares, points = x[: shape[0]], x[shape[0] :].reshape(shape)
            unit, middle = self._levels(points, extra)
            value, slope = self._cost(np.tensordot(shares, unit.matrix, 1), spread)
            moves = shares[:, None, None, None] * unit.slopes + shares.sum() * middle
            by_share, by_point = (np.tensordot(x, slope, 2).ravel() for x in (unit.matrix, moves))
            return value + shares.sum(), np.append(by_share + 1, by_point)

        bounds = [(_NO_SHARE / 10, 2.0) if shares_move else (x, x) for x in start]
        # Along a level valley, rounding alone would draw a level away from its limit.
        bounds += [(0, 1) if shares_move or 0 < x < 1 else (x, x) for x in design.points.ravel()]
        found = minimize(
            cost,
            np.append(start, design.points),
            method="SLSQP",
            jac=True,
            bounds=bounds,
            options={"ftol": 1e-13, "maxiter": 200},
        ).x
        shares, points = found[: shape[0]], found[shape[0] :].reshape(shape)
        # A level that is within rounding of a limit is at it.
        points = np.where(np.abs(points - points.round()) < 1e-9, points.round(), points) + 0.0
        return Design(points, shares / shares.sum() if shares_move else design.weights)

    def _polished(self, design: Design, extra: float) -> Design:
        """The best levels for these units."""
        new, shares = self._climb(design, extra, 0.0, False), design.weights / design.weights.sum()
        before, after = (
            np.tensordot(shares, self._levels(x.points, extra)[0].matrix, 1) for x in (design, new)
        )
        is_better = self._cost(after)[0] <= self._cost(before)[0]
        is_spread = self._cost(after, 1.0)[0] <= self._cost(before, 1.0)[0] + _COLLAPSE
        return new if is_better and is_spread else design

    def _rounded(self, design: Design, n: int, extra: float) -> Design:
        """Whole units, which no move of one unit improves. Being regular comes first."""
        matrices = self._levels(design.points, extra)[0].matrix / n

        def cost(units: np.ndarray) -> tuple[int, int, float]:
            matrix = np.tensordot(units, matrices, 1)
            empty = int(np.sum(units == 0)) if extra else 0
            return empty, int(np.sum(np.linalg.eigvalsh(matrix) < _RIDGE)), self._cost(matrix)[0]

        units, one = np.floor(design.weights), np.eye(len(matrices))
        while units.sum() < n:
            units = min(units + one, key=cost)
        while True:
            moves = [units - one[i] + x for i, x in itertools.product(np.flatnonzero(units), one)]
            if cost(best := min(moves, key=cost)) >= cost(units):
                return Design(design.points[units > 0], units[units > 0])
            units = best


def _merged(design: Design, distance: float) -> Design:
    """Each level takes the shares of the lighter ones near it, and of those near them."""
    order = np.argsort(-design.weights)[: np.count_nonzero(design.weights > _NO_SHARE)]
    points, shares = design.points[order], design.weights[order]
    owners = np.arange(len(points))
    for i in range(1, len(points)):
        near = np.flatnonzero(np.abs(points[:i] - points[i]).max(axis=1) <= distance)
        owners[i] = owners[near[0]] if near.size else i
    kept = np.unique(owners)
    return Design(points[kept], np.bincount(owners, shares)[kept] / shares.sum())
