"""The skewness of every window of a series at once: the live reading's trend, in one pass."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors.compiled import kernel
from detectors.indicators.series import Floats

_BLOCK = 1024
"""Running sums start afresh this often, so that their rounding error stays small."""
_ROUNDING = 1e-9
"""A variance below this share of the running sum of squares is lost in it: the window is flat."""


def rolling_skewness(intervals: ArrayLike, window: int = 64) -> Floats:
    """γ of the `window` values that end at each one; NaN if they are too few, flat or hold a NaN.

    Parameters
    ----------
    intervals
        One series, in any unit.
    window
        A number of values, 3 or more.

    Examples
    --------
    >>> rolling_skewness([1, 1, 1, 2, 1], 4).round(4).tolist()
    [nan, nan, nan, 1.1547, 1.1547]

    References
    ----------
    Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
    identify dynamical transitions in cardiac models".
    """
    values = np.ascontiguousarray(intervals, dtype=np.float64)
    if values.ndim != 1 or window < 3:
        raise ValueError("give one series, and a window of at least 3")
    skewness = np.empty(len(values))
    skewness[: window - 1] = np.nan
    if window <= len(values):
        _slide(values, int(window), np.zeros((4, max(_BLOCK, window) + window)), skewness)
    return skewness


@kernel
def _slide(values: Floats, window: int, sums: Floats, skewness: Floats) -> None:
    block, share = sums.shape[1] - window, 1 / window
    for start in range(0, len(values) - window + 1, block):
        part = values[start : start + block + window - 1]
        origin = 0.0
        for value in part:
            if math.isfinite(value):
                origin = value
                break
        missing = first = second = third = 0.0
        for index in range(len(part)):
            known = math.isfinite(part[index])
            x = part[index] - origin if known else 0.0
            missing, first = missing + (not known), first + x
            second, third = second + x * x, third + x * x * x
            sums[0, index + 1], sums[1, index + 1] = missing, first
            sums[2, index + 1], sums[3, index + 1] = second, third
        out = skewness[start + window - 1 : start + len(part)]
        # Plain rows, indexed from 0, let this loop use vector instructions.
        ends = sums[0, window:], sums[1, window:], sums[2, window:], sums[3, window:]
        for index in range(len(out)):
            mean = (ends[1][index] - sums[1, index]) * share
            square = (ends[2][index] - sums[2, index]) * share
            cube = (ends[3][index] - sums[3, index]) * share
            variance = square - mean * mean
            value = (cube - mean * (square + 2 * variance)) / (variance * math.sqrt(abs(variance)))
            defined = (ends[0][index] == sums[0, index]) & (variance > _ROUNDING * ends[2][index])
            out[index] = value if defined else math.nan
