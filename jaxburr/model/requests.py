"""What a loss or an interval may ask of a posterior. Every method answers every request."""

from typing import ClassVar, NamedTuple

from jaxburr.compiling.fields import bounded, real
from jaxburr.compiling.record import Record, static
from jaxburr.compiling.types import Floats, Integer, Real
from jaxburr.numerics.programs import Program


class Request(Record):
    """A summary of the posterior of a functional φ. Its constrained fields may be arrays."""

    # The numbers in one answer, and about how often it evaluates φ at each node of a rule.
    size: ClassVar[int] = 1
    passes: ClassVar[int] = 1


class Mean(Request):
    """E[φ], or with `log` the geometric mean exp E[ln φ]."""

    log: bool = static(default=False)


class ExponentialMean(Request):
    """ln E[exp(sφ)] / s, or with `log` the power mean E[φ^s]^(1/s). At s = 0, the `Mean`."""

    s: Floats = real()
    log: bool = static(default=False)


class Fractile(Request):
    """The p-quantile of φ."""

    p: Floats = bounded(0, 1)

    passes = 3


class Shortest(Request):
    """Both ends of the shortest interval that holds φ with probability `level`."""

    level: Floats = bounded(0, 1)

    size, passes = 2, 100


class Minimiser(Request):
    """The estimate e that minimises E[loss(e, φ)]."""

    loss: Program

    passes = 100


class Forecast(Request):
    """The log-time that a future observation stays below with probability p."""

    p: Floats = bounded(0, 1)

    passes = 10


class Answer(NamedTuple):
    """A value with its estimated absolute error, which is NaN where a method has none.

    `doubt` tells whether more effort could help: the relative error, infinity after a search
    that failed, and 0 for a verdict that is final.
    """

    value: Real
    error: Real
    status: Integer
    doubt: Real
