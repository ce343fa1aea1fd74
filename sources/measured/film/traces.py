"""The noise and the bleaching of optical traces. Each site has a row."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sources.measured.footage import Values
from sources.tables.cells import Floats

_NARROWEST = 0.5
_REST = 0.1
"""The quantile of a cycle that stands for rest."""


def noise_of(traces: Values) -> Floats:
    """The standard deviation of white noise, from the second differences."""
    return np.nan_to_num(_quantile(np.abs(np.diff(traces, 2)), 0.5) / (0.6745 * math.sqrt(6)))


def smoothed(traces: Values, width: float) -> Values:
    """By a Gaussian with a standard deviation of `width` samples."""
    if width < _NARROWEST:
        return traces
    smooth: Values = gaussian_filter1d(traces, width, mode="nearest", truncate=3)
    return smooth


def noise_left(width: float) -> float:
    """The share of white noise that is left after `smoothed`."""
    return 1.0 if width < _NARROWEST else 1 / math.sqrt(2 * math.sqrt(math.pi) * width)


def without_drift(traces: Values, drifts: Floats) -> Values:
    """`drifts` is the rise in each sample."""
    ramps = drifts[:, None] * np.arange(1 - traces.shape[1], 1)
    return np.asarray(traces - ramps, np.float32)


def drift_of(traces: Values, guess: Floats) -> Floats:
    """The rise in each sample from the level of rest in the first third to that in the last."""
    third, drifts = traces.shape[1] // 3, guess
    # A drift moves each third's lowest values to one end, less so with every round.
    for _ in range(3 if third else 0):
        level = without_drift(traces, drifts)
        change = _quantile(level[:, -third:], _REST) - _quantile(level[:, :third], _REST)
        drifts = drifts + np.nan_to_num(change) / (traces.shape[1] - third)
    return drifts


def _quantile(rows: Values, share: float) -> Floats:
    """Of each row's valid values; NaN if it has none."""
    ordered = np.sort(np.column_stack((rows, np.full(len(rows), np.nan, np.float32))))
    places = (share * np.count_nonzero(~np.isnan(ordered), axis=1)).astype(np.intp)
    return np.asarray(ordered[np.arange(len(rows)), places], np.float64)
