"""Moment skewness of the intervals, γ = E[((T − μ)/σ)³], and the ratio exp(γ)/σ.

Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
identify dynamical transitions in cardiac models". On tissue each site is measured by itself and
the results are averaged, so that one outlying site does not decide them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from detectors.compiled import summing_kernel
from detectors.indicators.series import Floats, Series, as_rows, site_average
from detectors.indicators.window import WindowedIndicator

_ROUNDING = 1e-7
"""A spread below this share of the mean is rounding error: the series is constant."""


class Moments(NamedTuple):
    """In the unit of the intervals. NaN is undefined."""

    mean: float
    sd: float
    skewness: float
    skew_ratio: float


def interval_moments(intervals: Series) -> Moments:
    """The mean, spread σ, skewness γ and exp(γ)/σ of a series, or their average over sites.

    Parameters
    ----------
    intervals
        Intervals in seconds, or a list with one such series for each site.

    Examples
    --------
    >>> round(interval_moments([1, 1, 1, 2]).skewness, 4)  # 2/√3
    1.1547

    References
    ----------
    Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
    identify dynamical transitions in cardiac models".
    """
    return _average_moments(as_rows(intervals))


class Skewness(WindowedIndicator):
    """Rolling skewness of the intervals, and exp(skewness)/σ with σ in seconds.

    Reports `skewness`, γ = E[((T − μ)/σ)³] of the intervals T, and `skew_ratio`.

    Parameters
    ----------
    window, tissue_window
        Beats in the window: of one lead, and of each of many sites.
    every
        Beats between readings on one lead. Many sites are measured on ticks.
    stale_s
        A site with no interval for this many seconds is left out.

    Examples
    --------
    >>> from sources import Beat
    >>> detector = Skewness()
    >>> beats = [Beat(t, interval) for t, interval in enumerate([0.8, 0.8, 0.8, 1.0] * 16)]
    >>> latest = {r.name: r for beat in beats for r in detector.update(beat)}
    >>> round(latest["skewness"].value, 4)  # 2/√3
    1.1547

    References
    ----------
    Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
    identify dynamical transitions in cardiac models".
    """

    reading_names = ("skewness", "skew_ratio")

    def measure(self, rows: Floats) -> None:
        moments = _average_moments(rows)
        note = "constant intervals" if math.isnan(moments.skewness) else ""
        self.report("skewness", moments.skewness, note)
        self.report("skew_ratio", moments.skew_ratio, note)


def _average_moments(rows: Floats) -> Moments:
    table = np.empty((len(rows), len(Moments._fields)))
    _site_moments(rows, table)
    return Moments(*site_average(table))


@summing_kernel
def _site_moments(rows: Floats, table: Floats) -> None:
    for site in range(len(rows)):
        row, count, total = rows[site], 0.0, 0.0
        # Indexed loops without branches are the ones that numba vectorises.
        for index in range(len(row)):
            value = row[index]
            count += 0.0 if math.isnan(value) else 1.0
            total += 0.0 if math.isnan(value) else value
        mean = total / count
        squares, cubes = 0.0, 0.0
        for index in range(len(row)):
            value = row[index]
            deviation = 0.0 if math.isnan(value) else value - mean
            squares += deviation * deviation
            cubes += deviation * deviation * deviation
        sd = math.sqrt(squares / count)
        defined = count >= 3 and sd > _ROUNDING * abs(mean)
        skewness = cubes / (squares * sd) if defined else math.nan
        table[site, 0] = mean
        table[site, 1] = sd
        table[site, 2] = skewness
        table[site, 3] = math.exp(skewness) / sd
