"""The stretch of time that a raster of activations shows."""

from __future__ import annotations

import numpy as np

from monitor.display.maps.sites import Latest, median

_LEAST_S = 0.02
_MARGIN_SHARE = 0.03


def raster_span(latest: Latest, cycles: float) -> tuple[float, float]:
    """The last so many cycles. It closes in on less, so that a single wave has the whole width."""
    ends = latest.times + np.nan_to_num(latest.apds)
    start, end = float(np.nanmin(latest.times)), float(np.nanmax(ends))
    beating = latest.intervals[~np.isnan(latest.times[:, -1]), -1]
    if np.isnan(beating).mean() <= 0.5:
        start = max(start, end - cycles * median(latest.intervals))
    margin = max(_MARGIN_SHARE * (end - start), (_LEAST_S - (end - start)) / 2)
    return start - margin, end + margin
