"""A scheme as it computed when its study was made, with gaps for the calls of its distribution."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxburr.compiling.code import SCALAR
from jaxburr.compiling.identity import is_ours
from jaxburr.compiling.record import fields_of, ranges_of, replace, static, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Numbers, Real
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Distribution, Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.family import Family
from jaxburr.numerics import special
from jaxburr.numerics.arrays import stored
from jaxburr.study.outlines.calls import Recorder
from jaxburr.study.outlines.outline import Outlines, outline
from jaxburr.study.outlines.replay import Answered, Asked, replay
from jaxburr.study.schemes.base import Scheme, Simulator

# The elementwise methods of a distribution. Any other is traced as a part of the scheme.
_METHODS: tuple[str, ...] = (
    "logsf",
    "sf",
    "logcdf",
    "cdf",
    "logpdf",
    "pdf",
    "hazard",
    "ppf",
    "isf",
)
_METHODS += ("logsf_y", "logcdf_y", "logpdf_y", "loghazard_y", "logcumhazard_y", "invert_y")


class Outlined(Simulator):
    """`traced_on` holds the structure of the distribution, if the code reads its parameters."""

    outlines: Outlines
    like: Data
    traced_on: tuple[PyTreeDef, ...] = static()
    size: int = static(default=0)

    def sample(self, key: Array, dist: Distribution) -> Data:
        leaves, structure = jax.tree.flatten(dist)
        if self.traced_on and structure not in self.traced_on:
            raise DataError(
                "the scheme reads the parameters of the truth, or calls it inside a loop or jit, "
                f"so it cannot draw from {type(dist).__name__}"
            )

        def answer(wave: Sequence[Asked]) -> list[Answered]:
            return [Answered(_called(dist, asked)) for asked in wave]

        inputs = [key, *(leaves if self.traced_on else [])]
        columns = stored([x.value for x in replay(self.outlines, inputs, answer)[0]])
        data = jax.tree.unflatten(jax.tree.structure(self.like), columns)
        return Data(terms_of(data).lengthened(self.size), data.scheme)

    def example(self) -> Data:
        return self.like

    def span(self) -> int:
        return self.outlines.parts[0].largest

    def padded(self, rows: int) -> Simulator:
        return replace(self, size=rows)


def as_simulator(scheme: Scheme, model: type[Model]) -> Simulator:
    """Ready for a study whose truth is of this model."""
    if isinstance(scheme, Simulator) and is_ours(type(scheme)):
        return scheme
    truth = unchecked(model, **dict.fromkeys(ranges_of(model), SCALAR))
    dist = jax.eval_shape(lambda instance: instance.at(NO_COLUMNS), truth)
    label, examples = f"{type(scheme).__name__}.sample", []

    def draw(recorder: Recorder, key: Array, dist: Family) -> Data:
        data = scheme.sample(key, _recording(dist, recorder))
        if not isinstance(data, Data):
            raise DataError(
                f"{label} must return data made by a function of jb.data, such as "
                f"jb.data.from_events(times, failed), and not {type(data).__name__}"
            )
        # Made-up weights that differ from each other stand for those that vary.
        counter = itertools.count(2.0)
        stand_in = lambda x: np.full(x.shape, next(counter)) if is_traced(x) else np.asarray(x)
        examples.append(jax.tree.map(stand_in, data))
        return data

    key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
    outlines = Outlines.of([outline(draw, (key, dist), label)])
    reads_parameters = any(outlines.parts[0].inputs_used()[1:])
    return Outlined(outlines, examples[0], (jax.tree.structure(dist),) * reads_parameters)


def _recording(dist: Family, recorder: Recorder) -> Family:
    """A copy whose methods leave gaps, where they can."""

    def method(name: str, *args: Numbers, **named: Numbers) -> Real:
        if named or len(args) != 1 or not recorder.is_in_reach():
            return getattr(dist, name)(*args, **named)
        x = jnp.asarray(args[0], float)
        return recorder.call(name, (x,), jax.ShapeDtypeStruct(x.shape, float))

    def sample(key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        if not recorder.is_in_reach():
            return dist.sample(key, shape)
        if not all(isinstance(n, int | np.integer) for n in jax.tree.leaves(shape)):
            raise DataError(
                f"the number of units to draw must be an int that is not random, got {shape!r}"
            )
        shape = tuple(map(int, jax.tree.leaves(shape)))
        return recorder.call("sample", (key,), jax.ShapeDtypeStruct(shape, float), shape=shape)

    methods = {name: functools.partial(method, name) for name in _METHODS} | {"sample": sample}
    return unchecked(type(dist), **(methods | fields_of(dist)))


def _called(dist: Any, asked: Asked) -> Real:
    name, (x,) = asked.call.name, asked.args
    if name != "sample":
        return getattr(dist, name)(x)
    shape = asked.call.option("shape")
    if type(dist).sample is not Family.sample:
        return dist.sample(x, shape)
    # The draws of `Family.sample`, by a logarithm that vectorises.
    levels = stored(-special.log(1.0 - jax.random.uniform(x, shape)))
    return stored(jnp.exp(dist.invert_y(levels)))
