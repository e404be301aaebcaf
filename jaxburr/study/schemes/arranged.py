"""The simulator of several tests of one model. Tests of like schemes are drawn by one vmap."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.record import Record, replace, static
from jaxburr.compiling.types import Array
from jaxburr.model.base import Model, Row
from jaxburr.model.checks import namespace
from jaxburr.model.composite.modes import with_modes
from jaxburr.model.covariates.binding import lefts_have_modes
from jaxburr.model.data import Data, terms_of
from jaxburr.model.data.columns import take
from jaxburr.model.likelihood import Terms
from jaxburr.study.schemes.base import Simulator, rounded_up

# How many points, lefts and intervals a test has.
Sizes = tuple[int, ...]


class _Batch(Record):
    """Simulators of one structure, with their numbers stacked, and the tests that they are for."""

    stacked: Simulator
    tests: tuple[int, ...] = static()


class Arranged(Simulator):
    """It draws from a model's instance, and the terms of its samples have that model's columns.

    `encoded` has the row of each test, as the model reads it. The stream of a test depends on its
    place in the design, and not on the other tests.
    """

    batches: tuple[_Batch, ...]
    encoded: Row
    like: Data
    sizes: tuple[Sizes, ...] = static()
    labels: tuple[str, ...] = static()
    largest: int = static()
    size: int = static(default=0)

    takes_models = True

    def sample(self, key: Array, dist: Any) -> Data:
        drawn = [self._draw(batch, key, dist) for batch in self.batches]
        points, lefts, intervals = (self._in_order(kind, drawn) for kind in range(3))
        terms = Terms(points, lefts, intervals, beside(self.encoded, self.sizes))
        if dist.mode_column is not None:
            examined = list(map(lefts_have_modes, self.labels))
            terms = with_modes(key, dist, terms, np.repeat(examined, [n[1] for n in self.sizes]))
        return Data(terms.lengthened(self.size), self.like.scheme)

    def example(self) -> Data:
        return self.like

    def span(self) -> int:
        return self.largest

    def padded(self, rows: int) -> Simulator:
        return replace(self, size=rows)

    def reading(self, encoded: Row) -> Simulator:
        return replace(self, encoded=encoded)

    def test(self, place: int) -> Simulator:
        """The simulator of one test."""
        batch = next(batch for batch in self.batches if place in batch.tests)
        return jax.tree.map(lambda x: x[batch.tests.index(place)], batch.stacked)

    def _draw(self, batch: _Batch, key: Array, instance: Model) -> Terms:
        def one(simulator: Simulator, place: Array, row: Row) -> Terms:
            return terms_of(simulator.sample(jax.random.fold_in(key, place), instance.at(row)))

        places = np.array(batch.tests, np.uint32)
        rows = jax.tree.map(lambda x: take(x, places), dict(self.encoded))
        return jax.vmap(one)(batch.stacked, places, rows)

    def _in_order(self, kind: int, drawn: Sequence[Terms]) -> Any:
        """One kind of term, test by test and without the padding that made tests alike."""
        parts, starts, start = [], np.zeros(len(self.sizes), int), 0
        for batch, terms in zip(self.batches, drawn, strict=True):
            if (part := terms.parts[kind]) is not None:
                count, width = part[0].shape
                starts[list(batch.tests)] = start + width * np.arange(count)
                parts.append(jax.tree.map(jnp.ravel, part))
                start += count * width
        if not parts:
            return None
        pairs = zip(starts, self.sizes, strict=True)
        index = np.concatenate([first + np.arange(sizes[kind]) for first, sizes in pairs])
        whole = jax.tree.map(lambda *x: jnp.concatenate(x), *parts)
        is_whole = np.array_equal(index, np.arange(start))
        return whole if is_whole else jax.tree.map(lambda x: x[index], whole)


def batched(simulators: Sequence[Simulator]) -> tuple[_Batch, ...]:
    """Those whose sizes can be values are padded, to twice their length at most."""
    band = lambda x: (type(x), (rounded_up(x.rows()) - 1).bit_length())
    longest: dict[tuple[type, int], int] = {}
    for x in simulators:
        longest[band(x)] = max(longest.get(band(x), 0), x.rows())
    alike: dict[Hashable, dict[int, Simulator]] = {}
    for place, x in enumerate(simulators):
        padded = x.padded(longest[band(x)]) if x.hides_size else x
        leaves, structure = jax.tree.flatten(padded)
        alike.setdefault((structure, tuple(map(np.shape, leaves))), {})[place] = padded
    stack = lambda *values: namespace(*values).stack(values)
    return tuple(_Batch(jax.tree.map(stack, *own.values()), tuple(own)) for own in alike.values())


def sizes_of(data: Data) -> Sizes:
    return tuple(0 if part is None else part[0].size for part in terms_of(data).parts)


def beside(encoded: Row, sizes: Sequence[Sizes]) -> tuple[Row | None, ...] | None:
    """The row of each term, for `Terms.columns`."""

    def of_kind(counts: Sizes) -> Row | None:
        tests = np.repeat(np.arange(len(counts)), counts)
        return jax.tree.map(lambda x: take(x, tests), dict(encoded)) if tests.size else None

    return tuple(map(of_kind, zip(*sizes, strict=True))) if encoded else None
