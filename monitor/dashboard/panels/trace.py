"""The sweeping ECG, with marks for beats, references and an ICD's marker channel."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from rich.style import Style

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Floats, Plot, value_range
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.counters import device_view
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.state import TRACE_S, StreamState
from monitor.display.text import tissue_lead

_CELLS_PER_SECOND = 20
_ERASED_SHARE = 0.04
_BEAT_MARKS = {"ventricular": ("V", palette.ORANGE), "other": ("▽", palette.TEXT)}


class Trace(Panel):
    period_s = 0.0

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        # Tissue beats about four times as fast as a heart at rest.
        cells_per_s = _CELLS_PER_SECOND * (2 if state.info.is_tissue else 1)
        sweep_s = float(min(max(round(canvas.width / cells_per_s), 2), TRACE_S))
        sweep_s = max(round(sweep_s * state.info.subject.cycle_scale, 1), 1.0)
        times, values = latest_waveform(state, sweep_s * (1 - _ERASED_SHARE))
        rate = f"{state.info.rate_hz:.4g} Hz · " if state.samples and state.info.rate_hz else ""
        title = "ECG" if state.info.has_ecg and not state.frame else tissue_lead(state.info)
        heading(canvas, title if state.samples else "Beats, no waveform", f"{rate}{sweep_s:g} s")
        if not state.connected:
            placeholder(canvas, "no signal: the source is lost")
            return
        top = 1 if state.info.is_tissue else 2
        rows = self._mark_rows(state)[: max(canvas.height - top - 1, 1)]
        below = len(rows) - 1
        cells = (0, top, canvas.width, canvas.height - top - below)
        plot = Plot(canvas, cells, (0, sweep_s), value_range(values))
        wrap = int(np.searchsorted(times, times[-1] // sweep_s * sweep_s)) if len(times) else 0
        for part in (slice(0, wrap), slice(wrap, None)):
            plot.line(times[part] % sweep_s, values[part], ink(palette.GREEN))
        oldest = times[0] if len(times) else state.now
        for y, marks in zip((1, *range(canvas.height - below, canvas.height)), rows, strict=False):
            for t, text, style in marks:
                if oldest <= t <= state.now + 0.5:
                    canvas.text(plot.cell_x(t % sweep_s), y, text, style)

    def _mark_rows(self, state: StreamState) -> list[Iterable[tuple[float, str, Style]]]:
        """The row above the trace, and then those below it."""
        above = []
        for beat in () if state.info.is_tissue else state.beats:
            mark, colour = _BEAT_MARKS.get(beat.label, ("▾", palette.TEXT))
            above.append((beat.t, mark, ink(colour)))
        above += [(e.t, e.kind.upper(), ink(palette.PINK, bold=True)) for e in state.therapies]
        rows: list[Iterable[tuple[float, str, Style]]] = [above]
        if device := device_view(state):
            rows.append([(t, code, ink(palette.PINK)) for t, code in device.markers])
        if state.references:
            rows.append([(each.t, each.symbol, ink(palette.BLUE)) for each in state.references])
        return rows


def latest_waveform(state: StreamState, seconds: float) -> tuple[Floats, Floats]:
    """The samples, or a spike for each beat where there are none."""
    if state.samples:
        return state.waveform(seconds)
    times = np.linspace(state.now - seconds, state.now, 2000)
    values = np.where(times >= state.info.t, 0.0, np.nan)
    recent = [beat.t for beat in state.beats if times[0] <= beat.t <= times[-1]]
    values[np.searchsorted(times, recent)] = 1.0
    return times, values
