"""The two views of the waveform's shape: its phase portrait, and the waves fitted to a beat."""

from __future__ import annotations

from typing import Any

import numpy as np

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Plot, value_range
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading, number, placeholder
from monitor.dashboard.state import StreamState

_TABLE_WIDTH = 25


class Portrait(Panel):
    period_s = 1.0

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        view: Any = state.views.get("phase_space")
        dimension, r_squared = state.value("box_dimension"), state.value("box_r2")
        value = f"D {number(dimension)} R² {'--' if r_squared is None else f'{r_squared:.3f}'}"
        title = "Portrait: dV/dt against V" if canvas.width > 44 else "Portrait"
        heading(canvas, title, value, ink(palette.GREEN, bold=True))
        if view is None:
            placeholder(canvas, _why_none(state))
            return
        plot = Plot(canvas, (0, 1, canvas.width, canvas.height - 1), (0, 1), (0, 1))
        plot.scatter(view.x, view.y, ink(palette.GREEN))


class WaveFit(Panel):
    period_s = 1.0

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        view: Any = state.views.get("wave_shape")
        heading(canvas, "Wave fit", "line: fit · dots: beat")
        if view is None:
            placeholder(canvas, _why_none(state))
            return
        has_table = canvas.width > _TABLE_WIDTH + 16
        width = canvas.width - (_TABLE_WIDTH + 1) * has_table
        times = np.asarray(view.times_ms)
        y_range = value_range(np.concatenate([view.signal, view.fit]))
        plot = Plot(canvas, (0, 1, width, canvas.height - 2), (times[0], times[-1]), y_range)
        plot.scatter(times, view.signal, ink(palette.DIM))
        plot.line(times, view.fit, ink(palette.ORANGE))
        if has_table:
            canvas.text(width + 1, 1, "   σ ms  β ms Fc Hz   kE", ink(palette.DIM))
        for y, wave in enumerate(view.waves, 2):
            style = ink(palette.TEXT if wave.fits else palette.DIM)
            if np.isfinite(wave.peak_ms):
                label = wave.name if wave.fits else wave.name.lower()
                canvas.text(plot.cell_x(wave.peak_ms), canvas.height - 1, label, style)
            if has_table:
                figures = (
                    f"{wave.sigma_ms:6.1f}{wave.beta_ms:6.1f}{wave.cutoff_hz:6.1f}{wave.k_e:5.1f}"
                )
                canvas.text(width + 1, y, wave.name + (figures if wave.fits else "  no fit"), style)


def _why_none(state: StreamState) -> str:
    if state.stream.plan.as_recorded:
        return "not stored"
    return "not enough clean ECG yet" if state.info.has_ecg else "needs an ECG"
