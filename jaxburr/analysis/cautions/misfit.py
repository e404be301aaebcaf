"""Whether the failures came when the fit expects them, or stopped while it expects more."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxburr.analysis.cautions.exposure import Floats, Spells, deviance, totals
from jaxburr.numerics.special import chi_square_tail

# The ages are cut into up to this many stretches, each with at least this many failures.
_STRETCHES, _LEAST_FAILURES = 10, 4
_FALSE_ALARMS = 0.005
# The deviance for each failure, where the hazard is typically out by a sixth. Less is not plain.
_PLAIN = 0.025
# The score below which failures thin out too fast, and the failures that must then be missing.
_THINNING, _MISSING = -2.6, 2.0
_CELLS = 48
# A fit has all but levelled off if this many times the ages seen add less than twice the hazard so
# far, as for a Weibull shape of 0.16. A few early failures are no evidence of it.
_LONGER, _LEVEL, _ENOUGH = 1000.0, 3.0, 8


class Misfit(NamedTuple):
    """The stretch of cumulative hazard that fits worst, and its failures."""

    start: float
    end: float
    seen: float
    expected: float


def find_misfit(spells: Spells, parameters: int) -> Misfit | None:
    """A chi-square test on stretches of age with like numbers of failures, after Akritas."""
    total = spells.failures.sum()
    # Tied times come in clumps, which a short stretch would take for a misfit.
    clumps = np.unique(spells.end[spells.failures > 0]).size
    cuts = _cuts(spells, min(_STRETCHES, int(total / _LEAST_FAILURES), max(3, clumps // 3)))
    if cuts.size < 4:
        return None
    seen = totals(np.searchsorted(cuts[1:-1], spells.end), spells.failures, cuts.size - 1)
    expected = spells.exposure(cuts)
    # Parameters that were fitted to the times, and not to these counts, take less than one each.
    freedom = seen.size - min(parameters, 1 if seen.size < 6 else 2)
    whole = deviance(seen, expected)
    if chi_square_tail(whole, freedom) > _FALSE_ALARMS or whole - freedom < _PLAIN * total:
        return None
    worst = max(range(seen.size), key=lambda i: deviance(seen[i : i + 1], expected[i : i + 1]))
    return Misfit(cuts[worst], cuts[worst + 1], seen[worst], expected[worst])


def _cuts(spells: Spells, count: int) -> Floats:
    """Half-way between failures, so that rounded times fall on their proper side."""
    failed = spells.failures > 0
    ends, index = np.unique(spells.end[failed], return_inverse=True)
    so_far = np.cumsum(np.bincount(index, spells.failures[failed]))
    places = np.unique(np.searchsorted(so_far, so_far[-1:] * np.arange(1, count) / max(count, 1)))
    places = places[places < ends.size - 1]
    return np.concatenate([[0.0], (ends[places] + ends[places + 1]) / 2, [np.inf]])


def has_levelled_off(spells: Spells, reliability: Callable[[float], float], end: float) -> bool:
    """Whether the fit itself says, by an extreme tail, that most units outlast any time of use."""
    now, later = reliability(end), reliability(min(_LONGER * end, 1e300))
    return spells.failures.sum() >= _ENOUGH and later > max(0.5, now**_LEVEL)


def find_stop(spells: Spells, is_level: bool = False) -> float | None:
    """The failures that the fit expects after the last one, if they seem to have stopped.

    This is a score test for a hazard that falls behind the fit's in proportion to the cumulative
    hazard H, less the part that a change of scale or shape (1 and ln H) would explain. A fit
    that `is_level` has followed the failures, and needs no such test.
    """
    failed = spells.failures > 0
    if not failed.any():
        return None
    last, top = spells.end[failed].max(), spells.end.max()
    missing = float(spells.exposure(np.array([last, np.inf]))[0])
    if is_level and missing > _MISSING / 2:
        return missing
    if missing < _MISSING:
        return None
    cuts = top * np.linspace(0, 1, _CELLS + 1) ** 3
    expected, middles = spells.exposure(cuts), (cuts[1:] + cuts[:-1]) / 2
    basis = lambda x: np.stack([np.ones(x.size), np.log(np.maximum(x, middles[0]))], axis=1)
    root = np.sqrt(np.maximum(expected, 0.0))
    slopes = np.linalg.lstsq(basis(middles) * root[:, None], middles * root)[0]
    rest = lambda x: x - basis(x) @ slopes
    score = spells.failures @ rest(spells.end) - expected @ rest(middles)
    return missing if score < _THINNING * np.linalg.norm(root * rest(middles)) else None
