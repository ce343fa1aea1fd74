"""Finds activations in electrograms, and on unipolar ones the recovery that follows each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from sources.measured.electrodes.slopes import Slopes, spread_of
from sources.measured.footage import Values
from sources.measured.sensor import Found
from sources.sensing.compiled import helper, kernel
from sources.tables.cells import Floats
from sources.tissue.grid import Mask

SCALES_S = (0.0005, 0.001, 0.002, 0.004)
"""The Gaussians that may smooth an electrode's slope. A noisy one needs a wider one."""

_UNIPOLAR_NOISES, _BIPOLAR_NOISES, _T_WAVE_NOISES = 5.0, 2.5, 3.0
_LEAST_UNIPOLAR, _LEAST_BIPOLAR = 0.3, 0.2
"""Of an electrode's usual activation. Bipolar ones vary with the wave's direction."""
_OVERSHADOWED = 0.5
"""A deflection under this share of one nearby is a T wave, or a far wave."""
_WAVE_S, _FEW, _MOST = 0.08, 0.15, 0.6
"""Where one deflection comes within such a span with most electrodes', and one nearby with few,
the second counts for a quarter. That is how the atria show in a sock on the ventricles."""
_PROBING_CYCLE_S = 0.07
"""Assumed while the cycle is measured. It is short, so that no beat is skipped."""
_ENVELOPE_S = 0.006
_LONGEST_ARI_S, _USUAL_ARI_S, _ATRIAL_S = 0.6, 0.36, 0.2
"""In a slow rhythm the last of these before an activation holds the P wave, and is not searched."""
_FAINTEST_T_WAVE = 0.002
"""Of the activation's slope."""


class Method(NamedTuple):
    rate_hz: float
    is_unipolar: bool
    scales_s: Floats
    """For each electrode."""
    tempo: float = 1.0


class Strength(NamedTuple):
    """What peaks at an activation, with a row for each electrode."""

    values: Values
    floors: Floats
    """What noise does not reach."""


class Spans(NamedTuple):
    """In samples."""

    cycle: float
    refractory: int
    shadow: int
    """How far a strong deflection hides a weak one."""
    recovery_from: int
    recovery_until: int
    usual_recovery: int
    atrial: int
    margin: int
    """Around a stimulus or a hole, where a peak may be the edge of what is missing."""


def strength_of(slopes: Slopes, method: Method) -> Strength:
    """The downward slope of a unipolar signal, and the envelope of a bipolar one's slope."""
    values, floors = np.empty_like(slopes.values), np.empty(len(slopes.values))
    for scale_s in np.unique(method.scales_s).tolist():
        rows, width = method.scales_s == scale_s, scale_s * method.rate_hz
        smooth = slopes.values[rows]
        smooth = gaussian_filter1d(smooth, width, truncate=3) if width > 0.4 else smooth
        if method.is_unipolar:
            # In fibrillation the slope is never still, but what is slow in it is not noise.
            slow = uniform_filter1d(smooth, round(max(0.02 * method.rate_hz, 12 * width)) | 1)
            values[rows], floors[rows] = -smooth, _UNIPOLAR_NOISES * spread_of(smooth - slow)
        else:
            reach = max(_ENVELOPE_S / method.tempo * method.rate_hz, 2.5 * width)
            values[rows] = np.sqrt(gaussian_filter1d(smooth * smooth, reach, truncate=3))
            floors[rows] = _BIPOLAR_NOISES * spread_of(smooth)
    return Strength(values, np.maximum(floors, 0.3 * slopes.hum))


def find_peaks(slopes: Slopes, strength: Strength, sizes: Floats, method: Method) -> Found:
    """The activations of a rhythm of any speed, and in a slow one some deflections too many."""
    return find_activations(slopes, strength, sizes, method, _PROBING_CYCLE_S, True, recovers=False)


def find_activations(
    slopes: Slopes,
    strength: Strength,
    sizes: Floats,
    method: Method,
    cycle_s: float,
    is_last: bool,
    *,
    recovers: bool = True,
) -> Found:
    rate_hz, tempo, recovers = method.rate_hz, method.tempo, recovers and method.is_unipolar
    spans = Spans(
        cycle_s * rate_hz,
        math.ceil(min(max(0.45 * cycle_s, 0.02), 0.1 / tempo**0.5) * rate_hz),
        math.ceil(min(0.6 * cycle_s, 0.4 / tempo) * rate_hz),
        math.ceil(0.12 / tempo * rate_hz),
        math.ceil(_LONGEST_ARI_S / tempo**0.5 * rate_hz) * recovers,
        math.ceil(_USUAL_ARI_S / tempo * rate_hz),
        math.ceil(_ATRIAL_S / tempo * rate_hz) * recovers,
        math.ceil((0.0015 if method.is_unipolar else 0.008) * rate_hz),
    )
    least = sizes * (_LEAST_UNIPOLAR if method.is_unipolar else _LEAST_BIPOLAR)
    rises, rise_floors = slopes.values, sizes
    if recovers:
        width = min(0.02 * cycle_s, 0.008 / tempo) * rate_hz
        rises = gaussian_filter1d(slopes.values, max(width, 0.5), truncate=3)
        noise = spread_of(rises - uniform_filter1d(rises, round(6 * width) | 1))
        rise_floors = np.maximum(_T_WAVE_NOISES * noise, _FAINTEST_T_WAVE * sizes)
    table = np.empty((len(sizes) * (2 + rises.shape[1] // spans.refractory), 4))
    least = np.maximum(least, strength.floors)
    weights = _weights(strength.values > least[:, None], round(_WAVE_S / tempo * rate_hz))
    peaks = strength.values, least, weights
    count = _find(*peaks, rises, rise_floors, slopes.unknown, spans, is_last, table)
    return Found.of(table[:count])


def _weights(is_active: Mask, span: int) -> Floats:
    """For each sample: 2 if most electrodes are activated around it, and ½ if few are."""
    share = maximum_filter1d(is_active, span | 1).mean(axis=0)
    return np.select([share > _MOST, share < _FEW], [2.0, 0.5], 1.0)


@kernel
def _find(
    strength: Values,
    least: Floats,
    weights: Floats,
    rises: Values,
    rise_floors: Floats,
    unknown: Mask,
    spans: Spans,
    is_last: bool,
    table: Floats,
) -> int:
    """Fill `table` as `Found` has it, and return the number of its rows."""
    count, length = 0, strength.shape[1]
    known_until = length if is_last else length - max(spans.shadow, spans.refractory)
    for row in range(len(strength)):
        x = strength[row]
        peak = _next_peak(x, weights, unknown[row], 0, least[row], spans)
        while peak < known_until and count < len(table):
            following = _next_peak(x, weights, unknown[row], peak + 1, least[row], spans)
            until, cycle = peak + spans.recovery_until, spans.cycle
            if following >= known_until and until + spans.atrial >= length and not is_last:
                break
            if following < length:
                interval = following - peak
                spared = max(interval // 12, min(interval - spans.usual_recovery, spans.atrial))
                until = min(until, following - spared)
                cycle = min(cycle, float(interval))
            first = peak + min(int(0.3 * cycle), spans.recovery_from)
            at = _top(x, peak)
            table[count, 0], table[count, 1], table[count, 3] = row, at + 0.5, x[peak]
            table[count, 2] = _steepest_rise(rises[row], first, until, rise_floors[row]) - at
            count, peak = count + 1, following
    return count


@helper
def _next_peak(
    x: Values, weights: Floats, unknown: Mask, first: int, least: float, spans: Spans
) -> int:
    for i in range(max(first, spans.margin), len(x) - spans.margin):
        if (
            x[i] > least
            and x[i - 1] <= x[i] > x[i + 1]
            and _stands_out(x, weights, unknown, i, spans)
        ):
            return i
    return len(x)


@helper
def _stands_out(x: Values, weights: Floats, unknown: Mask, at: int, spans: Spans) -> bool:
    if _is_beside(unknown, at, spans.margin):
        return False
    reach = max(spans.shadow, spans.refractory)
    for i in range(max(at - reach, 0), min(at + reach + 1, len(x))):
        share = 1.0 if abs(i - at) <= spans.refractory else _OVERSHADOWED
        if weights[i] * weights[at] == 1 and abs(i - at) > spans.refractory:
            share *= weights[i] / weights[at]
        # The tail of a stimulus is steepest where it begins, and hides nothing.
        is_higher = share * x[i] > x[at] and 0 < i < len(x) - 1
        if is_higher and x[i - 1] <= x[i] > x[i + 1] and not _is_beside(unknown, i, spans.margin):
            return False
    return True


@helper
def _is_beside(unknown: Mask, at: int, margin: int) -> bool:
    found = False
    for i in range(max(at - margin, 0), min(at + margin + 1, len(unknown))):
        found |= unknown[i]
    return found


@helper
def _steepest_rise(x: Values, first: int, end: int, floor: float) -> float:
    """Only a peak counts, since both ends of the search lie on the flanks of activations."""
    best, place = floor, math.nan
    for i in range(max(first, 1), min(end, len(x)) - 1):
        if x[i] > best and x[i - 1] <= x[i] > x[i + 1]:
            best, place = x[i], _top(x, i)
    return place


@helper
def _top(x: Values, at: int) -> float:
    """Of the parabola through a peak and its neighbours."""
    return float(at + 0.5 * (x[at - 1] - x[at + 1]) / (x[at - 1] - 2 * x[at] + x[at + 1]))
