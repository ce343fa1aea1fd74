"""The mean one-beat growth, in nats, of the distance between nearby delay vectors.

    λ = ⟨ln(‖Xᵢ₊₁ − Yᵢ₊₁‖ / ‖Xᵢ − Yᵢ‖)⟩ over the pairs with 0 < ‖Xᵢ − Yᵢ‖ < ε

This is Eq. 25 of An, "Quantifying the complexity of cardiac system simulation by analyzing APD
sequence" (2024), after Solé and Bascompte. There X and Y are the APDs of two sites at the same
beat number. One lead has no space, so its temporal form takes X and Y from separate stretches of
the same series, and averages over each X's pairs first. Without that, crowded parts of the
attractor count twice over, and the logistic map reads 0.76 instead of ln 2.

Noise also gives a positive exponent.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from detectors.compiled import helper, kernel
from detectors.indicators.series import Floats, Series, as_row, as_rows
from detectors.indicators.window import EveryBeats, PositiveSeconds, WindowBeats, WindowedIndicator
from sources.events import Beat

DIMENSION = 4
EPSILON_S = 0.05
MIN_PAIRS = 10

_ZERO = 1e-12
"""A squared distance below this share of ε² is rounding error: the vectors are the same."""
_PRODUCT_LIMIT = 1e100


class Exponent(NamedTuple):
    value: float
    """Nats per beat; NaN with too few pairs."""
    pairs: int


def spatial_lyapunov(
    apds: Series, epsilon: float = EPSILON_S, dimension: int = DIMENSION, min_pairs: int = MIN_PAIRS
) -> Exponent:
    """The growth, in nats a beat, of the distance between the delay vectors of two sites.

    Parameters
    ----------
    apds
        Action potential durations in seconds, one series for each site.
    epsilon
        Vectors closer than this are a pair. It is in the series' unit, and the default suits
        seconds.
    dimension
        The number of values in a delay vector.
    min_pairs
        With fewer pairs the exponent is NaN.

    Examples
    --------
    >>> round(spatial_lyapunov([[0, 0, 0], [1, 2, 4]], 10, dimension=1, min_pairs=1).value, 4)
    0.6931

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    Eq. 25.
    """
    growth, pairs = _pair_sites(as_rows(apds), int(dimension), float(epsilon))
    return _exponent(growth, pairs, pairs, min_pairs)


def temporal_lyapunov(
    series: ArrayLike,
    epsilon: float = EPSILON_S,
    dimension: int = DIMENSION,
    min_pairs: int = MIN_PAIRS,
    reach: int = 2048,
) -> Exponent:
    """The exponent of one series in nats a beat, from stretches that do not overlap.

    Parameters
    ----------
    series
        Intervals in seconds. NaN is a missing value.
    epsilon
        Vectors closer than this are a pair. It is in the series' unit, and the default suits
        seconds.
    dimension
        The number of values in a delay vector.
    min_pairs
        With fewer pairs the exponent is NaN.
    reach
        Only stretches within this many beats are paired, so the work is linear in length.

    Examples
    --------
    >>> logistic = [0.3]
    >>> for _ in range(3000):
    ...     logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
    >>> round(temporal_lyapunov(logistic, epsilon=0.01, dimension=1).value, 1)  # ln 2
    0.7

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    Eq. 25, with time in place of space.
    """
    row = as_row(series)
    sums = np.zeros((len(row), 3))
    growth, vectors, pairs = _pair_stretches(
        row, len(row), 0, int(reach), int(dimension), float(epsilon), sums
    )
    return _exponent(growth, vectors, pairs, min_pairs)


class Lyapunov(WindowedIndicator):
    """Windowed Lyapunov exponent: spatial-temporal on tissue, temporal on one lead.

    Reports `lyapunov`, in nats a beat, and `lyapunov_pairs`. On one lead, each vector of the newer
    half of the window is paired with those of the half window before it.

    Parameters
    ----------
    window, tissue_window
        Beats in the window: of one lead, and of each of many sites.
    every
        Beats between readings on one lead. Many sites are measured on ticks.
    stale_s
        A site with no interval for this many seconds is left out.
    epsilon_s
        Delay vectors closer than this many seconds are a pair.
    dimension
        The number of values in a delay vector.
    min_pairs
        With fewer pairs the exponent is unknown.

    Examples
    --------
    >>> from sources import Beat
    >>> logistic = [0.3]
    >>> for _ in range(3000):
    ...     logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
    >>> detector = Lyapunov(dimension=1, epsilon_s=0.02)
    >>> beats = [Beat(t, interval) for t, interval in enumerate(logistic)]
    >>> latest = {r.name: r for beat in beats for r in detector.update(beat)}
    >>> round(latest["lyapunov"].value, 1)  # ln 2
    0.7

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    Eq. 25.
    """

    window: WindowBeats = 384
    tissue_window: WindowBeats = 48
    every: EveryBeats = 8
    epsilon_s: PositiveSeconds = EPSILON_S
    dimension: Annotated[int, Meta(ge=1, le=10)] = DIMENSION
    min_pairs: Annotated[int, Meta(ge=1)] = MIN_PAIRS

    reading_names = ("lyapunov", "lyapunov_pairs")
    ready_share = 1 / 4
    tissue_every_s = 1.0
    max_sites = 64
    _has_apd = False

    def forget(self) -> None:
        super().forget()
        self._sums = np.zeros((self.size // 2, 3))
        self._paired = 0

    def value_of(self, beat: Beat) -> float:
        self._has_apd = self._has_apd or beat.apd is not None
        value = beat.apd if self._has_apd else beat.interval
        # NaN keeps a delay vector from spanning a gap.
        return math.nan if value is None else value

    def measure(self, rows: Floats) -> None:
        epsilon = float(self.epsilon_s)
        if self.spatial:
            growth, pairs = _pair_sites(rows, self.dimension, epsilon)
            terms = pairs
        else:
            count, span = self.windows.counts[0], len(self._sums)
            fresh, reach = min(count - self._paired, span), self.size - span - self.dimension
            self._paired = count
            growth, terms, pairs = _pair_stretches(
                rows[0], fresh, count, reach, self.dimension, epsilon, self._sums
            )
        exponent = _exponent(growth, terms, pairs, self.min_pairs)
        form = "spatial-temporal" if self.spatial else "temporal"
        note = "too few pairs" if math.isnan(exponent.value) else form
        self.report("lyapunov", exponent.value, note)
        self.report("lyapunov_pairs", exponent.pairs)


def _exponent(growth: float, terms: float, pairs: float, min_pairs: int) -> Exponent:
    return Exponent(growth / terms if pairs >= max(min_pairs, 1) else math.nan, int(pairs))


@kernel
def _pair_sites(rows: Floats, dimension: int, epsilon: float) -> tuple[float, float]:
    growth, pairs = 0.0, 0.0
    for site in range(len(rows)):
        for other in range(site):
            more_growth, more_pairs = _compare(rows[site], 0, 1, rows[other], dimension, epsilon)
            growth += more_growth
            pairs += more_pairs
    return growth, pairs


@kernel
def _pair_stretches(
    x: Floats, fresh: int, shift: int, reach: int, dimension: int, epsilon: float, sums: Floats
) -> tuple[float, float, float]:
    """Pair the vectors that the last `fresh` values complete with those before them.

    `sums` is a ring, `shift` values in, of each vector's mean growth, 1 if it has one, and pairs.
    Their totals are returned.
    """
    for back in range(fresh):
        i = len(x) - 1 - back - dimension
        earlier = x[i - reach if i > reach else 0 : i if i > 0 else 0]
        growth, pairs = _compare(x, i, 0, earlier, dimension, epsilon)
        slot = (shift - 1 - back) % len(sums)
        sums[slot, 0] = growth / pairs if pairs else 0.0
        sums[slot, 1] = pairs > 0
        sums[slot, 2] = pairs
    growth, vectors, pairs = 0.0, 0.0, 0.0
    for slot in range(len(sums)):
        growth += sums[slot, 0]
        vectors += sums[slot, 1]
        pairs += sums[slot, 2]
    return growth, vectors, pairs


@helper
def _compare(
    x: Floats, start: int, step: int, y: Floats, dimension: int, epsilon: float
) -> tuple[float, float]:
    """Total growth and pairs between each vector y[j:] and the vector x[start + step·j:]."""
    limit = epsilon * epsilon
    growth, pairs, product = 0.0, 0.0, 1.0
    for j in range(len(y) - dimension):
        i = start + step * j
        shared = 0.0
        for k in range(1, dimension):
            shared += (x[i + k] - y[j + k]) ** 2
        before = shared + (x[i] - y[j]) ** 2
        after = shared + (x[i + dimension] - y[j + dimension]) ** 2
        if _ZERO * limit < before < limit and after > _ZERO * limit:
            pairs += 1
            # One logarithm for many pairs: it would otherwise be most of the work.
            product *= after / before
            if not 1 / _PRODUCT_LIMIT < product < _PRODUCT_LIMIT:
                growth += math.log(product) / 2
                product = 1.0
    return growth + math.log(product) / 2, pairs
