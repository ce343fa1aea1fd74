"""The regime in large words, and a strip of the regimes so far."""

from __future__ import annotations

import itertools

import numpy as np

from detectors.regimes.evidence import REGIME, regime_of
from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Floats
from monitor.dashboard.lettering import large
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading
from monitor.dashboard.state import StreamState
from monitor.display.text import clock

_MEANINGS = {
    "steady": "one period",
    "alternans": "long, short, long",
    "quasiperiodic": "a second, slower period",
    "chaotic": "aperiodic; nearby states diverge",
    "irregular": "aperiodic, with no rule seen",
    "silent": "no activity",
}


class RegimeName(Panel):
    period_s = 0.25

    def changes(self, state: StreamState) -> object:
        return state.readings.get(REGIME)

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        regime, reading = state.regime, state.readings.get(REGIME)
        style = ink(palette.REGIME.get(regime, palette.DIM), bold=True)
        rows = large(regime or "--")
        if len(rows[0]) > canvas.width:
            rows = ["", (regime or "").upper(), ""]
        x = max(canvas.text(0, y, row, style) for y, row in enumerate(rows)) + 3
        if regime and reading:
            canvas.text(x, 0, _MEANINGS[regime], ink(palette.TEXT))
            canvas.text(x, 1, f"since {clock(reading.t)}", ink(palette.DIM))
        else:
            canvas.text(x, 0, "regime unknown", ink(palette.DIM))
            canvas.text(x, 1, reading.note if reading else "", ink(palette.DIM))


class RegimeStrip(Panel):
    """It spans the same time as the trends."""

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        regime, (start, end) = state.regime, state.trend_range
        style = ink(palette.REGIME.get(regime, palette.DIM), bold=True)
        heading(canvas, "Regime", (regime or "unknown").upper(), style)
        left = canvas.text(0, 1, f"{clock(start)} ", ink(palette.DIM))
        right = canvas.text_right(1, f" {clock(end)}", ink(palette.DIM))
        times, values = state.regimes.since(-np.inf)
        moments = np.linspace(start, end, max(right - left, 0) + 1)[1:]
        draw_regimes(canvas, left, 1, times, values, moments[moments <= state.now])


def draw_regimes(
    canvas: Canvas, x: int, y: int, times: Floats, values: Floats, moments: Floats
) -> None:
    """A cell for each moment, from the times and values of the regime's changes."""
    latest = np.searchsorted(times, moments, "right").tolist()
    names = [regime_of(values[index - 1]) if index else None for index in latest]
    for name, cells in itertools.groupby(names):
        width = len(list(cells))
        if name:
            label = name if len(name) <= width else "0" if name == "silent" else name[0]
            canvas.text(x, y, label.center(width), ink(palette.BACKGROUND, palette.REGIME[name]))
        else:
            canvas.text(x, y, "·" * width, ink(palette.RULE))
        x += width
