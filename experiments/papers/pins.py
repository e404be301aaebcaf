"""What a recomputed value must equal: the result of a computation that does not use jaxburr."""

import dataclasses
import math

import numpy as np

# Some 600 simulated figures are compared, so three standard errors would be passed by chance.
STANDARD_ERRORS = 4.0
# The relative accuracy that jaxburr's least exact integral here, over two parameters, aims at.
RELATIVE = 1e-7
# Simulated means cannot tell close estimators apart, so this many of a study's own samples are
# also estimated independently. More would make a loop, for which jaxburr compiles the sampler.
SAME_SAMPLES = 12


def check_tolerance(within):
    if not 0 < within < math.inf:
        raise ValueError(f"a tolerance must be positive and finite, not {within}")


@dataclasses.dataclass(frozen=True)
class Pin:
    """An independent value, and how far from it the recomputed one may lie."""

    value: float
    within: float

    def __post_init__(self):
        check_tolerance(self.within)

    def holds(self, value):
        return abs(value - self.value) <= self.within


def exact(value):
    """For a figure that involves no simulation."""
    value = np.asarray(value).item()
    return Pin(value, RELATIVE * abs(value))


def expected(values, weights, replications):
    """For a mean of `replications` draws from a known law, given as a quadrature rule."""
    mean = weights @ values
    return Pin(mean, STANDARD_ERRORS * math.sqrt(weights @ (values - mean) ** 2 / replications))


def simulated(draws, replications):
    """For a mean of `replications` draws, of which `draws` are an independent simulation.

    The spread is that of `draws` alone. By its own spread, one wild estimate would excuse itself.
    """
    error = np.std(draws, ddof=1) * math.sqrt(1 / replications + 1 / len(draws))
    return Pin(np.mean(draws), STANDARD_ERRORS * error)


def simulated_ratio(above, below, replications):
    """The same for a ratio of two means from the same samples, by the delta method."""
    ratio = np.mean(above) / np.mean(below)
    return simulated(ratio + (above - ratio * below) / np.mean(below), replications)


def first_samples(study, seed=0):
    """The ordered failure times of a study's first replications, a row for each."""
    samples = (study.sample(seed, i).rows() for i in range(SAME_SAMPLES))
    return np.array([np.sort(lower[lower == upper]) for lower, upper, _ in samples])


def begins_with(found, wanted):
    """Whether a study's first estimates are `wanted`, to the accuracy that studies aim at."""
    return np.allclose(found[:SAME_SAMPLES], wanted, rtol=1e-6, atol=0.0)
