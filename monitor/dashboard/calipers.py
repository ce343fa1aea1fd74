"""A cursor on a strip that stands still, and the interval that it measures."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from monitor.dashboard.excerpt import Excerpt
from monitor.display.text import clock

_SAME_TIME_S = 1e-6
_WITHOUT_BEATS_S = 0.2


class Calipers:
    def __init__(self, excerpt: Excerpt, title: str = "", event_s: float | None = None) -> None:
        """A strip with `event_s` is of that alert or mark. Others start at their last beat."""
        self.excerpt, self.title, self.event_s = excerpt, title, event_s
        self.anchor_s: float | None = None
        self.dot_s = 0.02
        """The time across one dot of the screen."""
        self._end_s: float | None = None
        last_beat_s = excerpt.beats[-1].t if excerpt.beats else -np.inf
        is_recent = last_beat_s > excerpt.span[1] - 2
        self._move_to(event_s if event_s is not None else last_beat_s if is_recent else np.inf)

    def move(self, dots: int) -> None:
        samples = self.excerpt.samples
        sample_s = 1 / samples[-1].rate_hz if samples else 0.001
        self._move_to(self.cursor_s + dots * max(round(self.dot_s / sample_s), 1) * sample_s)

    def move_by_beat(self, step: int) -> None:
        """To the next beat that way or, if there is none, a little way on."""
        distances = (step * (beat.t - self.cursor_s) for beat in self.excerpt.beats)
        nearest = min((d for d in distances if d > _SAME_TIME_S), default=_WITHOUT_BEATS_S)
        self._move_to(self.cursor_s + step * nearest)

    def toggle_anchor(self) -> None:
        self.anchor_s = None if self.anchor_s == self.cursor_s else self.cursor_s

    def window(self, seconds: float) -> tuple[float, float]:
        """It scrolls only as far as it must to keep the cursor well inside."""
        first_s, last_s = self.excerpt.span
        end_s = self.cursor_s + seconds / 4 if self._end_s is None else self._end_s
        end_s = min(max(end_s, self.cursor_s + 0.1 * seconds), self.cursor_s + 0.9 * seconds)
        self._end_s = max(min(end_s, last_s), first_s + seconds)
        return self._end_s - seconds, self._end_s

    def readout(self, lead: int, unit: str, per_unit: float) -> Iterator[str]:
        """`per_unit` is one `unit` in the waveform's own."""
        level = self._value_at(self.cursor_s, lead) / per_unit
        has_level = bool(unit and self.excerpt.samples) and np.isfinite(level)
        yield f"cursor {clock(self.cursor_s, 3)}" + (f" {level:.2f} {unit}" if has_level else "")
        if self.anchor_s is not None:
            seconds = abs(self.cursor_s - self.anchor_s)
            rate = f" ({60 / seconds:.0f}/min)" if seconds > 0.02 else ""
            rise = level - self._value_at(self.anchor_s, lead) / per_unit
            has_rise = has_level and np.isfinite(rise)
            yield f"Δ {1000 * seconds:.0f} ms{rate}" + (f" {rise:+.2f} {unit}" if has_rise else "")

    def _value_at(self, t: float, lead: int) -> float:
        values = self.excerpt.waveform(1.0, lead, t)[1]
        return float(values[-1]) if len(values) else np.nan

    def _move_to(self, t: float) -> None:
        first_s, last_s = self.excerpt.span
        self.cursor_s = max(min(t, last_s), first_s)
