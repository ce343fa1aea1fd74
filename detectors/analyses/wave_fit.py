"""One wave of an ECG as κψ(t), identified from its spectrum.

Melkonian and Barin, "Non-linear dynamics and fractal composition of human electrocardiogram"
(2016). The amplitude spectrum falls by 3 dB at F_c, and σ = √(ln 2)/(2πF_c). β is the slope of the
phase up to F_c, and κ = W(0). The spectrum stays Gaussian up to k_E·F_c.

Those estimates are exact for a whole Gaussian, but ψ is cut off at its onset: at β = 2σ they miss
σ by 9%. So by default they are corrected to the ψ that would have given them.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.compiled import allocating_helper, allocating_kernel, helper
from detectors.indicators.series import Floats

MAX_K_E = 5.0
"""A spectrum that is Gaussian this far out has nothing left to differ in."""
MIN_K_E = 1.5
"""The paper's condition for a straight phase, and so for a wave that fits."""
MAX_MISFIT = 0.3
"""Amplitudes cannot show that a wave leans, so the fit must be this close in time too."""

_SIGMA_TIMES_OMEGA_C = math.sqrt(math.log(2))
_HALF_POWER = math.sqrt(0.5)
_MEAN_SQUARE_ERROR = 0.0002
_STEPS_TO_CUTOFF = 16
_FREQUENCIES = 96
_BETA_OVER_SIGMA = (1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5, 2.75, 3.0, 3.5, 4.5)


class Wave(NamedTuple):
    """κψ(t − onset). NaN is undefined."""

    name: str
    onset_ms: float
    peak_ms: float
    kappa: float
    """An area: the signal's unit times milliseconds. Its sign is the wave's."""
    sigma_ms: float
    beta_ms: float
    cutoff_hz: float
    k_e: float
    misfit: float
    """The root-mean-square error over the fragment, as a share of the fragment's."""

    @property
    def fits(self) -> bool:
        return self.k_e > MIN_K_E and self.misfit < MAX_MISFIT

    def at(self, times_ms: ArrayLike) -> Floats:
        """The fitted wave at these times."""
        since_ms = np.asarray(times_ms, dtype=np.float64) - self.onset_ms
        return self.kappa * psi(since_ms, self.sigma_ms, self.beta_ms)

    def faster(self, tempo: float) -> Wave:
        """The same wave, as high, played this many times as fast."""
        times = ("onset_ms", "peak_ms", "kappa", "sigma_ms", "beta_ms")
        shortened = {key: getattr(self, key) / tempo for key in times}
        return self._replace(cutoff_hz=self.cutoff_hz * tempo, **shortened)


def psi(t: ArrayLike, sigma: float, beta: float) -> Floats:
    """Eq. 9. Its area is erf(β/(σ√2)), a little under 1."""
    scaled, offset = np.maximum(t, 0.0) / sigma, beta / sigma
    early, late = scaled - offset, scaled + offset
    gaussians: Floats = np.exp(-early * early / 2) - np.exp(-late * late / 2)
    return gaussians / (sigma * math.sqrt(2 * math.pi))


_psi_at = helper(psi)


@allocating_kernel
def fourier_integral(
    times: Floats, values: Floats, omega_step: float, count: int
) -> NDArray[np.complex128]:
    """∫w(t)·exp(−iωt)dt at ω = 1, 2, … `count` steps (Eq. 5), exact for a piecewise-linear w.

    Integrating by parts twice leaves only the values at the ends and the changes of slope.
    """
    size = len(times)
    bends, integral = np.empty(size), np.empty(count, np.complex128)
    # exp(−iωt) at each time, and what one step of ω multiplies it by.
    turns, steps = np.empty(size, np.complex128), np.empty(size, np.complex128)
    slope = 0.0
    for i in range(size):
        following = (values[i + 1] - values[i]) / (times[i + 1] - times[i]) if i < size - 1 else 0.0
        bends[i], slope = following - slope, following
        angle = omega_step * times[i]
        turns[i], steps[i] = 1, complex(math.cos(angle), -math.sin(angle))
    for k in range(count):
        bent = 0j
        for i in range(size):
            turn = turns[i] = turns[i] * steps[i]
            bent += complex(bends[i] * turn.real, bends[i] * turn.imag)
        per_omega = 1 / (omega_step * (k + 1))
        ends = 1j * (values[-1] * turns[-1] - values[0] * turns[0])
        integral[k] = (ends - bent * per_omega) * per_omega
    return integral


def fit_wave(
    times_ms: ArrayLike, values: ArrayLike, name: str = "", *, corrected: bool = True
) -> Wave:
    """Fit κψ(t) to a fragment that starts at a wave's onset.

    Parameters
    ----------
    times_ms
        Rising times in milliseconds.
    values
        The signal at those times, in any unit, with its baseline at 0.
    name
        A label for the result, such as `R`.
    corrected
        Whether to correct for the cut at the onset and for the sampling step. False gives the
        paper's estimates.

    Examples
    --------
    >>> times_ms = np.arange(40.0)
    >>> round(fit_wave(times_ms, 9.73 * psi(times_ms, 5.02, 11.4)).sigma_ms, 1)
    5.0

    References
    ----------
    Melkonian and Barin, "Non-linear dynamics and fractal composition of human electrocardiogram"
    (2016).
    """
    times, wave = np.array(times_ms, np.float64), np.array(values, np.float64)
    if times.ndim != 1 or times.shape != wave.shape or len(times) < 3:
        raise ValueError("give at least three times, and a value for each")
    if not np.diff(times).min() > 0:
        raise ValueError("the times must rise")
    return fit_fragment(name, float(times[np.abs(wave).argmax()]), times, wave, corrected)


def fit_fragment(
    name: str, peak_ms: float, times_ms: Floats, values: Floats, corrected: bool = True
) -> Wave:
    """The work of `fit_wave`, on arguments that are known to be valid."""
    bias = _bias() if corrected else np.empty((0, 4))
    return Wave(name, times_ms.item(0), peak_ms, *_fit(times_ms, values, bias))


@allocating_kernel
def _fit(
    times: Floats, values: Floats, bias: Floats
) -> tuple[float, float, float, float, float, float]:
    """κ, σ, β, F_c, k_E and the misfit. An empty table of `bias` leaves out the corrections."""
    kappa, sigma, beta, k_e = _estimate(times, values)
    cutoff_hz = 1000 * _SIGMA_TIMES_OMEGA_C / (2 * math.pi * sigma)
    if len(bias) and sigma > 0:
        step = 0.0
        for i in range(len(times) - 1):
            step = max(step, times[i + 1] - times[i])
        # Joining samples with straight lines widens a wave by a sixth of a step squared.
        sigma = math.sqrt(max(sigma * sigma - step * step / 6, sigma * sigma / 2))
        kappa, sigma, beta = _corrected(kappa, sigma, beta, bias)
    errors = squares = 0.0
    for i in range(len(times)):
        error = values[i] - kappa * _psi_at(times[i] - times[0], sigma, beta)
        errors += error * error
        squares += values[i] * values[i]
    return kappa, sigma, beta, cutoff_hz, k_e, math.sqrt(errors / squares)


@helper
def _corrected(kappa: float, sigma: float, beta: float, bias: Floats) -> tuple[float, float, float]:
    """Each estimate over its gain, which is interpolated between the rows of `bias`."""
    ratio, row = beta / sigma, 0
    while row < len(bias) - 2 and ratio >= bias[row + 1, 0]:
        row += 1
    low, high = bias[row], bias[row + 1]
    share = min(max((ratio - low[0]) / (high[0] - low[0]), 0.0), 1.0)
    return (
        kappa / (low[1] + share * (high[1] - low[1])),
        sigma / (low[2] + share * (high[2] - low[2])),
        beta / (low[3] + share * (high[3] - low[3])),
    )


@allocating_helper
def _estimate(times: Floats, values: Floats) -> tuple[float, float, float, float]:
    """The paper's κ, σ, β and k_E."""
    kappa, centre, width = _area(times, values)
    if not abs(kappa) > 0:
        return kappa, math.nan, math.nan, math.nan
    # The spread in time says roughly where F_c is, and so which frequencies to look at.
    step = _SIGMA_TIMES_OMEGA_C / width / _STEPS_TO_CUTOFF
    centred, scaled = np.empty(len(times)), np.empty(len(times))
    for i in range(len(times)):
        centred[i], scaled[i] = times[i] - times[0] - centre, values[i] / kappa
    spectrum = fourier_integral(centred, scaled, step, _FREQUENCIES)

    omega_c, before = math.inf, 1.0
    for k in range(_FREQUENCIES):
        amplitude = abs(spectrum[k])
        if amplitude < _HALF_POWER:
            omega_c = step * _crossing(k, before, amplitude, _HALF_POWER)
            break
        before = amplitude
    if not step < omega_c < math.inf:
        return kappa, math.nan, math.nan, math.nan
    sigma = _SIGMA_TIMES_OMEGA_C / omega_c

    products = squares = 0.0
    for k in range(int(omega_c / step)):
        omega = step * (k + 1)
        products += omega * math.atan2(spectrum[k].imag, spectrum[k].real)
        squares += omega * omega
    beta = centre - products / squares

    omega_b, errors, before = math.inf, 0.0, 0.0
    for k in range(_FREQUENCIES):
        spread = sigma * step * (k + 1)
        error = abs(spectrum[k]) - math.exp(-spread * spread / 2)
        errors += error * error
        if errors / (k + 1) > _MEAN_SQUARE_ERROR:
            omega_b = step * _crossing(k, before, errors / (k + 1), _MEAN_SQUARE_ERROR)
            break
        before = errors / (k + 1)
    return kappa, sigma, beta, min(omega_b / omega_c, MAX_K_E)


@helper
def _area(times: Floats, values: Floats) -> tuple[float, float, float]:
    """A wave's area; and the centre, from its onset, and the spread in time of its size."""
    area = size = centre = squares = 0.0
    for i in range(len(times) - 1):
        part = (times[i + 1] - times[i]) * (values[i + 1] + values[i]) / 2
        middle = (times[i + 1] + times[i]) / 2 - times[0]
        area += part
        if part:
            # West's update of a weighted mean and variance.
            size += abs(part)
            deviation = middle - centre
            centre += abs(part) / size * deviation
            squares += abs(part) * deviation * (middle - centre)
    return area, centre, math.sqrt(squares / size) if squares > 0 else times[-1] - times[0]


@helper
def _crossing(index: int, before: float, after: float, level: float) -> float:
    """Where a curve at 1, 2, … passes a level, given the first index that is past it."""
    return index + (level - before) / (after - before) if index else 0.0


@functools.cache
def _bias() -> Floats:
    """A row for each exact wave: the β/σ that is estimated, then each estimate over the truth."""
    table = []
    for beta in _BETA_OVER_SIGMA:
        times = np.linspace(0, beta + 5, 100)
        found = fit_fragment("", beta, times, psi(times, 1.0, beta), corrected=False)
        sigma = math.sqrt(found.sigma_ms**2 - times[1] ** 2 / 6)
        table.append((found.beta_ms / sigma, found.kappa, sigma, found.beta_ms / beta))
    return np.array(table)
