"""The signs of a species: a word in a header, or a heart too fast and too small to be a person's.

Each function returns the name of a profile, or None. A person's VT can be as fast as a rabbit's
sinus rhythm, and their VF as fast as a rat's, so a rate alone is never enough.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_WORDS = {
    "dog": "dogs?|canine|beagle",
    "rabbit": "rabbits?",
    "rat": "rats?",
    "mouse": "mouse|mice|murine",
}

# Limits on the median interval. Intervals alone say less than an ECG, so they must be faster.
_FASTEST_S, _SLOWEST_MOUSE_S, _SLOWEST_RAT_S = 0.07, 0.135, 0.19
_SLOWEST_INTERVALS_S, _SLOWEST_ECG_S = 0.29, 0.36
_MOUSE_SPURT_S = 0.11
"""A resting mouse is as slow as a rat, but it has spurts that no rat reaches."""
_STEADY_STEP = 0.06
"""The most for the median change from beat to beat, as a share of the interval."""
_LEAST_WANDER = 0.4
"""A lag-1 autocorrelation."""

_LEAST_RATE_HZ, _MOST_RATE_HZ = 240.0, 1000.0
_SLOPE_S, _BLOCK_S, _APART_S, _REACH_S = 0.004, 0.5, 0.045, 0.03
_STEEP_SHARE, _STANDS_OUT = 0.55, 3.0
_FEWEST_COMPLEXES, _LONGEST_PAUSE = 8, 1.8
_ANIMAL_RISE_S, _MOUSE_RISE_S = 0.009, 0.0025
"""A person's fast rhythm takes 11 ms or more, a rabbit's about 5 and a mouse's about 2."""


def species_named(name: str) -> str | None:
    """From a channel's name, such as `ECG-dog`."""
    words = " ".join(re.findall(r"[^\W\d_]+", name.lower()))
    return next((key for key, each in _WORDS.items() if re.search(rf"\b({each})\b", words)), None)


def species_stated(header: Sequence[str]) -> str | None:
    """From a line such as `Mammal: dog`. Any other line might hold a patient's name."""
    lines = (line for line in header if re.match(r"\W*(mammal|species|animal)\b", line, re.I))
    return next(filter(None, map(species_named, lines)), None)


def species_of_intervals(intervals_s: Floats) -> str | None:
    """From a hundred or so intervals."""
    name = _species_by_rate(intervals_s, _SLOWEST_INTERVALS_S)
    if name != "rabbit":
        return name
    # Sinus rhythm wanders smoothly. VT holds its cycle, or has slower beats between its runs.
    left = intervals_s - intervals_s.mean()
    wanders = left[1:] @ left[:-1] > _LEAST_WANDER * (left @ left) + 1e-9
    return name if wanders and np.percentile(intervals_s, 95) < _SLOWEST_ECG_S else None


def species_of_ecg(signal: NDArray[np.float32], rate_hz: float) -> str | None:
    """From a few seconds of samples: narrow complexes at a steady and very fast rate."""
    if rate_hz < _LEAST_RATE_HZ or not np.isfinite(signal).all():
        return None
    stride = max(int(rate_hz / _MOST_RATE_HZ), 1)
    values = signal[: len(signal) // stride * stride].reshape(-1, stride).mean(axis=1, dtype=float)
    rate_hz /= stride
    steps = np.diff(peaks := _complexes(values, rate_hz))
    if len(peaks) < _FEWEST_COMPLEXES or steps.max() > _LONGEST_PAUSE * np.median(steps):
        return None
    name = _species_by_rate(steps / rate_hz, _SLOWEST_ECG_S)
    if name is None or (rise_s := _rise_s(values, peaks, rate_hz)) > _ANIMAL_RISE_S:
        return None
    if name == "rabbit":
        # A pacemaker's pulses are as narrow, and can be as fast, but they keep time to a sample.
        return name if np.ptp(steps) > 1 and rise_s > _MOUSE_RISE_S else None
    # Coarse sampling blunts a slope by about one sample.
    return "mouse" if rise_s < math.hypot(_MOUSE_RISE_S, 0.9 / rate_hz) else name


def _species_by_rate(intervals_s: Floats, slowest_s: float) -> str | None:
    """The animal that beats at this rate, if the beats are steady, as fibrillation is not."""
    usual_s = float(np.median(intervals_s))
    if not _FASTEST_S <= usual_s < slowest_s:
        return None
    if np.median(np.abs(np.diff(intervals_s))) > _STEADY_STEP * usual_s:
        return None
    if usual_s >= _SLOWEST_RAT_S:
        return "rabbit"
    spurts = np.percentile(intervals_s, 10) < _MOUSE_SPURT_S
    return "mouse" if usual_s < _SLOWEST_MOUSE_S or spurts else "rat"


def _complexes(values: Floats, rate_hz: float) -> NDArray[np.intp]:
    """The steepest sample of each burst of slope, if such bursts stand out, as hum does not."""
    lag, block = max(round(_SLOPE_S * rate_hz), 1), round(_BLOCK_S * rate_hz)
    slopes = np.abs(values[lag:] - values[:-lag])
    blocks = slopes[: len(slopes) // block * block].reshape(-1, block)
    limit = _STEEP_SHARE * np.median(blocks.max(axis=1)) if len(blocks) else math.inf
    steep = np.flatnonzero(slopes > limit)
    if not len(steep) or limit < _STANDS_OUT * np.median(slopes):
        return steep[:0]
    bursts = np.split(steep, np.flatnonzero(np.diff(steep) > _APART_S * rate_hz) + 1)
    return np.array([burst[slopes[burst].argmax()] for burst in bursts], np.intp) + lag // 2


def _rise_s(values: Floats, peaks: NDArray[np.intp], rate_hz: float) -> float:
    """How long the typical complex would take to cross its own height at its steepest."""
    reach = round(_REACH_S * rate_hz)
    inner = peaks[(peaks > reach) & (peaks < len(values) - reach - 1)]
    # Lined up on the steeper step beside each peak, since a sample's error would blur a mouse's.
    inner -= np.abs(values[inner] - values[inner - 1]) > np.abs(values[inner + 1] - values[inner])
    beats = values[inner[:, None] + np.arange(-reach, reach + 1)]
    # Noise steepens a single beat, so they are averaged: those that were found on the same flank.
    rising = beats[:, reach + 1] > beats[:, reach]
    typical = beats[rising if rising.mean() >= 0.5 else ~rising].mean(axis=0)
    steepest = float(np.abs(np.diff(typical)).max())
    return float(np.ptp(typical)) / steepest / rate_hz if steepest else math.inf
