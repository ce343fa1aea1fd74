"""Whether depolarisation brightens a film or dims it, from the lopsidedness of its waves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sources.measured.film.tissue import Patches, place_sites, without_trend
from sources.measured.film.traces import noise_of, smoothed
from sources.measured.footage import Values
from sources.tissue.grid import Mask

_GRID = (20, 20)
_CLEAR_SKEW = 0.4
_DIMS_USUALLY = 0.1
_LEAST_SIGNAL = 0.1
"""Of the variance. With less, the noise is not known well enough to be taken from it."""


class Polarity(NamedTuple):
    sign: float
    """1 if depolarisation brightens, and -1 if it dims."""
    is_clear: bool
    skew: float
    """Of the slopes: how much steeper the rises are than the falls."""


def find_polarity(frames: Values, active: Mask, side: int, width: float) -> Polarity:
    """Depolarisation is faster than recovery. Where it is not, rest is taken to last longer.

    Averaging evens waves out, so this uses many sites, each of `side` pixels across and
    smoothed by `width` frames.
    """
    sites = place_sites(active, _GRID) or place_sites(active, None)
    level = np.ascontiguousarray(without_trend(Patches(sites, active, side).traces(frames), 2).T)
    lag, noise = max(round(2 * width), 1), noise_of(level)
    impulse = np.zeros((1, 20 * lag + 1), np.float32)
    impulse[0, 10 * lag] = 1
    smooth, response = smoothed(level, width), smoothed(impulse, width)

    def skew_of(values: Values, of_impulse: Values) -> float:
        # Noise adds to the variance, and not to the third moment.
        centred = values - values.mean(axis=1, keepdims=True, dtype=float)
        total = centred.var(axis=1)
        signal = np.maximum(total - noise**2 * np.sum(of_impulse**2), _LEAST_SIGNAL * total)
        return float(np.median((centred**3).mean(axis=1) / (signal**1.5 + 1e-300)))

    skew = skew_of(*(each[:, lag:] - each[:, :-lag] for each in (smooth, response)))
    if abs(skew) >= _CLEAR_SKEW:
        return Polarity(math.copysign(1, skew), True, skew)
    evidence = skew_of(smooth, response) + skew / 2 - _DIMS_USUALLY
    return Polarity(math.copysign(1, evidence), False, skew)
