"""Finds optical action potentials: activation at half of the upstroke, and 80% recovery.

Each is measured against the line from the rest before it to the rest after it. That takes out
bleaching without a filter, which would bend the plateau.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sources.measured.footage import Values
from sources.measured.sensor import Floats, Found, Sensor
from sources.sensing.compiled import helper, kernel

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


class FilmSensor(Sensor):
    """Takes traces in which depolarisation is upwards."""

    def __init__(self, sizes: Floats, rate_hz: float, timing: Timing) -> None:
        window_s = min(max(3 * timing.cycle_s, 3.0), 12.0)
        super().__init__(list(range(len(sizes))), sizes, rate_hz, timing.cycle_s, window_s)
        self._timing = timing

    def find(self, window: Values, sizes: Floats, is_last: bool) -> Found:
        timing = self._timing._replace(cycle_s=self.cycle_s)
        return find_potentials(window, sizes, self.rate_hz, timing, is_last)


def noise_of(traces: Values) -> Floats:
    """The standard deviation of each row's white noise, from its second differences."""
    bends = np.sort(np.abs(np.diff(traces, 2, axis=1)), axis=1)
    if not bends.shape[1]:
        return np.zeros(len(traces))
    middle = np.count_nonzero(~np.isnan(bends), axis=1) // 2
    return np.asarray(np.nan_to_num(bends[np.arange(len(bends)), middle]) / 0.6745 / 6**0.5, float)


def smoothed(traces: Values, width: float) -> tuple[Values, float]:
    """By a Gaussian of `width` samples; and the share of white noise that is left."""
    if width < 0.5:
        return traces, 1.0
    smooth = gaussian_filter1d(traces, width, axis=1, mode="nearest", truncate=3)
    return smooth, (2 * math.sqrt(math.pi) * width) ** -0.5


def find_potentials(
    traces: Values, sizes: Floats, rate_hz: float, timing: Timing, is_last: bool = True
) -> Found:
    width = timing.smoothing_s * rate_hz
    smooth, noise_left = smoothed(traces, width)
    noise = noise_left * noise_of(traces[:, -max(round(rate_hz), 100) :])
    least = np.maximum(_LEAST_RISE * sizes, NOISES_IN_A_RISE * noise)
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
                foot, rest = _rest(
                    x, max(earliest, risen - int(3 * rise) - resting), risen, resting
                )
                fallen = _fall(x, risen, last, rest, least[row])
                following = _next_rise(x, fallen, last, least[row], rise)
                settled = fallen + int(min(max(1.5 * (fallen - risen), cycle / 2), longest_wait))
                if following < min(settled + 3 * rise, last):
                    since = max(fallen, following - int(3 * rise) - resting)
                    tail, later_rest = _rest(x, since, following, resting)
                elif settled + 3 * rise < last:
                    tail, later_rest = _rest(x, settled - resting, settled, resting)
                elif is_over:
                    tail, later_rest = last - 1, rest
                else:
                    break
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
def _rest(x: Values, first: int, last: int, length: int) -> tuple[int, float]:
    """The middle and the mean of the lowest `length` samples in a row, so noise is no low point."""
    length = max(min(length, (last - first) // 2), 1)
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
    out[1] = _crossing(x, foot, peak, rest + height / 2, drift, 1.0)
    level = rest + drift * (peak - foot) + (1 - _RECOVERY) * height
    out[2] = _crossing(x, peak, tail, level, drift, -1.0) - out[1]
    if later_rest - rest > _UNRECOVERED * height:
        out[2] = math.nan
    out[3] = height if out[1] >= foot else 0.0


@helper
def _crossing(x: Values, first: int, last: int, level: float, drift: float, sense: float) -> float:
    """When the trace first passes a drifting level, upwards for a `sense` of 1; or NaN."""
    before = sense * (x[first] - level)
    for i in range(first + 1, last + 1):
        now = sense * (x[i] - level - drift * (i - first))
        if before < 0 <= now:
            return float(i - now / (now - before))
        before = now
    return math.nan
