"""How near a tissue is to alternans, from the slope of its APDs against the rest before each.

Where that slope passes 1, a short rest gives so short an APD that the next rest is longer still,
and alternation grows (Nolasco and Dahlen 1968).
"""

from __future__ import annotations

import math

import numpy as np

from detectors.indicators.series import Floats

BEATS = 14
_LEAST_SPREAD = 0.0025
"""Rests that vary by less than this share of the cycle show no slope."""


def restitution(intervals: Floats, apds: Floats) -> tuple[float, float]:
    """The median site's slope, and its correlation. NaN unless half of the sites show one."""
    cycles, durations = intervals[:, -BEATS:], apds[:, -BEATS:]
    pairs = np.stack((cycles[:, 1:] - durations[:, :-1], durations[:, 1:]))
    known = ~np.isnan(pairs.sum(axis=0))
    counts = np.maximum(known.sum(axis=1), 1)
    means = np.where(known, pairs, 0).sum(axis=2) / counts
    rests, following = np.where(known, pairs - means[:, :, None], 0)
    rest_sd, apd_sd = (np.sqrt((each * each).sum(axis=1) / counts) for each in (rests, following))
    shown = (2 * counts >= cycles.shape[1]) & (rest_sd >= _LEAST_SPREAD * cycles.mean(axis=1))
    if not shown.any() or shown.mean() < 0.5:
        return math.nan, math.nan
    slopes = (rests * following).sum(axis=1)[shown] / (counts * rest_sd**2)[shown]
    correlations = slopes * (rest_sd / (apd_sd + 1e-12))[shown]
    return float(np.median(slopes)), float(np.median(correlations))
