"""One row for each stream, the most urgent first."""

from __future__ import annotations

import time

from rich.cells import cell_len

from detectors.outputs import Alert
from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Plot, value_range
from monitor.dashboard.model import DashboardModel, urgency
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.alerts import AllStreamsPanel
from monitor.dashboard.panels.panel import heading
from monitor.dashboard.state import StreamState
from monitor.display.text import printable
from monitor.session.lines import PRIORITY_MARKS

_STRIP_CELLS_PER_SECOND = 14
_REGIME_WIDTH, _ALERTS_WIDTH = 14, 20


class Ward(AllStreamsPanel):
    period_s = 0.24

    def __init__(self, model: DashboardModel) -> None:
        super().__init__(model)
        self._first_row = 0
        self.is_at_top = True
        """Until the user chooses a stream, the most urgent stay in view."""
        self.shown: list[StreamState] = []
        self._row_height = 1

    def changes(self, state: StreamState) -> object:
        return time.monotonic()

    def ranking(self) -> list[tuple[StreamState, list[Alert]]]:
        alerts: dict[str, list[Alert]] = {}
        for entry, alert in self.model.active():
            alerts.setdefault(entry.stream, []).append(alert)
        rows = [(state, alerts.get(name, [])) for name, state in list(self.model.states.items())]
        return sorted(rows, key=lambda row: urgency(row[1][0] if row[1] else None))

    def stream_at(self, y: int) -> StreamState | None:
        index = (y - 1) // self._row_height
        return self.shown[index] if 0 <= index < len(self.shown) else None

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        rows = self.ranking()
        alarmed = sum(bool(alerts) for _, alerts in rows)
        self._row_height = min(max((canvas.height - 1) // max(len(rows), 1), 2), 5)
        count = max((canvas.height - 1) // self._row_height, 1)
        cursor = next((i for i, (each, _) in enumerate(rows) if each is state), 0)
        cursor = 0 if self.is_at_top else cursor
        self._first_row = min(max(self._first_row, cursor - count + 1), cursor)
        visible = rows[self._first_row :][:count]
        self.shown = [each for each, _ in visible]
        span = f"{self._first_row + 1}–{self._first_row + len(visible)} of {len(rows)}"
        heading(canvas, "Ward", f"{alarmed} with alerts · {span}")
        name_width = min(
            max((cell_len(printable(each.stream.name)) for each, _ in rows), default=0), 20
        )
        for index, (each, alerts) in enumerate(visible):
            top = 1 + index * self._row_height
            with each.lock:
                self._draw_row(canvas, top, name_width, each, alerts, chosen=each is state)

    def _draw_row(
        self,
        canvas: Canvas,
        top: int,
        name_width: int,
        state: StreamState,
        alerts: list[Alert],
        chosen: bool,
    ) -> None:
        y = top + (self._row_height - 1) // 2
        colour = palette.PRIORITY[alerts[0].priority] if alerts else palette.GREEN
        name_style = ink(palette.BACKGROUND, palette.TEXT, True) if chosen else ink(palette.TEXT)
        canvas.text(0, y, "▶" if chosen else " ", ink(palette.TEXT))
        canvas.text(2, y, state.stream.name, name_style, limit=name_width)
        rate = state.value("heart_rate")
        x = canvas.text(
            name_width + 3,
            y,
            f"{'--' if rate is None else f'{rate:.0f}':>3}",
            ink(colour, bold=True),
        )
        x = canvas.text(x, y, "/min ", ink(palette.DIM))
        regime_style = ink(palette.REGIME.get(state.regime, palette.DIM))
        canvas.text(x + 1, y, state.regime or "--", regime_style)
        x += _REGIME_WIDTH
        for line, alert in enumerate(alerts[: top + self._row_height - y], y):
            text = f"{PRIORITY_MARKS[alert.priority]:<3} {alert.kind}"
            canvas.text(x + 1, line, text, ink(palette.PRIORITY[alert.priority]), _ALERTS_WIDTH - 1)
        if not alerts and state.stream.ended:
            canvas.text(x + 5, y, "failed" if state.stream.error else "ended", ink(palette.DIM))
        left = x + _ALERTS_WIDTH + 1
        width = canvas.width - left
        times, values = state.excerpt().waveform(min(max(width / _STRIP_CELLS_PER_SECOND, 1), 10))
        if state.connected and len(times) > 1:
            cells = (left, top, width, self._row_height)
            plot = Plot(canvas, cells, (times[0], times[-1]), value_range(values))
            plot.line(times, values, ink(colour))
