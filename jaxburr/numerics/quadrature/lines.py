"""The distribution of a function of the variables, from a grid.

An indicator is not smooth, so summing weights below a level converges slowly. Instead, each grid
line is cut exactly where the function crosses the level, and the density is integrated up to
the cut by sinc quadrature. What is then summed across lines is smooth again.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxburr.compiling.types import Array, Boolean, Integer, Real, Vector
from jaxburr.numerics.arrays import argmax, select
from jaxburr.numerics.quadrature.grid import Nodes, alternations
from jaxburr.numerics.roots import find_root

Level = Callable[[Vector, Any], Real]

# Nodes in an interpolation; its error is judged by one with two fewer.
_STENCIL = 12
# A crossing with less mass than this is not solved for, and a node with less weight is dead.
_NEGLIGIBLE, _DEAD = 1e-17, 1e-40
# Of a cell: how far off the linear guess at a cut usually is, and how closely it is solved for.
_CUT_SCALE, _CUT_TOLERANCE = 0.02, 1e-7


class Lines(NamedTuple):
    """A grid as rows along one axis, with the function's `levels` at the nodes.

    `signs` has columns of 1 and -1, whose products with the rows compare the grid with its halves.
    """

    weights: Array
    cumulative: Array
    nodes: tuple[Array, ...]
    levels: Array
    signs: Array


class Tally(NamedTuple):
    """Sums over some lines, which add up to a probability and its error."""

    below: Array
    mass: Array
    below_by_signs: Array
    mass_by_signs: Array
    # Errors that may cancel between lines, those that do not, and the highest frequency's weight.
    signed: Array
    unsigned: Array
    ripple: Array

    def probability(self) -> tuple[Array, Array]:
        """Of the lines that were summed, and a bound on its error if they are the whole grid."""
        probability = self.below / self.mass
        across = jnp.sum(jnp.abs(self.below_by_signs - probability * self.mass_by_signs))
        error = across + jnp.sum(jnp.abs(self.signed)) + jnp.abs(self.unsigned)
        error += jnp.abs(self.ripple) * probability * (1 - probability)
        return probability, lax.stop_gradient(error)


class _Cuts(NamedTuple):
    cell: Array
    offset: Array  # from the middle of the cell, between -1/2 and 1/2
    sign: Array  # +1 where the function rises through the level, 0 for no cut
    offset_error: Array


def lines_across(
    grid: Nodes, weights: Array, levels: Array, level: Array, second_best: Boolean
) -> Lines:
    """The lines along the axis that meets the level set most squarely, or the next best."""
    shape = grid.cubes[0].shape
    dim, size = len(shape), shape[0]
    weights, levels = weights.reshape(shape), lax.stop_gradient(levels).reshape(shape)

    def rows(axis: int, *cubes: Array) -> list[Array]:
        return [jnp.moveaxis(cube, axis, -1).reshape(-1, size) for cube in cubes]

    def score(axis: int) -> Array:
        w, values = rows(axis, lax.stop_gradient(weights), levels)
        mass = jnp.abs(_crossings(values, level)) * (w[:, 1:] + w[:, :-1])
        main = jnp.sum(jnp.max(mass, axis=1))
        # A line that crosses twice has a neighbour that only touches, which spoils smoothness.
        return main / (1 + 100 * (jnp.sum(mass) - main) / (main + 1e-300))

    axis: Integer = 0
    if dim > 1:
        scores = jnp.stack([score(a) for a in range(dim)])
        axis = jnp.argmax(scores)
        rest = scores.at[axis].set(0.0)
        axis = jnp.where(second_best & (jnp.max(rest) > 1e-6), jnp.argmax(rest), axis)
    turned = [rows(a, weights, levels, *grid.cubes) for a in range(dim)]
    w, values, *nodes = (
        lax.select_n(jnp.asarray(axis, np.int32), *options) for options in zip(*turned, strict=True)
    )
    places = [lax.broadcasted_iota(np.int32, shape[1:], a).ravel() for a in range(dim - 1)]
    signs = jnp.stack(alternations(places), axis=1) if places else np.zeros((1, 1))
    return Lines(w, w @ _sinc_integrals(size), tuple(nodes), values, signs)


def interleaved(lines: Lines) -> Lines:
    """With a leading axis of parts, each of which takes every second line in every direction."""
    across, half = len(lines.nodes) - 1, lines.weights.shape[1] // 2
    order = [*range(1, 2 * across, 2), *range(0, 2 * across, 2), 2 * across]

    def split(x: Array) -> Array:
        return (
            x.reshape(*(half, 2) * across, -1).transpose(order).reshape(2**across, half**across, -1)
        )

    return jax.tree.map(split, lines)


def tally_below(lines: Lines, centre: Vector, f: Level, args: Any, level: Array) -> Tally:
    """For P(f(x, args) <= level). `centre` is a point at which f is harmless."""
    weights = lax.stop_gradient(lines.weights)
    crossings = _crossings(lines.levels, level)
    mass = jnp.abs(crossings) * (weights[:, 1:] + weights[:, :-1]) / 2
    cuts = _cut(lines, centre, f, args, level, crossings, mass, count=2)
    middle = (lines.cumulative[:, 1:] + lines.cumulative[:, :-1]) / 2
    exact, rougher = (
        _horner(_stencils(lines.cumulative, cuts.cell) @ _to_powers(order), cuts.offset)
        for order in (_STENCIL, _STENCIL - 2)
    )
    totals = jnp.sum(lines.weights, axis=1)
    each = (
        totals * (lines.levels[:, -1] <= level)
        + jnp.sum(crossings * middle, axis=1)
        + jnp.sum(cuts.sign * (exact - jnp.take_along_axis(middle, cuts.cell, axis=1)), axis=1)
    )

    cut_mass = jnp.abs(cuts.sign) * jnp.take_along_axis(mass, cuts.cell, axis=1)
    # What a line holds at the highest frequency of the grid shows in a cut with the cut's phase.
    ripple = weights @ (-1.0) ** np.arange(weights.shape[1])
    phase = np.pi * (cuts.cell + cuts.offset)
    signed = [jnp.sum(ripple @ (cuts.sign * wave(phase))) for wave in (jnp.sin, jnp.cos)]
    signed += [jnp.sum(cuts.sign * (exact - rougher)), (jnp.sum(mass) - jnp.sum(cut_mass)) / 2]
    sums = jnp.sum(each), jnp.sum(totals), each @ lines.signs, totals @ lines.signs
    return Tally(*sums, jnp.stack(signed), jnp.sum(cut_mass * cuts.offset_error), jnp.sum(ripple))


def split_means(
    lines: Lines, centre: Vector, f: Level, args: Any, level: Array, g: Callable[[Vector], Real]
) -> Array:
    """E[g(x)] for a g that is smooth except where f crosses the level.

    It returns the mean followed by differences from cruder rules. Since the split moves with
    the level, derivatives in it are right even if g jumps there.
    """
    weights = lax.stop_gradient(lines.weights)
    size = weights.shape[1]
    crossings = _crossings(lines.levels, level)
    mass = jnp.abs(crossings) * (weights[:, 1:] + weights[:, :-1])
    cuts = _cut(lines, centre, f, args, level, crossings, mass, count=1)
    split = jnp.where(cuts.sign == 0, size / 2, cuts.cell + 0.5 + cuts.offset)

    def each_line(points: int, order: int) -> Array:
        z, w = np.polynomial.legendre.leggauss(points)
        z, w, rest = (z[None] + 1) / 2, w[None] / 2, size - 1 - split
        position = jnp.concatenate([split * z, split + rest * z], axis=1)
        cell = jnp.clip(jnp.floor(position).astype(int), 0, size - 2)
        density, *x = (
            _horner(_stencils(rows, cell) @ _to_powers(order), position - cell - 0.5)
            for rows in (lines.weights, *lines.nodes)
        )
        ends = jnp.minimum(*(jnp.take_along_axis(weights, cell + i, axis=1) for i in (0, 1)))
        safe = select(ends > _DEAD, tuple(x), centre)
        terms = jnp.where(ends > _DEAD, density, 0.0) * cast(
            Array, jax.vmap(g)(tuple(jnp.ravel(x) for x in safe))
        ).reshape(ends.shape)
        return jnp.sum(terms * jnp.concatenate([split * w, rest * w], axis=1), axis=1)

    each = each_line(3 * size // 4, _STENCIL)
    mean = jnp.sum(each)
    centred = each - mean * jnp.sum(lines.weights, axis=1)
    rougher = jnp.sum(each_line(size // 2 + 5, _STENCIL - 2))
    return jnp.concatenate([jnp.stack([mean, mean - rougher]), centred @ lines.signs])


def _crossings(levels: Array, level: Array) -> Array:
    below = levels <= level
    return below[:, :-1] * 1.0 - below[:, 1:]


def _cut(
    lines: Lines,
    centre: Vector,
    f: Level,
    args: Any,
    level: Array,
    crossings: Array,
    mass: Array,
    count: int,
) -> _Cuts:
    """The `count` crossings of each line that carry the most mass, solved on the true function."""
    cells, masses = [], []
    for _ in range(count):
        cell = argmax(mass)[:, None]
        cells.append(cell)
        masses.append(jnp.take_along_axis(mass, cell, axis=1))
        mass = jnp.where(np.arange(mass.shape[1])[None] == cell, 0.0, mass)
    cell = jnp.concatenate(cells, axis=1)
    sign = jnp.take_along_axis(crossings, cell, axis=1)
    sign = jnp.where(jnp.concatenate(masses, axis=1) > _NEGLIGIBLE, sign, 0.0)
    before, after = (jnp.take_along_axis(lines.levels, cell + i, axis=1) for i in (0, 1))
    guess = (lax.stop_gradient(level) - before) / (after - before) - 0.5
    guess = jnp.where((sign != 0) & (jnp.abs(guess) <= 0.5), jnp.clip(guess, -0.49, 0.49), 0.0)

    # Lines without a cut solve a trivial equation at a point where f is harmless.
    stencils = [
        jnp.where((sign != 0)[..., None], _stencils(rows, cell), harmless)
        for rows, harmless in zip(lines.nodes, centre, strict=True)
    ]

    def gap(offset: Array, line: Any) -> Array:
        polynomials, sign, level, args = line
        value = f(tuple(_horner(p, offset) for p in polynomials), args)
        return jnp.where(sign == 0, offset, sign * (value - level))

    def solve(stencils: list[Array], sign: Array, guess: Array) -> tuple[Array, Array]:
        fine, rough = (
            ([s @ _to_powers(order) for s in stencils], sign, level, args)
            for order in (_STENCIL, _STENCIL - 2)
        )
        root = find_root(
            gap, fine, guess, _CUT_SCALE, bracket=(-0.5, 0.5), tolerance=_CUT_TOLERANCE
        )
        x, rough = lax.stop_gradient((root.x, rough))
        shift = jnp.abs(gap(x, rough) / root.slope)
        return root.x, jnp.where(sign == 0, 0.0, jnp.where(shift < 1, shift, 1.0))

    flat = jax.tree.map(lambda x: x.reshape(cell.size, *x.shape[2:]), (stencils, sign, guess))
    offset, offset_error = (x.reshape(cell.shape) for x in jax.vmap(solve)(*flat))
    return _Cuts(cell, offset, sign, offset_error)


def _stencils(rows: Array, cell: Array) -> Array:
    """The values around each cell; beyond the end of a row, its last value."""
    index = cell[..., None] + np.arange(1 - _STENCIL // 2, 1 + _STENCIL // 2)[None, None]
    index = jnp.clip(index, 0, rows.shape[1] - 1).reshape(rows.shape[0], -1)
    values = jnp.take_along_axis(rows, index, axis=1, mode="promise_in_bounds")
    return values.reshape(*cell.shape, _STENCIL)


def _horner(coefficients: Array, x: Array) -> Array:
    value = coefficients[..., -1]
    for power in reversed(range(coefficients.shape[-1] - 1)):
        value = value * x + coefficients[..., power]
    return value


@functools.cache
def _to_powers(order: int) -> np.ndarray:
    """Maps a stencil to the polynomial through its middle `order` values."""
    x = np.arange(order) - (order - 1) / 2
    rows = []
    for i in range(order):
        others = np.delete(x, i)
        rows.append(np.polynomial.polynomial.polyfromroots(others) / np.prod(x[i] - others))
    return np.pad(np.array(rows), (((_STENCIL - order) // 2,) * 2, (0, 0)))


@functools.cache
def _sinc_integrals(size: int) -> np.ndarray:
    """Entry (i, j) is the integral up to node j of the sinc function centred on node i."""
    z, w = np.polynomial.legendre.leggauss(16)
    cells = np.sinc(np.arange(size - 1)[:, None] + (z + 1) / 2) @ w / 2
    from_centre = np.concatenate([[0.0], np.cumsum(cells)])
    distance = np.arange(size)[None, :] - np.arange(size)[:, None]
    return 0.5 + np.sign(distance) * from_centre[np.abs(distance)]
