"""Delay vectors, their nearest neighbours, and the choice of lag and dimension.

An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
section 2.7. Neighbours of the later vectors are sought among the earlier ones, so that a vector is
not matched with its own immediate past.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.indicators.series import Floats, as_row

Indices = NDArray[np.intp]

_BRUTE_FORCE_PAIRS = 100_000
_DITHER = 1e-9
_INFORMATION_BINS = 16
_FALSE_RATIO = 10.0
_FALSE_SPREADS = 2.0
_FALSE_QUERIES = 2000
_NEGLIGIBLE_SHARE = 0.01
_UNFOLDED_SHARE = 0.02


class FalseNeighbours(NamedTuple):
    dimension: int | None
    """Where the share stops falling; None if it is still above 2% there, as in noise."""
    shares: Floats
    """The share of false neighbours in 1, 2, … dimensions; NaN with too few values."""


def delay_vectors(series: Floats, dimension: int, lag: int) -> Floats:
    """A read-only view whose row i is (xᵢ, xᵢ₊τ, …), along the last axis of `series`."""
    if dimension < 1 or lag < 1:
        raise ValueError("the dimension and the lag must be 1 or more")
    *sites, length = series.shape
    shape = (*sites, max(length - (dimension - 1) * lag, 0), dimension)
    strides = (*series.strides, series.strides[-1] * lag)
    return np.lib.stride_tricks.as_strided(series, shape, strides, writeable=False)


def nearest(library: Floats, queries: Floats, count: int) -> Indices:
    """For each query, the rows of its `count` nearest vectors in the library, nearest first."""
    if len(library) * len(queries) <= _BRUTE_FORCE_PAIRS:
        centre = library[0]
        known, asked = library - centre, queries - centre
        # The squared distance, less a term that is the same along each row.
        scores = asked @ (-2 * known.T)
        scores += np.einsum("ij,ij->i", known, known)
        found, rows = np.empty((len(queries), count), np.intp), np.arange(len(queries))
        for rank in range(count):
            found[:, rank] = best = scores.argmin(axis=1)
            scores[rows, best] = np.inf
        return found
    from scipy.spatial import KDTree

    # A coarse clock repeats vectors exactly, and a tree searches its ties one by one.
    rng, size = np.random.default_rng(0), _DITHER * (float(np.ptp(library)) or 1.0)
    tree = KDTree(library + size * rng.random(library.shape), balanced_tree=False)
    _, indices = tree.query(queries + size * rng.random(queries.shape), count)
    return np.array(indices, np.intp).reshape(len(queries), count)


def autocorrelation_lag(series: ArrayLike, level: float = 1 / math.e) -> int | None:
    """The first lag at which the autocorrelation is below `level`; None for a constant series.

    Parameters
    ----------
    series
        One series, in any unit. NaN is a missing value.
    level
        A correlation, from −1 to 1. The lag is counted in values of the series.

    Examples
    --------
    >>> autocorrelation_lag(np.sin(np.arange(4000) * 2 * np.pi / 102), level=0)
    26

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.7.
    """
    values = as_row(series)
    known = values[~np.isnan(values)]
    if not len(known) or not np.ptp(known):
        return None
    return decorrelation_lag(np.nan_to_num(values - known.mean())[None], level)


def decorrelation_lag(centred: Floats, level: float) -> int | None:
    """The same for rows that have mean 0 and no NaN, pooled."""
    if not (power := np.vdot(centred, centred)):
        return None
    if np.vdot(centred[:, 1:], centred[:, :-1]) < level * power:
        return 1
    length = centred.shape[1]
    spectra = np.fft.rfft(centred, 2 << (length - 1).bit_length())
    covariance = np.fft.irfft((spectra * spectra.conj()).real.sum(axis=0))[:length]
    return int((covariance < level * covariance[0]).argmax()) or None


def mutual_information(series: ArrayLike, max_lag: int = 100) -> Floats:
    """I(τ) in nats for τ = 0, 1, …, up to half the series, in 16 bins of equal population."""
    values = as_row(series)
    known, bins = ~np.isnan(values), _INFORMATION_BINS
    if not known.any():
        return np.empty(0)
    edges = np.quantile(values[known], np.arange(1, bins) / bins)
    # Missing values get a bin of their own, which is then left out.
    cells = np.where(known, np.searchsorted(edges, values), bins)
    curve = np.zeros(min(max_lag, len(values) // 2) + 1)
    for lag in range(len(curve)):
        pairs = cells[: len(cells) - lag] * (bins + 1) + cells[lag:]
        counts = np.bincount(pairs, minlength=(bins + 1) ** 2).reshape(bins + 1, -1)[:bins, :bins]
        joint = counts / max(counts.sum(), 1)
        apart, seen = np.outer(joint.sum(axis=1), joint.sum(axis=0)), joint > 0
        curve[lag] = joint[seen] @ np.log(joint[seen] / apart[seen])
    return curve


def mutual_information_lag(series: ArrayLike, max_lag: int = 100) -> int | None:
    """The first minimum of I(τ), where it falls by less than chance; None if there is none.

    Parameters
    ----------
    series
        One series, in any unit. NaN is a missing value.
    max_lag
        The longest lag to try, in values of the series.

    Examples
    --------
    >>> mutual_information_lag(np.random.default_rng(0).random(5000))  # Noise has no memory.
    1

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.7.
    """
    values = as_row(series)
    curve = mutual_information(values, max_lag)
    if len(curve) < 3 or curve[0] <= 0:
        return None
    # Twice the standard deviation of a difference of two estimates on independent values.
    chance = 2 * (_INFORMATION_BINS - 1) / len(values)
    level = np.flatnonzero(np.diff(curve[1:]) > -chance)
    return int(level[0]) + 1 if len(level) else None


def false_neighbours(series: ArrayLike, lag: int = 1, max_dimension: int = 8) -> FalseNeighbours:
    """The share of nearest neighbours that one more dimension pulls apart (Eq. 29, R₀ = 10).

    A neighbour that ends up two standard deviations away is also false (Kennel et al. 1992). The
    paper leaves that test out, and without it white noise appears to unfold in four dimensions.

    Parameters
    ----------
    series
        One series, in any unit. NaN is a missing value.
    lag
        The spacing within a delay vector, in values of the series.
    max_dimension
        The highest dimension to try.

    Examples
    --------
    >>> henon = [0.1, 0.1]
    >>> for _ in range(3000):
    ...     henon.append(1 - 1.4 * henon[-1] ** 2 + 0.3 * henon[-2])
    >>> false_neighbours(henon).dimension
    2

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.7.
    """
    values = as_row(series)
    shares = np.full(max_dimension, np.nan)
    for dimension in range(1, max_dimension + 1):
        vectors = delay_vectors(values, dimension + 1, lag)
        vectors = vectors[~np.isnan(vectors).any(axis=1)]
        if (half := len(vectors) // 2) < 20:
            break
        library, queries = vectors[:half], vectors[half :: -(-half // _FALSE_QUERIES)]
        apart = queries - library[nearest(library[:, :-1], queries[:, :-1], 1)[:, 0]]
        before, added = np.linalg.norm(apart[:, :-1], axis=1), np.abs(apart[:, -1])
        spread = np.nanstd(values)
        false = added > _FALSE_RATIO * before + _DITHER * spread
        shares[dimension - 1] = (false | (np.hypot(before, added) > _FALSE_SPREADS * spread)).mean()
    gains = shares - np.append(shares[1:], 0.0)
    settled = np.flatnonzero((shares < _UNFOLDED_SHARE) & (gains < _NEGLIGIBLE_SHARE))
    return FalseNeighbours(int(settled[0]) + 1 if len(settled) else None, shares)
