"""A running mean and its standard error, which neither cancel nor overflow."""

import math

import numpy as np


class Moments:
    """The count, mean and spread of the values seen so far.

    Finite values are merged by the pairwise rule of Chan, Golub and LeVeque, on the scale of the
    values and not of their squares. The others are summed apart, so that one infinite value makes
    the mean infinite, and infinities of both signs make it NaN.
    """

    def __init__(self) -> None:
        self.count = self.infinite = self._finite = 0
        self._mean = self._deviation = self._beyond = 0.0

    def add(self, values: np.ndarray) -> None:
        if not values.size:
            return
        self.count += values.size
        low, high = float(values.min()), float(values.max())
        if not (math.isfinite(low) and math.isfinite(high)):
            self._beyond += sum(x for x in (low, high) if not math.isfinite(x))
            self.infinite += int(np.isinf(values).sum())
            values = values[np.isfinite(values)]
            if not values.size:
                return
            low, high = float(values.min()), float(values.max())
        mean, deviation = low, 0.0
        if low < high:
            scale = 2.0 ** max(math.frexp(max(-low, high))[1] - 1, -1000)
            with np.errstate(under="ignore"):
                scaled = values * (1 / scale)
                centre = float(scaled.mean())
                scaled -= centre
                deviation = math.sqrt(np.square(scaled, out=scaled).mean()) * scale
            mean = centre * scale
        old, new = (n / (self._finite + values.size) for n in (self._finite, values.size))
        half_gap = mean / 2 - self._mean / 2
        self._deviation = math.hypot(
            math.sqrt(old) * self._deviation,
            math.sqrt(new) * deviation,
            2 * math.sqrt(old * new) * half_gap,
        )
        self._mean = 2 * (self._mean / 2 + new * half_gap)
        self._finite += values.size

    @property
    def mean(self) -> float:
        return self._mean + self._beyond if self.count else math.nan

    @property
    def error(self) -> float:
        """The standard error of the mean; NaN with one value, or with any that is not finite."""
        if self.count < 2 or self._finite < self.count:
            return math.nan
        return self._deviation / math.sqrt(self.count - 1)
