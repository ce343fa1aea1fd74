"""Tells when a replay's alerts are not those that its recording holds."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from detectors.outputs import Alert
from monitor.display.text import clock
from monitor.engine import Item
from sources.events import End, Note, StreamInfo
from sources.recording.format import REPLAY_TOPIC

TOTAL_TOPIC = f"{REPLAY_TOPIC} total"


class Differences:
    def __init__(self, stored: Iterable[Alert], start_s: float) -> None:
        self.count = 0
        self.first = ""
        """The first difference, as a sentence for the user."""
        self._late = start_s > 0
        self._starts = 0
        self._expected = deque(a for a in stored if a.t >= start_s)

    @property
    def total(self) -> str:
        return f"this replay and its recording differ in {self.count} raised or cleared alerts"

    def notes(self, items: Iterable[Item], now: float) -> list[Note]:
        """Follow a replay until it restarts: tell the first difference, and at the end how many."""
        known, has_ended = self.count, False
        for item in items:
            self._starts += type(item) is StreamInfo
            if self._starts > 1:
                return []
            if type(item) is Alert:
                self.add(item)
            has_ended |= type(item) is End
        if self._starts == 1:
            self.pass_time(now)
        notes = [Note(now, self.first, REPLAY_TOPIC)] if self.count and not known else []
        if has_ended and self.count > 1:
            notes.append(Note(now, self.total, TOTAL_TOPIC))
        return notes

    def add(self, alert: Alert) -> None:
        self.pass_time(alert.t)
        for stored in self._expected:
            if stored.t > alert.t:
                break
            if (stored.kind, stored.state) == (alert.kind, alert.state):
                self._expected.remove(stored)
                return
        self._note(alert, "is not in the recording")

    def pass_time(self, now: float) -> None:
        while self._expected and self._expected[0].t < now:
            self._note(self._expected.popleft(), "is only in the recording")

    def _note(self, alert: Alert, where: str) -> None:
        self.count += 1
        cause = ", perhaps since this replay starts later" if self._late else ""
        self.first = self.first or (
            f"the alerts differ from the stored ones{cause}: {alert.kind} {alert.state} at "
            f"{clock(alert.t)} {where}; --as-recorded shows those"
        )
