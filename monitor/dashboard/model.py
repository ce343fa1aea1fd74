"""What the dashboard shows: every stream's state, and the alerts and log that they share."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from dataclasses import dataclass

from detectors.outputs import TECHNICAL_ALERTS, Alert, Withheld
from monitor.dashboard.state import StreamState
from monitor.engine import Item
from monitor.session.lines import describe
from monitor.session.stream import Stream
from sources.events import End, Note, Therapy
from sources.streams import PROFILE_TOPIC

_RANK = {"high": 0, "medium": 1, "low": 2}
_RING_AGAIN_S = 5.0


@dataclass
class Entry:
    """A line of the log."""

    t: float
    stream: str
    text: str
    alert: Alert | None = None
    acknowledged: bool = True


class DashboardModel:
    def __init__(self, *, bell: bool, silence_s: float) -> None:
        self.states: dict[str, StreamState] = {}
        self.bell, self.silence_s = bell, silence_s
        self.version = 0
        self._log: deque[Entry] = deque(maxlen=500)
        self._active: dict[tuple[str, str, str], Entry] = {}
        self._lock = threading.Lock()
        self._news = False
        self._rang_at = self._silent_until = -math.inf

    def emit(self, stream: Stream, items: list[Item]) -> None:
        self.state_of(stream).absorb(items)
        for item in items:
            if isinstance(item, Alert):
                self._on_alert(stream.name, item)
            elif isinstance(item, Therapy | Withheld):
                self.add(Entry(item.t, stream.name, describe(item)))
            # The banner has the other topics, but the wrong profile's false alarms would cover it.
            elif isinstance(item, Note) and item.topic in ("", PROFILE_TOPIC):
                self.add(Entry(stream.engine.now, stream.name, item.text))
            elif isinstance(item, End):
                self.add(Entry(item.t, stream.name, item.error or "the stream has ended"))

    def state_of(self, stream: Stream) -> StreamState:
        return self.states.get(stream.name) or self.states.setdefault(
            stream.name, StreamState(stream)
        )

    def add(self, entry: Entry) -> None:
        with self._lock:
            self._log.append(entry)
            self.version += 1

    def log(self) -> list[Entry]:
        """Newest first."""
        with self._lock:
            return list(reversed(self._log))

    def active(self) -> list[tuple[Entry, Alert]]:
        """Most urgent first: by priority, then patient before equipment, then newest."""
        with self._lock:
            pairs = [(each, each.alert) for each in reversed(self._active.values()) if each.alert]
        return sorted(pairs, key=lambda pair: urgency(pair[1]))

    def acknowledge(self) -> None:
        with self._lock:
            for entry in (*self._log, *self._active.values()):
                entry.acknowledged = True
            self.version += 1

    @property
    def silence_left_s(self) -> float:
        return max(self._silent_until - time.monotonic(), 0.0)

    def toggle_silence(self) -> None:
        self._silent_until = time.monotonic() + (0 if self.silence_left_s else self.silence_s)

    def should_ring(self) -> bool:
        """Once for each new alert, and again and again for a high one until it is acknowledged."""
        news, self._news = self._news, False
        if not self.bell or self.silence_left_s:
            return False
        urgent = any(a.priority == "high" and not entry.acknowledged for entry, a in self.active())
        if news or (urgent and time.monotonic() - self._rang_at > _RING_AGAIN_S):
            self._rang_at = time.monotonic()
            return True
        return False

    def _on_alert(self, stream: str, alert: Alert) -> None:
        raised = alert.state == "raised"
        entry = Entry(alert.t, stream, describe(alert).strip(), alert, acknowledged=not raised)
        with self._lock:
            key = (stream, alert.kind, alert.detector)
            self._active.pop(key, None)
            if raised:
                self._active[key] = entry
                self._news = True
        self.add(entry)


def urgency(alert: Alert | None) -> tuple[int, bool]:
    return (_RANK[alert.priority], alert.kind in TECHNICAL_ALERTS) if alert else (len(_RANK), False)
