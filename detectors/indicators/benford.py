"""How closely the leading digits of (T − min)/(max − min) follow Benford's law, log₁₀(1 + 1/d).

Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
identify dynamical transitions in cardiac models". Departures from the paper:

- The Kolmogorov-Smirnov distance takes the absolute value.
- The minimum normalises to 0 and has no digit.
- A range of under ten clock steps cannot show every digit, and is undefined.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from detectors.compiled import kernel
from detectors.indicators.series import Floats, Series, as_rows, site_average
from detectors.indicators.window import WindowedIndicator

BENFORD_SHARES = tuple(math.log10(1 + 1 / digit) for digit in range(1, 10))

_MIN_CLOCK_STEPS = 9.5
_ROUNDING = 1e-7
"""Keeps 0.3 from reading as 0.2999…, and a repeat of the minimum from having a digit."""
_STATISTICS = 5


class BenfordFit(NamedTuple):
    """NaN is undefined."""

    ks: float
    chi2: float
    """Σ (share − law)²/law over the nine digits, so it does not grow with the window."""
    digit_mean: float
    digit_sd: float
    digit_skewness: float
    shares: tuple[float, ...]
    """The frequencies of the digits 1 to 9."""


def benford_fit(intervals: Series, resolution: float = 0.0) -> BenfordFit:
    """How well the leading digits of (T − min)/(max − min) fit Benford's law, averaged over sites.

    Parameters
    ----------
    intervals
        Intervals in seconds, or a list with one such series for each site.
    resolution
        The step of the clock that timed them, in seconds; 0 if they are interpolated.

    Examples
    --------
    >>> benford_fit([0, 1, 15, 25, 100]).shares[:3]
    (0.75, 0.25, 0.0)

    References
    ----------
    Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
    identify dynamical transitions in cardiac models".
    """
    return _average_fit(as_rows(intervals), float(resolution))


class Benford(WindowedIndicator):
    """Rolling fit of the intervals' leading digits to Benford's law.

    Reports `benford_ks`, the largest distance between the cumulative distributions,
    `benford_chi2`, and `digit_skewness`.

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
    >>> detector = Benford()
    >>> beats = [Beat(t, interval) for t, interval in enumerate([0.5, 0.65, 0.65, 1.5] * 16)]
    >>> latest = {r.name: r for beat in beats for r in detector.update(beat)}
    >>> round(latest["benford_ks"].value, 3)  # Every digit is 1, so 1 − log₁₀ 2.
    0.699

    References
    ----------
    Seenivasan, Easwaran, Sridhar and Sinha, "Using skewness and the first-digit phenomenon to
    identify dynamical transitions in cardiac models".
    """

    reading_names = ("benford_ks", "benford_chi2", "digit_skewness")
    _fit: BenfordFit | None = None

    def measure(self, rows: Floats) -> None:
        fit = _average_fit(rows, float(self.stream.resolution_s))
        if math.isnan(fit.ks):
            self.blank("clock too coarse" if self.stream.resolution_s else "constant intervals")
            return
        self._fit = fit
        self.report("benford_ks", fit.ks)
        self.report("benford_chi2", fit.chi2)
        note = "one digit only" if math.isnan(fit.digit_skewness) else ""
        self.report("digit_skewness", fit.digit_skewness, note)

    def blank(self, note: str) -> None:
        self._fit = None
        super().blank(note)

    def view(self) -> BenfordFit | None:
        return self._fit


def _average_fit(rows: Floats, resolution: float) -> BenfordFit:
    table = np.zeros((len(rows), _STATISTICS + 9))
    _site_fits(rows, resolution, table)
    ks, chi2, mean, sd, skewness, *shares = site_average(table)
    return BenfordFit(ks, chi2, mean, sd, skewness, tuple(shares))


@kernel
def _site_fits(rows: Floats, resolution: float, table: Floats) -> None:
    for site in range(len(rows)):
        low, high = math.inf, -math.inf
        for value in rows[site]:
            low = value if value < low else low
            high = value if value > high else high
        shares, count = table[site, _STATISTICS:], 0.0
        span = high - low
        if span > _ROUNDING * abs(high) and span > _MIN_CLOCK_STEPS * resolution:
            for value in rows[site]:
                scaled = (value - low) / span * (1 + _ROUNDING)
                if scaled > _ROUNDING:
                    while scaled < 1:
                        scaled *= 10
                    shares[int(scaled) - 1] += 1
                    count += 1

        # With no digits the shares are 0/0, and so everything is NaN.
        excess, ks, chi2, mean = 0.0, 0.0, 0.0, 0.0
        for index in range(9):
            shares[index] /= count
            difference = shares[index] - BENFORD_SHARES[index]
            excess += difference
            ks = ks if ks > abs(excess) else abs(excess)
            chi2 += difference * difference / BENFORD_SHARES[index]
            mean += shares[index] * (index + 1)
        variance, third = 0.0, 0.0
        for index in range(9):
            deviation = index + 1 - mean
            variance += shares[index] * deviation * deviation
            third += shares[index] * deviation * deviation * deviation
        table[site, 0] = ks
        table[site, 1] = chi2
        table[site, 2] = mean
        table[site, 3] = math.sqrt(variance)
        table[site, 4] = third / (variance * math.sqrt(variance))
