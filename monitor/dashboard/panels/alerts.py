"""The alert banner and the log."""

from __future__ import annotations

import math
import textwrap
import time

from detectors.outputs import TECHNICAL_ALERTS
from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.findings import EARLY_S, Entry
from monitor.dashboard.model import DashboardModel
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
    """As a page of its own it also lists what is yet to be played, and one line is chosen."""

    period_s = 0.0
    is_page = False
    _chosen: tuple[float, str, str] | None = None
    _top = 0

    def changes(self, state: StreamState) -> object:
        findings = state.findings
        return self.model.version, len(findings.overview_entries), findings.marks, self.is_page

    def open(self, *, as_page: bool) -> None:
        self.is_page, self._chosen, self._top = as_page, None, 0

    def chosen(self, state: StreamState, step: int = 0) -> Entry | None:
        """After moving down by `step` lines."""
        if not (entries := self.model.entries(state)):
            return None
        entry = entries[min(max(self._place(entries, state) + step, 0), len(entries) - 1)]
        self._chosen = entry.key
        return entry

    def _place(self, entries: list[Entry], state: StreamState) -> int:
        """Of the chosen line. At first that is the latest finding that has been played."""
        keys = [entry.key for entry in entries]
        if self._chosen in keys:
            return keys.index(self._chosen)
        findings = [(i, e) for i, e in enumerate(entries) if e.is_finding and (e.alert or e.mark)]
        is_played = (
            i
            for i, entry in findings
            if entry.t <= state.review.position + EARLY_S or entry.stream != state.stream.name
        )
        return next(is_played, findings[-1][0] if findings else 0)

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        entries = self.model.entries(state, math.inf if self.is_page else state.now)
        unseen = sum(not entry.acknowledged for entry in entries)
        heading(canvas, "Alerts", f"● {unseen} to acknowledge" if unseen else "")
        if not entries:
            placeholder(canvas, "none so far")
            return
        place = self._place(entries, state) if self.is_page else 0
        self._top = min(max(self._top, place - canvas.height), place)
        while (
            self._top < place
            and self._rows(canvas, entries[self._top : place + 1]) >= canvas.height
        ):
            self._top += 1
        y = 1
        for index, entry in enumerate(entries[self._top : self._top + canvas.height], self._top):
            is_chosen = self.is_page and index == place
            ground = palette.BAR if is_chosen else palette.BACKGROUND
            style = ink(_colour_of(entry), ground)
            canvas.text(0, y, "●" * (not entry.acknowledged), ink(_colour_of(entry)))
            canvas.text(1, y, "›" * is_chosen, ink(palette.TEXT, bold=True))
            x = canvas.text(2, y, f"{clock(entry.t)} ", ink(palette.DIM, ground))
            for line in self._lines(canvas, entry):
                canvas.text(x, y, line, style)
                y += 1

    def _rows(self, canvas: Canvas, entries: list[Entry]) -> int:
        return sum(len(self._lines(canvas, entry)) for entry in entries)

    def _lines(self, canvas: Canvas, entry: Entry) -> list[str]:
        text = self.prefix(entry) + entry.text[:1000]
        room = max(canvas.width - len(clock(entry.t)) - 3, 2)
        return textwrap.wrap(text, room, max_lines=max(canvas.height // 2, 1), placeholder="…")


def _colour_of(entry: Entry) -> str:
    if entry.alert and entry.is_finding:
        return palette.PRIORITY[entry.alert.priority]
    return palette.TEXT if entry.mark else palette.DIM


def _flash_is_lit() -> bool:
    return time.monotonic() % 1 < 0.6
