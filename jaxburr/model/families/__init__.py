"""Lifetime distributions, one file each."""

from jaxburr.model.families.burr3 import Burr3
from jaxburr.model.families.burr12 import Burr12, Burr12Scaled
from jaxburr.model.families.exponential import Exponential
from jaxburr.model.families.expweibull import ExpWeibull
from jaxburr.model.families.gamma import Gamma
from jaxburr.model.families.genexp import GenExp, GenExpScaled
from jaxburr.model.families.gompertz import Gompertz
from jaxburr.model.families.inverse_weibull import InverseWeibull
from jaxburr.model.families.loglogistic import LogLogistic
from jaxburr.model.families.lognormal import Lognormal
from jaxburr.model.families.lomax import Lomax
from jaxburr.model.families.weibull import Weibull
from jaxburr.model.family import Family

BUILT_IN: tuple[type[Family], ...] = (
    Burr12Scaled,
    Burr12,
    GenExpScaled,
    GenExp,
    Weibull,
    Lognormal,
    LogLogistic,
    Lomax,
    Exponential,
    Gamma,
    InverseWeibull,
    Burr3,
    Gompertz,
    ExpWeibull,
)
