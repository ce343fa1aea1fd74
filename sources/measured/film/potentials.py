"""Finds optical action potentials: activation at half of the upstroke, and 80% recovery.

Each is measured against the line from the rest before it to the rest after it. That takes out what
is left of bleaching without a filter, which would bend the plateau.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sources.measured.film.traces import noise_left, smoothed
from sources.measured.footage import Values
from sources.measured.sensor import Found
from sources.sensing.compiled import helper, kernel
from sources.tables.cells import Floats

NOISES_IN_A_RISE = 7.0
_LEAST_RISE, _LEAST_FALL = 0.4, 0.35
"""Shares of a usual beat, and of this one."""
_LARGEST = 5.0
"""A rise of more usual beats than this is a change of the light."""
_UNRECOVERED = 0.35
"""A beat whose next one starts this far up has no APD80."""
_RECOVERY = 0.8
_LONGEST_WAIT_S = 2.0


class Timing(NamedTuple):
    rise_s: float
    """How long an upstroke would take at its steepest."""
    cycle_s: float
    smoothing_s: float
    """The standard deviation of the Gaussian that smooths each trace."""


def find_potentials(
    traces: Values, sizes: Floats, noise: Floats, rate_hz: float, timing: Timing, is_last: bool
) -> Found:
    """Each site has a row, with depolarisation upwards. `noise` is that before smoothing."""
    width = timing.smoothing_s * rate_hz
    smooth = smoothed(traces, width)
    least = np.maximum(_LEAST_RISE * sizes, NOISES_IN_A_RISE * noise_left(width) * noise)
    # The last samples of a smoothed trace change when more come.
    end = traces.shape[1] - (0 if is_last else math.ceil(3 * width))
    rise, cycle = max(timing.rise_s * rate_hz, 1.0), timing.cycle_s * rate_hz
    wait = _LONGEST_WAIT_S * rate_hz
    table = np.empty((len(traces) * (1 + traces.shape[1] // max(int(rate_hz / 50), 2)), 4))
    smooth = np.ascontiguousarray(smooth)
    count = _find(smooth, end, is_last, sizes, least, rise, cycle, wait, table)
    return Found.of(table[:count])


@kernel
def _find(
    traces: Values,
    end: int,
    is_last: bool,
    sizes: Floats,
    least: Floats,
    rise: float,
    cycle: float,
    longest_wait: float,
    table: Floats,
) -> int:
    """Fill `table` as `Found` has it, and return the number of its rows. Times are in samples."""
    count, resting = 0, max(int(0.04 * cycle), 1)
    for row in range(len(traces)):
        x, first = traces[row], 0
        while first < end:
            last = first
            while last < end and not math.isnan(x[last]):
                last += 1
            is_over = is_last or last < end
            earliest, risen = first, _next_rise(x, first, last, least[row], rise)
            while risen < last and count < len(table):
                foot, rest = _rest(x, earliest, risen, 3 * rise, resting)
                fallen = _fall(x, risen, last, rest, least[row])
                following = _next_rise(x, fallen, last, least[row], rise)
                settled = fallen + int(min(max(1.5 * (fallen - risen), cycle / 2), longest_wait))
                if following < min(settled + 3 * rise, last):
                    tail, later_rest = _rest(x, fallen, following, 3 * rise, resting)
                elif settled + 3 * rise < last:
                    tail, later_rest = _rest(x, fallen, settled, 0.0, resting)
                elif not is_over:
                    break
                elif last - fallen > (fallen - risen) / 2:
                    tail, later_rest = _rest(x, fallen, last, 0.0, resting)
                else:
                    tail, later_rest = last - 1, rest
                # An upstroke that the start or the end of the data cuts into has no known middle.
                is_whole = foot > first + 1 or x[foot + 1] - x[first] < least[row] / (2 * rise + 2)
                if is_whole and risen + rise < last:
                    out = table[count]
                    _measure(x, foot, rest, min(fallen, tail), tail, later_rest, out)
                    out[0] = row
                    count += 0 < out[3] < _LARGEST * sizes[row]
                earliest, risen = fallen, following
            first = last + 1
    return count


@helper
def _next_rise(x: Values, first: int, last: int, least: float, rise: float) -> int:
    """Where the trace has risen by `least` at a twentieth or more of an upstroke's speed."""
    low, creep = math.inf, least / (8 * rise)
    for i in range(first, last):
        low = min(low + creep, x[i])
        if x[i] - low > least:
            return i
    return last


@helper
def _fall(x: Values, first: int, last: int, rest: float, least: float) -> int:
    high = x[first]
    for i in range(first, last):
        high = max(high, x[i])
        if high - x[i] > max(_LEAST_FALL * (high - rest), 0.75 * least):
            return i
    return last


@helper
def _rest(x: Values, fallen: int, last: int, upstroke: float, resting: int) -> tuple[int, float]:
    """The middle and the mean of the lowest stretch just before `last`. A mean, so that noise
    makes no low point, and a longer one after a long pause."""
    length = max(resting, min((last - fallen) // 6, 3 * resting))
    first = max(fallen, last - int(upstroke) - length)
    length = max(min(length, last - first), 1)
    total, lowest, place = 0.0, math.inf, first
    for i in range(first, max(last, first + 1)):
        total += x[i] - (x[i - length] if i - length >= first else 0.0)
        if i + 1 - first >= length and total <= lowest:
            lowest, place = total, i - length // 2
    return place, lowest / length


@helper
def _measure(
    x: Values, foot: int, rest: float, fallen: int, tail: int, later_rest: float, out: Floats
) -> None:
    """Write the time, the duration and the height into `out[1:]`."""
    drift = (later_rest - rest) / max(tail - foot, 1)
    peak, height = foot, 0.0
    for i in range(foot, fallen + 1):
        if x[i] - rest - drift * (i - foot) > height:
            peak, height = i, x[i] - rest - drift * (i - foot)
    out[1] = _crossing(x, foot, peak, rest + height / 2, drift, 1.0, 0)
    out[2], out[3] = math.nan, height if out[1] >= foot else 0.0
    base = rest + drift * (peak - foot)
    half = _crossing(x, peak, tail, base + height / 2, drift, -1.0, 0)
    level = base + (1 - _RECOVERY) * height
    rough = _crossing(x, peak, tail, level, drift, -1.0, 0)
    if rough >= half and later_rest - rest <= _UNRECOVERED * height:
        # The slower the recovery, the more noise moves it, and the more it may be averaged.
        reach = min(int((rough - half) / 2), int(half) - peak, int((tail - rough) / 2))
        fine = _crossing(x, peak + reach, tail - reach, level + drift * reach, drift, -1.0, reach)
        out[2] = (fine if fine >= half else rough) - out[1]


@helper
def _crossing(
    x: Values, first: int, last: int, level: float, drift: float, sense: float, reach: int
) -> float:
    """When the mean of the samples within `reach` first passes a drifting level, or NaN.

    A `sense` of 1 is upwards.
    """
    total, before = 0.0, 0.0
    for i in range(first - reach, first + reach):
        total += x[i]
    for i in range(first, last + 1):
        total += x[i + reach]
        now = sense * (total / (2 * reach + 1) - level - drift * (i - first))
        if before < 0 <= now:
            return float(i - now / (now - before))
        total, before = total - x[i - reach], now
    return math.nan
