"""Signals in mV for the ICD-style sensing: beats, what is left in asystole, and fibrillation."""

import numpy as np
from scipy.signal import butter, sosfilt

from sources.sensing.finder import Signal
from sources.sensing.icd import IcdFinder

RATE_HZ = 500
BEATS_S = 16.0


def clock(seconds):
    return np.arange(round(seconds * RATE_HZ)) / RATE_HZ


def bumps(t, cycle_s, at_s, height, sigma_s):
    return height * np.exp(-0.5 * ((t % cycle_s - at_s) / sigma_s) ** 2)


def p_waves(t, height=0.15, cycle_s=0.8):
    return bumps(t, cycle_s, 0.14, height, 0.022)


def sinus(t, height=1.0):
    """An R wave of this height at 0.3 s, and every 0.8 s from then."""
    waves = ((0.27, -0.1, 0.008), (0.3, 1, 0.01), (0.33, -0.2, 0.009), (0.56, 0.3, 0.045))
    return height * (p_waves(t, 0.12) + sum(bumps(t, 0.8, *wave) for wave in waves))


def band_noise(t, band_hz, rms, seed=0):
    white = np.random.default_rng(seed).normal(size=len(t))
    noise = sosfilt(butter(2, band_hz, "band", fs=RATE_HZ, output="sos"), white)
    return rms * noise / noise.std()


def wander(t, height=0.5):
    return height * (0.6 * np.sin(2 * np.pi * 0.25 * t) + 0.4 * np.sin(2 * np.pi * 0.11 * t))


def fibrillation(t, size=0.2, hz=5.0):
    """Its frequency drifts by a tenth, and its size, peak to peak, by a quarter either way."""
    phase = 2 * np.pi * hz * t + 0.1 * hz / 0.4 * np.sin(2 * np.pi * 0.4 * t)
    return size / 2 * (1 + 0.25 * np.sin(2 * np.pi * 0.3 * t)) * np.sin(phase)


NOISES = {
    "white noise": lambda t, mv: np.random.default_rng(0).normal(0, mv, len(t)),
    "muscle noise": lambda t, mv: band_noise(t, (20, 150), mv),
    "muscle bursts": lambda t, mv: band_noise(t, (20, 150), mv) * (t % 1.7 < 0.3),
    "hum at 50 Hz": lambda t, mv: mv * np.sin(2 * np.pi * 50.1 * t),
    "hum at 60 Hz": lambda t, mv: mv * np.sin(2 * np.pi * 59.9 * t),
    "wander": wander,
    "quantisation": lambda t, mv: mv * np.round(wander(t, 3 * mv) / mv),
    "P waves": p_waves,
}
"""Each at a level in mV: root mean square for noise, a step for quantisation, otherwise a peak."""


def after_beats(t, rest, height=1.0):
    return np.where(t < BEATS_S, sinus(t, height), rest)


def column(values):
    return values.astype(np.float32).reshape(-1, 1)


def sensed_s(values, millivolt=1.0):
    finder = IcdFinder(Signal(RATE_HZ, millivolt=millivolt))
    return np.array([at / RATE_HZ for at, _, _ in finder.feed(column(values))])
