"""A device's view of the sheet: the electrogram at its electrode, and the beats sensed in it."""

from __future__ import annotations

from collections import deque

import numpy as np

from sources.events import Beat
from sources.sensing.finder import Signal
from sources.sensing.icd import IcdFinder
from sources.tissue.timing import RECENT_BEATS


class Amplifier:
    """Senses a lead sample by sample, so that therapy can be timed from a beat as it happens."""

    def __init__(self, rate_hz: float, tempo: float) -> None:
        self._rate_hz = rate_hz
        self._finder = IcdFinder(Signal(rate_hz, tempo=tempo, millivolt=1.0))
        self._sample = np.zeros((1, 1), np.float32)
        self._triggers: deque[int] = deque(maxlen=RECENT_BEATS)
        self._previous = -1
        self._beats: list[Beat] = []

    def take(self, millivolts: float) -> None:
        self._sample[0, 0] = millivolts
        for position, count, _ in self._finder.feed(self._sample):
            self._report(position, count)
        if (trigger := self._finder.triggered_at) > (self._triggers[-1] if self._triggers else -1):
            self._triggers.append(trigger)

    def recent_s(self, site: int) -> list[float]:
        return [trigger / self._rate_hz for trigger in self._triggers]

    def pop_beats(self) -> list[Beat]:
        beats, self._beats = self._beats, []
        return beats

    def _report(self, peak: float, count: int) -> None:
        """A beat is dated at its threshold crossing, from which therapy is timed too."""
        at = max((each for each in self._triggers if self._previous < each <= peak), default=peak)
        interval = (at - self._previous) / self._rate_hz if self._previous >= 0 else None
        self._beats.append(Beat(at / self._rate_hz, interval, detected_at=count / self._rate_hz))
        self._previous = round(at)
