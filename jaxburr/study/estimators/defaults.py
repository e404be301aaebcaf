"""The default prior of a model in a study, worked out before the samples are drawn."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.record import Record, replace
from jaxburr.compiling.types import Array
from jaxburr.model import priors
from jaxburr.model.base import Model
from jaxburr.model.data import Data, terms_of
from jaxburr.model.families import Weibull
from jaxburr.model.joint_prior import JointPrior, bind_prior
from jaxburr.model.likelihood import Terms
from jaxburr.study.estimators.base import Setting
from jaxburr.study.schemes.base import Simulator
from jaxburr.study.truth import Drawn, realised

# Samples that are drawn to count the units at each row. Only a user's scheme can vary in that.
_PILOTS = 32


class Defaults(Record):
    """The prior for a mean log-time of 0, and of 1. All else that it depends on is the design."""

    at_zero: JointPrior
    at_one: JointPrior

    @classmethod
    def of(cls, setting: Setting) -> "Defaults":
        layout, model, fixed = setting.layout, setting.model, setting.fixed
        typical = layout.trimmed(_mean_sample(setting.truth, layout.simulator))

        def at(centre: float) -> JointPrior:
            points, lefts, intervals = typical.parts
            level = lambda x: np.full(x.shape, centre)
            terms = Terms(
                replace(points, y=level(points.y)),
                lefts and replace(lefts, y=level(lefts.y)),
                intervals
                and replace(intervals, lower=level(intervals[0]), upper=level(intervals[1])),
                typical.columns,
            )
            return bind_prior(priors.default(model, layout.data_of(terms), fixed), model, fixed)

        return cls(at(0.0), at(1.0))

    def for_sample(self, data: Data) -> JointPrior:
        centre = priors.default(Weibull, data)["scale"].mu  # type: ignore[attr-defined]
        return jax.tree.map(lambda a, b: a + centre * (b - a), self.at_zero, self.at_one)


@kernel("the sizes of a design")
def _mean_sample(truth: Model | Drawn, scheme: Simulator) -> Terms:
    def one(key: Array) -> Terms:
        of_truth, of_data = jax.random.split(key)
        instance: Any = realised(truth, of_truth)
        return terms_of(scheme.sample(of_data, instance))

    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), _PILOTS)
    samples = jax.vmap(one)(keys)
    means = jax.tree.map(lambda x: jnp.mean(x, axis=0), replace(samples, columns=None))
    return replace(means, columns=jax.tree.map(lambda x: x[0], samples.columns))
