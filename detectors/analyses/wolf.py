"""Wolf's largest Lyapunov exponent, from one series.

An (2024), section 2.5, after Wolf et al. (1985). A neighbour is followed until it is ε away, and is
then replaced by the nearest one that lies in the same direction. Departures from the paper:

- The result is in nats, like the live exponent, where Eq. 18 is in bits.
- The angle is between the separations, as in Wolf's method. Eq. 15 takes it between the vectors.
- Where no neighbour is within ε, the trajectory moves on, and that time is not counted.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from detectors.analyses.embedding import Indices, delay_vectors, nearest
from detectors.compiled import helper, kernel
from detectors.indicators.lyapunov import Exponent
from detectors.indicators.series import Floats, as_row

_CANDIDATES = 16
_MAX_STEPS = 50_000
_MIN_STEPS = 30
_EPSILON_SHARE = 0.1
_ALIGNED = math.cos(math.pi / 9)
_ZERO = 1e-7
"""A distance below this share of ε is rounding error."""


def wolf_exponent(
    series: ArrayLike, dimension: int = 4, lag: int = 1, epsilon: float | None = None
) -> Exponent:
    """The exponent in nats a step, and the number of neighbours followed; NaN with too few.

    Noise also reads positive.

    Parameters
    ----------
    series
        One series, in any unit. NaN is a missing value.
    dimension
        The number of values in a delay vector.
    lag
        Their spacing, in values of the series.
    epsilon
        The distance at which a neighbour is replaced, in the series' unit. The default is a tenth
        of the attractor's diagonal.

    Examples
    --------
    >>> logistic = [0.3]
    >>> for _ in range(3000):
    ...     logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
    >>> round(wolf_exponent(logistic, dimension=1).value, 1)  # ln 2
    0.7

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.5, after Wolf et al. (1985).
    """
    values = as_row(series)
    vectors = np.array(delay_vectors(values, dimension, lag), order="C")
    whole = np.flatnonzero(~np.isnan(vectors).any(axis=1))
    earlier, later = whole[: len(whole) // 2], whole[len(whole) // 2 :][:_MAX_STEPS]
    if len(earlier) < _CANDIDATES:
        return Exponent(math.nan, 0)
    if epsilon is None:
        extent = np.ptp(np.nanquantile(values, (0.005, 0.995)))
        epsilon = _EPSILON_SHARE * math.sqrt(dimension) * extent
    candidates = earlier[nearest(vectors[earlier], vectors[later], _CANDIDATES)]
    growth, steps, pairs = _follow(vectors, later, candidates, dimension * lag, float(epsilon))
    return Exponent(growth / steps if steps >= _MIN_STEPS else math.nan, pairs)


@kernel
def _follow(
    vectors: Floats, starts: Indices, candidates: Indices, min_apart: int, epsilon: float
) -> tuple[float, int, int]:
    growth, steps, pairs = 0.0, 0, 0
    i = j = -1
    for row in range(len(starts)):
        if starts[row] < i:
            continue
        j = j if starts[row] == i else -1
        i = starts[row]
        j = _replacement(vectors, i, j, candidates[row], min_apart, epsilon)
        if j < 0:
            continue
        first = last = math.sqrt(_dot(vectors, i, j, j))
        while last <= epsilon and i + 1 < len(vectors):
            distance = math.sqrt(_dot(vectors, i + 1, j + 1, j + 1))
            if not distance > _ZERO * epsilon:
                break
            i, j, last = i + 1, j + 1, distance
        growth += math.log(last / first)
        steps += i - starts[row]
        pairs += i > starts[row]
    return growth, steps, pairs


@helper
def _replacement(
    vectors: Floats, i: int, old: int, candidates: Indices, min_apart: int, epsilon: float
) -> int:
    """The nearest candidate within π/9 of the old separation, else the best aligned, else −1."""
    best, best_cosine = -1, -1.0
    for j in candidates:
        distance = math.sqrt(_dot(vectors, i, j, j))
        if i - j > min_apart and _ZERO * epsilon < distance < epsilon:
            if old < 0:
                return int(j)
            lengths = distance * math.sqrt(_dot(vectors, i, old, old))
            cosine = abs(_dot(vectors, i, j, old)) / lengths
            if cosine > _ALIGNED:
                return int(j)
            if cosine > best_cosine:
                best, best_cosine = j, cosine
    return best


@helper
def _dot(vectors: Floats, origin: int, one: int, other: int) -> float:
    total = 0.0
    for k in range(vectors.shape[1]):
        total += (vectors[one, k] - vectors[origin, k]) * (vectors[other, k] - vectors[origin, k])
    return total
