"""Simplex projection: how well a series' past forecasts its future, s steps ahead.

An (2024), section 2.8, after Sugihara and May (1990). The later half of the delay vectors is
forecast from its three nearest neighbours in the earlier half, weighted by 1/distance (Eq. 34).
ρ(s) is the correlation of forecast and outcome.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors.analyses.embedding import Indices, delay_vectors, nearest
from detectors.indicators.series import Floats, Series, as_rows

MIN_FORECASTS = 30

_ROUNDING = 1e-9


class Forecast(NamedTuple):
    steps: Indices
    rho: Floats
    """The skill of the simplex forecast at each step; NaN with too few or constant values."""
    linear_rho: Floats
    """The skill of a least-squares line through the same vectors."""
    forecasts: int


def simplex_forecast(
    series: Series,
    steps: ArrayLike = range(1, 11),
    dimension: int = 4,
    lag: int = 1,
    neighbours: int = 3,
) -> Forecast:
    """ρ(s) of one series, or of several sites together. No vector or forecast ends on a NaN.

    Parameters
    ----------
    series
        One series in any unit, or a list with one for each site. NaN is a missing value.
    steps
        How far ahead to forecast, in values of the series.
    dimension
        The number of values in a delay vector.
    lag
        Their spacing, in values of the series.
    neighbours
        How many earlier vectors each forecast is made from.

    Examples
    --------
    >>> bool(simplex_forecast(np.sin(np.arange(500))).rho.min() > 0.999)
    True

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.8.
    """
    ahead = np.array(steps, np.intp, ndmin=1)
    if not ahead.size or ahead.min() < 1 or neighbours < 1:
        raise ValueError("steps and neighbours must be 1 or more")
    rows = as_rows(series)
    span = (dimension - 1) * lag
    courses = delay_vectors(rows, span + int(ahead.max()) + 1, 1)
    columns = np.concatenate((np.arange(0, span + 1, lag), span + ahead))
    # In order of time, so that every site has vectors in both halves.
    cases = courses.transpose(1, 0, 2)[:, :, columns].reshape(-1, len(columns))
    cases = cases[~np.isnan(cases.sum(axis=1))]
    half = len(cases) // 2
    if half < max(MIN_FORECASTS, neighbours) or not (extent := np.ptp(cases)):
        unknown = np.full(len(ahead), np.nan)
        return Forecast(ahead, unknown, unknown, 0)
    cases = (cases - cases[:half].mean(axis=0)) / extent
    library, futures = cases[:half, :dimension], cases[:half, dimension:]
    queries, outcomes = cases[half:, :dimension], cases[half:, dimension:]

    found = nearest(library, queries, neighbours)
    apart = library[found] - queries[:, None]
    weights = 1 / (np.sqrt(np.einsum("ijk,ijk->ij", apart, apart)) + _ROUNDING)
    weights /= weights.sum(axis=1, keepdims=True)
    simplex = np.einsum("ij,ijk->ik", weights, futures[found])

    gram = library.T @ library + _ROUNDING * np.eye(dimension)
    linear = queries @ np.linalg.solve(gram, library.T @ futures)
    rho, linear_rho = _correlations(np.stack((simplex, linear, outcomes)))
    return Forecast(ahead, rho, linear_rho, len(queries))


def _correlations(tables: Floats) -> Floats:
    """The correlation of each column of each table with that of the last table."""
    count = tables.shape[1]
    centred = tables - (np.full(count, 1 / count) @ tables)[:, None]
    squares = np.einsum("tij,tij->tj", centred, centred)
    squares[squares < count * _ROUNDING**2] = np.nan
    products = np.einsum("tij,ij->tj", centred[:-1], centred[-1])
    correlations: Floats = np.clip(products / np.sqrt(squares[:-1] * squares[-1]), -1, 1)
    return correlations
