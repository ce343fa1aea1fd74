"""Measures of one window of intervals or APDs. A window has no missing values."""

from __future__ import annotations

import math

import numpy as np

from detectors.indicators.series import Floats, kernel

CALM = 0.004
"""With less surprise than this, a cycle is as even as a pacemaker's."""

_TINY = 1e-12
_SMOOTH = 0.15
"""The least lag-1 autocorrelation of a slow wave. Alternation and ectopic beats give less."""
_LONGEST_CYCLE = 8
_DIVERGENCE_BEATS = 3


@kernel
def without_line(x: Floats) -> Floats:
    """What is left of a series when its least-squares line is taken away."""
    middle, mean = (len(x) - 1) / 2, x.mean()
    moment, spread = 0.0, _TINY
    for i in range(len(x)):
        moment += (i - middle) * (x[i] - mean)
        spread += (i - middle) ** 2
    left = np.empty(len(x))
    for i in range(len(x)):
        left[i] = x[i] - mean - (i - middle) * moment / spread
    return left


@kernel
def without_drift(x: Floats, reach: int) -> Floats:
    """What is left when a moving average over `reach` beats either side is taken away.

    Its two ends count half, so alternation passes whole. It stops `reach` short of each end of the
    series, and is held level from there.
    """
    left = np.empty(len(x))
    total = x[: 2 * reach + 1].sum()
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


@kernel
def typical_step(x: Floats) -> float:
    """The median change from one beat to the next, as a share of the mean."""
    return float(np.median(np.abs(x[1:] - x[:-1])) / x.mean())


@kernel
def recurrence(x: Floats) -> tuple[float, float]:
    """How well a slow wave repeats itself, from −1 to 1, and its size as a share of the mean.

    The repeat must come a quarter to a half of the window later, after the wave has turned. That
    rules out a drift, and breathing, whose phase soon wanders.
    """
    wave = without_line(x)
    best, turned = -1.0, False
    if correlation(wave, 1) < _SMOOTH:
        return best, 0.0
    for lag in range(2, len(x) // 2 + 1):
        if not turned or lag >= len(x) // 4:
            likeness = correlation(wave, lag)
            turned = turned or likeness < -0.2
            if turned and lag >= len(x) // 4:
                best = max(best, likeness)
    return best, wave.std() / x.mean()


@kernel
def coverage(x: Floats) -> float:
    """The share of twelve equal parts of its range in which a series has a value."""
    filled, low = np.zeros(12), x.min()
    per_part = len(filled) / (x.max() - low + _TINY)
    for value in x:
        filled[min(int((value - low) * per_part), len(filled) - 1)] = 1
    return float(filled.mean())


@kernel
def determinism(x: Floats) -> tuple[float, float]:
    """The error of forecasts from look-alike moments, and how fast those moments then diverge.

    The error is a share of that of the best simple forecast: a linear one, or a repeated cycle. The
    divergence is a Lyapunov exponent in nats a beat. A moment is the last
    one or two values, whichever forecasts better.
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


@kernel
def surprises(rows: Floats) -> Floats:
    """For each row, what no simple forecast explains, as a share of its mean."""
    shares = np.empty(len(rows))
    for site in range(len(rows)):
        shares[site] = math.sqrt(_simple_error(rows[site])) / rows[site].mean()
    return shares


@kernel
def _simple_error(x: Floats) -> float:
    """The least mean square error of repeating a cycle, and of a fit to the last two values."""
    wave = without_line(x)
    first, second = correlation(wave, 1), correlation(wave, 2)
    partial = (second - first * first) / (1 - first * first + _TINY)
    least = float(wave.var()) * (1 - first * first) * max(1 - partial * partial, 0.0)
    for cycle in range(1, _LONGEST_CYCLE + 1):
        error = 0.0
        for i in range(cycle, len(x)):
            error += (x[i] - x[i - cycle]) ** 2
        least = min(least, error / (len(x) - cycle))
    return least
