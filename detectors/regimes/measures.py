"""Measures of one window of intervals or APDs. A window has no missing values.

The kernels are plain loops, because numba takes seconds to compile each of NumPy's functions.
"""

from __future__ import annotations

import math

import numpy as np

from detectors.compiled import allocating_helper, allocating_kernel, helper, kernel
from detectors.indicators.series import Floats

CALM = 0.004
"""With less surprise than this, a cycle is as even as a pacemaker's."""

_TINY = 1e-12
_SMOOTH = 0.15
"""The least lag-1 autocorrelation of a slow wave. Alternation and ectopic beats give less."""
_LONGEST_CYCLE = 8
_DIVERGENCE_BEATS = 3
_PARTS = 12


def without_lines(rows: Floats) -> Floats:
    """What is left of each row when its least-squares line is taken away."""
    left = np.empty(rows.shape)
    _remove_lines(np.ascontiguousarray(rows), left)
    return left


def surprises(rows: Floats) -> Floats:
    """For each row, what no simple forecast explains, as a share of its mean."""
    shares = np.empty(len(rows))
    _fill_surprises(np.ascontiguousarray(rows), shares)
    return shares


@kernel
def _remove_lines(rows: Floats, left: Floats) -> None:
    for site in range(len(rows)):
        _remove_line(rows[site], left[site])


@allocating_kernel
def _fill_surprises(rows: Floats, shares: Floats) -> None:
    for site in range(len(rows)):
        shares[site] = math.sqrt(_simple_error(rows[site])) / mean(rows[site])


@helper
def mean(x: Floats) -> float:
    total = 0.0
    for value in x:
        total += value
    return total / len(x)


@allocating_helper
def median_size(x: Floats) -> float:
    """The median of the absolute values."""
    ordered = np.empty(len(x))
    for count in range(len(x)):
        place = count
        while place and ordered[place - 1] > abs(x[count]):
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = abs(x[count])
    return float(ordered[len(x) // 2] + ordered[(len(x) - 1) // 2]) / 2


@helper
def _remove_line(x: Floats, left: Floats) -> float:
    """Fill `left` with the series less its least-squares line, and return the variance of that."""
    middle, level = (len(x) - 1) / 2, mean(x)
    moment, spread, variance = 0.0, _TINY, 0.0
    for i in range(len(x)):
        moment += (i - middle) * (x[i] - level)
        spread += (i - middle) ** 2
    for i in range(len(x)):
        left[i] = x[i] - level - (i - middle) * moment / spread
        variance += left[i] ** 2 / len(x)
    return variance


@allocating_kernel
def without_drift(x: Floats, reach: int) -> Floats:
    """What is left when a moving average over `reach` beats either side is taken away.

    Its two ends count half, so alternation passes whole. It stops `reach` short of each end of the
    series, and is held level from there.
    """
    left = np.empty(len(x))
    total = (2 * reach + 1) * mean(x[: 2 * reach + 1])
    centre = reach
    for i in range(len(x)):
        if reach < i < len(x) - reach:
            total += x[i + reach] - x[i - reach - 1]
            centre = i
        left[i] = x[i] - (total - (x[centre - reach] + x[centre + reach]) / 2) / (2 * reach)
    return left


@kernel
def correlation(x: Floats, lag: int) -> float:
    """Between a series with no mean and itself `lag` beats later."""
    products, early, late = 0.0, _TINY * _TINY, _TINY * _TINY
    for i in range(lag, len(x)):
        products += x[i] * x[i - lag]
        early += x[i - lag] ** 2
        late += x[i] ** 2
    return products / math.sqrt(early * late)


def memory(x: Floats) -> float:
    """How far beats follow from the few before them: the largest autocorrelation, of either sign.

    It is of ranks, so that a pause does not hide it. Breathing gives it, and fibrillation does not.
    """
    ranks = np.searchsorted(np.sort(x), x).astype(np.float64)
    ranks -= ranks.mean()
    return max(abs(correlation(ranks, lag)) for lag in range(1, _LONGEST_CYCLE + 1))


@allocating_kernel
def typical_step(x: Floats) -> float:
    """The median change from one beat to the next, as a share of the mean."""
    steps = np.empty(len(x) - 1)
    for i in range(len(steps)):
        steps[i] = x[i + 1] - x[i]
    return median_size(steps) / mean(x)


@allocating_kernel
def recurrence(x: Floats) -> tuple[float, float]:
    """How well a slow wave repeats itself, from −1 to 1, and its size as a share of the mean.

    The repeat must come a quarter to a half of the window later, after the wave has turned. That
    rules out a drift, and breathing, whose phase soon wanders.
    """
    wave = np.empty(len(x))
    size = math.sqrt(_remove_line(x, wave)) / mean(x)
    best, turned = -1.0, False
    for lag in range(1, len(x) // 2 + 1):
        if not turned or lag >= len(x) // 4:
            likeness = correlation(wave, lag)
            if lag == 1 and likeness < _SMOOTH:
                return best, 0.0
            turned = turned or likeness < -0.2
            if turned and lag >= len(x) // 4 and likeness > best:
                best = likeness
    return best, size


@kernel
def shape(x: Floats) -> tuple[float, float]:
    """The spread as a share of the mean, and the share of the range's parts that hold a value."""
    low, high, level, variance = x[0], x[0], mean(x), 0.0
    for value in x:
        low, high = min(low, value), max(high, value)
        variance += (value - level) ** 2 / len(x)
    filled, count = 0, 0
    for value in x:
        part = 1 << int((value - low) / (high - low + _TINY) * _PARTS)
        count += not filled & part
        filled |= part
    return math.sqrt(variance) / level, count / _PARTS


@allocating_kernel
def determinism(x: Floats) -> tuple[float, float]:
    """The error of forecasts from look-alike moments, and how fast those moments then diverge.

    The error is a share of that of the best simple forecast: a linear one, or a repeated cycle. The
    divergence is a Lyapunov exponent in nats a beat. A moment is the last one or two values,
    whichever forecasts better.
    """
    count = len(x) - 1 - _DIVERGENCE_BEATS
    best, exponent = math.inf, 0.0
    for older_weight in (0.0, 0.5):
        errors, growth = 0.0, 0.0
        for i in range(1, count + 1):
            nearest, twin = math.inf, 1
            for j in range(1, count + 1):
                distance = (x[i] - x[j]) ** 2 + older_weight * (x[i - 1] - x[j - 1]) ** 2
                if distance < nearest and j != i:
                    nearest, twin = distance, j
            next_error = (x[i + 1] - x[twin + 1]) ** 2
            errors += next_error / count
            before = (x[i] - x[twin]) ** 2 + next_error
            after = 0.0
            for ahead in range(_DIVERGENCE_BEATS - 1, _DIVERGENCE_BEATS + 1):
                after += (x[i + ahead] - x[twin + ahead]) ** 2
            growth += math.log((after + _TINY) / (before + _TINY))
        if errors < best:
            best, exponent = errors, growth / (2 * count * (_DIVERGENCE_BEATS - 1))
    return math.sqrt((best + _TINY) / (_simple_error(x[2 : count + 2]) + _TINY)), exponent


@allocating_helper
def _simple_error(x: Floats) -> float:
    """The least mean square error of repeating a cycle, and of a fit to the last two values."""
    wave = np.empty(len(x))
    least, first = _remove_line(x, wave), 0.0
    # Each of the last two values explains the square of its partial autocorrelation.
    for lag in range(1, 3):
        partial = (correlation(wave, lag) - first * first) / (1 - first * first + _TINY)
        least *= max(1 - partial * partial, 0.0)
        first = partial
    for cycle in range(1, _LONGEST_CYCLE + 1):
        error = 0.0
        for i in range(cycle, len(x)):
            error += (x[i] - x[i - cycle]) ** 2
        least = min(least, error / (len(x) - cycle))
    return least
