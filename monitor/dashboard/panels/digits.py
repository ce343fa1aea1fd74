"""The intervals' leading digits as bars, against Benford's curve."""

from __future__ import annotations

import numpy as np

from detectors.indicators.benford import BENFORD_SHARES, BenfordFit
from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.state import StreamState

_EIGHTHS = " ▁▂▃▄▅▆▇█"


class Digits(Panel):
    def changes(self, state: StreamState) -> object:
        return state.views.get("benford"), state.readings.get("benford_ks")

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        key = "● Benford" if canvas.width > 16 else ""
        heading(canvas, "Leading digits" if canvas.width > 26 else "Digits", key)
        fit = state.views.get("benford")
        if not isinstance(fit, BenfordFit):
            reading = state.readings.get("benford_ks")
            why = (reading and reading.note) or "no reading yet"
            placeholder(canvas, "not stored" if state.stream.plan.as_recorded else why)
            return
        rows, pitch = canvas.height - 2, max(canvas.width // 9, 1)
        width = max(pitch - 1, 1)
        margin = max((canvas.width - 9 * pitch + 1) // 2, 0)
        scale = rows / max(*fit.shares, 0.33)
        for index, (share, law) in enumerate(zip(fit.shares, BENFORD_SHARES, strict=True)):
            x, middle = margin + index * pitch, margin + index * pitch + (width - 1) // 2
            fills = np.clip(np.round(8 * (share * scale - np.arange(rows))), 0, 8).astype(int)
            for level, fill in enumerate(fills):
                canvas.text(x, rows - level, _EIGHTHS[fill] * width, ink(palette.ORANGE))
            if rows > 0:
                law_level = min(int(law * scale), rows - 1)
                behind = palette.ORANGE if fills[law_level] > 5 else palette.BACKGROUND
                canvas.text(middle, rows - law_level, "●", ink(palette.TEXT, behind))
            canvas.text(middle, rows + 1, str(index + 1), ink(palette.DIM))
