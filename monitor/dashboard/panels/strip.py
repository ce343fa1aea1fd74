"""A strip that stands still and fills the page, with a cursor to measure it."""

from __future__ import annotations

from monitor.dashboard import palette
from monitor.dashboard.calipers import Calipers
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.findings import Entry
from monitor.dashboard.palette import ink
from monitor.dashboard.panels import trace
from monitor.dashboard.panels.panel import Panel, heading
from monitor.dashboard.state import StreamState


class StillStrip(Panel):
    period_s = 0.0
    calipers: Calipers | None = None
    entry: Entry | None = None
    """The line of the log that it shows. Its strip grows for a few seconds more."""

    def changes(self, state: StreamState) -> object:
        return self.calipers, self.entry and id(self.entry.excerpt), state.findings.marks

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        if not (calipers := self.calipers):
            return
        calipers.excerpt = (self.entry and self.entry.excerpt) or calipers.excerpt
        excerpt, (unit, size) = calipers.excerpt, trace.unit_of(state.info, state.lead)
        left = trace.AXIS_COLUMNS * bool(unit and excerpt.samples)
        sweep = trace.Sweep(state, canvas.width - left, excerpt)
        sweep.end_s = calipers.window(sweep.seconds)[1]
        calipers.dot_s = sweep.seconds / max(2 * (canvas.width - left), 1)
        name = trace.trace_title(state)
        heading(canvas, " · ".join(filter(None, (name, calipers.title))), sweep.caption)
        rows = trace.sign_rows(state, excerpt)
        bottom = canvas.height - 1 - len(rows)
        signs = dict(zip((1, *range(bottom, bottom + len(rows) - 1)), rows, strict=True))
        plot = sweep.draw(canvas, (left, 2, canvas.width - left, bottom - 2), state.lead, signs)
        if left:
            trace.draw_levels(plot, state.info, state.lead)
        sweep.draw_times(plot, canvas.height - 2)
        lines = (
            (calipers.event_s, "╎", palette.RED),
            (calipers.anchor_s, "┆", palette.CYAN),
            (calipers.cursor_s, "│", palette.YELLOW),
        )
        for t, sign, colour in lines:
            if t is not None and plot.x_range[0] <= t <= plot.x_range[1]:
                plot.rule(t, sign, ink(colour))
        x = left
        for text in calipers.readout(state.lead, unit, size):
            style = ink(palette.CYAN if x > left else palette.YELLOW, bold=True)
            x = canvas.text(x, canvas.height - 1, text, style) + 3
