"""Signed alternans at each site, told apart from trend and noise."""

from __future__ import annotations

import numpy as np

from detectors.indicators.series import Floats
from monitor.display.maps.sites import median, row_medians

LEAST_BEATS = 6
_BEATS = 16
_SD_PER_MAD = 1.4826
_STANDARD_ERRORS = 4.0
_LEAST_S = 0.001
"""Without noise, a cycle that is not a whole number of samples alternates by a little."""


def alternans(values: Floats, times: Floats, cycles_s: Floats, wave: Floats) -> Floats:
    """Long minus short, with opposite signs at sites that are long on opposite waves.

    It is the median of ±(x[n] − (x[n−1] + x[n+1]) / 2), which a trend does not move, and 0 where
    noise could have given it. `wave` has the time of one and the same wave at each site.
    """
    # Counting cycles, not beats, keeps the sign across a missed or a stray beat.
    steps = np.nan_to_num(np.rint(np.diff(times, append=times[:, -1:]) / cycles_s[:, None]))
    ages = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    rows, columns = np.nonzero((ages < _BEATS) & ~np.isnan(values))
    series = np.full((len(values), _BEATS), np.nan)
    series[rows, ages[rows, columns].astype(int)] = values[rows, columns]

    swings = series[:, 1:-1] - (series[:, :-2] + series[:, 2:]) / 2
    swings *= (-1) ** np.arange(_BEATS - 2)
    sizes, counts = row_medians(swings), np.count_nonzero(~np.isnan(swings), axis=1) + 2
    sizes[counts < LEAST_BEATS] = np.nan
    error = 2 * _noise(series) / np.sqrt(counts - 2.0).clip(1)
    sizes[np.abs(sizes) < np.fmax(_STANDARD_ERRORS * error, _LEAST_S)] = 0

    wave_ages = row_medians(np.where(times == wave[:, None], ages, np.nan))
    sizes = np.where(sizes == 0, 0.0, sizes * (1 - 2 * (wave_ages % 2)))
    # Which wave is the long one changes with every beat, and the map must not flicker with it.
    strengths = np.nan_to_num(np.abs(sizes))
    leader = sizes[np.argmax(strengths >= strengths.max() / 2)]
    return 0 - sizes if leader < 0 else sizes


def _noise(series: Floats) -> Floats:
    """Each site's standard deviation, from beats two apart, between which alternans cancels."""
    changes = series[:, 2:] - series[:, :-2]
    own = row_medians(np.abs(changes - row_medians(changes)[:, None])) * _SD_PER_MAD / np.sqrt(2)
    # So few beats often look quieter than they are.
    noise: Floats = np.fmax(own, median(own))
    return noise
