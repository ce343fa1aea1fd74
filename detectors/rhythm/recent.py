"""The last stretch of every lead, for rules that look back only when an alarm is in question."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

from sources.events import Samples


class RecentSamples:
    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._blocks: deque[Samples] = deque()

    def add(self, samples: Samples) -> None:
        blocks = self._blocks
        if blocks and blocks[-1].rate_hz != samples.rate_hz:
            blocks.clear()
        blocks.append(samples)
        while blocks[0].t < samples.t - self._length_s:
            blocks.popleft()

    @property
    def end_s(self) -> float:
        return self._blocks[-1].end_s if self._blocks else -np.inf

    def averaged(
        self, lead: int, start_s: float, end_s: float, rate_hz: float
    ) -> NDArray[np.float64]:
        """A lead's mean over each step of `rate_hz` from `start_s` on; NaN where it has no data."""
        steps = max(0, int((end_s - start_s) * rate_hz))
        blocks = [block for block in self._blocks if block.t < end_s and block.end_s > start_s]
        if not blocks:
            return np.full(steps, np.nan)
        own_hz, first_s = blocks[0].rate_hz, blocks[0].t
        values = np.full(round((blocks[-1].end_s - first_s) * own_hz) + 2, np.nan)
        for block in blocks:
            part = block.lead(lead)
            at = max(0, round((block.t - first_s) * own_hz)) + 1
            values[at : at + len(part)] = part[: len(values) - at]
        # A sample stands for the half step on each side of it.
        edges = (start_s - first_s + np.arange(steps + 1) / rate_hz) * own_hz + 1.5
        valid, places = np.isfinite(values), np.arange(len(values) + 1)
        offset = values[valid.argmax()]
        sums = np.concatenate(([0], np.cumsum(np.where(valid, values - offset, 0))))
        counts = np.diff(np.interp(edges, places, np.concatenate(([0], np.cumsum(valid)))))
        counts[counts < 1e-6] = np.nan
        return np.asarray(offset + np.diff(np.interp(edges, places, sums)) / counts)
