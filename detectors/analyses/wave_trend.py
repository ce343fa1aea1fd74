"""The live wave fit: each wave's parameters, from the typical beat of the last few seconds."""

from __future__ import annotations

import functools
from collections import deque
from itertools import repeat
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from detectors.analyses.beat_shape import WAVE_NAMES, BeatShape, SplitBeat, split_typical_beat
from detectors.analyses.recent import EverySeconds, WaveformAnalysis
from sources.events import Beat

PARAMETERS = ("kappa", "sigma_ms", "beta_ms", "cutoff_hz", "k_e")

_MAX_BEATS = 64
_STAGGER_CYCLE_S = 0.25
_parameters_of = attrgetter(*PARAMETERS)
_NAMES = {wave: [f"{wave.lower()}_{key}" for key in PARAMETERS] for wave in WAVE_NAMES}


def wave_readings(shape: BeatShape | SplitBeat) -> list[tuple[str, float | None, str]]:
    """Each reading's name, value and note. Of a wave that does not fit, only k_E is known."""
    waves = {wave.name: wave for wave in shape.waves}
    readings: list[tuple[str, float | None, str]] = []
    for name, names in _NAMES.items():
        values: tuple[float | None, ...]
        if (wave := waves.get(name)) is None:
            values, note = (None,) * len(names), "no wave"
        elif wave.fits:
            values, note = _parameters_of(wave), ""
        else:
            values, note = (None, None, None, None, wave.k_e), "does not fit"
        readings += zip(names, values, repeat(note))
    return readings


@functools.cache
def _load() -> None:
    """Compile or load the kernels, so that it does not happen in the middle of a stream."""
    spikes = np.arange(500) % 100 == 50
    split_typical_beat(spikes, 100.0, [1.5, 2.5, 3.5], 1.0)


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

    reading_names = tuple(name for names in _NAMES.values() for name in names)
    ready_share = 0.6

    def start(self) -> None:
        super().start()
        self._split: SplitBeat | None = None
        self._shape: BeatShape | None = None
        self._beats_s: deque[float] = deque(maxlen=_MAX_BEATS)
        self._staggered = False
        if self.stream.has_ecg:
            _load()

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
        self._split = split_typical_beat(signal, self.rate_hz, beats_s, self.stream.subject.tempo)
        self._shape = None
        if self._split is None:
            self.blank("too few regular beats")
            return
        for name, value, note in wave_readings(self._split):
            self.report(name, value, note)

    def blank(self, note: str) -> None:
        self._split = self._shape = None
        super().blank(note)

    def view(self) -> BeatShape | None:
        if self._split and not self._shape:
            self._shape = self._split.shape()
        return self._shape
