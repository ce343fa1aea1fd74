"""The tissue in colour, with its spiral tips and their trails."""

from __future__ import annotations

import numpy as np
from textual.strip import Strip

from monitor.dashboard.canvas import Canvas
from monitor.dashboard.panels.panel import Panel, heading
from monitor.dashboard.pixels import pixel_strips
from monitor.dashboard.state import StreamState
from monitor.display.maps.picture import GREY, HEAT, resampled

_LEVEL_OF_BYTE = np.append(np.arange(255) * len(HEAT) // 255, GREY)
_TRAIL_POINTS = 24


class Sheet(Panel):
    period_s = 0.0

    def changes(self, state: StreamState) -> object:
        return state.frame and state.frame.t

    def paint(self, state: StreamState, width: int, height: int) -> list[Strip]:
        frame, title = state.frame, Canvas(width, 1)
        tips = len(frame.tips) if frame else 0
        heading(title, "Tissue", f"✚ {tips} spiral tip{'s' * (tips != 1)}")
        if frame is None or height < 2:
            return title.strips()
        levels = _LEVEL_OF_BYTE[resampled(frame, width, 2 * (height - 1))]
        # Among many tips, long trails are only clutter.
        recent = list(state.tip_trail)[-max(_TRAIL_POINTS // max(tips, 1), 2) :]
        trail = [tip for past in recent for tip in past]
        return title.strips() + pixel_strips(levels, (("·", trail), ("✚", frame.tips)))
