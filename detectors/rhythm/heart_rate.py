"""The heart rate."""

from __future__ import annotations

import math
from collections import deque
from typing import Annotated

from msgspec import Meta

from detectors.base import Detector
from detectors.rhythm.alarms import FIBRILLATING
from sources.events import Beat, Lead, Quality, Tick

_REPORT_EVERY_S = 1.0
_FEWEST_INTERVALS = 2


class HeartRate(Detector):
    """Beats a minute: 60 over the mean of the last few intervals; on tissue, the mean over sites.

    Parameters
    ----------
    intervals
        How many intervals are averaged.
    stale_s
        A site that has not beaten for this many seconds has no rate.

    Examples
    --------
    >>> rate = HeartRate()
    >>> [r.value for t in (1, 2) for r in rate.update(Beat(t, interval=1.0))]
    [None, 60.0]
    """

    intervals: Annotated[int, Meta(ge=_FEWEST_INTERVALS, le=1000)] = 8
    stale_s: Annotated[float, Meta(gt=0, le=3600)] = 4.0

    def start(self) -> None:
        self._is_tissue = self.stream.is_tissue
        self._sites: dict[int, _Site] = {}
        self._due_s = -math.inf
        self._attached = self._readable = True
        self._note = ""
        self._unknown("warming up")

    def on_beat(self, beat: Beat) -> None:
        if not (self._attached and self._readable):
            return
        site = self._sites.get(beat.site)
        if site is None or (beat.interval is None and beat.t - site.last_s > self.stale_s):
            site = self._sites[beat.site] = _Site(self.intervals)
        site.last_s = beat.t
        if beat.interval:
            site.intervals.append(beat.interval)
        if not self._is_tissue and self.now >= self._due_s:
            if self.readings.get(FIBRILLATING):
                site.intervals.clear()
                self._unknown("VF")
            elif len(site.intervals) >= _FEWEST_INTERVALS:
                self._publish(site.rate_bpm())
            else:
                self._unknown("warming up")

    def on_tick(self, tick: Tick) -> None:
        if self._is_tissue:
            self._average_sites()
        elif self._attached and not self._readable:
            self._unknown("VF" if self.readings.get(FIBRILLATING) else "poor signal")
        elif (site := self._sites.get(0)) and self.now - site.last_s > self.stale_s:
            self._sites.clear()
            self._unknown("no beats")

    def on_lead(self, lead: Lead) -> None:
        self._attached = lead.attached
        if not lead.attached:
            self._sites.clear()
            self._unknown("lead off")

    def on_quality(self, quality: Quality) -> None:
        self._readable = quality.state == "good"
        if not self._readable:
            self._sites.clear()
        if self._attached and not self.readings.get(FIBRILLATING):
            self._unknown("warming up" if self._readable else "poor signal")

    def _average_sites(self) -> None:
        had_sites = bool(self._sites)
        oldest_s = self.now - self.stale_s
        self._sites = {key: s for key, s in self._sites.items() if s.last_s >= oldest_s}
        rates = [s.rate_bpm() for s in self._sites.values() if s.intervals]
        if rates:
            self._publish(sum(rates) / len(rates))
        elif had_sites:
            self._unknown("warming up" if self._sites else "no beats")

    def _publish(self, rate_bpm: float) -> None:
        self._note = ""
        self._due_s = (self.now // _REPORT_EVERY_S + 1) * _REPORT_EVERY_S
        self.report("heart_rate", rate_bpm)

    def _unknown(self, note: str) -> None:
        if note != self._note:
            self._note = note
            self.report("heart_rate", None, note)


class _Site:
    __slots__ = ("intervals", "last_s")

    def __init__(self, length: int) -> None:
        self.intervals: deque[float] = deque(maxlen=length)
        self.last_s = 0.0

    def rate_bpm(self) -> float:
        return 60 * len(self.intervals) / sum(self.intervals)
