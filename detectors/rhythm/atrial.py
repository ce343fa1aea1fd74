"""Whether the same P wave comes before each beat. In atrial fibrillation none does."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from detectors.compiled import allocating_helper, allocating_kernel, helper, summing_helper
from detectors.indicators.series import Floats
from detectors.ordering import quantile, sort_columns
from detectors.rhythm.recent import RecentSamples
from sources.events import Beat

FEATURES = 11

_RATE_HZ = 100
_BEFORE, _AFTER = 34, 8  # steps around the R peak
_STEPS = _BEFORE + _AFTER
_QRS = slice(_BEFORE - 6, _STEPS)
_EARLY, _LATE = slice(0, _BEFORE - 7), slice(_BEFORE - 23, _BEFORE - 6)
_FEWEST_BEATS = 6
_TINY = 1e-30
# Passes about 5 to 18 Hz, where a P wave stands out from the end of the T wave before it.
_BAND_PASS = np.array([-1, -2, -1, 2, 4, 2, -1, -2, -1]) / 8
_REACH = len(_BAND_PASS) // 2


def atrial_features(
    recent: RecentSamples, leads: Sequence[int], beats: Iterable[Beat]
) -> Floats | None:
    """Measures of the lead whose P waves are clearest. None if too few beats can be measured."""
    usual = [b for b in beats if b.label != "ventricular" and b.interval]
    if len(usual) < _FEWEST_BEATS:
        return None
    start_s = usual[0].t - 0.5
    waves = recent.averaged(leads, start_s, usual[-1].t + 0.2, _RATE_HZ)
    times_s = np.array([beat.t - start_s for beat in usual])
    cycles_s = np.array([beat.interval for beat in usual], np.float64)
    features = np.empty(FEATURES)
    return features if _measure(waves, times_s, cycles_s, features) else None


def load() -> None:
    """Compile or load the kernel, so that it does not happen in the middle of a stream."""
    _measure(np.empty((0, 0)), np.empty(0), np.empty(0), np.empty(FEATURES))


@allocating_kernel
def _measure(waves: Floats, times_s: Floats, cycles_s: Floats, features: Floats) -> bool:
    """Fill in the features of the clearest of these leads, if any can be measured."""
    size, clearest = len(times_s), -math.inf
    raw, band = np.empty((size, _STEPS)), np.empty((size, _STEPS))
    cycles, ordered, heights = np.empty(size), np.empty(size), np.empty(size)
    for lead in range(len(waves)):
        beats = 0
        for beat in range(size):
            if _cut(waves[lead], round(times_s[beat] * _RATE_HZ - 0.5), raw[beats], band[beats]):
                cycles[beats] = ordered[beats] = cycles_s[beat]
                heights[beats] = _range(raw[beats, _QRS])
                beats += 1
        height = quantile(heights[:beats], 0.5) if beats >= _FEWEST_BEATS else 0.0
        if not height:
            continue
        # After a short interval the T wave is in the way, so some measures take the longer half.
        longer_s = quantile(ordered[:beats], 0.5)
        early = _beats(band[:beats, _EARLY], cycles, 0.0)
        late = _beats(raw[:beats, _LATE], cycles, longer_s)
        _detrend(late)
        alike = _likeness(early)
        early_alike, late_alike = quantile(alike, 0.5), quantile(_likeness(late), 0.5)
        if early_alike + late_alike <= clearest:
            continue
        clearest = early_alike + late_alike

        features[0], features[1] = early_alike, quantile(alike, 0.2)
        features[2], features[3] = _sizes(early, height)
        features[4] = late_alike
        features[5], features[6] = _sizes(late, height)
        features[7] = quantile(_likeness(_beats(band[:beats, _EARLY], cycles, longer_s)), 0.5)
        features[8] = _log(_roughness(raw[:beats]) / height)
        alike = _likeness(_beats(band[:beats, _QRS], cycles, 0.0))
        features[9], features[10] = _log(1 - quantile(alike, 0.5)), _log(1 - quantile(alike, 0.1))
    return clearest > -math.inf


@helper
def _cut(wave: Floats, peak: int, raw: Floats, band: Floats) -> bool:
    """Fill in the steps around an R peak, as they are and band-passed. False if any is missing."""
    if not _BEFORE + _REACH <= peak <= len(wave) - _AFTER - _REACH:
        return False
    around, missing = wave[peak - _BEFORE - _REACH :], 0
    for step in range(len(raw)):
        total = 0.0
        for tap in range(2 * _REACH + 1):
            total += _BAND_PASS[tap] * around[step + tap]
        raw[step], band[step] = around[step + _REACH], total
        missing += math.isnan(total)
    return missing == 0


@allocating_helper
def _beats(rows: Floats, cycles: Floats, shortest: float) -> Floats:
    """A copy of the rows whose cycle is at least so long."""
    part, count = np.empty(rows.shape), 0
    for beat in range(len(rows)):
        for step in range(rows.shape[1]):
            part[count, step] = rows[beat, step]
        count += cycles[beat] >= shortest
    return part[:count]


@allocating_helper
def _likeness(rows: Floats) -> Floats:
    """Each row's correlation with the others, after all are scaled to a length of 1."""
    alike, scales, total = np.empty(len(rows)), np.empty(len(rows)), np.empty(rows.shape[1])
    unit, others = np.empty(len(total)), np.empty(len(total))
    total[:] = 0.0
    for beat in range(len(rows)):
        scales[beat] = 1 / (math.sqrt(_dot(rows[beat], rows[beat])) + _TINY)
        for step in range(len(total)):
            total[step] += scales[beat] * rows[beat, step]
    for beat in range(len(rows)):
        for step in range(len(total)):
            unit[step] = scales[beat] * rows[beat, step]
            others[step] = total[step] - unit[step]
        alike[beat] = _dot(unit, others) / (math.sqrt(_dot(others, others)) + _TINY)
    return alike


@allocating_helper
def _sizes(rows: Floats, height: float) -> tuple[float, float]:
    """The RMS of the rows' median, and of what it typically leaves, as log shares of `height`."""
    beats, steps = rows.shape
    ordered = np.empty(rows.shape)
    for beat in range(beats):
        for step in range(steps):
            ordered[beat, step] = rows[beat, step]
    sort_columns(ordered)
    template, left, errors = np.empty(steps), np.empty(steps), np.empty(beats)
    for step in range(steps):
        template[step] = (ordered[(beats - 1) // 2, step] + ordered[beats // 2, step]) / 2
    for beat in range(beats):
        for step in range(steps):
            left[step] = rows[beat, step] - template[step]
        errors[beat] = _dot(left, left)
    size, rest = _dot(template, template) / steps, quantile(errors, 0.5) / steps
    return _log(math.sqrt(size) / height), _log(math.sqrt(rest) / height)


@allocating_helper
def _roughness(rows: Floats) -> float:
    """The median size of the third differences before the QRS complex."""
    beats, steps = len(rows), _EARLY.stop - 3
    sizes = np.empty(beats * steps)
    for beat in range(beats):
        x, row = rows[beat], sizes[beat * steps :]
        for i in range(steps):
            row[i] = abs(x[i + 3] - x[i] - 3 * (x[i + 2] - x[i + 1]))
    return quantile(sizes, 0.5)


@helper
def _detrend(rows: Floats) -> None:
    """Take away each row's least-squares line."""
    steps = rows.shape[1]
    middle, spread = (steps - 1) / 2, steps * (steps * steps - 1) / 12
    for beat in range(len(rows)):
        row, total, moment = rows[beat], 0.0, 0.0
        for step in range(steps):
            total += row[step]
        for step in range(steps):
            row[step] -= total / steps
            moment += (step - middle) * row[step]
        for step in range(steps):
            row[step] -= (step - middle) * (moment / spread)


@summing_helper
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@helper
def _range(values: Floats) -> float:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return float(high - low)


@helper
def _log(share: float) -> float:
    return math.log(min(max(share, 1e-3), 1.0))
