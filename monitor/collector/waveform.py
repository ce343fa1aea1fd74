"""A whole run's samples, as one array."""

from __future__ import annotations

import bisect
import math

import numpy as np
from numpy.typing import NDArray

from sources.events import Samples

Floats = NDArray[np.float64]

_HOLE_S = 1.0
"""However long a hole in the samples is, it is kept as this much NaN."""


class Waveform:
    """One lead's samples as one array, and where each unbroken run starts in it."""

    def __init__(self, lead: int = 0) -> None:
        self.rate_hz, self._lead = 0.0, lead
        self._data = bytearray()
        self._starts_s: list[float] = []
        self._starts: list[int] = []
        self._end_s = -math.inf

    @property
    def values(self) -> NDArray[np.float32]:
        return np.frombuffer(self._data, np.float32)

    def add(self, chunk: Samples) -> None:
        self.rate_hz = self.rate_hz or chunk.rate_hz
        missing = (chunk.t - self._end_s) * self.rate_hz
        if chunk.rate_hz != self.rate_hz or missing < -0.5:
            return
        if missing > 0.5:
            if self._starts:
                self._data += np.full(round(_HOLE_S * self.rate_hz), np.nan, np.float32).tobytes()
            self._starts_s.append(chunk.t)
            self._starts.append(len(self._data) // 4)
        self._data += chunk.lead(self._lead).data
        self._end_s = chunk.end_s

    def offsets_s(self, times_s: Floats) -> Floats:
        """Stream times as seconds from the start of `values`."""
        runs = np.maximum(np.searchsorted(self._starts_s, times_s, "right") - 1, 0)
        shifts = np.array(self._starts) / self.rate_hz - self._starts_s
        offsets: Floats = times_s + shifts[runs]
        return offsets

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        """The times and values of the samples in a span."""
        times, values = [np.empty(0)], [np.empty(0)]
        stops = [*self._starts[1:], len(self._data) // 4]
        first_run = max(bisect.bisect(self._starts_s, from_s) - 1, 0)
        for run in range(first_run, bisect.bisect(self._starts_s, to_s)):
            start_s, samples = self._starts_s[run], self.values[self._starts[run] : stops[run]]
            until_s = min([to_s, *self._starts_s[run + 1 : run + 2]])
            first = max(math.ceil((from_s - start_s) * self.rate_hz), 0)
            part = samples[first : math.ceil((until_s - start_s) * self.rate_hz)]
            times.append(start_s + (first + np.arange(len(part))) / self.rate_hz)
            values.append(part.astype(np.float64))
        return np.concatenate(times), np.concatenate(values)
