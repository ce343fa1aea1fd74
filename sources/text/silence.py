"""Notices when a live pipe stops delivering, which a blocked read cannot report."""

from __future__ import annotations

import queue
import threading
from collections.abc import Iterable, Iterator

from sources.events import Beat, Connection, Event

_POLL_S = 0.25


def report_silence(events: Iterable[Event], limit_s: float) -> Iterator[Event]:
    """Pass events on, and say that the source is lost for as long as none come."""
    arrived: queue.Queue[Event | Exception | None] = queue.Queue(maxsize=1024)

    def pump() -> None:
        try:
            for event in events:
                arrived.put(event)
            arrived.put(None)
        except Exception as error:
            arrived.put(error)

    threading.Thread(target=pump, daemon=True).start()
    now_s, silent_s, flowing = 0.0, 0.0, False
    while True:
        try:
            item = arrived.get(timeout=_POLL_S)
        except queue.Empty:
            silent_s += _POLL_S * flowing
            lost = silent_s >= limit_s
            yield Connection(now_s, not lost, "the pipe has gone silent" if lost else "")
            continue
        if item is None:
            return
        if isinstance(item, Exception):
            raise item
        if silent_s >= limit_s:
            yield Connection(now_s, True, "the pipe is delivering again")
        now_s, silent_s = max(now_s, item.known_at), 0.0
        # The wait for the first beat includes compiling the beat finder, and is no silence.
        flowing |= isinstance(item, Beat)
        yield item
