"""Periodic, chaotic or noise-like: a verdict from the shape of the forecast curve ρ(s).

An (2024) calls a falling curve chaos and a flat one noise. But correlated noise, such as a normal
heart rate, also gives a falling curve. So chaos must also beat a linear forecast.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from detectors.analyses.embedding import decorrelation_lag
from detectors.analyses.forecast import Forecast, simplex_forecast
from detectors.indicators.lyapunov import DIMENSION
from detectors.indicators.series import Floats, Series, as_rows
from sources.events import StreamInfo

Verdict = Literal["periodic", "chaotic", "noise-like", "undecided"]
MIN_VALUES = 128

_STEADY_SHARE = 0.003
_STEADY_TISSUE_SHARE = 0.05
"""The APDs around a rigid spiral waver by 2–4% of their mean, and in fibrillation by 40%."""
LAG_LEVEL = 1 - 1 / math.e
LONGEST_LAG = 20
"""A day's drift keeps its autocorrelation high for hours, which says nothing of its dynamics."""
_STEPS = np.sort(np.outer((2, 3), 2 ** np.arange(24)) // 2, axis=None)[1:]
"""1, 2, 3, 4, 6, 8, 12, …"""
_FEWEST_MEMORIES, _MOST_MEMORIES = 4, 32
_HORIZON_SHARE = 1 / 8
_ROUNDING = 1e-9

_SKILFUL_RHO = 0.4
_LASTING_SHARE = 0.8
_DETERMINED_RHO = 0.8
_CHAOTIC_ERROR = 0.5
_NOISY_ERROR = 0.9
_LOST_RHO = 0.5


class ChaosTest(NamedTuple):
    verdict: Verdict
    reason: str
    forecast: Forecast
    lag: int


def chaos_test(series: Series, tolerance: float = 0.0, dimension: int = DIMENSION) -> ChaosTest:
    """Judge one series, or several sites together. One within `tolerance` of steady is periodic.

    The lag is where the autocorrelation falls to 1 − 1/e. Forecasts reach up to 32 times as far.

    Parameters
    ----------
    series
        One series in any unit, or a list with one for each site. NaN is a missing value.
    tolerance
        The standard deviation that still counts as steady, in the series' unit.
    dimension
        The number of values in a delay vector.

    Examples
    --------
    >>> chaos_test(np.random.default_rng(1).random(500)).verdict
    'noise-like'

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.8.
    """
    rows = as_rows(series)
    missing = np.isnan(rows)
    counts = rows.shape[1] - missing.sum(axis=1, keepdims=True)
    rows[missing] = 0
    means = rows.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    rows -= means
    rows[missing] = 0
    total, length = int(counts.sum()), int(counts.max())
    spreads = np.sqrt(np.einsum("ij,ij->i", rows, rows)[:, None] / np.maximum(counts, 1))
    # Each site counts alike, so that one in a spiral's core does not decide for all.
    rounding = _ROUNDING * float(np.abs(means).max())
    rows /= np.where(spreads > rounding, spreads, np.inf)
    active = sorted(spreads[counts > 0].tolist()) or [0.0]
    memory = decorrelation_lag(rows, LAG_LEVEL) or 1
    horizon = min(_MOST_MEMORIES * memory, length * _HORIZON_SHARE)
    if too_slow := horizon < _FEWEST_MEMORIES * memory:
        memory, horizon = 1, max(min(horizon, _MOST_MEMORIES), _FEWEST_MEMORIES)
    lag, steps = min(memory, LONGEST_LAG), _STEPS[horizon >= _STEPS]
    rows[missing] = np.nan
    forecast = simplex_forecast(rows, steps, dimension, lag)

    verdict: tuple[Verdict, str]
    if total < MIN_VALUES:
        verdict = "undecided", f"it needs {MIN_VALUES} values, and has {total}"
    elif active[len(active) // 2] <= max(tolerance, rounding):
        verdict = "periodic", "every cycle is nearly the same"
    elif too_slow:
        verdict = "undecided", "it changes too slowly for a series of this length"
    else:
        # A forecast of less than a lag ahead is trivial.
        rho, linear_rho = (curve[steps >= lag].tolist() for curve in forecast[1:3])
        verdict = _judge(rho, linear_rho, is_short=length < MIN_VALUES)
    return ChaosTest(*verdict, forecast, lag)


def _judge(rho: list[float], linear_rho: list[float], is_short: bool) -> tuple[Verdict, str]:
    if math.isnan(sum(rho) + sum(linear_rho)):
        return "undecided", "too little of it is unbroken and varies"
    early, late = max(rho[:2]), (rho[-1] + rho[-2]) / 2
    if early < _SKILFUL_RHO:
        return "noise-like", "its past does not forecast its future"
    if min(rho) >= _SKILFUL_RHO and late >= _LASTING_SHARE * early:
        return "periodic", "forecasts stay as good far ahead"
    errors = [
        (1 - max(own, 0) ** 2) / (1 - max(linear, 0) ** 2 + _ROUNDING)
        for own, linear in zip(rho, linear_rho, strict=True)
    ]
    if early >= _DETERMINED_RHO and min(errors) <= _CHAOTIC_ERROR:
        return "chaotic", "forecasts are far better than linear ones, and fade with distance"
    # In a short window, a cycle that is drifting also looks like this.
    if min(errors) >= _NOISY_ERROR and late < _LOST_RHO * early and not is_short:
        return "noise-like", "forecasts fade, and linear ones do as well: correlated noise"
    return "undecided", "forecasts have some skill, but not that of a cycle or of simple chaos"


def steady_tolerance(values: Floats, stream: StreamInfo) -> float:
    """The spread that a steady rhythm shows through its clock, its sensing or its grid."""
    known = values[~np.isnan(values)]
    share = _STEADY_TISSUE_SHARE if stream.is_tissue else _STEADY_SHARE
    return max(share * float(known.sum()) / max(len(known), 1), 0.6 * stream.resolution_s)
