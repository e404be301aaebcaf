"""Printed values beside recomputed ones, with verdicts that follow from the numbers."""

import dataclasses
import math
import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np

OUTPUT = Path(__file__).parents[1] / "output"
AGREES, MONTE_CARLO = "agrees", "agrees within Monte Carlo error"
DIFFERS, UNEXPECTED = "differs", "UNEXPECTED"
# Some 600 simulated figures are compared, so three standard errors would be passed by chance.
STANDARD_ERRORS = 4.0


@dataclasses.dataclass(frozen=True)
class Known:
    """Why a printed value may differ. It excuses only a value within `within` of `near`.

    `near` is the corrected value, and by default the printed one.
    """

    why: str
    within: float = math.inf
    near: float | None = None


def judge(printed, value, error=0.0, known=None):
    """The verdict on `value`. `printed` is text, since its last digit sets the tolerance."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return UNEXPECTED
    # A whole unit of the last digit, because the papers truncate as often as they round.
    digit = 10.0 ** Decimal(printed).as_tuple().exponent
    gap = abs(value - float(printed))
    if not error and gap < digit:
        return AGREES
    if gap < digit + STANDARD_ERRORS * error:
        return MONTE_CARLO
    if known and abs(value - (float(printed) if known.near is None else known.near)) < known.within:
        return DIFFERS
    return UNEXPECTED


class Table:
    """One table or figure of a paper."""

    def __init__(self, title):
        self.title, self.rows, self.claims, self.reasons = title, [], [], []

    def compare(self, label, printed, value, error=0.0, known=None):
        verdict, note = judge(printed, float(value), float(error), known), ""
        if verdict == DIFFERS:
            if known.why not in self.reasons:
                self.reasons.append(known.why)
            note = f" ({self.reasons.index(known.why) + 1})"
        self.rows.append((label, printed, float(value), float(error), verdict, note))

    def compare_mean(self, label, printed, draws, replications, known=None, scale=1.0):
        """Compare with the mean of `draws`, allowing for both simulations' errors.

        `replications` is the paper's own number. One failed replication makes the mean NaN.
        """
        error = np.std(draws, ddof=1) * math.sqrt(1 / replications + 1 / len(draws))
        self.compare(label, printed, scale * np.mean(draws), scale * error, known)

    def claim(self, text, holds):
        self.claims.append((text, bool(holds)))

    @property
    def counts(self):
        counts = Counter(row[4] for row in self.rows)
        counts.update(UNEXPECTED for _, holds in self.claims if not holds)
        return counts

    def summary(self):
        parts = [f"{verdict}: {count}" for verdict, count in sorted(self.counts.items())]
        if self.claims:
            parts.append(f"checks: {sum(holds for _, holds in self.claims)} of {len(self.claims)}")
        return "\n".join([f"{self.title}\n    {'; '.join(parts)}", *self._notes()])

    def _notes(self):
        return [f"    ({i}) {why}" for i, why in enumerate(self.reasons, 1)]

    def __str__(self):
        width = max((len(row[0]) for row in self.rows), default=0)
        lines = [self.title]
        if self.rows:
            lines.append(f"    {'':{width}} {'printed':>10} {'recomputed':>11} {'s.e.':>8}")
        for label, printed, value, error, verdict, note in self.rows:
            figures = f"{printed:>10} {value:11.7g} {f'{error:.2g}' if error else '':>8}"
            lines.append(f"    {label:{width}} {figures}  {verdict}{note}")
        lines += [f"    {'holds' if ok else UNEXPECTED}: {text}" for text, ok in self.claims]
        return "\n".join(lines + self._notes())


def unexpected(tables):
    return sum(table.counts[UNEXPECTED] for table in tables)


def in_full(tables):
    return "\n\n".join(map(str, tables)) + "\n"


def finish(tables):
    """Print the tables, and exit with 1 if anything differs for no known reason."""
    print(in_full(tables))
    sys.exit(f"{unexpected(tables)} unexpected differences" if unexpected(tables) else 0)
