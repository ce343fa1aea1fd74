"""Telling unlabelled intervals from the counts of an ECG board, which can have the same size."""

from __future__ import annotations

import numpy as np

from sources.text.cells import Floats

_SHORTEST_WAVEFORM = 400
_FEWEST_LEVELS = 12
_LOOKED_AT = 8192
_COARSEST_CLOCK_S = 0.02


def smallest_step(values: Floats) -> float:
    """The least difference between any two values; 0 if all are the same."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    return float(steps.min()) if len(steps) else 0.0


def clock_step_s(intervals_s: Floats) -> float:
    """The step of the clock that timed these intervals; a millisecond if they do not show it."""
    step = round(smallest_step(np.round(intervals_s, 6)), 6)
    return step if 0 < step <= _COARSEST_CLOCK_S else 0.001


def rises_like_intervals(values: Floats, shortest_s: float, longest_s: float) -> bool:
    """Whether a rising series is a rhythm that slows: beat times would be a heartbeat apart."""
    values = values[~np.isnan(values)]
    step = np.median(np.diff(values))
    beats_apart = step >= 1000 * shortest_s or (
        shortest_s <= step <= longest_s and (values % 1).any()
    )
    return bool(not beats_apart and values[-1] < 20 * values[0])


def looks_like_waveform(values: Floats) -> bool:
    """An ECG creeps between spikes that last several samples and recur; intervals jump about."""
    values = values[~np.isnan(values)][:_LOOKED_AT]
    if len(values) < _SHORTEST_WAVEFORM or len(np.unique(values)) < _FEWEST_LEVELS:
        return False
    level = float(np.median(values))
    steps = np.diff(np.clip(values, 0, 3 * level))
    power = float(np.mean(steps**2))
    if not power or np.mean(steps**4) < 3.3 * power**2:
        return False
    roughness = float(np.median(np.abs(steps))) / level
    momentum = float(np.mean(steps[1:] * steps[:-1])) / power
    if roughness > 0.02 or momentum < -0.45:
        return False
    oversampled = len(values) > 2000 and roughness < 0.004 and smallest_step(values) < level / 200
    return momentum > 0.25 or _recurrence(np.abs(steps)) > 0.5 or oversampled


def _recurrence(sizes: Floats) -> float:
    """The highest autocorrelation of the steps' size, past its first fall through zero."""
    envelope = np.convolve(sizes, np.ones(5), "valid")
    spectrum = np.fft.rfft(envelope - envelope.mean(), 2 * len(envelope))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(envelope) // 2]
    below = np.flatnonzero(correlation < 0)
    return float(correlation[below[0] :].max() / correlation[0]) if len(below) else 0.0
