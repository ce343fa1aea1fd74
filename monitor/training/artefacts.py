"""What a ward does to a strip: standstill, overloads, tremor and loose electrodes.

Each takes the height of the QRS complexes, a generator for this lead, and one that all leads share.
"""

from __future__ import annotations

import numpy as np
from scipy.signal import butter, lfilter

from monitor.training.aliases import Array, Rng
from monitor.training.strips import Strip, bump, log_uniform


def note_noise(strip: Strip, noise: Array) -> None:
    """Add noise, in heights of a QRS complex, to the strip's account of it."""
    seconds = strip.times.astype(int)
    power = np.bincount(seconds, noise**2, len(strip.noise)) / strip.rate_hz
    smoothed = np.convolve(power, [0.4, 0.3, 0.3])[: len(strip.noise)]
    strip.noise = np.sqrt(strip.noise**2 + smoothed)


def band_noise(strip: Strip, low_hz: float, high_hz: float, rng: Rng) -> Array:
    """Of unit variance."""
    band = butter(2, [low_hz, min(high_hz, 0.45 * strip.rate_hz)], "bandpass", fs=strip.rate_hz)
    noise = lfilter(*band, rng.normal(size=len(strip.signal)))
    return np.asarray(noise / noise.std())


def _stretch(strip: Strip, common: Rng, shortest_s: float, longest_s: float) -> tuple[float, float]:
    """A span that starts between two beats."""
    start_s = common.uniform(4, max(5, strip.times[-1] - 5))
    if len(later := strip.beats[strip.beats > start_s]) > 1:
        start_s = later[0] + min(0.5, 0.7 * (later[1] - later[0]))
    end_s = start_s + log_uniform(common, shortest_s, longest_s)
    if len(later := strip.beats[strip.beats > end_s]):
        end_s = later[0] - 0.2
    return start_s, end_s


def _replace(strip: Strip, start_s: float, end_s: float, other: Array) -> None:
    """Fade into other samples and back, and take the span out of the labels."""
    share = np.interp(strip.times, [start_s - 0.08, start_s, end_s, end_s + 0.08], [0, 1, 1, 0])
    signal, at = np.nan_to_num(strip.signal), int(start_s * strip.rate_hz)
    level = np.median(signal[max(0, at - int(strip.rate_hz)) : at + 1][-int(strip.rate_hz) :])
    strip.signal = np.where(share > 0, signal + share * (level + other - signal), strip.signal)
    strip.drop_beats(start_s, end_s)
    for name in ("fibrillation", "tachycardia", "unreadable"):
        spans = getattr(strip, name)
        parts = np.vstack((np.minimum(spans, start_s), np.maximum(spans, end_s)))
        setattr(strip, name, parts[parts[:, 1] > parts[:, 0]])


def _sawtooth(strip: Strip, rng: Rng, common: Rng) -> Array:
    """The waves of atrial flutter, about 1 from trough to crest."""
    phase = 2 * np.pi * common.uniform(3.5, 5.8) * strip.times + rng.uniform(0, 7)
    return np.asarray(0.45 * (np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase)))


def flutter(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    strip.signal = strip.signal + height * rng.uniform(0.05, 0.4) * _sawtooth(strip, rng, common)


def arrest(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """The ventricles stop. P waves, flutter, ripples, drift or a shock's after-swing may remain."""
    if strip.times[-1] < 12:
        return
    start_s, end_s = _stretch(strip, common, 4, 40)
    t = strip.times - start_s
    rest = log_uniform(rng, 0.001, 0.015) * band_noise(strip, 5, 45, rng)
    rest += log_uniform(rng, 0.005, 0.25) * band_noise(strip, 0.1, log_uniform(rng, 0.2, 0.8), rng)
    remains, cycle_s = common.random(), common.uniform(0.4, 1.2)
    if remains < 0.3:
        p_wave = bump(t % cycle_s, cycle_s / 2, rng.uniform(0.018, 0.035))
        rest += rng.uniform(0.03, 0.16) * rng.choice([-1, 1]) * p_wave
    elif remains < 0.4:
        rest += rng.uniform(0.03, 0.16) * _sawtooth(strip, rng, common)
    elif remains < 0.65:
        rest += log_uniform(rng, 0.008, 0.035) * band_noise(strip, 1.5, rng.uniform(5, 12), rng)
    if len(strip.fibrillation) and common.random() < 0.7:
        swing = np.cos(t * rng.uniform(0, 2)) * np.exp(-np.abs(t) / rng.uniform(0.5, 2.5))
        rest += rng.uniform(-5, 5) * swing
    _replace(strip, start_s, end_s, height * rest)
    if common.random() < 0.5:
        # The beats that come back are often smaller, and unlike those before.
        signal = np.nan_to_num(strip.signal)
        level, gain = np.median(signal), log_uniform(rng, 0.3, 1) * rng.choice([-1, 1])
        gains = np.interp(strip.times, [end_s - 1, end_s], [1, gain])
        strip.signal = level + (strip.signal - level) * gains
    strip.standstill = np.vstack((strip.standstill, [start_s, end_s]))


def overload(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """An amplifier is driven to its rail, and passes nothing while it recovers."""
    if strip.times[-1] < 12 or len(strip.fibrillation):
        return
    start_s, end_s = _stretch(strip, common, 2, 8)
    size = height * log_uniform(rng, 1.5, 8) * rng.choice([-1, 1])
    recovery = np.exp(-np.abs(strip.times - start_s) / rng.uniform(0.7, 3))
    _replace(strip, start_s, end_s, size * recovery)
    strip.hidden = np.vstack((strip.hidden, [start_s, end_s]))


def _burst(strip: Strip, common: Rng, shortest_s: float, longest_s: float, ramp_s: float) -> Array:
    start_s = common.uniform(0, strip.times[-1])
    end_s = start_s + log_uniform(common, shortest_s, longest_s)
    return np.interp(strip.times, [start_s, start_s + ramp_s, end_s, end_s + ramp_s], [0, 1, 1, 0])


def tremor(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """Scratching or brushing teeth adds a wave like VT's, through which the beats go on."""
    if len(strip.fibrillation) or len(strip.tachycardia):
        return
    hz = common.uniform(2.5, 7) * (1 + common.uniform(0, 0.2) * band_noise(strip, 0.1, 1, common))
    phase = 2 * np.pi * np.cumsum(hz) / strip.rate_hz + rng.uniform(0, 7)
    wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 7))
    wave *= 1 + rng.uniform(0, 0.4) * band_noise(strip, 0.1, 2, rng)
    wave *= log_uniform(rng, 0.1, 0.9) * _burst(strip, common, 2, 20, 0.5)
    strip.signal = strip.signal + height * wave
    note_noise(strip, 0.5 * wave)


def rattle(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """A loose contact throws the signal about in short bursts, often from rail to rail."""
    bursts = sum(_burst(strip, common, 0.2, 4, 0.05) for _ in range(common.integers(1, 6)))
    wave = band_noise(strip, 0.5, log_uniform(common, 3, 30), common if rng.random() < 0.5 else rng)
    wave = bursts * log_uniform(rng, 0.5, 6) * wave
    rail = rng.uniform(1, 4) if rng.random() < 0.6 else np.inf
    centre = np.median(np.nan_to_num(strip.signal))
    spoilt = np.clip(strip.signal + height * wave, centre - rail * height, centre + rail * height)
    strip.signal = np.where(bursts, spoilt, strip.signal)
    note_noise(strip, np.clip(wave, -1, 1))


def lose_electrode(strip: Strip, height: float, rng: Rng) -> None:
    """One of several leads stops showing the heart, which the others still do."""
    start_s = max(0.0, rng.uniform(-0.3, 0.8) * strip.times[-1])
    lost = (strip.times >= start_s) & (strip.times < start_s + log_uniform(rng, 4, 100))
    rest = log_uniform(rng, 0.001, 0.1) * band_noise(strip, 1, log_uniform(rng, 5, 45), rng)
    drift = band_noise(strip, 0.1, log_uniform(rng, 0.3, 4), rng)
    match rng.integers(6):
        case 0:
            rest *= rng.choice([0, np.nan])
        case 1:
            rest += log_uniform(rng, 0.1, 5) * drift
        case 2:
            rest += log_uniform(rng, 0.5, 5) * np.clip(5 * drift, -1, 1)
        case 3:
            rest += log_uniform(rng, 0.1, 3) * band_noise(strip, 2, rng.uniform(5, 30), rng)
    level = np.median(np.nan_to_num(strip.signal))
    strip.signal = np.where(lost, level + height * rest, strip.signal)
    note_noise(strip, lost.astype(float))
