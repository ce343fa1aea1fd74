"""Several leads, stacked on one sweep."""

from __future__ import annotations

import math

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.panels.trace import Sweep, lead_colour, top_signs
from monitor.dashboard.state import StreamState
from monitor.display.text import lead_name

_TOP = 2
"""Rows for the heading and the beats' marks."""
_LEAST_ROWS, _LEAST_COLUMNS = 3, 26
_NAME_COLUMNS = 9
_MOST_SHOWN = 16


class LeadStack(Panel):
    period_s = 0.19

    def changes(self, state: StreamState) -> object:
        return state.version, state.is_still

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        count, height = state.lead_count, canvas.height - _TOP
        rows = max(height // _LEAST_ROWS, 1)
        columns = min(math.ceil(count / rows), max(canvas.width // _LEAST_COLUMNS, 1))
        room = min(rows * columns, _MOST_SHOWN)
        # Where they do not all fit, the chosen lead decides which of them show.
        first = state.lead // room * room
        shown = range(first, min(first + room, count))
        rows = math.ceil(len(shown) / columns)
        names = [lead_name(state.info, lead) for lead in shown]
        margin = min(max(map(len, names)), _NAME_COLUMNS) + 1
        width = (canvas.width + 1) // columns
        sweep = Sweep(state, width - margin - 1)
        which = "" if len(shown) == count else f" {first + 1}–{shown.stop} of {count}"
        heading(canvas, f"Leads{which}", sweep.caption)
        if not state.connected:
            placeholder(canvas, "no signal: the source is lost")
            return
        for place, (lead, name) in enumerate(zip(shown, names, strict=True)):
            column, row = divmod(place, rows)
            x, y = column * width, _TOP + row * height // rows
            tall = _TOP + (row + 1) * height // rows - y
            style = (
                ink(lead_colour(state, lead), bold=True) if lead == state.lead else ink(palette.DIM)
            )
            canvas.text(x, y + tall // 2, name, style, margin - 1)
            signs = {1: top_signs(state, sweep.excerpt)} if row == 0 else {}
            sweep.draw(canvas, (x + margin, y, width - margin - 1, tall), lead, signs)
