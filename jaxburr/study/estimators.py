"""What a study estimates with, and where its truth comes from. These only describe."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jaxburr.compiling.types import Array
from jaxburr.model.families.base import Family


@dataclasses.dataclass(frozen=True)
class FromPrior:
    """A truth that each replication draws from `prior`, with the parameters in `fixed` as given."""

    family: type[Family]
    prior: Any
    fixed: Mapping[str, Array] | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimator:
    """Options that every estimator has.

    `family` and `fixed` default to the truth's family and the study's `fixed`. `interval`, a level
    such as 0.9, adds an interval of that `kind` for each target. `ks`, a level such as 0.05, adds
    the table-based Kolmogorov-Smirnov test of the fitted distribution, on complete samples.
    """

    family: type[Family] | None = None
    fixed: Mapping[str, Array] | None = None
    interval: Array = None
    kind: str | None = None
    ks: float | None = None


@dataclasses.dataclass(frozen=True)
class MLE(Estimator):
    """Maximum likelihood. Its risk is taken under `loss`; `kind` is "wald" or "profile"."""

    loss: Any = dataclasses.field(default=None, kw_only=True)


@dataclasses.dataclass(frozen=True)
class Bayes(Estimator):
    """The Bayes estimate under `loss`; `kind` is "equal_tailed" or "hpd".

    `prediction`, a level, adds an interval for the observation that `steps` and `new_units`
    describe, as in `Posterior.predict`. A `prior` of None is `priors.default` of each sample.
    """

    prior: Any = None
    loss: Any = None
    method: str = "auto"
    _: dataclasses.KW_ONLY
    prediction: Array = None
    steps: int = 1
    new_units: int | None = None


@dataclasses.dataclass(frozen=True)
class EmpiricalBayes(Bayes):
    """`Bayes`, with hyperparameters estimated from each sample as by `empirical_bayes`."""

    _: dataclasses.KW_ONLY
    marginal: str = "joint"
    hold: str | Sequence[str] = ()
