"""Bootstrap samples as the terms of a likelihood: from a design, or from a scheme's simulator."""

from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.classical.bootstrap.designs import Design, Sample
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Integer, Real
from jaxburr.model import sampling
from jaxburr.model.base import NO_COLUMNS, Distribution, Model
from jaxburr.model.composite.modes import with_modes
from jaxburr.model.covariates.binding import lefts_have_modes
from jaxburr.model.data import Data, from_log_records, terms_of
from jaxburr.model.likelihood import Intervals, Lefts, Points, Terms

# The samples of a batch have at most this many rows in all, which bounds the memory.
_MOST_ROWS = 2**15
# Shorter samples are padded to this, and so share their kernels.
_LEAST_ROWS = 64


@runtime_checkable
class Sampler(Protocol):
    """A scheme of observation, such as those of `jaxburr.schemes`."""

    def sample(self, key: Array, dist: Any) -> Data: ...


@runtime_checkable
class Convertible(Protocol):
    """One that has a form for kernels. If it has rows, that form draws from a model's instance."""

    def as_simulator(self, model: type[Model]) -> Sampler: ...


class Source(Record):
    """Numbered samples. Each is the same whenever it is asked for."""

    def terms(self, index: Integer, instance: Model) -> Terms:
        raise NotImplementedError


class Simulated(Source):
    """`key` is the data of a Threefry key."""

    scheme: Sampler
    key: Array

    def terms(self, index: Integer, instance: Model) -> Terms:
        key = numbered_key(self.key, index)
        if getattr(self.scheme, "takes_models", False):
            return terms_of(self.scheme.sample(key, instance))
        data = self.scheme.sample(key, instance.at(NO_COLUMNS))
        if instance.mode_column is None:
            return terms_of(data)
        return with_modes(key, instance, terms_of(data), lefts_have_modes(data.scheme))


def numbered_key(key: Array, index: Integer) -> Array:
    """That of one sample, from the data of a Threefry key."""
    return jax.random.fold_in(
        jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32"), index
    )


class RecordValues(Record):
    """The scheme of data that are the first `count` records."""

    count: int = static()
    lower: bool = static()

    def sample(self, key: Array, dist: Distribution) -> Data:
        levels = sampling.running_sum(sampling.exponentials(key, self.count))
        y = sampling.record_log_times(dist, levels, self.lower)
        return from_log_records(y, self.lower, self.count)


class Batch(Source):
    """Samples of a design, one to a row of each array. `early` counts its unobserved failures."""

    samples: Sample
    early: Real | None
    grouped: bool = static()

    def terms(self, index: Integer, instance: Model) -> Terms:
        y, level, failed, leaving = (jnp.asarray(column)[index] for column in self.samples)
        y = jnp.where(jnp.isnan(y), instance.at(NO_COLUMNS).invert_y(level), y)
        return self.terms_at(y, failed, leaving)

    def terms_at(self, y: Array, failed: Array, leaving: Array) -> Terms:
        """Of one sample whose log-times are known."""
        if self.grouped:
            # The first row, whose failures are left-censored, and padding get any valid interval.
            follows = y > y[0]
            cells = Intervals(jnp.where(follows, jnp.roll(y, 1), y - 1), y, failed * follows)
            return Terms(Points(y, 0.0 * failed, leaving - failed), Lefts(y[:1], failed[:1]), cells)
        lefts = None if self.early is None else Lefts(y[:1], self.early * np.ones(1))
        return Terms(Points(y, failed, leaving), lefts)


def batches(design: Design, count: int, seed: int, most: int) -> Iterator[tuple[Batch, int]]:
    """`count` samples in batches of up to `most`, each with the number in it that do not pad."""
    rng, size = np.random.default_rng(seed), padded_size(design.observed.y.size)
    while count:
        drawn = [design.draw(rng) for _ in range(min(count, batch_width(size, most)))]
        count -= len(drawn)
        size = max(size, padded_size(max(sample.y.size for sample in drawn)))
        width = batch_width(size, most)
        for start in range(0, len(drawn), width):
            used = drawn[start : start + width]
            samples = _stack(used + used[:1] * (width - len(used)), size, design.observed)
            yield Batch(samples, float(design.unobserved) or None, design.grouped), len(used)


def batch_width(rows: int, most: int) -> int:
    return min(max(_MOST_ROWS // rows, 1), most)


def cum_hazards(dist: Model, y: np.ndarray) -> np.ndarray:
    """At log-times, padded so that similar samples share a compilation."""
    padded = np.pad(y, (0, padded_size(y.size) - y.size), mode="edge")
    return np.asarray(_cum_hazard(dist, padded))[: y.size]


@kernel("a survival curve")
def _cum_hazard(dist: Model, y: Array) -> Real:
    return -dist.at(NO_COLUMNS).logsf_y(y)


def padded_size(rows: int) -> int:
    return max(_LEAST_ROWS, 1 << (rows - 1).bit_length())


def _stack(samples: list[Sample], size: int, observed: Sample) -> Sample:
    """Padding has no weight, and repeats the first row of its sample."""
    columns = np.zeros((len(Sample._fields), len(samples), size))
    for i, sample in enumerate(samples):
        first = sample if sample.y.size else observed
        columns[:2, i] = [[first.y[0]], [first.level[0]]]
        columns[:, i, : sample.y.size] = sample
    return Sample(*columns)
