"""One wave of the ECG, as a formula and as the birth-death process whose mean that is.

Melkonian and Barin, "Non-linear dynamics and fractal composition of human electrocardiogram"
(2016). Time counts from the wave's onset, in the unit of σ and β.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def psi(t: ArrayLike, sigma: float | Floats, beta: float | Floats) -> Floats:
    """Eq. 9: a Gaussian at β less its mirror image at −β, from t = 0 on."""
    after = np.maximum(t, 0.0)
    source, sink = (after - beta) / sigma, (after + beta) / sigma
    shape: Floats = np.exp(-0.5 * source * source) - np.exp(-0.5 * sink * sink)
    return shape / (sigma * math.sqrt(2 * math.pi))


def birth_death(
    times: ArrayLike, sigma: float, beta: float, particles: int, rng: np.random.Generator
) -> Floats:
    """One trial of source less sink particles at rising `times`, scaled so that its mean is ψ.

    Both populations start with `particles`, at the onset or at the first time if that is earlier.
    From the onset on, the rates are those of Eqs. 11 and 12. Before it, births and deaths balance
    at β/σ², as the paper's text says and its Eqs. 13 and 14 do not.

    A linear process has a known law over any step (Kendall 1948): a particle's line dies out, or
    has a geometric size. So the trial is exact, and its cost does not grow with the particles.
    """
    at = np.asarray(times, dtype=np.float64)
    edges = np.union1d(at, [0.0])
    source = _population(edges, sigma, beta, beta, particles, rng)
    sink = _population(edges, sigma, beta, -beta, particles, rng)
    at_onset = math.exp(-0.5 * (beta / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))
    return (source - sink)[np.searchsorted(edges, at)] * (at_onset / particles)


def _population(
    edges: Floats, sigma: float, beta: float, centre: float, size: int, rng: np.random.Generator
) -> Floats:
    """The sizes of a population whose mean follows a Gaussian at `centre` from the onset on."""

    def log_mean(t: Floats) -> Floats:
        return -0.5 * ((np.maximum(t, 0.0) - centre) / sigma) ** 2

    starts, ends = edges[:-1], edges[1:]
    half_steps = (ends - starts) / 2
    births = np.where((starts < 0) | (centre > 0), beta / sigma**2, 0.0)
    within = starts[:, None] + half_steps[:, None] * (_NODES + 1)
    growth_to_end = np.exp(log_mean(ends)[:, None] - log_mean(within))
    line_sizes = 1 + births * half_steps * (growth_to_end @ _WEIGHTS)
    survivals = np.minimum(np.exp(log_mean(ends) - log_mean(starts)) / line_sizes, 1.0)
    sizes = np.zeros(len(edges))
    sizes[0] = size
    for step, (survival, line_size) in enumerate(zip(survivals, line_sizes, strict=True), 1):
        if not (lines := rng.binomial(size, survival)):
            break
        sizes[step] = size = lines + rng.negative_binomial(lines, 1 / line_size)
    return sizes
