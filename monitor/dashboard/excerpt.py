"""A few seconds of a stream's waveform and beats, and the scale that they are drawn to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.dashboard.canvas import Floats, value_range
from sources.events import Annotation, Beat, Samples, StreamInfo

TRACE_S = 20.0
"""How much of the waveform is kept."""
_SWEEPS_S = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, TRACE_S)
_CELLS_PER_SECOND = 20
_LONGEST_FITTED_S = 12
_MAX_GAIN_STEPS = 6


@dataclass(frozen=True)
class Excerpt:
    """It does not change as the stream goes on."""

    info: StreamInfo
    now: float
    samples: Sequence[Samples]
    beats: Sequence[Beat]
    references: Sequence[Annotation]

    @property
    def span(self) -> tuple[float, float]:
        if not self.samples:
            return max(self.now - TRACE_S, self.info.t), self.now
        last_s = self.samples[-1].end_s - 1 / self.samples[-1].rate_hz
        return max(self.samples[0].t, last_s - TRACE_S), last_s

    def waveform(
        self, seconds: float, lead: int = 0, end_s: float | None = None
    ) -> tuple[Floats, Floats]:
        """The times and values of a lead up to `end_s`, or to the end, with NaN at each hole.

        Without samples there is a spike for each beat.
        """
        if not self.samples:
            return self._spikes(seconds, self.now if end_s is None else end_s)
        rate_hz, last_s = self.samples[-1].rate_hz, self.samples[-1].end_s
        after = 0 if end_s is None else max(round((last_s - end_s) * rate_hz) - 1, 0)
        count = int(seconds * rate_hz) + after
        data = bytearray(np.full(count, np.nan, dtype="<f4").tobytes())
        for chunk in reversed(self.samples):
            start = len(data) - 4 * round((last_s - chunk.t) * rate_hz)
            if chunk.rate_hz != rate_hz or not 0 < start + len(chunk.data) <= len(data):
                break
            if lead <= len(chunk.others):
                own = chunk.others[lead - 1] if lead else chunk.data
                data[max(start, 0) : start + len(own)] = own[max(-start, 0) :]
        values = np.frombuffer(data, dtype="<f4")[: count - after].astype(float)
        return last_s + np.arange(-count, -after) / rate_hz, values

    def _spikes(self, seconds: float, end_s: float) -> tuple[Floats, Floats]:
        times = np.linspace(end_s - seconds, end_s, 2000)
        values = np.where(times >= self.info.t, 0.0, np.nan)
        recent = [beat.t for beat in self.beats if times[0] <= beat.t <= times[-1]]
        values[np.searchsorted(times, recent)] = 1.0
        return times, values


class Scale:
    """The sweep and the gain. Each fits the panel and the signal until the user changes it."""

    def __init__(self) -> None:
        self._sweep_s: float | None = None
        self._height: float | None = None
        """From the bottom of a trace to its top, in the waveform's unit."""
        self._drawn_s = 4.0

    @property
    def has_fixed_gain(self) -> bool:
        return self._height is not None

    def sweep_s(self, info: StreamInfo, width: int) -> float:
        # Tissue beats about four times as fast as a heart at rest.
        cells_per_s = _CELLS_PER_SECOND * (2 if info.is_tissue else 1)
        adult_s = float(min(max(round(width / cells_per_s), 2), _LONGEST_FITTED_S))
        fitted_s = min(max(round(adult_s * info.subject.cycle_scale, 1), 1.0), TRACE_S)
        self._drawn_s = self._sweep_s or fitted_s
        return self._drawn_s

    def zoom(self, step: int) -> None:
        """A positive step shows less time."""
        now = self._drawn_s
        shorter, longer = [s for s in _SWEEPS_S if s < now], [s for s in _SWEEPS_S if s > now]
        self._sweep_s = max(shorter, default=now) if step > 0 else min(longer, default=now)
        self._drawn_s = self._sweep_s

    def amplify(self, step: int, info: StreamInfo, values: Floats) -> None:
        """Double or halve the gain. The height is then a power of two, in mV if known."""
        unit, (low, high) = info.millivolt or 1.0, value_range(values)
        fitted = math.log2((high - low) / unit)
        power = round(fitted if self._height is None else math.log2(self._height / unit)) - step
        if (
            self._height is None
            or abs(power - fitted) <= _MAX_GAIN_STEPS
            or step * (power - fitted) > 0
        ):
            self._height = unit * 2.0**power

    def limits(self, values: Floats, *, is_ecg: bool) -> tuple[float, float]:
        """At a fixed gain, the baseline stays in view and peaks may be cut off."""
        low, high = value_range(values)
        finite = values[np.isfinite(values)]
        if self._height is None or not is_ecg or not len(finite):
            return low, high
        baseline, reach = float(np.median(finite)), 0.3 * self._height
        middle = min(max((low + high) / 2, baseline - reach), baseline + reach)
        # In steps, so that the trace does not drift up and down with each new sample.
        middle = round(middle / self._height * 8) * self._height / 8
        return middle - self._height / 2, middle + self._height / 2
