"""From an ECG to its typical beat, and from that to the waves P, Q, R, S and T.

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
from numpy.typing import ArrayLike

from detectors.analyses.wave_fit import Wave, fit_wave
from detectors.indicators.series import Floats

WAVE_NAMES = "PQRST"
MIN_BEATS = 3

_MAX_RATE_HZ = 1000.0
_MAX_BEATS = 400
_CYCLE_TOLERANCE = 0.15
_BEFORE_MS, _AFTER_MS = 340.0, 680.0
_BEFORE_SHARE, _AFTER_SHARE = 0.38, 0.68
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


class BeatShape(NamedTuple):
    times_ms: Floats
    """From the beat's time."""
    signal: Floats
    """Less its baseline."""
    fit: Floats
    """The sum of the waves that fit."""
    waves: tuple[Wave, ...]
    """In order of time. One that the beat does not show is left out."""


def wave_shape(
    signal: ArrayLike, rate_hz: float, beats_s: ArrayLike, tempo: float = 1.0
) -> BeatShape | None:
    """The typical beat and its waves; None with under three whole beats of a similar length.

    Parameters
    ----------
    signal
        An ECG, in any unit. NaN is invalid.
    rate_hz
        Its sampling rate.
    beats_s
        The times of normal beats, in seconds from the first sample.
    tempo
        How many times as fast as an adult human's the waves are.

    Examples
    --------
    >>> t = np.arange(5000) / 1000
    >>> spikes = np.exp(-0.5 * ((t % 1 - 0.5) / 0.01) ** 2)  # σ = 10 ms
    >>> [(w.name, round(w.sigma_ms)) for w in wave_shape(spikes, 1000, [1.5, 2.5, 3.5]).waves]
    [('R', 10)]

    References
    ----------
    Melkonian and Barin, "Non-linear dynamics and fractal composition of human electrocardiogram"
    (2016).
    """
    values, times_s = np.asarray(signal), np.asarray(beats_s, dtype=np.float64)
    if values.ndim != 1 or times_s.ndim != 1 or not rate_hz > 0:
        raise ValueError("give one signal, a rate above 0 and one series of beat times")
    if not 0 < tempo < math.inf:
        raise ValueError("the tempo must be above 0")
    # The durations here are an adult's, so the work is done on a signal slowed down to that.
    rate_hz, times_s = rate_hz / tempo, times_s * tempo
    if len(times_s) < MIN_BEATS:
        return None
    cycles_s = times_s[1:] - times_s[:-1]
    cycle_s = float(np.sort(cycles_s)[len(cycles_s) // 2])
    # T moves with the cycle, so beats of other lengths would blur it.
    usual = np.abs(cycles_s - cycle_s) <= _CYCLE_TOLERANCE * cycle_s
    times_s = times_s[np.concatenate((usual[:1], usual))]
    step_ms = 1000 / min(rate_hz, _MAX_RATE_HZ)
    before = int(min(_BEFORE_MS, 1000 * _BEFORE_SHARE * cycle_s) / step_ms)
    after = int(min(_AFTER_MS, 1000 * _AFTER_SHARE * cycle_s) / step_ms)
    times_ms = step_ms * np.arange(-before, after + 1)
    if len(times_s) < MIN_BEATS or min(before, after) < 4:
        return None
    offsets = np.rint(times_ms * rate_hz / 1000).astype(np.intp)
    centres = np.rint(times_s[:: -(-len(times_s) // _MAX_BEATS)] * rate_hz).astype(np.intp)
    centres = centres[(centres + offsets[0] >= 0) & (centres + offsets[-1] < len(values))]
    beats = values[centres[:, None] + offsets].astype(np.float64)
    levels = beats.sum(axis=1) / len(offsets)
    beats = beats[np.isfinite(levels)] - levels[np.isfinite(levels), None]
    if (count := len(beats)) < MIN_BEATS:
        return None
    # The mean of the middle half is as robust as a median, and smoother.
    middle = np.sort(beats, axis=0)[(count + 1) // 4 : count - (count + 1) // 4]
    shape = split_beat(times_ms, middle.sum(axis=0) / len(middle))
    waves = tuple(wave.faster(tempo) for wave in shape.waves)
    return shape._replace(times_ms=shape.times_ms / tempo, waves=waves)


def split_beat(times_ms: ArrayLike, signal: ArrayLike) -> BeatShape:
    """The waves of one beat, evenly sampled, whose R peak is near time 0."""
    times, values = np.asarray(times_ms, dtype=np.float64), np.asarray(signal, dtype=np.float64)
    if times.ndim != 1 or times.shape != values.shape or len(times) < 8:
        raise ValueError("give at least eight times, and a value for each")
    if not times[0] < 0 < times[-1] or not np.isfinite(values).all():
        raise ValueError("the times must run through 0, and the values must be finite")
    beat = _Beat(times, values)
    waves = tuple(
        fit_wave(*beat.fragment(span), name)._replace(peak_ms=float(times[span.peak]))
        for name, span in beat.find_waves()
    )
    fit = sum((wave.at(times) for wave in waves if wave.fits), np.zeros(len(times)))
    return BeatShape(times, beat.sharp, fit, waves)


class _Span(NamedTuple):
    first: int
    peak: int
    last: int


class _Beat:
    def __init__(self, times: Floats, values: Floats) -> None:
        self._times, self._step_ms = times, float(times[1] - times[0])
        self._reach = reach = min(max(round(_SMOOTHING_MS / 2 / self._step_ms), 1), len(times) // 4)
        padded = np.concatenate((values[reach:0:-1], values, values[-2 : -reach - 2 : -1]))
        smooth = np.convolve(padded, np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")
        baseline = self._baseline(smooth)
        self.sharp, self._smooth = values - baseline, smooth - baseline

    def find_waves(self) -> list[tuple[str, _Span]]:
        sharp, dips = self.sharp, -self.sharp
        smallest = _SMALLEST_SHARE * np.abs(sharp[self._between(-_R_REACH_MS, _R_REACH_MS)]).max()
        if r := self._hump(sharp, sharp, -_R_REACH_MS, _R_REACH_MS, 2 * smallest):
            r_from, r_to = self._times[r.first], self._times[r.last]
            q = self._hump(sharp, dips, r_from - _Q_REACH_MS, r_from, smallest)
            s = self._hump(sharp, dips, r_to, r_to + _S_REACH_MS, smallest)
            q_peak = self._times[q.peak] if q else r_from
            s_peak = self._times[s.peak] if s else r_to
        elif q := self._hump(sharp, dips, -_R_REACH_MS, _R_REACH_MS, smallest):
            s, q_peak, s_peak = None, self._times[q.first], self._times[q.last]
        else:
            return []
        size = np.abs(self._smooth)
        p = self._hump(self._smooth, size, self._times[0], q_peak - _P_LEAD_MS, smallest)
        t_until = _T_LATEST_SHARE * (self._times[-1] - self._times[0])
        t = self._hump(self._smooth, size, s_peak + _T_DELAY_MS, t_until, smallest)
        spans = zip(WAVE_NAMES, (p, q, r, s, t), strict=True)
        return [(name, span) for name, span in spans if span and span.last - span.first >= 2]

    def fragment(self, span: _Span) -> tuple[Floats, Floats]:
        """The samples of a wave, with its ends moved onto the zero crossings."""
        cut = slice(span.first, span.last + 1)
        times, values = self._times[cut].copy(), self.sharp[cut].copy()
        level = abs(values[0]) <= _FOOT_SHARE * abs(self.sharp[span.peak])
        if level and span.peak - span.first >= _STRAIGHT_RISE_SAMPLES:
            # The onset is somewhere after this level sample: follow the next two back to it.
            back = 2 * values[1] - values[2]
            values[0] = back if back * values[1] < 0 else values[0]
        for end, inner in ((0, 1), (-1, -2)):
            if values[end] * values[inner] < 0:
                share = min(values[end] / (values[end] - values[inner]), 0.999)
                times[end] += share * (times[inner] - times[end])
                values[end] = 0.0
        return times, values

    def _between(self, from_ms: float, to_ms: float) -> slice:
        first = math.ceil((from_ms - self._times[0]) / self._step_ms - 1e-6)
        last = math.floor((to_ms - self._times[0]) / self._step_ms + 1e-6)
        return slice(max(first, 0), max(last + 1, 0))

    def _baseline(self, smooth: Floats) -> Floats:
        start_ms, end_ms = self._times[0], self._times[-1]
        regions = [(max(-110.0, start_ms), -30.0)]
        if end_ms - start_ms >= _RESTING_SPAN_MS:
            regions = [(start_ms, start_ms + 50), *regions, (end_ms - 70, end_ms)]
        slopes = np.abs(smooth[1:] - smooth[:-1])
        roughness = np.convolve(slopes, np.ones(2 * self._reach), "full")[self._reach - 1 :]
        knots = sorted(
            region.start + int(roughness[region].argmin())
            for region in (self._between(*each) for each in regions)
            if region.stop > region.start
        ) or [0]
        return np.interp(self._times, self._times[knots], smooth[knots])

    def _hump(
        self, curve: Floats, size: Floats, from_ms: float, to_ms: float, smallest: float
    ) -> _Span | None:
        """The wave around the highest local maximum of `size` between two times."""
        region = self._between(max(from_ms, self._times[1]), min(to_ms, self._times[-2]))
        first, stop = region.start, region.stop
        if stop <= first:
            return None
        inner = size[region]
        tops = inner * (
            (inner >= size[first - 1 : stop - 1]) & (inner >= size[first + 1 : stop + 1])
        )
        best = int(tops.argmax())
        return self._extend(curve, first + best) if tops[best] > smallest else None

    def _extend(self, curve: Floats, peak: int) -> _Span:
        shares = curve / curve[peak]
        first, last = peak - _foot(shares[peak::-1]), peak + _foot(shares[peak:], tail=True)
        if curve is self._smooth:
            # Smoothing moves an onset early, and β would take up the difference.
            head = self.sharp[first : min(first + self._reach + 2, peak)] / curve[peak]
            first += int(np.flatnonzero(head <= _FOOT_SHARE).max(initial=0))
        return _Span(first, peak, last)


def _foot(shares: Floats, tail: bool = False) -> int:
    """How far a wave runs from its peak, where it is 1: to zero, a minimum or a level stretch."""
    over = (shares <= _FOOT_SHARE) | (shares > np.minimum.accumulate(shares) + _REBOUND_SHARE)
    falls = shares[:-1] - shares[1:]
    # ψ starts with a slope, but its tail grows shallow in step with its height.
    limit = np.minimum(shares[:-1], _LEVEL_SLOPE_SHARE) if tail else _LEVEL_SLOPE_SHARE
    shallow = limit * np.maximum.accumulate(falls)
    over[:-1] |= (falls < shallow) & (shares[:-1] < _LEVEL_BELOW_SHARE)
    over[-1] = True
    return int(shares[: over.argmax() + 1].argmin())
