"""Printed values beside recomputed ones, with verdicts that follow from the numbers."""

import dataclasses
import math
import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np

from experiments.papers.pins import STANDARD_ERRORS, Pin, check_tolerance

OUTPUT = Path(__file__).parents[1] / "output"
AGREES, MONTE_CARLO = "agrees", "agrees within Monte Carlo error"
DIFFERS, NOT_COMPARABLE, UNEXPECTED = "differs", "not comparable", "UNEXPECTED"


@dataclasses.dataclass(frozen=True)
class Known:
    """Why a printed value may differ. It excuses only a value within `within` of `near`.

    `near` is the corrected value, and by default the printed one.
    """

    why: str
    within: float
    near: float | None = None

    def __post_init__(self):
        check_tolerance(self.within)


@dataclasses.dataclass(frozen=True)
class Unstated:
    """The paper omits a setting, so neither a match nor a gap would mean anything."""

    why: str


@dataclasses.dataclass(frozen=True)
class Row:
    """One figure. `printed` is text, since its last digit sets the tolerance.

    `error` is the standard error of the gap between the printed and the recomputed value.
    """

    label: str
    printed: str
    value: float
    pin: Pin
    error: float = 0.0
    known: Known | Unstated | None = None

    @property
    def verdict(self):
        """No reason, and no agreement with the paper, excuses a value that misses its pin."""
        if not (self.pin.holds(self.value) and math.isfinite(self.error)):
            return UNEXPECTED
        if isinstance(self.known, Unstated):
            return NOT_COMPARABLE
        # A whole unit of the last digit, because the papers truncate as often as they round.
        digit = 10.0 ** Decimal(self.printed).as_tuple().exponent
        gap = abs(self.value - float(self.printed))
        if gap < digit + STANDARD_ERRORS * self.error:
            return MONTE_CARLO if self.error else AGREES
        if self.known is None:
            return UNEXPECTED
        near = float(self.printed) if self.known.near is None else self.known.near
        return DIFFERS if abs(self.value - near) < self.known.within else UNEXPECTED

    @property
    def reason(self):
        return self.known.why if self.verdict in (DIFFERS, NOT_COMPARABLE) else None


class Table:
    """One table or figure of a paper."""

    def __init__(self, title):
        self.title, self.rows, self.claims = title, [], []

    def compare(self, label, printed, value, pin, known=None, error=0.0):
        self.rows.append(Row(label, printed, float(value), pin, float(error), known))

    def compare_mean(self, label, printed, draws, pin, replications, known=None):
        """Compare with the mean of `draws`, allowing for both simulations' errors.

        `replications` is the paper's own number. One failed replication makes the mean NaN.
        """
        error = np.std(draws, ddof=1) * math.sqrt(1 / replications + 1 / len(draws))
        self.compare(label, printed, np.mean(draws), pin, known, error)

    def claim(self, text, holds):
        self.claims.append((text, bool(holds)))

    def __getitem__(self, label):
        (row,) = (row for row in self.rows if row.label == label)
        return row

    @property
    def counts(self):
        counts = Counter(row.verdict for row in self.rows)
        counts.update(UNEXPECTED for _, holds in self.claims if not holds)
        return counts

    @property
    def reasons(self):
        return list(dict.fromkeys(row.reason for row in self.rows if row.reason))

    def summary(self):
        parts = [f"{verdict}: {count}" for verdict, count in sorted(self.counts.items())]
        if self.claims:
            parts.append(f"checks: {sum(holds for _, holds in self.claims)} of {len(self.claims)}")
        return "\n".join([f"{self.title}\n    {'; '.join(parts)}", *self._notes()])

    def _notes(self):
        return [f"    ({i}) {why}" for i, why in enumerate(self.reasons, 1)]

    def __str__(self):
        width = max((len(row.label) for row in self.rows), default=0)
        lines, reasons = [self.title], self.reasons
        if self.rows:
            ours = f"{'printed':>10} {'recomputed':>13} {'s.e.':>8}"
            lines.append(f"    {'':{width}} {ours} {'independent':>13} {'within':>8}")
        for row in self.rows:
            error = f"{row.error:.2g}" if row.error else ""
            ours = f"{row.printed:>10} {row.value:13.7g} {error:>8}"
            pin = f"{row.pin.value:13.7g} {row.pin.within:8.2g}"
            note = f" ({reasons.index(row.reason) + 1})" if row.reason else ""
            lines.append(f"    {row.label:{width}} {ours} {pin}  {row.verdict}{note}")
        lines += [f"    {'holds' if ok else UNEXPECTED}: {text}" for text, ok in self.claims]
        return "\n".join(lines + self._notes())


def unexpected(tables):
    return sum(table.counts[UNEXPECTED] for table in tables)


def in_full(tables):
    return "\n\n".join(map(str, tables)) + "\n"


def finish(tables):
    """Print the tables, and exit with 1 if anything misses its pin or differs for no reason."""
    print(in_full(tables))
    sys.exit(f"{unexpected(tables)} unexpected differences" if unexpected(tables) else 0)
