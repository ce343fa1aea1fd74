"""What the four live indicators share: sliding windows, a cadence, warming up and going stale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from detectors.base import Detector
from detectors.indicators.series import Floats
from sources.events import TICK_S, Beat, Tick

WindowBeats = Annotated[int, Meta(ge=16, le=4096)]
EveryBeats = Annotated[int, Meta(ge=1, le=4096)]
PositiveSeconds = Annotated[float, Meta(ge=1e-5, le=3600)]

FORGET_AFTER_S = 60.0


def thinned_sites(sites: Sequence[int], most: int) -> dict[int, int]:
    """A row number for each of at most `most` of these sites, which are evenly spread."""
    if len(sites) <= most:
        return {site: row for row, site in enumerate(sites)}
    chosen = np.linspace(0, len(sites) - 1, most).round().astype(int).tolist()
    return {sites[at]: row for row, at in enumerate(chosen)}


class SiteWindows:
    """The latest `size` values of each site, oldest first, with NaN before the first."""

    __slots__ = ("_values", "counts", "last_s", "size")

    def __init__(self, sites: int, size: int) -> None:
        self.size = size
        self.counts = [0] * sites
        self.last_s = [-math.inf] * sites
        # Every value is written twice, `size` apart, so that a window is always one slice.
        self._values = np.full((sites, 2 * size), np.nan)

    def push(self, site: int, t: float, value: float) -> int:
        """Add a value, and return how many the site has had."""
        count, size, values = self.counts[site], self.size, self._values
        values[site, count % size] = values[site, count % size + size] = value
        self.counts[site], self.last_s[site] = count + 1, t
        return count + 1

    def rows(self, sites: list[int]) -> Floats:
        if len(self.counts) == len(sites) == 1:
            oldest = self.counts[0] % self.size
            return self._values[:, oldest : oldest + self.size]
        rows = np.empty((len(sites), self.size))
        for row, site in zip(rows, sites, strict=True):
            oldest = self.counts[site] % self.size
            row[:] = self._values[site, oldest : oldest + self.size]
        return rows


class WindowedIndicator(Detector):
    """Measures each site's latest beats: every few beats on one lead, and on ticks on tissue."""

    window: WindowBeats = 64
    """Beats in the window of a stream with one site."""
    tissue_window: WindowBeats = 32
    """Beats in each site's window, where there are many."""
    every: EveryBeats = 4
    """Beats between readings, on a stream with one site."""
    stale_s: PositiveSeconds = 5.0
    """A site with no interval for this long is left out. With none left, readings are unknown."""

    reading_names: ClassVar[tuple[str, ...]]
    ready_share: ClassVar[float] = 0.5
    """How full a window must be before it is measured."""
    tissue_every_s: ClassVar[float] = TICK_S
    max_sites: ClassVar[int] = 512
    """More sites than this are thinned evenly, which bounds the work of a reading."""

    def start(self) -> None:
        self.spatial = self.stream.has_sites
        self.size = self.tissue_window if self.spatial else self.window
        self._needed = math.ceil(self.size * self.ready_share)
        self._row_of_site = thinned_sites(self.stream.used_sites or (0,), self.max_sites)
        self._last_value_s = self.now
        self._stale = False
        self.forget()
        self._load_kernels()

    def _load_kernels(self) -> None:
        """Compile or load the kernels now, rather than in the middle of the stream."""
        self.measure(self.windows.rows([0]))
        self.outbox.clear()

    def forget(self) -> None:
        """Start again with empty windows."""
        self.windows = SiteWindows(len(self._row_of_site), self.size)

    def measure(self, rows: Floats) -> None:
        """Report the readings of these windows, one row for each live site."""
        raise NotImplementedError

    def blank(self, note: str) -> None:
        for name in self.reading_names:
            self.report(name, None, note)

    def value_of(self, beat: Beat) -> float | None:
        """What this beat adds to its site's window, if anything."""
        return beat.interval

    def on_beat(self, beat: Beat) -> None:
        row, value = self._row_of_site.get(beat.site), self.value_of(beat)
        if row is None or value is None:
            return
        now = self.now
        if now - self._last_value_s > FORGET_AFTER_S:
            self.forget()
        self._last_value_s, self._stale = now, False
        count = self.windows.push(row, now, value)
        if count % self.every or self.spatial:
            return
        if count >= self._needed:
            self.measure(self.windows.rows([0]))
        else:
            self._report_filling(count)

    def on_tick(self, tick: Tick) -> None:
        since_s = self.now - self.stale_s
        if self._last_value_s < since_s:
            if not self._stale:
                self._stale = True
                self.blank("stale")
        elif self.spatial and tick.t % self.tissue_every_s < TICK_S / 2:
            self._publish([row for row, t in enumerate(self.windows.last_s) if t >= since_s])

    def _publish(self, live: list[int]) -> None:
        counts = self.windows.counts
        ready = [row for row in live if counts[row] >= self._needed]
        if 2 * len(ready) > len(live):
            self.measure(self.windows.rows(ready))
        else:
            typical = sorted(counts[row] for row in live)[(len(live) - 1) // 2] if live else 0
            self._report_filling(typical)

    def _report_filling(self, count: int) -> None:
        self.blank(f"warming up {count}/{self._needed}")
