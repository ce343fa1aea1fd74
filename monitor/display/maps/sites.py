"""A stream's sites: their names and places, and the latest beats of each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from detectors.indicators.series import Floats
from monitor.display.text import printable
from sources.events import Beat, StreamInfo

KEPT_BEATS = 32


class Latest(NamedTuple):
    """Seconds, in a row for each site that ends with its newest beat. NaN is no value."""

    times: Floats
    intervals: Floats
    apds: Floats
    known_at: Floats


class Sites:
    """A foreign publisher's names, positions and beats may not match its number of sites."""

    def __init__(self, info: StreamInfo) -> None:
        self.count = info.sites
        given = dict(enumerate(printable(name).strip() for name in info.site_names))
        self.names = [given.get(site) or str(site) for site in range(self.count)]
        """Its number stands in for a name that is missing."""
        self.positions: Floats | None = (
            np.array(info.positions) if len(info.positions) == self.count else None
        )
        self.left_out = ~np.isin(np.arange(self.count), info.used_sites)
        self.apd_name = printable(info.apd_name).strip() or "APD"
        self.beats = 0
        self._added = dict.fromkeys(info.used_sites, 0)
        self._ring = np.full((self.count, KEPT_BEATS, len(Latest._fields)), np.nan)

    def add(self, beat: Beat) -> None:
        if (added := self._added.get(beat.site)) is not None:
            row = beat.t, beat.interval or math.nan, beat.apd or math.nan, beat.known_at
            self._ring[beat.site, added % KEPT_BEATS] = row
            self._added[beat.site] += 1
            self.beats += 1

    def latest(self) -> Latest:
        order = np.argsort(np.nan_to_num(self._ring[..., 0], nan=-np.inf), axis=1)
        return Latest(
            *(np.take_along_axis(each, order, 1) for each in self._ring.transpose(2, 0, 1))
        )


def row_medians(rows: Floats) -> Floats:
    """Of each row's known values. It is quicker than numpy's, and does not warn of an empty row."""
    ordered, each = np.sort(rows, axis=1), np.arange(len(rows))
    count = np.count_nonzero(~np.isnan(rows), axis=1)
    medians: Floats = (ordered[each, (count - 1) // 2] + ordered[each, count // 2]) / 2
    return medians


def median(values: Floats) -> float:
    """Of the known values; NaN if there is none."""
    return float(row_medians(values.reshape(1, -1))[0]) if values.size else math.nan
