"""The alarms of a bedside monitor."""

from __future__ import annotations

import numpy as np

from detectors.base import Detector
from sources.events import Samples, Tick


class Rhythm(Detector):
    """Raises `vf` when the last 4 s of waveform are close to a fast sinusoid."""

    def start(self) -> None:
        self._data = b""
        self._rate_hz = 0.0
        self._count = 0

    def on_samples(self, samples: Samples) -> None:
        self._rate_hz = samples.rate_hz
        self._data = (self._data + samples.data)[-16 * int(samples.rate_hz) :]

    def on_tick(self, tick: Tick) -> None:
        if self.stream.kind != "ecg" or tick.t % 1 or len(self._data) < 15 * self._rate_hz + 1:
            return
        x = np.nan_to_num(np.frombuffer(self._data, np.float32))
        power = np.abs(np.fft.rfft(x - x.mean())) ** 2
        fibrillating = power[10:32].sum() > 0.85 * power[5:120].sum()
        self._count = min(max(self._count + (1 if fibrillating else -1), 0), 3)
        if self._count in (0, 3):
            self.alert(
                "vf", self._count == 3, "ventricular fibrillation" * bool(self._count), "high"
            )
