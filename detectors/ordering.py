"""Sorting and quantiles for compiled code. Values are reordered in place, and must not be NaN.

No jump here depends on a comparison of two values, since the processor could not predict it.
"""

from __future__ import annotations

import numpy as np

from detectors.compiled import helper
from detectors.indicators.series import Floats


@helper
def sort_columns(table: Floats) -> None:
    """Batcher's merge exchange. It compares whole rows, so it sorts all columns at once."""
    size, merged = len(table), 1
    while merged < size:
        apart = merged
        while apart:
            for row in range(size - apart):
                in_one_merge = row ^ (row + apart) < 2 * merged
                if in_one_merge and (apart == merged or row & apart):
                    upper, lower = table[row], table[row + apart]
                    for column in range(len(upper)):
                        a, b = upper[column], lower[column]
                        upper[column], lower[column] = a if a < b else b, b if a < b else a
            apart //= 2
        merged *= 2


@helper
def quantile(values: Floats, share: float) -> float:
    """As `numpy.quantile`: between two values it interpolates."""
    place = share * (len(values) - 1)
    rank, first, stop = int(place), 0, len(values)
    while True:
        pivot = values[(first + stop) // 2]
        smaller = first + _bring_forward(values[first:stop], pivot)
        if rank < smaller:
            stop = smaller
            continue
        first = smaller + _bring_forward(values[smaller:stop], np.nextafter(pivot, np.inf))
        # Only a pivot that is not finite leaves none equal to it.
        if rank < first or first == smaller:
            break
    following = values[-1]
    for value in values[rank + 1 :]:
        following = value if value < following else following
    return float(pivot + (place - rank) * (following - pivot))


@helper
def _bring_forward(values: Floats, limit: float) -> int:
    """Move the values under the limit to the front, and count them."""
    count = 0
    for index in range(len(values)):
        value = values[index]
        values[index], values[count] = values[count], value
        count += value < limit
    return count
