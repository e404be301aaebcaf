"""Lifetime distributions, one file each."""

from jaxburr.families.base import Family
from jaxburr.families.burr12 import Burr12, Burr12Scaled
from jaxburr.families.exponential import Exponential
from jaxburr.families.genexp import GenExp, GenExpScaled
from jaxburr.families.loglogistic import LogLogistic
from jaxburr.families.lognormal import Lognormal
from jaxburr.families.lomax import Lomax
from jaxburr.families.weibull import Weibull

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
)
