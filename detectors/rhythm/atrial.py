"""Whether the same P wave comes before each beat. In atrial fibrillation none does."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from detectors.rhythm.recent import RecentSamples
from sources.events import Beat

FEATURES = 11

_RATE_HZ = 100
_BEFORE, _AFTER = 34, 8  # steps around the R peak
_QRS = slice(_BEFORE - 6, None)
_EARLY, _LATE = slice(0, _BEFORE - 7), slice(_BEFORE - 23, _BEFORE - 6)
_FEWEST_BEATS = 6
_MOST_LEADS = 3
_TINY = 1e-30
# Passes about 5 to 18 Hz, where a P wave stands out from the end of the T wave before it.
_BAND_PASS = np.array([-1, -2, -1, 2, 4, 2, -1, -2, -1]) / 8

Floats = NDArray[np.float64]


def atrial_features(
    recent: RecentSamples, leads: Sequence[int], beats: Sequence[Beat]
) -> Floats | None:
    """Measures of the lead whose P waves are clearest. None if too few beats can be measured."""
    usual = [b for b in beats if b.label != "ventricular" and b.interval]
    if len(usual) < _FEWEST_BEATS:
        return None
    start_s = usual[0].t - 0.5
    steps = np.rint((np.array([beat.t for beat in usual]) - start_s) * _RATE_HZ - 0.5).astype(int)
    cycles = np.array([beat.interval for beat in usual])
    waves = (recent.averaged(i, start_s, usual[-1].t + 0.2, _RATE_HZ) for i in leads[:_MOST_LEADS])
    found = [each for wave in waves if (each := _measure(wave, steps, cycles)) is not None]
    return max(found, key=lambda features: features[0] + features[4], default=None)


def _measure(wave: Floats, steps: NDArray[np.intp], cycles: Floats) -> Floats | None:
    index = steps[:, None] + np.arange(-_BEFORE, _AFTER)
    raw = wave.take(index, mode="clip")
    band = np.convolve(wave, _BAND_PASS, "same").take(index, mode="clip")
    whole = np.isfinite(band).all(axis=1)
    if whole.sum() < _FEWEST_BEATS:
        return None
    raw, band, cycles = raw[whole], band[whole], cycles[whole]
    if not (height := float(np.median(np.ptp(raw[:, _QRS], axis=1)))):
        return None
    band /= height
    # After a short interval the T wave is in the way.
    longer = cycles >= np.median(cycles)
    alike, template, rest = _likeness(band[:, _EARLY])
    late_alike, late_template, late_rest = _likeness(_detrended(raw[longer][:, _LATE]) / height)
    qrs_alike = _likeness(band[:, _QRS])[0]
    fast = np.median(np.abs(np.diff(raw[:, _EARLY], 3))) / height
    return np.array(
        [
            *np.percentile(alike, [50, 20]),
            *(_log(template), _log(rest)),
            np.median(late_alike),
            *(_log(late_template), _log(late_rest)),
            np.median(_likeness(band[longer][:, _EARLY])[0]),
            _log(fast),
            *(_log(1 - each) for each in np.percentile(qrs_alike, [50, 10])),
        ]
    )


def _likeness(rows: Floats) -> tuple[Floats, float, float]:
    """Each row's correlation with the others; the RMS of their median, and of what is left."""
    units = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + _TINY)
    others = units.sum(axis=0) - units
    alike = (units * others).sum(axis=1) / (np.linalg.norm(others, axis=1) + _TINY)
    template = np.median(rows, axis=0)
    rest = np.median(((rows - template) ** 2).mean(axis=1))
    return alike, math.sqrt((template**2).mean()), math.sqrt(rest)


def _detrended(rows: Floats) -> Floats:
    ramp = np.linspace(-1, 1, rows.shape[1])
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(centred - np.outer(centred @ ramp / (ramp @ ramp), ramp))


def _log(share: float) -> float:
    return math.log(min(max(share, 1e-3), 1.0))
