"""What a signal usually is, and how far it is from that now."""

from __future__ import annotations

import math
from collections import deque


class Baseline:
    """The running mean and spread of `size` values, or of all, leaving out the latest `lag`.

    The lag keeps a change from becoming usual before it has been noticed.
    """

    def __init__(self, size: int | None, lag: int, needed: int) -> None:
        from river.stats import Var

        self._size, self._lag = size, lag
        self._values: deque[float] = deque(maxlen=lag + (size or 0) + 1)
        self._running = Var()
        self.missing = lag + needed
        """How many more values it takes to be usable."""

    def update(self, value: float) -> None:
        values = self._values
        values.append(value)
        if self.missing:
            self.missing -= 1
        if len(values) > self._lag:
            self._running.update(values[-1 - self._lag])
            if self._size and len(values) == values.maxlen:
                self._running.revert(values[0])

    @property
    def mean(self) -> float:
        return float(self._running.mean.get())

    def standardise(self, value: float, floor: float) -> float:
        """The distance from the mean in standard deviations, of which `floor` is the least.

        Without a floor, any flicker in a perfectly steady rhythm would be a large change.
        """
        return (value - self.mean) / math.sqrt(abs(self._running.get()) + floor * floor)
