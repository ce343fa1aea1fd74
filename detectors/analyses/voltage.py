"""Periodic, chaotic or noise-like, from the simplex forecast of one site's voltage.

An (2024), section 2.8: the voltage is sampled every 4 ms, and a forecast whose skill falls with
distance is chaos. Two other things make it fall, and are told apart here. With a meandering spiral
the skill comes back, and with a drifting rate the beats are regular.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors.analyses.embedding import decorrelation_lag
from detectors.analyses.forecast import simplex_forecast
from detectors.analyses.verdict import LAG_LEVEL, LONGEST_LAG, ChaosTest, Verdict
from detectors.indicators.lyapunov import DIMENSION
from detectors.indicators.series import Floats

STEP_S = 0.004
LONGEST_S = 50.0
"""Of a longer series only the end is used. It is the paper's length."""

_FEWEST_CYCLES = 16
_NEAR_CYCLES, _FAR_CYCLES, _FAR_STEPS = 2, 10, 17
_SKILFUL_RHO, _LASTING_RHO, _LOST_RHO = 0.5, 0.5, 0.22
_HYSTERESIS = 0.1
_REGULAR = 0.06
"""The most that an interval typically differs from the one two back, if the beats are regular."""


def voltage_test(voltage: ArrayLike, rate_hz: float) -> ChaosTest:
    """Judge one site's voltage. The forecast's steps and lag count values about 4 ms apart.

    Parameters
    ----------
    voltage
        Evenly spaced samples in any unit. NaN is a missing one.
    rate_hz
        Their sampling rate.

    Examples
    --------
    >>> voltage_test(np.sin(np.arange(5000) / 16), 500).verdict
    'periodic'

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.8.
    """
    latest = np.asarray(voltage)[-round(LONGEST_S * rate_hz) :]
    series = latest[:: max(round(STEP_S * rate_hz), 1)].astype(np.float64)
    cycles = _cycles(series)
    if len(cycles) < _FEWEST_CYCLES:
        reason = f"it needs {_FEWEST_CYCLES} cycles at its site, and has {len(cycles)}"
        return ChaosTest("undecided", reason, simplex_forecast(np.zeros(16), (1, 2, 3)), 1)
    cycle = float(np.median(cycles))
    lag = min(decorrelation_lag((series - np.nanmean(series))[None], LAG_LEVEL) or 1, LONGEST_LAG)
    farthest = min(_FAR_CYCLES, len(cycles) / 4) * cycle
    near = np.geomspace(1, _NEAR_CYCLES * cycle, 12, endpoint=False)
    steps = np.unique(np.round([*near, *np.linspace(_NEAR_CYCLES * cycle, farthest, _FAR_STEPS)]))
    forecast = simplex_forecast(series, steps, DIMENSION, lag)
    far = forecast.rho[steps >= round(_NEAR_CYCLES * cycle)]
    # Over three steps, so that one lucky one does not count as skill.
    revival = float(np.convolve(far, np.full(3, 1 / 3), "valid").max())
    is_regular = np.median(np.abs(cycles[2:] - cycles[:-2])) <= _REGULAR * cycle + 1
    return ChaosTest(*_judge(float(forecast.rho[0]), revival, bool(is_regular)), forecast, lag)


def _cycles(series: Floats) -> Floats:
    """The steps from each rise through the middle of the range to the next."""
    known = series[~np.isnan(series)]
    if not len(known):
        return known
    middle = (known.min() + known.max()) / 2
    rises = np.flatnonzero((series[:-1] < middle) & (series[1:] >= middle))
    # Noise recrosses the middle on the way down, so a rise counts only after a real fall.
    falls = np.cumsum(series < middle - _HYSTERESIS * np.ptp(known))[rises]
    return np.diff(rises[np.diff(falls, prepend=-1) > 0]).astype(float)


def _judge(first_rho: float, revival: float, is_regular: bool) -> tuple[Verdict, str]:
    if math.isnan(first_rho + revival):
        return "undecided", "too little of it is unbroken and varies"
    if first_rho < _SKILFUL_RHO:
        return "noise-like", "its past does not forecast its future"
    if revival >= _LASTING_RHO:
        return "periodic", "forecasts of the voltage are still good several cycles ahead"
    if is_regular:
        return "undecided", "forecasts fade, but the beats are regular: the rate is drifting"
    if revival < _LOST_RHO:
        return "chaotic", "forecasts of the voltage start well, and are lost within two cycles"
    return "undecided", "forecasts fade and partly come back, as when a spiral meanders"
