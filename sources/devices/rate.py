"""The rate at which readings really arrive."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from sources.devices.decoder import Reading
from sources.events import Note

_POINTS = 2000
_NOTE_EVERY_S = 3.0
_TOLERANCE = 0.01


class RateMeter:
    """Data can arrive late but never early, so the promptest arrivals give the rate."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, int]] = deque(maxlen=_POINTS)
        self._count = 0

    def add(self, wall_s: float, count: int) -> None:
        if count:
            self._count += count
            self._points.append((wall_s, self._count))

    @property
    def span_s(self) -> float:
        return self._points[-1][0] - self._points[0][0] if self._points else 0.0

    def rate_hz(self) -> float | None:
        if len(self._points) < 4 or not self.span_s:
            return None
        # The first arrival may hold a backlog.
        times, counts = np.array(self._points)[1:].T
        third, first, last = max(1, len(times) // 3), 0, len(times) - 1
        for _ in range(3):
            lag = times - counts * (times[last] - times[first]) / (counts[last] - counts[first])
            first, last = int(lag[:third].argmin()), len(lag) - third + int(lag[-third:].argmin())
        elapsed_s = times[last] - times[first]
        return float((counts[last] - counts[first]) / elapsed_s) if elapsed_s > 0 else None


class RateWatch:
    """Shows the measured rate beside the nominal one, and warns once if they differ."""

    def __init__(self, nominal_hz: float, cure: str) -> None:
        """`cure` has a place for the measured rate. Without a nominal one there are no notes."""
        self._nominal_hz, self._cure = nominal_hz, cure
        self._meter, self._noted_at_s, self._has_warned = RateMeter(), 0.0, False

    def notes(self, clock_s: float, readings: Sequence[Reading]) -> list[Note]:
        meter, nominal = self._meter, self._nominal_hz
        if not (nominal and readings):
            return []
        meter.add(clock_s, len(readings) + sum(lost for _, lost in readings))
        if not meter.span_s:
            self._noted_at_s = clock_s
        if clock_s - self._noted_at_s <= _NOTE_EVERY_S or not (measured := meter.rate_hz()):
            return []
        self._noted_at_s = clock_s
        notes = [Note(0.0, f"{nominal:g} Hz nominal, {measured:.1f} Hz measured", topic="rate")]
        is_wrong = abs(measured / nominal - 1) > _TOLERANCE and meter.span_s > 1.5 * _NOTE_EVERY_S
        if is_wrong and not self._has_warned:
            self._has_warned = True
            text = (
                f"samples arrive at {measured:.1f} Hz, not {nominal:g}, so heart rates are "
                f"{abs(nominal / measured - 1):.0%} off; {self._cure.format(round(measured))}"
            )
            notes.append(Note(0.0, text, topic="wrong rate"))
        return notes
