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

from detectors.indicators.series import Floats

MAX_K_E = 5.0
"""A spectrum that is Gaussian this far out has nothing left to differ in."""
MIN_K_E = 1.5
"""The paper's condition for a straight phase, and so for a wave that fits."""
MAX_MISFIT = 0.3
"""Amplitudes cannot show that a wave leans, so the fit must be this close in time too."""

_SIGMA_TIMES_OMEGA_C = math.sqrt(math.log(2))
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


class _Estimate(NamedTuple):
    kappa: float
    sigma: float
    beta: float
    k_e: float


def psi(t: ArrayLike, sigma: float, beta: float) -> Floats:
    """Eq. 9. Its area is erf(β/(σ√2)), a little under 1."""
    scaled, offset = np.maximum(t, 0.0) / sigma, beta / sigma
    gaussians: Floats = np.exp(-((scaled - offset) ** 2) / 2) - np.exp(
        -((scaled + offset) ** 2) / 2
    )
    return gaussians / (sigma * math.sqrt(2 * math.pi))


def fourier_integral(
    times: Floats, values: Floats, omega_step: float, count: int
) -> NDArray[np.complex128]:
    """∫w(t)·exp(−iωt)dt at ω = 1, 2, … `count` steps (Eq. 5), exact for a piecewise-linear w.

    Integrating by parts twice leaves only the values at the ends and the changes of slope.
    """
    slopes = np.zeros(len(times) + 1)
    slopes[1:-1] = (values[1:] - values[:-1]) / (times[1:] - times[:-1])
    turns = np.empty((count, len(times)), np.complex128)
    turns[:] = np.exp(-1j * omega_step * times)
    turns.cumprod(axis=0, out=turns)
    omegas = omega_step * np.arange(1, count + 1)
    ends = 1j * (values[-1] * turns[:, -1] - values[0] * turns[:, 0])
    # Not `@`: a complex product of this size wakes BLAS's threads, which then spin.
    bends = np.einsum("ij,j->i", turns, slopes[1:] - slopes[:-1])
    integral: NDArray[np.complex128] = (ends - bends / omegas) / omegas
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
    times, wave = np.asarray(times_ms, dtype=np.float64), np.asarray(values, dtype=np.float64)
    if times.ndim != 1 or times.shape != wave.shape or len(times) < 3:
        raise ValueError("give at least three times, and a value for each")
    steps = times[1:] - times[:-1]
    if not steps.min() > 0:
        raise ValueError("the times must rise")
    onset_ms, peak_ms = float(times[0]), float(times[np.abs(wave).argmax()])
    kappa, sigma, beta, k_e = _estimate(times - onset_ms, wave)
    cutoff_hz = 1000 * _SIGMA_TIMES_OMEGA_C / (2 * math.pi * sigma)
    if corrected and sigma > 0:
        # Joining samples with straight lines widens a wave by a sixth of a step squared.
        sigma = math.sqrt(max(sigma**2 - float(steps.max()) ** 2 / 6, sigma**2 / 2))
        seen, *gains = _bias()
        ratio = beta / sigma
        kappa, sigma, beta = (
            value / float(np.interp(ratio, seen, gain))
            for value, gain in zip((kappa, sigma, beta), gains, strict=True)
        )
    errors = wave - kappa * psi(times - onset_ms, sigma, beta)
    misfit = math.sqrt(errors @ errors / (wave @ wave or math.nan))
    return Wave(name, onset_ms, peak_ms, kappa, sigma, beta, cutoff_hz, k_e, misfit)


def _estimate(times: Floats, values: Floats) -> _Estimate:
    areas = (times[1:] - times[:-1]) * (values[1:] + values[:-1]) / 2
    kappa = float(areas.sum())
    unknown = _Estimate(kappa, math.nan, math.nan, math.nan)
    if not abs(kappa) > 0:
        return unknown
    # The spread in time says roughly where F_c is, and so which frequencies to look at.
    weights, middles = np.abs(areas), (times[1:] + times[:-1]) / 2
    weights /= weights.sum()
    centre = float(weights @ middles)
    width = math.sqrt(weights @ (middles - centre) ** 2) or float(times[-1])
    step = _SIGMA_TIMES_OMEGA_C / width / _STEPS_TO_CUTOFF
    spectrum = fourier_integral(times - centre, values, step, _FREQUENCIES) / kappa
    amplitude, omegas = np.abs(spectrum), step * np.arange(1, _FREQUENCIES + 1)

    omega_c = step * _crossing(-amplitude, -math.sqrt(0.5))
    if not step < omega_c < math.inf:
        return unknown
    sigma = _SIGMA_TIMES_OMEGA_C / omega_c
    passed = omegas[: int(omega_c / step)]
    beta = centre - float(passed @ np.angle(spectrum[: len(passed)]) / (passed @ passed))
    squares = (amplitude - np.exp(-((sigma * omegas) ** 2) / 2)) ** 2
    omega_b = step * _crossing(squares.cumsum() * step / omegas, _MEAN_SQUARE_ERROR)
    return _Estimate(kappa, sigma, beta, min(omega_b / omega_c, MAX_K_E))


def _crossing(curve: Floats, level: float) -> float:
    """Where a curve at 1, 2, … first rises above a level; infinity if it never does."""
    index = int((curve > level).argmax())
    if not index:
        return 0.0 if curve[0] > level else math.inf
    return index + float((level - curve[index - 1]) / (curve[index] - curve[index - 1]))


@functools.cache
def _bias() -> Floats:
    """For exact waves: the β/σ that is estimated, then each estimate over its true value."""
    table = []
    for beta in _BETA_OVER_SIGMA:
        times = np.linspace(0, beta + 5, 100)
        found = _estimate(times, psi(times, 1.0, beta))
        sigma = math.sqrt(found.sigma**2 - times[1] ** 2 / 6)
        table.append((found.beta / sigma, found.kappa, sigma, found.beta / beta))
    return np.array(table).T.copy()
