"""The array layout that the indicators' kernels share: a row for each site, NaN for no value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Series = ArrayLike | Sequence[ArrayLike]
"""One series, or one for each site. Sites may differ in length, and NaN marks a missing value."""


def as_rows(series: Series) -> Floats:
    """A row for each site, with short ones padded at the end."""
    if isinstance(series, list | tuple) and series and np.ndim(series[0]):
        sites = [np.asarray(site, dtype=np.float64) for site in series]
        rows = np.full((len(sites), max(map(len, sites))), np.nan)
        for row, site in zip(rows, sites, strict=True):
            row[: len(site)] = site
    else:
        rows = np.array(series, dtype=np.float64, order="C", ndmin=2)
    if rows.ndim != 2:
        raise ValueError("give one series, or one for each site")
    rows[np.isinf(rows)] = np.nan
    return rows


def as_row(series: ArrayLike) -> Floats:
    """One series, for the measures that have no meaning across sites."""
    rows = as_rows(series)
    if len(rows) != 1:
        raise ValueError(f"give one series, not {len(rows)}")
    row: Floats = rows[0]
    return row


def site_average(table: Floats) -> list[float]:
    """Each column's mean over the sites where it is defined; NaN if there is none."""
    if len(table) == 1:
        only: list[float] = table.tolist()[0]
        return only
    defined = ~np.isnan(table)
    with np.errstate(invalid="ignore"):
        return list((np.where(defined, table, 0).sum(axis=0) / defined.sum(axis=0)).tolist())
