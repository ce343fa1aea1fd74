"""The power spectrum of normal-to-normal intervals, by Welch's method within unbroken stretches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.analyses.normal import Flags
from detectors.indicators.series import Floats

MOST_FILLED = 0.25
"""The largest share of a window's intervals that may be estimates."""

# In cycles of the lowest frequency. For an adult these are 112 s and 150 s.
_SHORTEST_CYCLES, _WINDOW_CYCLES = 4.5, 6.0
_LONGEST_HOLE = 6
"""In beats. Two ectopic beats in a row take out four intervals."""
_SPLINE_DEGREE = 7
"""At 0.3 cycles a beat, straight lines lose 46% of the power and a cubic spline loses 7%."""
_SAMPLES_PER_CYCLE = 10
_MODEL_ORDER, _MODEL_BEATS, _MODEL_PASSES = 12, 256, 4


class Spectrum(NamedTuple):
    """The density is NaN if no stretch is long enough."""

    frequencies_hz: Floats
    density: Floats
    """One-sided, in ms²/Hz."""
    seconds: float
    """How much of the record it is from."""

    def power(self, band_hz: tuple[float, float]) -> float:
        """In ms². The edges are interpolated, so neighbouring bands share nothing."""
        at = np.union1d(np.clip(self.frequencies_hz, *band_hz), band_hz)
        return float(np.trapezoid(np.interp(at, self.frequencies_hz, self.density), at))


def shortest_stretch_s(lowest_hz: float) -> float:
    return _SHORTEST_CYCLES / lowest_hz


def runs(flags: Flags) -> list[list[int]]:
    """The start and stop of each run of true values."""
    return list(np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist())


def interval_spectrum(row: Floats, kept: Flags, lowest_hz: float, highest_hz: float) -> Spectrum:
    """Of intervals in seconds, where NaN is a gap. Those that are not kept only pass the time."""
    rate_hz = _SAMPLES_PER_CYCLE * highest_hz
    longest = round(_WINDOW_CYCLES / lowest_hz * rate_hz)
    frequencies = np.fft.rfftfreq(4 * longest, 1 / rate_hz).astype(np.float64)
    total, weight, covered = np.zeros(len(frequencies)), 0, 0
    for times, values in _stretches(row, kept):
        if times[-1] - times[0] < shortest_stretch_s(lowest_hz) or len(times) <= 2 * _MODEL_ORDER:
            continue
        from scipy.interpolate import make_interp_spline

        grid = np.arange(times[0], times[-1], 1 / rate_hz)
        even = make_interp_spline(times, 1000 * _filled(values), _SPLINE_DEGREE)(grid)
        estimated = np.interp(grid, times, np.isnan(values))
        size, used = min(longest, len(grid)), np.zeros(len(grid), np.bool_)
        # Hann windows that overlap by two thirds give every moment the same weight.
        count = math.ceil(3 * (len(grid) - size) / size) + 1
        taper = np.hanning(size)
        for start in np.linspace(0, len(grid) - size, count).astype(int).tolist():
            window = slice(start, start + size)
            if estimated[window].mean() <= MOST_FILLED:
                wave = np.fft.rfft(taper * (even[window] - even[window].mean()), 4 * longest)
                total += size * 2 * np.abs(wave) ** 2 / (rate_hz * taper @ taper)
                weight, used[window] = weight + size, True
        covered += int(used.sum())
    return Spectrum(frequencies, total / (weight or math.nan), covered / rate_hz)


def _stretches(row: Floats, kept: Flags) -> Iterator[tuple[Floats, Floats]]:
    """Times and intervals between gaps and long holes. A short hole is NaN for each usual beat."""
    ends_s = np.nancumsum(row)
    times: list[Floats] = []
    values: list[Floats] = []
    last = 0
    for start, stop in runs(kept):
        if times:
            hole_s = float(row[last:start].sum())
            beats = 2 * hole_s / (row[last - 1] + row[start])
            # This is false for the NaN of a gap.
            if 0.5 < beats < _LONGEST_HOLE + 0.5:
                # Spaced between the known points, so that the spline's knots stay even.
                between = np.linspace(ends_s[last - 1], ends_s[start], round(beats) + 2)[1:-1]
                times.append(between)
                values.append(np.full(len(between), math.nan))
            elif not beats <= 0.5:
                yield np.concatenate(times), np.concatenate(values)
                times, values = [], []
        times.append(ends_s[start:stop])
        values.append(row[start:stop])
        last = stop
    if times:
        yield np.concatenate(times), np.concatenate(values)


def _filled(values: Floats) -> Floats:
    """Each NaN as the value that best suits an autoregressive model of the beats around it.

    A line or a spline across a hole would flatten the breathing wave in it, and so lower HF.
    """
    missing, beats = np.isnan(values), np.arange(len(values))
    filled: Floats = np.interp(beats, beats[~missing], values[~missing])
    for block in np.array_split(beats, math.ceil(len(values) / _MODEL_BEATS)):
        if not len(holes := np.flatnonzero(missing[block])):
            continue
        mean = filled[block].mean()
        series = filled[block] - mean
        spans = sliding_window_view(np.arange(len(block)), _MODEL_ORDER + 1)
        # Forwards and backwards, so that a hole at either end is predicted too.
        spans = np.concatenate([spans, spans[:, ::-1]])
        touched = spans[missing[block][spans].any(axis=1)]
        rows, lags = np.nonzero(missing[block][touched])
        columns = np.searchsorted(holes, touched[rows, lags])
        effects = np.zeros((len(touched), len(holes)))
        for _ in range(_MODEL_PASSES):
            model = np.append(1, -np.linalg.lstsq(series[spans[:, 1:]], series[spans[:, 0]])[0])
            effects[rows, columns] = model[lags]
            series[holes] -= np.linalg.lstsq(effects, series[touched] @ model)[0]
        filled[block] = series + mean
    # A model that fits badly must not make up an extreme.
    return np.clip(filled, np.nanmin(values), np.nanmax(values), out=filled)
