"""The alert banner and the log."""

from __future__ import annotations

import textwrap
import time

from detectors.outputs import TECHNICAL_ALERTS
from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.model import DashboardModel, Entry
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.state import StreamState
from monitor.display.text import clock
from monitor.session.lines import PRIORITY_MARKS


class AllStreamsPanel(Panel):
    """A panel that draws on all streams, not only the chosen one."""

    def __init__(self, model: DashboardModel) -> None:
        super().__init__()
        self.model = model

    def prefix(self, entry: Entry) -> str:
        return f"{entry.stream}: " if len(self.model.states) > 1 else ""


class Banner(AllStreamsPanel):
    period_s = 0.0

    def changes(self, state: StreamState) -> object:
        return self.model.version, _flash_is_lit()

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        active = self.model.active()
        if not active:
            error = state.stream.error
            text, colour = (f"! {error}", palette.YELLOW) if error else ("no alerts", palette.DIM)
            end = canvas.text(1, 0, text, ink(colour))
            notes = " · ".join(state.notes.values()) or state.info.description
            canvas.text(max(end + 3, canvas.width - len(notes) - 1), 0, notes, ink(palette.DIM))
            return
        entry, alert = active[0]
        colour = palette.PRIORITY[alert.priority]
        lit = not entry.acknowledged and (alert.priority != "high" or _flash_is_lit())
        style = ink(palette.BACKGROUND, colour, True) if lit else ink(colour, palette.BAR, True)
        canvas.text(0, 0, " " * canvas.width, style)
        tail = "acknowledged" if entry.acknowledged else "a: acknowledge"
        if others := [other.kind for _, other in active[1:]]:
            tail = f"+ {others[0] if len(others) == 1 else f'{len(others)} more'} │ {tail}"
        room = canvas.text_right(0, f"{tail} ", style) - 3
        kind = f"{'technical: ' * (alert.kind in TECHNICAL_ALERTS)}{alert.kind.upper()}"
        text = f"{PRIORITY_MARKS[alert.priority]} {self.prefix(entry)}{kind}  {alert.reason}"
        canvas.text(1, 0, text, style, limit=room)


class Log(AllStreamsPanel):
    period_s = 0.0
    skip = 0
    """How many of the newest entries are scrolled away."""

    def changes(self, state: StreamState) -> object:
        return self.model.version

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        entries = self.model.log()
        unseen = sum(not entry.acknowledged for entry in entries)
        heading(canvas, "Alerts", f"● {unseen} to acknowledge" if unseen else "")
        if not entries:
            placeholder(canvas, "none so far")
        self.skip = min(self.skip, max(len(entries) - 1, 0))
        y = 1
        for entry in entries[self.skip : self.skip + canvas.height]:
            alert = entry.alert
            raised = alert is not None and alert.state == "raised"
            style = ink(palette.PRIORITY[alert.priority] if alert and raised else palette.DIM)
            canvas.text(0, y, " " if entry.acknowledged else "●", style)
            x = canvas.text(2, y, f"{clock(entry.t)} ", ink(palette.DIM))
            text, room = self.prefix(entry) + entry.text[:1000], max(canvas.width - x, 2)
            for line in textwrap.wrap(
                text, room, max_lines=max(canvas.height // 2, 1), placeholder="…"
            ):
                canvas.text(x, y, line, style)
                y += 1


def _flash_is_lit() -> bool:
    return time.monotonic() % 1 < 0.6
