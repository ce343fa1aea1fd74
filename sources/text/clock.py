"""A table's time column: its unit, the rate that it implies, and where it jumps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sources.text.cells import Floats
from sources.text.table import Column

_LONGEST_BURST_ROWS = 500


@dataclass(frozen=True)
class Clock:
    """A column that only rises. Its figures are in the column's own unit."""

    column: Column
    period: float
    """The mean step from row to row, jumps left out."""
    stride: float
    """The longest usual step. Above `period` where times are rounded or stamped in bursts."""
    wrap: float
    """The value at which it starts again, as a time of day or a packet counter does; or 0."""

    @property
    def is_counter(self) -> bool:
        return self.column.spelling.form == "number" and self.stride == 1 == round(self.period, 3)

    @property
    def is_bursty(self) -> bool:
        return self.stride > 2.5 * self.period

    @property
    def jump(self) -> float:
        """A longer step than this may be a hole."""
        return 1.75 * self.stride


class Unwrapper:
    """Carries a clock on past midnight, or a counter past its top, from batch to batch."""

    def __init__(self, wrap: float, counter: bool = False) -> None:
        self._wrap, self._fall = wrap, 0.0 if counter else wrap / 2
        self._last, self._turns = -np.inf, 0

    def __call__(self, values: Floats) -> Floats:
        known = ~np.isnan(values)
        if not self._wrap or not known.any():
            return values
        turns = self._turns + np.cumsum(np.diff(values[known], prepend=self._last) < -self._fall)
        self._last, self._turns = values[known][-1], turns[-1]
        unwrapped = values.copy()
        unwrapped[known] += self._wrap * turns
        return unwrapped


def find_clock(column: Column) -> Clock | None:
    """The column as a clock, if it rises like one."""
    rows = np.flatnonzero(~np.isnan(column.head))
    values = column.head[rows]
    if len(values) < 2:
        return None
    wrap, top = column.spelling.wrap_s, values.max() + 1
    counter = not wrap and top in (16, 256, 65536) and np.mean(np.diff(values) % top == 1) > 0.9
    if counter and (np.diff(values) < 0).any():
        wrap = float(top)
    values = Unwrapper(wrap, bool(counter))(values)
    steps = np.diff(values)
    rises = np.sort(steps[steps > 0])
    if not len(rises) or (steps < 0).sum() > len(rises) / 50:
        return None
    outliers = min(max(3, len(steps) // _LONGEST_BURST_ROWS), len(rises) // 2)
    stride = float(rises[-1 - outliers])
    period = _slope(rows, values, np.flatnonzero(np.abs(steps) > 1.75 * stride) + 1)
    return Clock(column, period, stride, wrap) if period > 0 else None


def _slope(rows: np.ndarray, values: Floats, jumps: np.ndarray) -> float:
    """The least-squares slope that the stretches between jumps share."""
    covariance = variance = 0.0
    for x, y in zip(np.split(rows, jumps), np.split(values, jumps), strict=True):
        centred = x - x.mean()
        covariance += float(centred @ (y - y[0]))
        variance += float(centred @ centred)
    return covariance / variance if variance else 0.0
