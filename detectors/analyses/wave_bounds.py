"""Where the waves P, Q, R, S and T of one beat begin and end.

Melkonian and Barin (2016) cut a beat at its zero crossings and at the minima of |v|. They do not
say where zero is, or which fragment is which wave. Here:

- Zero is a line through the flattest points before P, before Q and after T.
- R is the highest peak near the beat's time, and Q and S are the dips beside it. A complex with
  no peak is all Q. P and T are the largest humps, of either sign, before and after them.
- A minimum cuts a wave only if |v| then rises by a tenth of the wave's height, so noise does not.
  A wave also ends where its flank levels off, as on a raised ST segment or before a U wave.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import helper, kernel
from detectors.indicators.series import Floats

WAVE_NAMES = "PQRST"

_RESTING_SPAN_MS = 700.0
"""A shorter beat has no level stretch between T and P."""
_SMOOTHING_MS = 20.0
_R_REACH_MS = 60.0
_Q_REACH_MS, _S_REACH_MS = 30.0, 45.0
_P_LEAD_MS = 45.0
_T_DELAY_MS = 50.0
_T_LATEST_SHARE = 0.55
_LEVEL_SLOPE_SHARE = 0.12
_LEVEL_BELOW_SHARE = 0.6
_REBOUND_SHARE = 0.1
_FOOT_SHARE = 0.004
_STRAIGHT_RISE_SAMPLES = 6
_SMALLEST_SHARE = 0.015
"""A wave under this share of the QRS height is not told from the baseline."""

_Spans = NDArray[np.int64]
"""For each wave, the indices of its first, peak and last samples. All are 0 if there is none."""
_FIRST, _PEAK, _LAST = range(3)
_UP, _DOWN, _EITHER = 1.0, -1.0, 0.0


class Fragment(NamedTuple):
    """The samples of one wave, with its ends moved onto the zero crossings."""

    name: str
    peak_ms: float
    times_ms: Floats
    values: Floats


def cut_beat(times_ms: Floats, values: Floats) -> tuple[Floats, list[Fragment]]:
    """An evenly sampled beat less its baseline, and its waves in order of time."""
    step_ms = float(times_ms[1] - times_ms[0])
    reach = min(max(round(_SMOOTHING_MS / 2 / step_ms), 1), len(values) // 4)
    padded = np.concatenate((values[reach:0:-1], values, values[-2 : -reach - 2 : -1]))
    smooth = np.correlate(padded, [1 / (2 * reach + 1)] * (2 * reach + 1))
    baseline = _baseline(times_ms, smooth, reach)
    sharp, spans = values - baseline, np.zeros((len(WAVE_NAMES), 3), np.int64)
    cuts = np.empty((len(WAVE_NAMES), 2, len(values)))
    _cut_waves(times_ms, sharp, smooth - baseline, reach, spans, cuts)
    return sharp, [
        Fragment(WAVE_NAMES[i], times_ms.item(peak), cuts[i, 0, :size], cuts[i, 1, :size])
        for i, (first, peak, last) in enumerate(spans.tolist())
        if (size := last - first + 1) >= 3
    ]


def _baseline(times: Floats, smooth: Floats, reach: int) -> Floats:
    start_ms, end_ms = times.item(0), times.item(-1)
    regions = [(max(-110.0, start_ms), -30.0)]
    if end_ms - start_ms >= _RESTING_SPAN_MS:
        regions = [(start_ms, start_ms + 50), *regions, (end_ms - 70, end_ms)]
    slopes = np.abs(smooth[1:] - smooth[:-1])
    roughness = np.correlate(slopes, [1.0] * (2 * reach), "full")[reach - 1 :]
    bounds = [_between(times, *region) for region in regions]
    knots = sorted(a + int(roughness[a:b].argmin()) for a, b in bounds if b > a) or [0]
    return np.interp(times, times.take(knots), smooth.take(knots))


def _between(times: Floats, from_ms: float, to_ms: float) -> tuple[int, int]:
    """The first index of these times, and the one after the last."""
    step_ms = times[1] - times[0]
    first = math.ceil((from_ms - times[0]) / step_ms - 1e-6)
    last = math.floor((to_ms - times[0]) / step_ms + 1e-6)
    return max(first, 0), min(max(last + 1, 0), len(times))


_compiled_between = helper(_between)


@kernel
def _cut_waves(
    times: Floats, sharp: Floats, smooth: Floats, reach: int, spans: _Spans, cuts: Floats
) -> None:
    """Fill `spans`, and for each wave the start of its rows of times and of values in `cuts`."""
    p, q, r, s, t = spans[0], spans[1], spans[2], spans[3], spans[4]
    first, stop = _compiled_between(times, -_R_REACH_MS, _R_REACH_MS)
    smallest = 0.0
    for value in sharp[first:stop]:
        smallest = max(smallest, _SMALLEST_SHARE * abs(value))
    if _hump(times, sharp, _UP, -_R_REACH_MS, _R_REACH_MS, 2 * smallest, r):
        from_ms, to_ms = times[r[_FIRST]], times[r[_LAST]]
        if _hump(times, sharp, _DOWN, from_ms - _Q_REACH_MS, from_ms, smallest, q):
            from_ms = times[q[_PEAK]]
        if _hump(times, sharp, _DOWN, to_ms, to_ms + _S_REACH_MS, smallest, s):
            to_ms = times[s[_PEAK]]
    elif _hump(times, sharp, _DOWN, -_R_REACH_MS, _R_REACH_MS, smallest, q):
        from_ms, to_ms = times[q[_FIRST]], times[q[_LAST]]
    else:
        return
    if _hump(times, smooth, _EITHER, times[0], from_ms - _P_LEAD_MS, smallest, p):
        _delay_onset(sharp, smooth, reach, p)
    latest_ms = _T_LATEST_SHARE * (times[-1] - times[0])
    if _hump(times, smooth, _EITHER, to_ms + _T_DELAY_MS, latest_ms, smallest, t):
        _delay_onset(sharp, smooth, reach, t)
    for wave in range(len(spans)):
        if spans[wave, _LAST] - spans[wave, _FIRST] >= 2:
            _cut(times, sharp, spans[wave], cuts[wave, 0], cuts[wave, 1])


@helper
def _hump(
    times: Floats,
    curve: Floats,
    sign: float,
    from_ms: float,
    to_ms: float,
    smallest: float,
    span: _Spans,
) -> bool:
    """Fill in the wave around the highest peak of this sign between two times, if there is one."""
    first, stop = _compiled_between(times, from_ms, to_ms)
    highest = smallest
    for i in range(max(first, 1), min(stop, len(curve) - 1)):
        size = _size(curve[i], sign)
        if size > highest and size >= max(_size(curve[i - 1], sign), _size(curve[i + 1], sign)):
            span[_PEAK], highest = i, size
    if not span[_PEAK]:
        return False
    for step in (-1, 1):
        span[_PEAK + step] = _foot(curve, span[_PEAK], step)
    return True


@helper
def _size(value: float, sign: float) -> float:
    return abs(value) if sign == _EITHER else sign * value


@helper
def _foot(curve: Floats, peak: int, step: int) -> int:
    """Where a wave ends, before or after its peak: at zero, a minimum or a level stretch."""
    end = len(curve) - 1 if step > 0 else 0
    foot, lowest, steepest = peak, 1.0, -math.inf
    for i in range(peak, end + step, step):
        share = curve[i] / curve[peak]
        if share < lowest:
            foot, lowest = i, share
        if i == end or share <= _FOOT_SHARE or share > lowest + _REBOUND_SHARE:
            break
        fall = share - curve[i + step] / curve[peak]
        steepest = max(steepest, fall)
        # ψ starts with a slope, but its tail grows shallow in step with its height.
        limit = share if step > 0 and share < _LEVEL_SLOPE_SHARE else _LEVEL_SLOPE_SHARE
        if fall < limit * steepest and share < _LEVEL_BELOW_SHARE:
            break
    return foot


@helper
def _delay_onset(sharp: Floats, smooth: Floats, reach: int, span: _Spans) -> None:
    """Smoothing moves an onset early, and β would take up the difference."""
    for i in range(span[_FIRST], min(span[_FIRST] + reach + 2, span[_PEAK])):
        if sharp[i] / smooth[span[_PEAK]] <= _FOOT_SHARE:
            span[_FIRST] = i


@helper
def _cut(times: Floats, sharp: Floats, span: _Spans, own_times: Floats, values: Floats) -> None:
    first, peak, size = span[_FIRST], span[_PEAK], span[_LAST] - span[_FIRST] + 1
    for i in range(size):
        own_times[i], values[i] = times[first + i], sharp[first + i]
    is_level = abs(values[0]) <= _FOOT_SHARE * abs(sharp[peak])
    if is_level and peak - first >= _STRAIGHT_RISE_SAMPLES:
        # The onset is somewhere after this level sample: follow the next two back to it.
        back = 2 * values[1] - values[2]
        values[0] = back if back * values[1] < 0 else values[0]
    for end, inner in ((0, 1), (size - 1, size - 2)):
        if values[end] * values[inner] < 0:
            share = min(values[end] / (values[end] - values[inner]), 0.999)
            own_times[end] += share * (own_times[inner] - own_times[end])
            values[end] = 0.0
