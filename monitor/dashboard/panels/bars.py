"""The status bar at the top, and the keys at the bottom."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator

from rich.style import Style

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.model import DashboardModel
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.alerts import AllStreamsPanel
from monitor.dashboard.state import StreamState
from monitor.display.text import clock
from monitor.session.lsl import LslOutlets
from monitor.session.session import Session

_SPEED_WINDOW_S = 3.0


def _on_bar(colour: str, bold: bool = False) -> Style:
    return ink(colour, palette.BAR, bold)


class StatusBar(AllStreamsPanel):
    period_s = 0.24

    def __init__(self, model: DashboardModel, session: Session, recording: bool) -> None:
        super().__init__(model)
        self._session, self._recording = session, recording
        self._progress: deque[tuple[float, float]] = deque()
        self._pace_of: object = None

    def changes(self, state: StreamState) -> object:
        return time.monotonic()

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        canvas.text(0, 0, " " * canvas.width, _on_bar(palette.TEXT))
        right = canvas.width + 1
        for text, colour in self._badges(state):
            right = canvas.text_right(0, text, _on_bar(colour), end=right - 2)
        x = canvas.text(
            1, 0, "♥ cardiomon  " if canvas.width >= 100 else "♥ ", _on_bar(palette.RED, True)
        )
        x = canvas.text(x, 0, state.stream.name, _on_bar(palette.TEXT, True), canvas.width // 5)
        end_s = state.info.end_s
        position = clock(state.review.position) + (f" / {clock(end_s)}" if end_s else "")
        pace, activity = self._pace(state), state.review.activity
        if activity:
            canvas.text(x + 2, 0, f"» {activity}", _on_bar(palette.YELLOW), right - x - 3)
            return
        x = canvas.text(x + 2, 0, f"{pace}  {position}", _on_bar(palette.TEXT), right - x - 3)
        if end_s and not state.review.overview and (length := min(right - x - 4, 40)) > 4:
            done = round(length * min(max(state.now / end_s, 0), 1))
            x = canvas.text(x + 2, 0, "━" * done, _on_bar(palette.BLUE))
            canvas.text(x, 0, "─" * (length - done), _on_bar(palette.RULE))

    def _pace(self, state: StreamState) -> str:
        speed, true_speed = self._session.speed, self._true_speed(state)
        if state.stream.ended:
            return "■ failed" if state.stream.error else "■ ended"
        if state.info.live:
            return "● live"
        if not state.stream.link.acknowledges:
            return "▶ remote" if true_speed is None else f"▶ {true_speed:.2g}×"
        if speed == 0:
            return "‖ paused"
        asked = "max" if speed == math.inf else f"{speed:g}×"
        if true_speed is not None and true_speed < 0.8 * speed and state.connected:
            return f"▶ {true_speed:.{2 if true_speed < 10 else 0}f}× (asked {asked})"
        return f"▶ {asked}"

    def _true_speed(self, state: StreamState) -> float | None:
        now, progress = time.monotonic(), self._progress
        if (
            pace_of := (state, id(state.info), self._session.speed, state.review.is_jumping)
        ) != self._pace_of:
            self._pace_of = pace_of
            progress.clear()
        progress.append((now, state.now))
        while len(progress) > 1 and now - progress[1][0] > _SPEED_WINDOW_S:
            progress.popleft()
        then, t = progress[0]
        # Without samples or frames, stream time moves a beat at a time, too coarsely to measure.
        smooth = state.frame is not None or self._session.speed > 4
        return (state.now - t) / (now - then) if smooth and now - then > _SPEED_WINDOW_S else None

    def _badges(self, state: StreamState) -> Iterator[tuple[str, str]]:
        """From the right edge inwards."""
        link = state.stream.link
        lost = link.sequences[state.stream.key].lost_messages
        skipped = link.skipped.total()
        if not state.connected:
            yield "link LOST", palette.YELLOW
        elif lost or skipped:
            yield f"link: {lost} lost, {skipped} skipped", palette.YELLOW
        else:
            yield "link ok", palette.GREEN
        if state.stream.plan.as_recorded:
            yield "as recorded", palette.BLUE
        if self._recording:
            failed = self.model.recording_has_failed
            yield ("REC FAILED", palette.YELLOW) if failed else ("● REC", palette.RED)
        if any(isinstance(sink, LslOutlets) for sink in self._session.sinks):
            yield "LSL open to all", palette.YELLOW
        if left_s := self.model.silence_left_s:
            yield f"silenced {clock(math.ceil(left_s))}", palette.YELLOW
        elif self.model.bell:
            yield "bell on", palette.DIM


class KeyBar(AllStreamsPanel):
    keys: tuple[tuple[str, str], ...] = ()

    def changes(self, state: StreamState) -> object:
        return self.keys, self.model.message

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        canvas.text(0, 0, " " * canvas.width, _on_bar(palette.TEXT))
        if message := self.model.message:
            canvas.text(1, 0, message, _on_bar(palette.YELLOW))
            return
        always = (("?", "help"), ("q", "quit"))
        room, x = canvas.width - 17, 1
        for key, label in (*self.keys, *always):
            if (key, label) in always or x + len(key + label) + 2 <= room:
                x = canvas.text(x, 0, key, _on_bar(palette.TEXT, True))
                x = canvas.text(x + 1, 0, label, _on_bar(palette.DIM)) + 2
        if canvas.width - x > 22:
            canvas.text_right(0, "not a medical device ", _on_bar(palette.DIM))
