"""The latest intervals and APDs of a tissue's sites."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from detectors.indicators.series import Floats
from detectors.indicators.window import SiteWindows, thinned_sites
from sources.events import Beat

WINDOW = 40
_MOST_SITES = 64
_QUIET_CYCLES, _QUIET_S = 4, 1.0
"""A site that has not beaten for this long is left out, as one in a spiral's core may be."""


class Sites:
    def __init__(self, sites: Sequence[int]) -> None:
        self._row_of_site = thinned_sites(sites, _MOST_SITES)
        self._intervals = SiteWindows(len(self._row_of_site), WINDOW)
        self._apds = SiteWindows(len(self._row_of_site), WINDOW)
        self._cycle_s = math.inf

    def add(self, beat: Beat) -> None:
        if beat.interval is not None and (row := self._row_of_site.get(beat.site)) is not None:
            self._intervals.push(row, beat.t, beat.interval)
            self._apds.push(row, beat.t, beat.apd or math.nan)

    def beating(self, now_s: float) -> tuple[Floats, Floats]:
        """Intervals and APDs with a row for each beating site, and as many beats as most have."""
        since_s = now_s - max(_QUIET_CYCLES * self._cycle_s, _QUIET_S)
        counts = self._intervals.counts
        live = [row for row, t in enumerate(self._intervals.last_s) if t > since_s]
        if not live:
            return np.empty((0, 0)), np.empty((0, 0))
        length = min(sorted(counts[row] for row in live)[len(live) // 4], WINDOW)
        full = [row for row in live if counts[row] >= length]
        intervals, apds = (each.rows(full)[:, -length:] for each in (self._intervals, self._apds))
        self._cycle_s = float(np.median(intervals[:, -1]))
        return np.ascontiguousarray(intervals), np.ascontiguousarray(apds)
