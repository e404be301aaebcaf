"""A scheme as it computed when its study was made, with gaps for the calls of its distribution."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxburr.compiling.code import SCALAR
from jaxburr.compiling.record import fields_of, ranges_of, unchecked
from jaxburr.compiling.traced import is_traced
from jaxburr.compiling.types import Array, Numbers, Real
from jaxburr.errors import DataError
from jaxburr.model.base import NO_COLUMNS, Distribution, Model
from jaxburr.model.data import Data
from jaxburr.model.family import Family
from jaxburr.numerics import special
from jaxburr.numerics.arrays import stored
from jaxburr.study.outlines.calls import Recorder
from jaxburr.study.outlines.outline import Outlines, outline
from jaxburr.study.outlines.replay import Answered, Asked, replay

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


def trace_scheme(
    sample: Callable[[Array, Family], Data], label: str, model: type[Model]
) -> tuple[Outlines, Data, tuple[PyTreeDef, ...]]:
    """Its outline, an example, and the structure of the distribution if it reads its parameters."""
    truth = unchecked(model, **dict.fromkeys(ranges_of(model), SCALAR))
    dist = jax.eval_shape(lambda instance: instance.at(NO_COLUMNS), truth)
    examples = []

    def draw(recorder: Recorder, key: Array, dist: Family) -> Data:
        data = sample(key, _recording(dist, recorder))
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
    return outlines, examples[0], (jax.tree.structure(dist),) * reads_parameters


def replay_scheme(
    outlines: Outlines, traced_on: tuple[PyTreeDef, ...], key: Array, dist: Distribution
) -> list[Array]:
    """The leaves of one sample."""
    leaves, structure = jax.tree.flatten(dist)
    if traced_on and structure not in traced_on:
        raise DataError(
            "the scheme reads the parameters of the truth, or calls it inside a loop or jit, "
            f"so it cannot draw from {type(dist).__name__}"
        )

    def answer(wave: Sequence[Asked]) -> list[Answered]:
        return [Answered(_called(dist, asked)) for asked in wave]

    inputs = [key, *(leaves if traced_on else [])]
    return stored([x.value for x in replay(outlines, inputs, answer)[0]])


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
