"""What a scheme must say, what a study needs of it, and checks on its fields."""

import itertools
from typing import ClassVar

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxburr.compiling.identity import is_ours
from jaxburr.compiling.record import Record, ranges_of, replace, static
from jaxburr.compiling.types import Array
from jaxburr.errors import DataError
from jaxburr.model import checks
from jaxburr.model.base import Distribution, Model, Row
from jaxburr.model.data import Data, terms_of
from jaxburr.model.family import Family
from jaxburr.study.outlines.outline import Outlines
from jaxburr.study.schemes.tracing import replay_scheme, trace_scheme

MAX_SIZE = 1_000_000
# Floats in a vector register. Sums over a multiple of this many rows run faster.
_REGISTER = 8


class Scheme(Record):
    """A design of a life test: its fields, and a way to draw one sample.

    >>> class Stopped(Scheme):
    ...     n: int = static()
    ...     time: float = positive()
    ...     def sample(self, key, dist):
    ...         t = dist.sample(key, self.n)
    ...         return from_events(jnp.minimum(t, self.time), t <= self.time)
    """

    # Whether `sample` takes a model's instance, and not the distribution at one row.
    takes_models: ClassVar[bool] = False

    def sample(self, key: Array, dist: Family) -> Data:
        """One sample from `dist`, drawn with a JAX random key.

        Its arrays have the same length whatever is drawn; a count of 0 pads. A unit that never
        fails has an infinite lifetime.
        """
        raise DataError(f"{type(self).__name__} must define sample(self, key, dist)")

    def as_simulator(self, model: type[Model]) -> "Simulator":
        """The form in which kernels draw it from this model. It is not for users to define."""
        if isinstance(self, Simulator) and is_ours(type(self)):
            return self
        return Outlined(*trace_scheme(self.sample, f"{type(self).__name__}.sample", model))


class Simulator(Scheme):
    """A scheme as a study runs it. Static fields are structure; other numbers are values."""

    # Whether `padded` has one structure for all sizes, so that studies can share a program.
    hides_size: ClassVar[bool] = False

    def sample(self, key: Array, dist: Distribution) -> Data:
        raise NotImplementedError

    def example(self) -> Data:
        """Data like its samples, in which only the weights that are constants mean anything."""
        raise NotImplementedError

    def rows(self) -> int:
        """The length of a sample's arrays."""
        return terms_of(self.example()).points.y.size

    def span(self) -> int:
        """The size of its largest array, if that is longer than a sample."""
        return 1

    def most_running(self) -> float:
        """The most units that can be running when a test ends."""
        return np.inf

    def padded(self, rows: int) -> "Simulator":
        """The same samples in this many rows, of which the last have weight 0."""
        return self

    def reading(self, encoded: Row) -> "Simulator":
        """The same tests of a model that reads their rows as these."""
        return self


class Outlined(Simulator):
    """`traced_on` holds the structure of the distribution, if the code reads its parameters."""

    outlines: Outlines
    like: Data
    traced_on: tuple[PyTreeDef, ...] = static()
    size: int = static(default=0)

    def sample(self, key: Array, dist: Distribution) -> Data:
        leaves = replay_scheme(self.outlines, self.traced_on, key, dist)
        data = jax.tree.unflatten(jax.tree.structure(self.like), leaves)
        return Data(terms_of(data).lengthened(self.size), data.scheme)

    def example(self) -> Data:
        return self.like

    def span(self) -> int:
        return self.outlines.parts[0].largest

    def padded(self, rows: int) -> Simulator:
        return replace(self, size=rows)


def rounded_up(rows: int) -> int:
    return -(-rows // _REGISTER) * _REGISTER


def check_whole(scheme: Scheme, name: str, least: int = 1) -> int:
    label = f"{name} of {type(scheme).__name__}"
    value = int(checks.count(scheme.__dict__[name], label))
    if not least <= value <= MAX_SIZE:
        raise DataError(f"{label} must be from {least} to {MAX_SIZE:,}, got {value:,}")
    scheme.__dict__[name] = value
    return value


def check_sizes(scheme: Scheme, *names: str) -> None:
    """Whole numbers, of which none is below the one before it."""
    sizes = [(name, check_whole(scheme, name)) for name in reversed(names)]
    for (large, most), (small, count) in itertools.pairwise(sizes):
        if most < count:
            raise DataError(f"{large} = {most} is below the number of failures, {small} = {count}")


def check_removed(scheme: Scheme) -> None:
    scheme.__dict__["removed"] = checks.counts(scheme.__dict__["removed"], "removed")
    if not scheme.__dict__["removed"].size:
        raise DataError("removed is empty: give one count, 0 or more, for each failure")


def check_numbers(scheme: Scheme) -> None:
    for name in ranges_of(scheme):
        if np.ndim(scheme.__dict__[name]):
            raise DataError(f"{name} of {type(scheme).__name__} must be one number")


def check_stop(scheme: Scheme) -> None:
    if (stop := scheme.__dict__["stop"]) not in ("first", "last"):
        raise DataError(f"stop of {type(scheme).__name__} must be 'first' or 'last', got {stop!r}")
