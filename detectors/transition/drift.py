"""The Page-Hinkley test for a rise in a series' mean."""

from __future__ import annotations


class PageHinkley:
    """Sums each value's excess over the running mean and an allowance.

    The mean has risen once that sum is more than `threshold` above the lowest that it has been.
    The test starts as if it had seen `zeros` zeros.

    >>> test = PageHinkley(allowance=1.0, threshold=3.0, zeros=50)
    >>> [test.update(value) for value in (0.5, 3.0, 3.0)]
    [False, False, True]
    """

    __slots__ = ("_allowance", "_count", "_excess", "_mean", "_threshold")

    def __init__(self, allowance: float, threshold: float, zeros: int) -> None:
        self._allowance, self._threshold = allowance, threshold
        self._count, self._mean, self._excess = zeros, 0.0, 0.0

    def update(self, value: float) -> bool:
        """Take the next value, and say whether the mean has risen."""
        self._count += 1
        self._mean += (value - self._mean) / self._count
        self._excess = max(self._excess + value - self._mean - self._allowance, 0.0)
        return self._excess > self._threshold
