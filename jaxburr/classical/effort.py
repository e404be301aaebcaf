"""How hard a method tries. Each computation starts cheaply and climbs while doubt remains."""

from typing import NamedTuple

# One start, unrolled derivatives and small fixed rules: the first pass of a study.
FAST = 0
# Several starts and an adaptive grid: where every other call begins.
STANDARD = 1
# A finer grid; L-BFGS before Newton.
FINE = 2
FINEST = 3

# Relative errors: what calls and studies refine towards, what warns, and what is refused.
TARGET = {1: 1e-9, 2: 1e-7, 3: 1e-5, 4: 1e-3}
STUDY_TARGET = {1: 1e-6, 2: 1e-6, 3: 1e-5, 4: 1e-3}
WARN = {1: 1e-5, 2: 1e-5, 3: 1e-4, 4: 1e-3}
REFUSE = {1: 1e-3, 2: 1e-3, 3: 1e-3, 4: 1e-2}


class Tolerance(NamedTuple):
    """The doubt that a call refines towards, that at which it warns, and that which it refuses."""

    target: float
    warn: float
    refuse: float


def dimension_key(dim: int) -> int:
    """The key to the tables above, for so many free parameters."""
    return min(dim, max(TARGET))


class Effort(NamedTuple):
    """A level. `alternative` re-centres a grid on the integrand, or cuts it along another axis."""

    level: int
    alternative: bool = False
