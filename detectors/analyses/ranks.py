"""The Mann-Whitney test, with the figures in which Allegrini et al. report it (their Eq. 10)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors.indicators.series import as_row


class RankTest(NamedTuple):
    """NaN is undefined: a group is empty."""

    auc: float
    """The chance that a value of the first group is above one of the second; ties count half."""
    p: float
    """Two-sided. It is exact where a group has at most eight values and there are no ties."""
    rank_sum: float
    """Of the first group."""
    z: float
    """The rank sum's distance from its expected value, in standard deviations."""


def mann_whitney(first: ArrayLike, second: ArrayLike) -> RankTest:
    """Compare two groups: the AUC, a two-sided p, the first group's rank sum and its z.

    Parameters
    ----------
    first, second
        A value for each member of a group, in the same unit. NaNs are left out.

    Examples
    --------
    >>> mann_whitney([4, 5, 6], [1, 2, 3])[:3]
    (1.0, 0.1, 15.0)

    References
    ----------
    Allegrini et al., "Real event detection and the treatment of congestive heart failure".
    """
    from scipy.stats import mannwhitneyu

    ones, others = (row[~np.isnan(row)] for row in (as_row(first), as_row(second)))
    if not (pairs := len(ones) * len(others)):
        return RankTest(math.nan, math.nan, math.nan, math.nan)
    wins, p = map(float, mannwhitneyu(ones, others))
    sd = math.sqrt(pairs * (len(ones) + len(others) + 1) / 12)
    return RankTest(
        wins / pairs, p, wins + len(ones) * (len(ones) + 1) / 2, (wins - pairs / 2) / sd
    )
