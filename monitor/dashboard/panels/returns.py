"""The return map: each interval against the one before."""

from __future__ import annotations

import numpy as np

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Plot
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.panels.trend import usual_range
from monitor.dashboard.state import StreamState

_NEWEST_SHARE = 0.25


class ReturnMap(Panel):
    """One period is a spot on the diagonal, alternans two beside it, and meander a ring."""

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        heading(canvas, "Return map")
        if not state.returns:
            placeholder(canvas, "none yet")
            return
        pairs = np.array(state.returns)
        # At least a fifth of the interval, so that a steady rhythm looks like one spot.
        low, high = limits = usual_range(pairs, 0.2 * float(np.median(pairs)))
        height = canvas.height - 2
        width = min(canvas.width, 2 * height + 4)
        left = (canvas.width - width) // 2
        plot = Plot(canvas, (left, 1, width, height), limits, limits)
        diagonal = np.linspace(low, high, max(2 * height, 2))
        plot.scatter(diagonal, diagonal, ink(palette.RULE))
        pairs = pairs.clip(low, high)
        plot.scatter(pairs[:, 0], pairs[:, 1], ink(palette.DIM))
        newest = pairs[-int(_NEWEST_SHARE * len(pairs)) - 1 :]
        plot.scatter(newest[:, 0], newest[:, 1], ink(palette.GREEN))
        canvas.text_centred(height + 1, f"{max(low, 0):.0f}–{high:.0f} ms", ink(palette.DIM))
