"""Telling unlabelled intervals from the counts of an ECG board, which can have the same size."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sources.tables.cells import Floats

_SHORTEST_WAVEFORM = 400
_FEWEST_LEVELS = 12
_LOOKED_AT = 8192
_SCALES, _LOOKED_AT_A_SCALE = (1, 2, 4, 8), 3000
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
    values = values[~np.isnan(values)][: _SCALES[-1] * _LOOKED_AT_A_SCALE]
    if len(np.unique(values)) < _FEWEST_LEVELS:
        return False
    return _creeps(values[:_LOOKED_AT]) or any(_has_even_spikes(values, k) for k in _SCALES)


def moves_smoothly(values: Floats) -> bool:
    """Each step goes on from the one before, as in fibrillation, and seldom in intervals."""
    values = values[~np.isnan(values)][:_LOOKED_AT]
    steps = (np.diff(averaged(values, k)) for k in _SCALES[:3] if len(values) >= 250 * k)
    return any(each[1:] @ each[:-1] > 0.3 * (each @ each) for each in steps)


def departures(values: Floats, width: int) -> Floats:
    """From a running median of an odd `width`, which leaves the spikes and removes the waves."""
    padded = np.pad(values, width // 2, "reflect")
    return np.asarray(values - np.median(sliding_window_view(padded, width), axis=1))


def averaged(values: Floats, count: int) -> Floats:
    return np.asarray(values[: len(values) // count * count].reshape(-1, count).mean(axis=1))


def _has_even_spikes(values: Floats, scale: int) -> bool:
    """Ectopic beats make spikes in intervals too, but not evenly spaced ones with sloping sides."""
    coarse = averaged(values, scale)[:_LOOKED_AT_A_SCALE]
    if len(coarse) < 200:
        return False
    left = departures(coarse, 21)
    for signal in (left, -left):
        peaks = 22 + np.flatnonzero(sliding_window_view(signal[10:-10], 25).argmax(axis=1) == 12)
        usual = max(2, len(signal) // 300)
        if len(peaks) < max(4, usual):
            continue
        peaks = peaks[signal[peaks] > 0.5 * np.sort(signal[peaks])[-usual]]
        if len(peaks) < 4 or np.median(signal[peaks]) <= 8 * np.median(np.abs(left)):
            continue
        spacings = np.diff(peaks)
        spacing = np.median(spacings)
        if spacing < 20 or spacings[np.abs(spacings / spacing - 1) < 0.3].sum() < 0.45 * len(left):
            continue
        around = values[np.add.outer(scale * peaks, np.arange(-10 * scale, 10 * scale))]
        steps = np.diff(np.median(around - np.median(around, axis=1, keepdims=True), axis=0))
        power = steps @ steps
        if steps[1:] @ steps[:-1] > 0.05 * power and np.sort(steps**2)[-2:].sum() < 0.8 * power:
            return True
    return False


def _creeps(values: Floats) -> bool:
    level = float(np.median(values))
    if len(values) < _SHORTEST_WAVEFORM:
        return False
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
