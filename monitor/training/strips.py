"""Strips of labelled ECG to fit to, and cutting them from recordings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.training.aliases import Array, Rng
from monitor.training.recordings import ICU, Recording, within


def _no_spans() -> Array:
    return np.empty((0, 2))


@dataclass
class Strip:
    signal: Array
    rate_hz: float
    beats: Array
    ventricular: Array
    """For each beat 1, 0 or NaN if unknown."""
    fibrillation: Array = field(default_factory=_no_spans)
    tachycardia: Array = field(default_factory=_no_spans)
    """Spans of ventricular tachycardia."""
    unreadable: Array = field(default_factory=_no_spans)
    """Spans of noise that the recording came with."""
    standstill: Array = field(default_factory=_no_spans)
    """Spans in which the ventricles do nothing."""
    hidden: Array = field(default_factory=_no_spans)
    """Spans in which beats go on, but a fault hides them."""
    paced: Array = field(default_factory=lambda: np.empty(0))
    """For each beat 1, 0 or NaN if unknown. Left empty, it is all 0."""
    beats_known: bool = True
    noise: Array = field(default_factory=lambda: np.empty(0))
    """For each second, the RMS of added noise over the height of a QRS complex."""

    def __post_init__(self) -> None:
        if not len(self.paced):
            self.paced = np.zeros(len(self.beats))

    @property
    def times(self) -> Array:
        return np.arange(len(self.signal)) / self.rate_hz

    def stretch(self, factor: float) -> None:
        self.rate_hz /= factor
        for name in ("beats", "fibrillation", "tachycardia", "unreadable", "standstill", "hidden"):
            setattr(self, name, getattr(self, name) * factor)

    def drop_beats(self, start_s: float, end_s: float) -> None:
        kept = (self.beats < start_s) | (self.beats > end_s)
        self.beats, self.ventricular = self.beats[kept], self.ventricular[kept]
        self.paced = self.paced[kept]


def table(leads: Sequence[Strip]) -> Array:
    """Samples × leads, as sensing takes them."""
    values = np.column_stack([strip.signal for strip in leads]).astype(np.float32)
    values.flags.writeable = False
    return values


def pick(rng: Rng, recordings: Sequence[Recording]) -> Recording:
    return recordings[rng.choice(len(recordings))]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def bump(t: Array, centre_s: float, width_s: float) -> Array:
    return np.exp(-0.5 * ((t - centre_s) / width_s) ** 2)


def directions(recording: Recording, rng: Rng, leads: int) -> list[Array]:
    """Each lead's weights of the channels: mostly one of them, sometimes a lead in between."""
    if len(recording.channels) == 1:
        return [np.ones(1)] * leads
    angle = rng.choice([0, np.pi / 2, rng.uniform(-1.2, 1.2)], p=[0.5, 0.2, 0.3])
    if np.isnan(recording.channels[:, ::50]).any():
        angle = 0
    angles = (angle, angle + np.pi / 2)[:leads]
    return [np.array([np.cos(each), np.sin(each)]).round(6) for each in angles]


def project(direction: Array, channels: Array) -> Array:
    """An invalid sample in a channel that has no weight does no harm."""
    return np.asarray(direction[direction != 0] @ channels[direction != 0])


def cut(
    recording: Recording, rng: Rng, duration_s: float, leads: int, start_s: float | None = None
) -> list[Strip]:
    if start_s is None:
        start_s = rng.uniform(0, max(0, recording.duration_s - duration_s))
    rate_hz = recording.rate_hz
    first = int(max(0, start_s) * rate_hz)
    start_s = first / rate_hz
    channels = recording.channels[:, first : first + int(duration_s * rate_hz)]
    times, symbols = recording.beats
    chosen = (times > start_s) & (times < start_s + duration_s)
    times, symbols = times[chosen], symbols[chosen]
    ventricular, paced = np.isin(symbols, ["V", "E"]).astype(float), (symbols == "/").astype(float)
    # A paced beat is labelled at its pulse, ahead of the QRS complex.
    times = times + 0.04 * paced
    ventricular[np.isin(symbols, ["F", "Q"]) | (recording.database == "cudb")] = np.nan
    ventricular[within(times, recording.rhythm("VT"))] = 1
    paced[np.isin(symbols, ["f", "Q"]) | (recording.database in ("cudb", ICU))] = np.nan
    return [
        Strip(
            project(direction, channels),
            rate_hz,
            times - start_s,
            ventricular.copy(),
            recording.fibrillation - start_s,
            recording.rhythm("VT") - start_s,
            recording.noise - start_s,
            recording.rhythm("ASYS") - start_s,
            paced=paced.copy(),
            beats_known=len(recording.beats[0]) > 0,
        )
        for direction in directions(recording, rng, leads)
    ]
