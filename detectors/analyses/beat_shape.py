"""From an ECG to its typical beat, and from that to the fitted waves P, Q, R, S and T."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.analyses.wave_bounds import WAVE_NAMES as WAVE_NAMES
from detectors.analyses.wave_bounds import cut_beat
from detectors.analyses.wave_fit import Wave, fit_fragment
from detectors.compiled import kernel
from detectors.indicators.series import Floats
from detectors.ordering import sort_columns

MIN_BEATS = 3

_MAX_RATE_HZ = 1000.0
_MAX_BEATS = 400
_CYCLE_TOLERANCE = 0.15
_BEFORE_MS, _AFTER_MS = 340.0, 680.0
_BEFORE_SHARE, _AFTER_SHARE = 0.38, 0.68


class BeatShape(NamedTuple):
    times_ms: Floats
    """From the beat's time."""
    signal: Floats
    """Less its baseline."""
    fit: Floats
    """The sum of the waves that fit."""
    waves: tuple[Wave, ...]
    """In order of time. One that the beat does not show is left out."""


class SplitBeat(NamedTuple):
    """A `BeatShape` without its fit, which takes longer to draw than the waves take to find."""

    times_ms: Floats
    signal: Floats
    waves: tuple[Wave, ...]

    def shape(self) -> BeatShape:
        fitted = (wave.at(self.times_ms) for wave in self.waves if wave.fits)
        return BeatShape(
            self.times_ms, self.signal, sum(fitted, np.zeros(len(self.signal))), self.waves
        )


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
    split = split_typical_beat(values, rate_hz, times_s.tolist(), tempo)
    return split.shape() if split else None


def split_typical_beat(
    values: NDArray[Any], rate_hz: float, beats_s: list[float], tempo: float
) -> SplitBeat | None:
    """The work of `wave_shape`, on arguments that are known to be valid."""
    # The durations here are an adult's, so the work is done on a signal slowed down to that.
    typical = _typical_beat(values, rate_hz / tempo, [t * tempo for t in beats_s])
    if typical is None:
        return None
    times_ms, signal, waves = split = _split(*typical)
    if tempo == 1:
        return split
    return SplitBeat(times_ms / tempo, signal, tuple(wave.faster(tempo) for wave in waves))


def split_beat(times_ms: ArrayLike, signal: ArrayLike) -> BeatShape:
    """The waves of one beat, evenly sampled, whose R peak is near time 0."""
    times, values = np.array(times_ms, np.float64), np.asarray(signal, np.float64)
    if times.ndim != 1 or times.shape != values.shape or len(times) < 8:
        raise ValueError("give at least eight times, and a value for each")
    if not times[0] < 0 < times[-1] or not np.isfinite(values).all():
        raise ValueError("the times must run through 0, and the values must be finite")
    if not np.diff(times).min() > 0:
        raise ValueError("the times must rise")
    return _split(times, values).shape()


def _split(times_ms: Floats, values: Floats) -> SplitBeat:
    signal, fragments = cut_beat(times_ms, values)
    return SplitBeat(times_ms, signal, tuple([fit_fragment(*each) for each in fragments]))


def _typical_beat(
    values: NDArray[Any], rate_hz: float, beats_s: list[float]
) -> tuple[Floats, Floats] | None:
    """Its times in milliseconds, and its values."""
    if len(beats_s) < MIN_BEATS:
        return None
    cycles_s = [later - earlier for earlier, later in pairwise(beats_s)]
    known_s = sorted(each for each in cycles_s if not math.isnan(each))
    if len(known_s) <= len(cycles_s) // 2:
        return None
    cycle_s = known_s[len(cycles_s) // 2]
    # T moves with the cycle, so beats of other lengths would blur it.
    usual_s = [
        t
        for t, own_s in zip(beats_s, (cycles_s[0], *cycles_s), strict=True)
        if abs(own_s - cycle_s) <= _CYCLE_TOLERANCE * cycle_s
    ]
    step_ms = 1000 / min(rate_hz, _MAX_RATE_HZ)
    before = int(min(_BEFORE_MS, 1000 * _BEFORE_SHARE * cycle_s) / step_ms)
    after = int(min(_AFTER_MS, 1000 * _AFTER_SHARE * cycle_s) / step_ms)
    if len(usual_s) < MIN_BEATS or min(before, after) < 4:
        return None
    times_ms = step_ms * np.arange(-before, after + 1.0)
    offsets = np.rint(times_ms * rate_hz / 1000).astype(np.intp)
    centres = [round(t * rate_hz) for t in usual_s[:: -(-len(usual_s) // _MAX_BEATS)]]
    first, stop = -offsets.item(0), len(values) - offsets.item(-1)
    whole = np.array([centre for centre in centres if first <= centre < stop], np.intp)
    beats = values[whole[:, None] + offsets].astype(np.float64)
    typical = np.zeros(len(offsets))
    count = _average_middle(beats, beats.sum(axis=1), typical)
    return (times_ms, typical) if count >= MIN_BEATS else None


@kernel
def _average_middle(beats: Floats, sums: Floats, typical: Floats) -> int:
    """Add up `typical` from the valid beats, each less its mean, and return how many those are."""
    count, size = 0, len(typical)
    for beat in range(len(beats)):
        level = sums[beat] / size
        for i in range(size):
            beats[count, i] = beats[beat, i] - level
        count += math.isfinite(level)
    # The mean of the middle half is as robust as a median, and smoother.
    sort_columns(beats[:count])
    quarter = (count + 1) // 4
    for beat in range(quarter, count - quarter):
        for i in range(size):
            typical[i] += beats[beat, i]
    for i in range(size):
        typical[i] /= count - 2 * quarter
    return count
