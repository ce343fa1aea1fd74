"""How near a tissue is to alternans, from the slope of its APDs against the rest before each.

Where that slope passes 1, a short rest gives so short an APD that the next rest is longer still,
and alternation grows (Nolasco and Dahlen 1968).
"""

from __future__ import annotations

import math

import numpy as np

from detectors.indicators.series import Floats, kernel

BEATS = 14
_LEAST_SPREAD = 0.0025
"""Rests that vary by less than this share of the cycle show no slope."""


def restitution(intervals: Floats, apds: Floats) -> tuple[float, float]:
    """The median site's slope, and its correlation. NaN unless half of the sites show one."""
    fits = _site_fits(intervals, apds)
    known = fits[~np.isnan(fits[:, 0])]
    if not len(known) or 2 * len(known) < len(fits):
        return math.nan, math.nan
    slope, correlation = np.median(known, axis=0).tolist()
    return slope, correlation


@kernel
def _site_fits(intervals: Floats, apds: Floats) -> Floats:
    fits = np.full((len(intervals), 2), np.nan)
    for site in range(len(intervals)):
        cycles, durations = intervals[site, -BEATS:], apds[site, -BEATS:]
        rests = cycles[1:] - durations[:-1]
        known = ~np.isnan(rests + durations[1:])
        rests, following = rests[known], durations[1:][known]
        if 2 * len(rests) >= len(cycles) and rests.std() >= _LEAST_SPREAD * cycles.mean():
            covariance = ((rests - rests.mean()) * following).mean()
            fits[site, 0] = covariance / rests.var()
            fits[site, 1] = covariance / (rests.std() * following.std() + 1e-12)
    return fits
