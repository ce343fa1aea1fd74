"""The last stretch of every lead, for rules that look back only now and then."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import allocating_kernel
from detectors.indicators.series import Floats
from sources.events import Samples

_START_S, _END_S = attrgetter("t"), attrgetter("end_s")


class RecentSamples:
    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._blocks: list[Samples] = []

    @staticmethod
    def load() -> None:
        """Compile or load the kernel, so that it does not happen in the middle of a stream."""
        _average_blocks([Samples(0.0, 1.0, bytes(4))], (0,), 0.0, 1.0, np.empty((1, 1)))

    def add(self, samples: Samples) -> None:
        blocks = self._blocks
        if blocks and blocks[-1].rate_hz != samples.rate_hz:
            blocks.clear()
        blocks.append(samples)
        while blocks[0].t < samples.t - self._length_s:
            del blocks[0]

    @property
    def end_s(self) -> float:
        return self._blocks[-1].end_s if self._blocks else -math.inf

    def averaged(
        self, leads: Sequence[int], start_s: float, end_s: float, rate_hz: float
    ) -> Floats:
        """Each lead's mean over each step of `rate_hz` from `start_s`; NaN where it has no data."""
        means = np.empty((len(leads), max(0, int((end_s - start_s) * rate_hz))))
        first = bisect_right(self._blocks, start_s, key=_END_S)
        if blocks := self._blocks[first : bisect_left(self._blocks, end_s, key=_START_S)]:
            _average_blocks(blocks, leads, float(start_s), float(rate_hz), means)
        else:
            means.fill(math.nan)
        return means


def _average_blocks(
    blocks: list[Samples], leads: Sequence[int], start_s: float, rate_hz: float, means: Floats
) -> None:
    starts_s = np.array([block.t for block in blocks], np.float64)
    sizes = np.array([len(block.data) // 4 for block in blocks], np.int64)
    for row, lead in enumerate(leads):
        values = np.frombuffer(b"".join(_parts(blocks, lead)), np.float32)
        _average(values, starts_s, sizes, float(blocks[0].rate_hz), start_s, rate_hz, means[row])


def _parts(blocks: list[Samples], lead: int) -> list[bytes]:
    """The lead's data in each block. Where it was not sent, all bits are set, which is NaN."""
    if not lead:
        return [block.data for block in blocks]
    return [
        block.others[lead - 1] if lead <= len(block.others) else b"\xff" * len(block.data)
        for block in blocks
    ]


@allocating_kernel
def _average(
    values: NDArray[np.float32],
    starts_s: Floats,
    sizes: NDArray[np.int64],
    own_hz: float,
    start_s: float,
    rate_hz: float,
    means: Floats,
) -> None:
    """`values` are those of blocks with these starts and sizes, end to end."""
    # The blocks in their places, with an invalid sample before them and one after.
    length = max(round((starts_s[-1] - starts_s[0]) * own_hz), 0) + sizes[-1] + 2
    line = np.empty(length, np.float32)
    line[:] = math.nan
    taken = 0
    for block in range(len(sizes)):
        given = values[taken : taken + sizes[block]]
        placed = line[max(0, round((starts_s[block] - starts_s[0]) * own_hz)) + 1 :]
        for index in range(min(len(given), len(placed))):
            placed[index] = given[index]
        taken += len(given)

    # Counted from the first valid sample, so that a flat line stays exactly flat.
    offset = math.nan
    for offset in line:
        if math.isfinite(offset):
            break
    # The area and the number of valid samples: before sample `at`, and before the last edge.
    at, area, count, last_area, last_count = 0, 0.0, 0.0, 0.0, 0.0
    for step in range(len(means) + 1):
        # A sample stands for the half step on each side of it.
        edge = (start_s - starts_s[0] + step / rate_hz) * own_hz + 1.5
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
