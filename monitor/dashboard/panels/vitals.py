"""The heart rate in large figures, and a few facts beneath it."""

from __future__ import annotations

from collections.abc import Iterator

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.lettering import large
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading
from monitor.dashboard.state import StreamState


class Vitals(Panel):
    period_s = 0.25
    parameter = ""
    """The model parameter that the arrow keys change."""

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        rate = state.value("heart_rate")
        figures = "--" if rate is None else f"{min(max(rate, 0), 9999):.0f}"
        facts = list(self._facts(state))
        style = ink(palette.DIM if rate is None else palette.GREEN, bold=True)
        top = 1
        if canvas.height < 4 + min(len(facts), 2):
            heading(canvas, "Rate", f"{figures}/min", style)
        else:
            heading(canvas, "Rate", "/min")
            top += canvas.height > 5 + len(facts)
            for row in large(figures):
                canvas.text_centred(top, row, style)
                top += 1
        for y, (label, value, colour) in enumerate(facts, top):
            value_x = canvas.text_right(y, value, ink(colour))
            canvas.text(0, y, label, ink(palette.DIM), limit=value_x - 1)

    def _facts(self, state: StreamState) -> Iterator[tuple[str, str, str]]:
        if state.parameters:
            key = (
                self.parameter
                if self.parameter in state.parameters
                else next(iter(state.parameters))
            )
            yield key, f"{state.parameters[key]:.4g}", palette.ORANGE
        if state.rhythm:
            yield "reference", state.rhythm[:10], palette.BLUE
        if state.info.has_ecg and state.connected:
            good = state.quality == "good"
            yield "signal", state.quality, palette.TEXT if good else palette.YELLOW
        if state.info.has_sites:
            yield "sites", str(state.info.sites), palette.TEXT
            if left_out := state.sites.left_out.sum():
                yield "left out", str(left_out), palette.YELLOW
        if state.verdict:
            yield "series", state.verdict, palette.TEXT
