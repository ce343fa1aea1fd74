"""The live wave fit: each wave's parameters, from the typical beat of the last few seconds."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray

from detectors.analyses.beat_shape import WAVE_NAMES, BeatShape, wave_shape
from detectors.analyses.recent import EverySeconds, WaveformAnalysis
from detectors.analyses.wave_fit import fit_wave
from sources.events import Beat

PARAMETERS = ("kappa", "sigma_ms", "beta_ms", "cutoff_hz", "k_e")

_MAX_BEATS = 64
_STAGGER_CYCLE_S = 0.25


def wave_readings(shape: BeatShape) -> list[tuple[str, float | None, str]]:
    """Each reading's name, value and note. Of a wave that does not fit, only k_E is known."""
    waves = {wave.name: wave for wave in shape.waves}
    readings: list[tuple[str, float | None, str]] = []
    for name in WAVE_NAMES:
        wave = waves.get(name)
        note = "no wave" if wave is None else "" if wave.fits else "does not fit"
        for key in PARAMETERS:
            known = wave is not None and (wave.fits or key == "k_e")
            readings.append((f"{name.lower()}_{key}", getattr(wave, key) if known else None, note))
    return readings


class WaveShape(WaveformAnalysis):
    """κ, σ, β, F_c and k_E of the waves P, Q, R, S and T.

    The readings are named like `r_sigma_ms`: a wave, then `kappa`, `sigma_ms`, `beta_ms`,
    `cutoff_hz` or `k_e`.

    Parameters
    ----------
    window_s
        Seconds of ECG that are measured.
    every_s
        Seconds between readings.

    Examples
    --------
    >>> from sources import Samples, StreamInfo, Tick
    >>> detector = WaveShape(StreamInfo(0.0, "ecg", rate_hz=1000))
    >>> spikes = np.exp(-0.5 * ((np.arange(10_000) % 1000 - 500) / 10) ** 2)  # σ = 10 ms
    >>> events = [Samples.of(0.0, 1000, spikes), *(Beat(n + 0.5) for n in range(10)), Tick(10.0)]
    >>> latest = {r.name: r.value for event in events for r in detector.update(event)}
    >>> round(latest["r_sigma_ms"])
    10

    References
    ----------
    Melkonian and Barin, "Non-linear dynamics and fractal composition of human electrocardiogram"
    (2016).
    """

    every_s: EverySeconds = 15.0

    reading_names = tuple(f"{name.lower()}_{key}" for name in WAVE_NAMES for key in PARAMETERS)
    ready_share = 0.6

    def start(self) -> None:
        super().start()
        self._shape: BeatShape | None = None
        self._beats_s: deque[float] = deque(maxlen=_MAX_BEATS)
        self._staggered = False
        if self.stream.has_ecg:
            # Builds the table of corrections now, rather than in the middle of the stream.
            fit_wave((0, 1, 2), (0, 1, 0))

    def on_beat(self, beat: Beat) -> None:
        if beat.label != "ventricular":
            self._beats_s.append(beat.t)

    def next_wait_s(self) -> float:
        """The first wait is cut short by a share that the time of a beat picks.

        Streams that start together would otherwise all fit at once, and hold up each other's beats.
        """
        if self._staggered or not self._beats_s:
            return self.every_s
        self._staggered = True
        return self.every_s * (self._beats_s[-1] / _STAGGER_CYCLE_S % 1)

    def measure(self, signal: NDArray[np.float32]) -> None:
        start_s = self.end_s - len(signal) / self.rate_hz
        beats_s = [t - start_s for t in self._beats_s if t >= start_s]
        self._shape = wave_shape(signal, self.rate_hz, beats_s, self.stream.subject.tempo)
        if self._shape is None:
            self.blank("too few regular beats")
            return
        for reading in wave_readings(self._shape):
            self.report(*reading)

    def blank(self, note: str) -> None:
        self._shape = None
        super().blank(note)

    def view(self) -> BeatShape | None:
        return self._shape
