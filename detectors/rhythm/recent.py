"""The last stretch of some leads, for rules that look back only now and then."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import allocating_kernel, helper
from detectors.indicators.series import Floats
from sources.events import Samples

_INVALID = np.float32(math.nan).tobytes()


class RecentSamples:
    def __init__(self, length_s: float, leads: Iterable[int]) -> None:
        self._length_s, self._rate_hz = length_s, 1.0
        self.end_s = -math.inf
        # Each lead's blocks end to end, and each block's start and number of samples.
        self._data = {lead: bytearray() for lead in leads}
        self._starts_s, self._sizes = array("d"), array("q")
        # Compile or load the kernel now, rather than in the middle of the stream.
        self.averaged(list(self._data)[:1], 0.0, 0.0, 1.0)

    def add(self, samples: Samples) -> None:
        starts_s, sizes, size = self._starts_s, self._sizes, len(samples.data) // 4
        oldest_s = samples.t - self._length_s if samples.rate_hz == self._rate_hz else math.inf
        dropped = 0
        while starts_s and starts_s[0] < oldest_s:
            del starts_s[0]
            dropped += sizes.pop(0)
        starts_s.append(samples.t)
        sizes.append(size)
        self._rate_hz, self.end_s = samples.rate_hz, samples.end_s
        sent = (samples.data, *samples.others)
        for lead, data in self._data.items():
            del data[: 4 * dropped]
            data += sent[lead] if lead < len(sent) else _INVALID * size

    def averaged(
        self, leads: Sequence[int], start_s: float, end_s: float, rate_hz: float
    ) -> Floats:
        """Each lead's mean over each step of `rate_hz` from `start_s`; NaN where it has no data."""
        means = np.empty((len(leads), max(0, int((end_s - start_s) * rate_hz))))
        blocks = np.frombuffer(self._starts_s), np.frombuffer(self._sizes, np.int64)
        times = float(self._rate_hz), float(start_s), float(end_s), float(rate_hz)
        for row, lead in enumerate(leads):
            _average(np.frombuffer(self._data[lead], np.float32), *blocks, *times, means[row])
        return means


@allocating_kernel
def _average(
    values: NDArray[np.float32],
    starts_s: Floats,
    sizes: NDArray[np.int64],
    own_hz: float,
    start_s: float,
    end_s: float,
    rate_hz: float,
    means: Floats,
) -> None:
    first_s, length = math.nan, 0
    for block in range(len(sizes)):
        if starts_s[block] < end_s and starts_s[block] + sizes[block] / own_hz > start_s:
            first_s = starts_s[block] if math.isnan(first_s) else first_s
            length = max(round((starts_s[block] - first_s) * own_hz), 0) + sizes[block]
    # Those blocks in their places, with an invalid sample before them and one after.
    line = np.empty(length + 2, np.float32)
    line[:] = math.nan
    taken = 0
    for block in range(len(sizes)):
        if first_s <= starts_s[block] < end_s:
            given = values[taken : taken + sizes[block]]
            placed = line[round((starts_s[block] - first_s) * own_hz) + 1 : -1]
            for index in range(min(len(given), len(placed))):
                placed[index] = given[index]
        taken += sizes[block]
    _average_line(line, start_s - first_s if length else 0.0, own_hz, rate_hz, means)


@helper
def _average_line(
    line: NDArray[np.float32], start_s: float, own_hz: float, rate_hz: float, means: Floats
) -> None:
    """`start_s` is counted from the line's second sample."""
    # Counted from the first valid sample, so that a flat line stays exactly flat.
    offset = math.nan
    for offset in line:
        if math.isfinite(offset):
            break
    # The area and the number of valid samples: before sample `at`, and before the last edge.
    at, area, count, last_area, last_count = 0, 0.0, 0.0, 0.0, 0.0
    for step in range(len(means) + 1):
        # A sample stands for the half step on each side of it.
        edge = (start_s + step / rate_hz) * own_hz + 1.5
        whole = min(int(edge), len(line) - 1)
        while at < whole:
            if math.isfinite(line[at]):
                area, count = area + (line[at] - offset), count + 1
            at += 1
        edge_area, edge_count = area, count
        if math.isfinite(line[at]):
            edge_area += (line[at] - offset) * (edge - at)
            edge_count += edge - at
        if step:
            samples = edge_count - last_count
            mean = offset + (edge_area - last_area) / samples
            means[step - 1] = mean if samples >= 1e-6 else math.nan
        last_area, last_count = edge_area, edge_count
