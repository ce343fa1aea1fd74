"""Diffusion entropy: the scaling exponent δ, and the weight π of the series' memory.

Allegrini et al., "Real event detection and the treatment of congestive heart failure". A marker
is a beat whose interval lies in another strip than the one before, and a walker steps ahead at
each. The entropy of its displacement over l beats is S(l) = A + δ ln l. p(s) is the lag-1
autocorrelation of the beats between markers at strip width s, and π is its maximum.

The paper gives no range of l, and δ depends on it. A live window only supports short lags, so its
δ is not comparable with that of a whole day.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.compiled import kernel
from detectors.indicators.series import Floats, as_row, site_average
from detectors.indicators.window import EveryBeats, PositiveSeconds, WindowBeats, WindowedIndicator

Integers = NDArray[np.int64]

STRIP_S = 0.03
STRIPS_S = (0.01, 0.015, 0.02, 0.025, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)
MIN_MARKERS = 12

_ROUNDING = 1e-6
"""Keeps an interval that lies on a strip's edge from falling either way by rounding error."""
_LAG_COUNT = 6


def log_lags(shortest: int, longest: int, count: int = 20) -> Integers:
    """Up to `count` whole lags, evenly spaced in ln l."""
    return np.array(_log_lags(shortest, longest, count), np.int64)


@functools.lru_cache(64)
def _log_lags(shortest: int, longest: int, count: int) -> tuple[int, ...]:
    return tuple(sorted(set(np.geomspace(shortest, longest, count).round().astype(int).tolist())))


def marker_walk(intervals: ArrayLike, strip: float = STRIP_S) -> Integers:
    """The walker's position at each beat: the number of markers so far. NaNs are left out."""
    row = as_row(intervals)
    walk = np.empty(len(row), np.int64)
    return walk[: _walk(row, float(strip), walk)]


def entropy_curve(walk: ArrayLike, lags: ArrayLike) -> Floats:
    """S(l) in nats for a walk of steps 0 and 1; NaN where it is no longer than l."""
    positions, steps = np.array(walk, np.int64), np.array(lags, np.int64, ndmin=1)
    if positions.ndim != 1 or not np.isin(np.diff(positions), (0, 1)).all():
        raise ValueError("the walk must be one series that rises by 0 or 1 at each beat")
    if not steps.size or steps.min() < 1:
        raise ValueError("lags must be 1 or more")
    counts = np.empty(len(positions), np.int64)
    return np.array([_entropy(positions, lag, counts) for lag in steps.tolist()])


def scaling_exponent(walk: ArrayLike, lags: ArrayLike) -> float:
    """δ, the slope of S(l) against ln l; NaN with too few markers or beats.

    >>> coin = np.random.default_rng(1).integers(0, 2, 100_000)
    >>> round(scaling_exponent(coin.cumsum(), log_lags(10, 100)), 1)
    0.5
    """
    curve, positions = entropy_curve(walk, lags), np.asarray(walk)
    if len(curve) < 2 or np.isnan(curve).any() or positions[-1] - positions[0] < MIN_MARKERS:
        return math.nan
    return float(curve @ _slope_weights(np.asarray(lags))) if curve.any() else math.nan


def memory_curve(intervals: ArrayLike, strips: ArrayLike = STRIPS_S) -> Floats:
    """p(s) at each strip width; NaN where markers are too few or evenly spaced."""
    row = as_row(intervals)
    widths = np.array(strips, np.float64, ndmin=1).tolist()
    return np.array([_memory(marker_walk(row, width)) for width in widths])


def memory_weight(intervals: ArrayLike, strips: ArrayLike = STRIPS_S) -> float:
    """π, the maximum of p(s); NaN if that is nowhere defined."""
    return float(np.fmax.reduce(memory_curve(intervals, strips)))


class EntropyMeasure:
    """δ at one strip width and these lags, and π over other widths, for window after window."""

    __slots__ = ("_lags", "_strip", "_strips", "_weights")

    def __init__(self, strip: float, lags: Integers, strips: ArrayLike = ()) -> None:
        self._strip, self._strips = float(strip), np.array(strips, np.float64)
        self._lags, self._weights = lags, _slope_weights(lags)

    def of(self, rows: Floats) -> Floats:
        """δ and π of each row; NaN where markers are too few."""
        table, scratch = np.empty((len(rows), 2)), np.empty((2, rows.shape[1]), np.int64)
        _site_entropies(rows, self._strip, self._strips, self._lags, self._weights, scratch, table)
        return table


def site_exponents(rows: Floats, strip: float, lags: Integers) -> Floats:
    """δ of each row, as a column; NaN where markers are too few."""
    return EntropyMeasure(strip, lags).of(rows)[:, :1]


class Entropy(WindowedIndicator):
    """Windowed diffusion entropy: δ over lags up to a sixteenth of the window, and π.

    Reports `entropy_delta`, which is 0.5 for intervals without memory, and `entropy_pi`.

    Parameters
    ----------
    window, tissue_window
        Beats in the window: of one lead, and of each of many sites.
    every
        Beats between readings on one lead. Many sites are measured on ticks.
    stale_s
        A site with no interval for this many seconds is left out.
    strip_s, tissue_strip_s
        The strip width for δ, in seconds. π is sought from a third of it to a little over three
        times.

    Examples
    --------
    >>> from sources import Beat
    >>> independent = np.random.default_rng(0).normal(0.8, 0.03, 4096).tolist()
    >>> detector = Entropy(window=4096, every=4096)
    >>> beats = [Beat(t, interval) for t, interval in enumerate(independent)]
    >>> latest = {r.name: r for beat in beats for r in detector.update(beat)}
    >>> round(latest["entropy_delta"].value, 1)
    0.5

    References
    ----------
    Allegrini et al., "Real event detection and the treatment of congestive heart failure".
    """

    window: WindowBeats = 384
    tissue_window: WindowBeats = 96
    every: EveryBeats = 16
    strip_s: PositiveSeconds = STRIP_S
    tissue_strip_s: PositiveSeconds = 0.005

    reading_names = ("entropy_delta", "entropy_pi")
    ready_share = 1 / 3
    tissue_every_s = 1.0
    max_sites = 64

    def forget(self) -> None:
        super().forget()
        strip = self.tissue_strip_s if self.spatial else self.strip_s
        longest = max(self.size // 16, 3)
        self.lags = log_lags(max(longest // 8, 1), longest, _LAG_COUNT)
        self._entropy = EntropyMeasure(strip, self.lags, np.array(STRIPS_S) * (strip / STRIP_S))

    def measure(self, rows: Floats) -> None:
        values = site_average(self._entropy.of(rows))
        for name, value in zip(self.reading_names, values, strict=True):
            self.report(name, value, "too regular" if math.isnan(value) else "")


def _slope_weights(lags: Integers) -> Floats:
    """The least-squares slope against ln l is the dot product with these."""
    centred: Floats = np.log(lags) - np.log(lags).mean()
    return centred / float(centred @ centred)


@kernel
def _walk(intervals: Floats, strip: float, walk: Integers) -> int:
    """Fill the start of `walk`, and return how much of it."""
    length, position, previous = 0, 0, 0.0
    per_strip = 1 / strip
    for interval in intervals:
        if not math.isnan(interval):
            current = np.floor(interval * per_strip + _ROUNDING)
            position += (length > 0) & (current != previous)
            walk[length] = position
            length += 1
            previous = current
    return length


@kernel
def _entropy(walk: Integers, lag: int, counts: Integers) -> float:
    starts = len(walk) - lag
    if starts < 1:
        return math.nan
    for distance in range(lag + 1):
        counts[distance] = 0
    for start in range(starts):
        counts[walk[start + lag] - walk[start]] += 1
    entropy = 0.0
    for distance in range(lag + 1):
        if counts[distance]:
            share = counts[distance] / starts
            entropy -= share * math.log(share)
    return entropy


@kernel
def _memory(walk: Integers) -> float:
    """The lag-1 autocorrelation of the waits between markers, from running sums."""
    waits, total, squares, products, first, last, marked = 0, 0, 0, 0, 0, 0, 0
    for beat in range(1, len(walk)):
        if walk[beat] != walk[beat - 1]:
            if marked:
                wait = beat - marked
                first = first if waits else wait
                waits += 1
                total += wait
                squares += wait * wait
                products += wait * last
                last = wait
            marked = beat
    if waits + 1 < MIN_MARKERS or squares * waits == total * total:
        return math.nan
    mean = total / waits
    covariance = products - mean * (2 * total - first - last) + (waits - 1) * mean * mean
    return covariance / (squares - total * mean)


@kernel
def _site_entropies(
    rows: Floats,
    strip: float,
    strips: Floats,
    lags: Integers,
    weights: Floats,
    scratch: Integers,
    table: Floats,
) -> None:
    buffer, counts = scratch[0], scratch[1]
    for site in range(len(rows)):
        walk = buffer[: _walk(rows[site], strip, buffer)]
        delta, total = 0.0, 0.0
        if len(walk) and walk[-1] >= MIN_MARKERS:
            for index in range(len(lags)):
                entropy = _entropy(walk, lags[index], counts)
                delta += weights[index] * entropy
                total += entropy
        table[site, 0] = delta if total > 0 else math.nan
        best = -math.inf
        for width in strips:
            memory = _memory(buffer[: _walk(rows[site], width, buffer)])
            best = memory if memory > best else best
        table[site, 1] = best if best > -math.inf else math.nan
