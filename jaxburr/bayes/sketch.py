"""Many quantiles of one functional from a large grid, for a few milliseconds.

The weights of the nodes are binned by φ. That histogram is the posterior of φ plus ripples at the
grid's own frequencies, which a low-pass filter removes. What is lost shows against a narrower
filter, and what is left of the ripples shows in the halves of the grid.
"""

import numpy as np
import numpy.typing as npt

from jaxburr.bayes.methods.grid_law import IGNORABLE, GridLaw
from jaxburr.bayes.methods.quadrature import Quadrature
from jaxburr.compiling.kernel import kernel
from jaxburr.compiling.types import Array, Real
from jaxburr.model.functionals import Functional

Floats = npt.NDArray[np.float64]

# The bins span this far either way on an axis that counts spreads near the centre, and that grows
# as a logarithm beyond `_STRETCH` of them, as the grid's own do.
_BINS, _REACH, _STRETCH = 2**14, 24.0, 3.0
# In radians a spread: a normal law ends by 5, and the ripple of half a grid begins near 10.
_CUTOFF, _NARROWER, _STEEPNESS = 9.0, 0.8, 16


def sketch_quantiles(state: Quadrature, phi: Functional, ps: Floats) -> tuple[Floats, Floats]:
    """The p-quantiles from a posterior by quadrature, and their estimated errors in spreads.

    An error is infinite where this method does not apply, and at least that of the bins.
    """
    levels, centre, spread = map(np.asarray, _levels(state, phi))
    rule = state.rule
    weights, edges = np.asarray(rule.weights), float(np.sum(np.asarray(rule.edges)))
    with np.errstate(all="ignore"):
        scores = _STRETCH * np.arcsinh((levels - centre) / (_STRETCH * spread))
    inside = np.abs(scores) < 0.9 * _REACH
    if int(state.status) or not weights @ ~inside < IGNORABLE:
        return np.full(ps.shape, np.nan), np.full(ps.shape, np.inf)

    width, axis = 2 * _REACH / _BINS, np.linspace(-_REACH, _REACH, _BINS, endpoint=False)
    share, bins = np.modf((np.where(inside, scores, 0.0) + _REACH) / width)
    bins = bins.astype(np.intp)
    frequencies = 2 * np.pi * np.fft.rfftfreq(_BINS, width)

    def spectrum(masses: Floats) -> npt.NDArray[np.complex128]:
        upper = np.bincount(bins, masses * share, _BINS)
        return np.fft.rfft(np.bincount(bins, masses, _BINS) - upper + np.roll(upper, 1))

    def below(found: npt.NDArray[np.complex128], cutoff: float) -> Floats:
        density = np.fft.irfft(found * np.exp(-((frequencies / cutoff) ** _STEEPNESS)))
        return np.cumsum(density) - density / 2

    whole = spectrum(weights)
    cdf = below(whole, _CUTOFF)
    error = edges + np.abs(cdf - below(whole, _NARROWER * _CUTOFF))
    error += sum(np.abs(below(spectrum(np.asarray(check)), _CUTOFF)) for check in rule.checks)
    rising = np.maximum.accumulate(cdf)
    # An error that ripples is 0 here and there by chance, so each takes the worst of a period.
    period = np.pi / _CUTOFF
    worst = np.array([error[np.abs(axis - x) < period].max() for x in np.interp(ps, rising, axis)])
    scores = np.interp([ps, ps - worst, ps + worst], rising, axis)
    middle, low, high = _STRETCH * np.sinh(scores / _STRETCH)
    errors = np.maximum(high - middle, middle - low) + 10 * width**2
    values = np.asarray(_unlinked(phi, centre + spread * middle))
    return values, np.where(
        (worst < np.minimum(ps, 1 - ps) / 2) & np.isfinite(values), errors, np.inf
    )


@kernel("a sketch of the posterior", work=lambda state, phi: state.rule.weights.size)
def _levels(state: Quadrature, phi: Functional) -> tuple[Array, Array, Array]:
    assert state.found.grid is not None
    law = GridLaw.of(state.found.grid, state.rule, state.problem, phi, False)
    return law.levels, law.centre, law.spread


@kernel("a sketch of the posterior")
def _unlinked(phi: Functional, x: Array) -> Real:
    return phi.unlink(x)
