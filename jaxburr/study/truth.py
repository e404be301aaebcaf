"""The truth of a study, as its kernel has it."""

from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Array, Real
from jaxburr.model.base import Model
from jaxburr.model.joint_prior import JointPrior


class Drawn(Record):
    """A truth drawn from a prior."""

    prior: JointPrior
    fixed: dict[str, Real]
    family: type[Model] = static()


def realised(truth: Model | Drawn, key: Array) -> Model:
    """The truth of one replication."""
    return truth.prior.draw(key, truth.family, truth.fixed) if isinstance(truth, Drawn) else truth
