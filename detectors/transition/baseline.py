"""What a signal usually is, and how far it is from that now."""

from __future__ import annotations

import math
from collections import deque


class Baseline:
    """The running mean and spread of `size` values, or of all, leaving out the latest `lag`.

    The lag keeps a change from becoming usual before it has been noticed.
    """

    def __init__(self, size: int | None, lag: int, needed: int) -> None:
        self._size, self._lag = size, lag
        self._values: deque[float] = deque(maxlen=lag + (size or 0) + 1)
        self.mean = 0.0
        self._count, self._squares = 0, 0.0
        self.missing = lag + needed
        """How many more values it takes to be usable."""

    def update(self, value: float) -> None:
        values = self._values
        values.append(value)
        if self.missing:
            self.missing -= 1
        if len(values) > self._lag:
            self._weigh(values[-1 - self._lag], 1)
            if self._size and len(values) == values.maxlen:
                self._weigh(values[0], -1)

    def _weigh(self, value: float, weight: int) -> None:
        """Welford's update of the mean and the squared deviations. A weight of −1 undoes one."""
        deviation = value - self.mean
        self._count += weight
        self.mean += weight / self._count * deviation
        self._squares += weight * deviation * (value - self.mean)

    def standardise(self, value: float, floor: float) -> float:
        """The distance from the mean in standard deviations, of which `floor` is the least.

        Without a floor, any flicker in a perfectly steady rhythm would be a large change.
        """
        variance = abs(self._squares) / (self._count - 1) if self._count > 1 else 0.0
        return (value - self.mean) / math.sqrt(variance + floor * floor)
