"""Strips of labelled ECG to fit to: cut from recordings, or composed beat by beat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.training.aliases import Array, Rng
from monitor.training.recordings import Recording, within

_RATE_HZ = 360
_BEFORE, _AFTER = 108, 200
_T = np.arange(-_BEFORE, _AFTER) / _RATE_HZ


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
    beats_known: bool = True
    noise: Array = field(default_factory=lambda: np.empty(0))
    """For each second, the RMS of added noise over the height of a QRS complex."""

    @property
    def times(self) -> Array:
        return np.arange(len(self.signal)) / self.rate_hz

    def stretch(self, factor: float) -> None:
        self.rate_hz /= factor
        for name in ("beats", "fibrillation", "tachycardia", "unreadable"):
            setattr(self, name, getattr(self, name) * factor)


def pick(rng: Rng, recordings: Sequence[Recording]) -> Recording:
    return recordings[rng.choice(len(recordings))]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def bump(t: Array, centre_s: float, width_s: float) -> Array:
    return np.exp(-0.5 * ((t - centre_s) / width_s) ** 2)


def _lead(recording: Recording, rng: Rng) -> Array:
    """Weights of the channels: mostly one of them, sometimes a lead in between."""
    if len(recording.channels) == 1:
        return np.ones(1)
    angle = rng.choice([0, np.pi / 2, rng.uniform(-1.2, 1.2)], p=[0.5, 0.2, 0.3])
    return np.array([np.cos(angle), np.sin(angle)])


def cut(recording: Recording, rng: Rng, duration_s: float, start_s: float | None = None) -> Strip:
    if start_s is None:
        start_s = rng.uniform(0, recording.duration_s - duration_s)
    rate_hz = recording.rate_hz
    first = int(max(0, start_s) * rate_hz)
    start_s = first / rate_hz
    signal = (
        _lead(recording, rng) @ recording.channels[:, first : first + int(duration_s * rate_hz)]
    )
    times, symbols = recording.beats
    chosen = (times > start_s) & (times < start_s + duration_s)
    times, symbols = times[chosen], symbols[chosen]
    ventricular = np.isin(symbols, ["V", "E"]).astype(float)
    ventricular[np.isin(symbols, ["F", "Q"]) | (recording.database == "cudb")] = np.nan
    ventricular[within(times, recording.rhythm("VT"))] = 1
    return Strip(
        signal,
        rate_hz,
        times - start_s,
        ventricular,
        recording.fibrillation - start_s,
        recording.rhythm("VT") - start_s,
        recording.noise - start_s,
        beats_known=recording.database != "vfdb",
    )


def _recorded_beats(recording: Recording, lead: Array, ventricular: bool, rng: Rng) -> Array | None:
    """Some of a patient's beats, tapered so that they can be added up at any spacing."""
    times, symbols = recording.beats
    kinds = ["V"] if ventricular else ["N", "L", "R", "/"]
    room = np.diff(times, prepend=times[0], append=times[-1])
    usable = np.flatnonzero(np.isin(symbols, kinds) & (room[1:] > 0.62) & (room[:-1] > 0.4))
    if len(usable) < 3:
        return None
    first = rng.integers(max(1, len(usable) - 8))
    rise_s = -0.13 if ventricular else -0.28
    taper = np.interp(_T, [rise_s, rise_s + 0.05, 0.4, 0.52], [0, 1, 1, 0])
    beats = []
    for t in times[usable[first : first + 8]]:
        index = np.rint((t + _T) * recording.rate_hz).astype(int)
        beat = lead @ recording.channels.take(index, axis=1, mode="clip")
        ends = np.interp([rise_s + 0.03, 0.48], _T, beat)
        beats.append(taper * (beat - np.interp(_T, [rise_s + 0.03, 0.48], ends)))
    scaled: Array = np.array(beats) / np.ptp(beats, axis=1).mean()
    return scaled


def _drawn_beats(ventricular: bool, rng: Rng) -> Array:
    """A beat made of Gaussian waves."""
    width = rng.uniform(0.02, 0.045) if ventricular else log_uniform(rng, 0.006, 0.02)
    beat = bump(_T, 0, width)
    beat -= rng.uniform(0, 0.25) * bump(_T, -rng.uniform(1.8, 3) * width, width)
    beat -= rng.uniform(0, 1) ** 2 * bump(_T, rng.uniform(1.8, 3) * width, width)
    if ventricular:
        beat -= rng.uniform(0, 0.6) * bump(_T, rng.uniform(0.16, 0.3), rng.uniform(0.04, 0.08))
    else:
        beat += rng.uniform(-0.4, 0.7) * bump(_T, rng.uniform(0.18, 0.34), rng.uniform(0.035, 0.07))
        beat += rng.uniform(-0.05, 0.25) * bump(
            _T, -rng.uniform(0.13, 0.22), rng.uniform(0.017, 0.03)
        )
    return beat[None] / float(np.ptp(beat))


def _schedule(rng: Rng, duration_s: float) -> tuple[Array, Array]:
    """Times and kinds (0 normal, 1 ventricular, 2 a lone P wave) of beats, and the spans of VT."""
    t, beats, runs = rng.uniform(0.1, 1), [], []
    resting_s = log_uniform(rng, 0.45, 1.4)
    rhythms = ["rest", "step", "irregular", "bigeminy", "vt", "pause", "block"]
    rhythm = rng.choice(rhythms[:5], p=[0.65, 0.2, 0.07, 0.04, 0.04])
    while t < duration_s:
        start_s, end_s = t, t + rng.uniform(4, 20)
        cycle_s = {"step": log_uniform(rng, 0.26, 2.6), "vt": log_uniform(rng, 0.23, 0.58)}.get(
            rhythm, resting_s
        )
        spread = 0.25 if rhythm == "irregular" else rng.choice([0, 0.01, 0.04])
        if rhythm == "pause":
            t = end_s
        while t < end_s:
            beats.append((t, {"vt": 1, "block": 2}.get(rhythm, 0)))
            if rhythm == "bigeminy" or (rhythm == "rest" and rng.random() < 0.03):
                beats.append((t + max(0.28, cycle_s * rng.uniform(0.5, 0.75)), 1))
                t += cycle_s
            t += max(0.22, cycle_s * np.exp(rng.normal(0, spread)))
        if rhythm == "vt":
            runs.append((start_s, t - cycle_s / 2))
            t += rng.uniform(0.1, 1)
        rhythm = rng.choice(rhythms, p=[0.3, 0.2, 0.08, 0.06, 0.18, 0.12, 0.06])
    return np.array(beats).T, np.array(runs).reshape(-1, 2)


def compose(recording: Recording, rng: Rng, duration_s: float) -> Strip:
    """Rhythms that the recordings lack, from a patient's beats or from drawn ones."""
    lead, is_drawn = _lead(recording, rng), rng.random() < 0.3
    normal, wide = (
        None if is_drawn else _recorded_beats(recording, lead, kind, rng) for kind in (False, True)
    )
    normal = _drawn_beats(False, rng) if normal is None else normal
    wide = _drawn_beats(True, rng) * rng.choice([-1, 1]) if wide is None else wide
    p_wave = rng.uniform(0.05, 0.18) * bump(_T, 0, rng.uniform(0.02, 0.03))
    shapes = (normal, wide * log_uniform(rng, 0.6, 2.5), p_wave[None])
    (times, kinds), runs = _schedule(rng, duration_s)
    signal = np.zeros(int((duration_s + 30) * _RATE_HZ))
    for t, kind, cycle_s in zip(times, kinds, np.diff(times, prepend=-9), strict=True):
        beat = shapes[int(kind)][rng.integers(len(shapes[int(kind)]))]
        # Repolarisation shortens with the cycle.
        haste = max(1, (0.75 / cycle_s) ** 0.6)
        beat = np.interp(_T + (haste - 1) * np.maximum(_T - 0.06, 0), _T, beat, right=0)
        signal[round(t * _RATE_HZ) :][: len(_T)] += beat
    signal = signal[_BEFORE:][: int(duration_s * _RATE_HZ)]
    if not is_drawn or rng.random() < 0.8:
        signal += rng.normal(0, log_uniform(rng, 0.001, 0.025), len(signal))
    real = (kinds < 2) & (times < duration_s)
    return Strip(signal, _RATE_HZ, times[real], kinds[real], tachycardia=runs)


def empty(duration_s: float) -> Strip:
    """No heart at all, for noise to be added to."""
    return Strip(np.zeros(int(duration_s * _RATE_HZ)), _RATE_HZ, np.empty(0), np.empty(0))
