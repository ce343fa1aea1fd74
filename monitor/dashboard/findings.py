"""A stream's alerts and marks, played or not, and the steps between them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from detectors.outputs import Alert
from monitor.dashboard.excerpt import Excerpt
from monitor.review.overview import Overview
from monitor.session.lines import describe
from sources.events import Mark

EARLY_S = 5.0
"""Going to an alert or a mark lands this long before it, on an adult."""
_STILL_THERE_S = 2.0
"""For this long after it has been played, the previous one is the one before it."""


@dataclass
class Entry:
    """A line of the log."""

    t: float
    stream: str
    text: str
    alert: Alert | None = None
    acknowledged: bool = True
    mark: Mark | None = None
    is_notice: bool = False
    """It stays in the log after a jump, unlike what the stream can play again."""
    excerpt: Excerpt | None = None
    """The waveform around it, where the source cannot go back there."""

    @classmethod
    def of(cls, stream: str, item: Alert | Mark) -> Entry:
        entry = cls(item.t, stream, describe(item).strip())
        entry.alert, entry.mark = (item, None) if isinstance(item, Alert) else (None, item)
        return entry

    @property
    def key(self) -> tuple[float, str, str]:
        return self.t, self.stream, self.text

    @property
    def is_finding(self) -> bool:
        return self.alert is None or self.alert.state == "raised"


class Findings:
    def __init__(self, stream: str) -> None:
        self._stream = stream
        self.marks: frozenset[Mark] = frozenset()
        """Replaced at each change, since other threads read it."""
        self.overview_entries: list[Entry] = []
        """The overview's alerts and the source's own comments."""
        self._removed: set[Mark] = set()
        self._overview: Overview | None = None
        self._taken = (0, 0, 0)
        self._visited_s = math.nan

    def add_marks(self, marks: Iterable[Mark]) -> None:
        if new := set(marks) - self._removed - self.marks:
            self.marks |= new

    def add_own_mark(self, mark: Mark) -> None:
        self._removed.discard(mark)
        self.add_marks([mark])

    def remove_mark(self, mark: Mark) -> None:
        self._removed.add(mark)
        self.marks -= {mark}

    def follow(self, overview: Overview | None) -> None:
        """Take what has been added to it."""
        if overview is not self._overview:
            self._overview, self._taken, self.overview_entries = overview, (0, 0, 0), []
        if overview:
            first_alert, first_comment, first_mark = self._taken
            alerts, comments = overview.alerts[first_alert:], overview.comments[first_comment:]
            marks = overview.marks[first_mark:]
            self.overview_entries += [Entry.of(self._stream, alert) for alert in alerts]
            self.overview_entries += [Entry(c.t, self._stream, f"note: {c.text}") for c in comments]
            self.add_marks(marks)
            self._taken = (
                first_alert + len(alerts),
                first_comment + len(comments),
                first_mark + len(marks),
            )

    def entries(self) -> list[Entry]:
        return [*self.overview_entries, *(Entry.of(self._stream, mark) for mark in self.marks)]

    def visit(self, t: float) -> None:
        self._visited_s = t

    def counted_from(self, position: float) -> float:
        """The time of the finding that was last gone to, while it is being played."""
        is_there = -EARLY_S - _STILL_THERE_S <= position - self._visited_s <= _STILL_THERE_S
        return self._visited_s if is_there else position

    def step(self, step: int, here: float, played: Iterable[Entry]) -> Entry | None:
        """The next finding after `here` or, for a negative step, the one before it."""
        known = (*(entry for entry in played if entry.alert or entry.mark), *self.entries())
        beyond = [entry for entry in known if entry.is_finding and step * (entry.t - here) > 0]
        return min(beyond, key=lambda entry: step * entry.t, default=None)
