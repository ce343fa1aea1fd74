"""The sweeping ECG, with marks for beats, references and an ICD's marker channel."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from rich.style import Style

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Floats, Plot, value_range
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.counters import device_view
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.state import TRACE_S, StreamState
from monitor.display.text import lead_name, tissue_lead

_CELLS_PER_SECOND = 20
_ERASED_SHARE = 0.04
_BEAT_MARKS = {
    "ventricular": ("V", palette.ORANGE),
    "other": ("▽", palette.TEXT),
    "paced": ("P", palette.VIOLET),
}

Marks = list[tuple[float, str, Style]]


class Sweep:
    """A span of time that is drawn from left to right, and then over itself again."""

    def __init__(self, state: StreamState, width: int) -> None:
        self._state = state
        # Tissue beats about four times as fast as a heart at rest.
        cells_per_s = _CELLS_PER_SECOND * (2 if state.info.is_tissue else 1)
        adult_s = float(min(max(round(width / cells_per_s), 2), TRACE_S))
        self._seconds = max(round(adult_s * state.info.subject.cycle_scale, 1), 1.0)
        rate = f"{state.info.rate_hz:.4g} Hz · " if state.samples and state.info.rate_hz else ""
        self.caption = f"{rate}{self._seconds:g} s"

    def draw(
        self,
        canvas: Canvas,
        cells: tuple[int, int, int, int],
        lead: int,
        marks: Mapping[int, Marks],
    ) -> None:
        """One lead in these cells, with marks in the canvas's rows that `marks` gives."""
        state, sweep_s = self._state, self._seconds
        times, values = latest_waveform(state, sweep_s * (1 - _ERASED_SHARE), lead)
        plot = Plot(canvas, cells, (0, sweep_s), value_range(values))
        wrap = int(np.searchsorted(times, times[-1] // sweep_s * sweep_s)) if len(times) else 0
        for part in (slice(0, wrap), slice(wrap, None)):
            plot.line(times[part] % sweep_s, values[part], ink(lead_colour(state, lead)))
        oldest = times[0] if len(times) else state.now
        for y, row in marks.items():
            for t, text, style in row:
                if oldest <= t <= state.now + 0.5:
                    canvas.text(plot.cell_x(t % sweep_s), y, text, style)


class Trace(Panel):
    period_s = 0.0

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        sweep = Sweep(state, canvas.width)
        heading(canvas, _title(state) if state.samples else "Beats, no waveform", sweep.caption)
        if not state.connected:
            placeholder(canvas, "no signal: the source is lost")
            return
        top = 1 if state.info.is_tissue else 2
        rows = self._mark_rows(state)[: max(canvas.height - top - 1, 1)]
        below = len(rows) - 1
        cells = (0, top, canvas.width, canvas.height - top - below)
        marks = zip((1, *range(canvas.height - below, canvas.height)), rows, strict=True)
        sweep.draw(canvas, cells, state.lead, dict(marks))

    def _mark_rows(self, state: StreamState) -> list[Marks]:
        """The row above the trace, and then those below it."""
        therapies = [(e.t, e.kind.upper(), ink(palette.PINK, bold=True)) for e in state.therapies]
        rows = [beat_marks(state) + therapies]
        if device := device_view(state):
            rows.append([(t, code, ink(palette.PINK)) for t, code in device.markers])
        if state.references:
            rows.append([(each.t, each.symbol, ink(palette.BLUE)) for each in state.references])
        return rows


def _title(state: StreamState) -> str:
    info, lead = state.info, state.lead
    name = lead_name(info, lead)
    if not info.has_ecg or state.frame:
        return name if lead else tissue_lead(info)
    kind = "Pulse" if lead in info.pulse_leads else "ECG"
    title = name if kind.lower() in name.lower() else f"{kind} {name}" if info.leads else kind
    return title if state.lead_count == 1 else f"{title} ({lead + 1}/{state.lead_count})"


def lead_colour(state: StreamState, lead: int) -> str:
    return palette.TEAL if lead in state.info.pulse_leads else palette.GREEN


def beat_marks(state: StreamState) -> Marks:
    marks = []
    for beat in () if state.info.is_tissue else state.beats:
        mark, colour = _BEAT_MARKS.get("paced" if beat.paced else beat.label, ("▾", palette.TEXT))
        marks.append((beat.t, mark, ink(colour)))
    return marks


def latest_waveform(state: StreamState, seconds: float, lead: int = 0) -> tuple[Floats, Floats]:
    """The samples, or a spike for each beat where there are none."""
    if state.samples:
        return state.waveform(seconds, lead)
    times = np.linspace(state.now - seconds, state.now, 2000)
    values = np.where(times >= state.info.t, 0.0, np.nan)
    recent = [beat.t for beat in state.beats if times[0] <= beat.t <= times[-1]]
    values[np.searchsorted(times, recent)] = 1.0
    return times, values
