"""What the live waveform analyses share: the last few seconds of an ECG, and a cadence."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from detectors.base import Detector
from sources.events import Quality, Samples, Tick

WindowSeconds = Annotated[float, Meta(ge=2, le=1000)]
EverySeconds = Annotated[float, Meta(ge=0.5, le=3600)]


class WaveformAnalysis(Detector):
    """Measures the latest unbroken stretch of an ECG while its quality is good."""

    window_s: WindowSeconds = 10.0
    every_s: EverySeconds = 5.0

    reading_names: ClassVar[tuple[str, ...]]
    ready_share: ClassVar[float] = 1.0
    """How full the window must be before it is measured."""

    def start(self) -> None:
        self.rate_hz = self.stream.rate_hz or 1.0
        self.end_s = -math.inf
        """The time of the first sample after the window."""
        self._applies = self.stream.has_ecg
        self._data = bytearray()
        self._due_s = self.now
        self._good = True
        self._blank_note: str | None = None

    def window(self) -> NDArray[np.float32]:
        return np.frombuffer(bytes(self._data), np.float32)

    def measure(self, signal: NDArray[np.float32]) -> None:
        """Report the readings of the window."""
        raise NotImplementedError

    def next_wait_s(self) -> float:
        return self.every_s

    def blank(self, note: str) -> None:
        for name in self.reading_names:
            self.report(name, None, note)

    def on_samples(self, samples: Samples) -> None:
        if not (self._applies and self._good):
            return
        rate_hz, data = samples.rate_hz, self._data
        if rate_hz != self.rate_hz or abs(samples.t - self.end_s) * rate_hz > 0.5:
            data.clear()
        self.rate_hz, self.end_s = rate_hz, samples.end_s
        data += samples.data
        del data[: -4 * round(self.window_s * rate_hz)]

    def on_tick(self, tick: Tick) -> None:
        if self.now < self._due_s or not (self._applies and self._good):
            return
        if len(self._data) // 4 + 1 < self.ready_share * self.window_s * self.rate_hz:
            self._pause("warming up")
        else:
            self._due_s, self._blank_note = self.now + self.next_wait_s(), None
            self.measure(self.window())

    def on_quality(self, quality: Quality) -> None:
        self._good = quality.state == "good"
        self._data.clear()
        self._due_s = self.now
        if self._applies:
            self._pause("warming up" if self._good else "poor signal")

    def _pause(self, note: str) -> None:
        if note != self._blank_note:
            self._blank_note = note
            self.blank(note)
