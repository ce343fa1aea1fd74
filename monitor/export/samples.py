"""A stretch's samples on one even grid. They wait on disk, since a day of them is large."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sources.base import SourceError
from sources.events import Samples
from sources.playback.leads import hold
from sources.playback.limits import LONGEST_HOLE_S

Block = NDArray[np.float32]
"""Samples × leads. NaN is a missing sample."""

_BLOCK_VALUES = 1 << 18
_ROUNDING_SAMPLES = 1e-3
_JITTER_SAMPLES = 0.75
"""A chunk this near to the end of the last one continues it. Over a half, so that a run that
lies midway between the grid's points is not rounded now up and now down."""


class SampleFile:
    """The grid is that of the first chunk, from its first point at or after `from_s`."""

    def __init__(self, file: BinaryIO, first: Samples, leads: int, from_s: float) -> None:
        self.rate_hz, self.leads = first.rate_hz, max(leads, 1 + len(first.others))
        skipped = math.ceil((from_s - first.t) * self.rate_hz - _ROUNDING_SAMPLES)
        self.origin_s = max(from_s, first.t + skipped / self.rate_hz)
        """The stream time of the first sample."""
        self.count = 0
        self._file = file

    def add(self, chunk: Samples) -> None:
        position = (chunk.t - self.origin_s) * self.rate_hz
        first = self.count if abs(position - self.count) < _JITTER_SAMPLES else round(position)
        size = len(chunk.values)
        if chunk.rate_hz != self.rate_hz:
            size = max(0, round((chunk.end_s - self.origin_s) * self.rate_hz) - first)
        block = np.full((size, self.leads), np.nan, np.float32)
        for lead in range(min(self.leads, 1 + len(chunk.others))):
            block[:, lead] = hold(chunk.lead(lead), size)
        block[np.isinf(block)] = np.nan
        self._fill_to(first)
        self._write(block[self.count - first :])

    def fill_until(self, t: float) -> None:
        """Samples that have not come by then are missing."""
        self._fill_to(math.floor((t - self.origin_s) * self.rate_hz + _ROUNDING_SAMPLES))

    def blocks(self, multiple: int = 1) -> Iterator[Block]:
        """Every sample, in blocks of a multiple of this length. NaN makes up the last one."""
        size = max(1, _BLOCK_VALUES // (multiple * self.leads)) * multiple
        self._file.seek(0)
        while data := self._file.read(4 * size * self.leads):
            block = np.frombuffer(data, np.float32).reshape(-1, self.leads)
            yield np.pad(block, ((0, -len(block) % multiple), (0, 0)), constant_values=np.nan)

    def _fill_to(self, count: int) -> None:
        if (hole_s := (count - self.count) / self.rate_hz) > LONGEST_HOLE_S + 1:
            at_s = self.origin_s + self.count / self.rate_hz
            raise SourceError(
                f"the waveform has a hole of {hole_s / 3600:.0f} hours at {at_s:.0f} s; "
                "export each side of it with --start and --duration"
            )
        while self.count < count:
            size = min(count - self.count, _BLOCK_VALUES // self.leads + 1)
            self._write(np.full((size, self.leads), np.nan, np.float32))

    def _write(self, block: Block) -> None:
        self._file.write(block.tobytes())
        self.count += len(block)
