"""Whether two programs printed the same numbers."""

import re
from decimal import Decimal

from experiments.benchmarks.timing import Disagreement

# Numbers with a fraction. Whole ones are counts and ranks.
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")
# Ten times the accuracy that quadrature aims for, for numbers that are printed in full.
TOLERANCE = 1e-5


def agree(report, what, ours, theirs):
    """Each number of `theirs` must be in `ours`, in order, give or take one in its last digit.

    Wording and layout may differ, and `ours` may hold further numbers.
    """
    found, expected, gap = map(float, NUMBER.findall(ours)), NUMBER.findall(theirs), 0.0
    if not expected:
        raise Disagreement(f"{what}: no number was printed")
    for text in expected:
        value, digit = float(text), 10.0 ** Decimal(text).as_tuple().exponent
        allowed = max(1.5 * digit, TOLERANCE * abs(value))
        for x in found:
            if abs(x - value) <= allowed:
                gap = max(gap, abs(x / value - 1) if value else 0.0)
                break
        else:
            raise Disagreement(f"{what}: {text} is missing from\n{ours}")
    report.checks.append((what, f"{gap:.0e}", f"the last digit, or {TOLERANCE:.0e}"))
