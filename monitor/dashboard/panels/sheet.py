"""The tissue in colour, two pixels to a cell, with its spiral tips and their trails."""

from __future__ import annotations

import functools

import numpy as np
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from monitor.dashboard.canvas import Canvas
from monitor.dashboard.panels.panel import Panel, heading
from monitor.dashboard.state import StreamState

# Lightness rises all the way, so the waves also read in grey.
_STOPS = np.array(
    [(8, 6, 32), (70, 18, 110), (150, 44, 110), (222, 80, 70), (250, 160, 40), (252, 245, 170)]
)
_LEVELS = 24
_OBSTACLE = _LEVELS
_COLOURS = [
    "#{:02x}{:02x}{:02x}".format(
        *(round(np.interp(x, np.linspace(0, 1, len(_STOPS)), channel)) for channel in _STOPS.T)
    )
    for x in np.linspace(0, 1, _LEVELS)
] + ["#566070"]
_LEVEL_OF_BYTE = np.append(np.arange(255) * _LEVELS // 255, _OBSTACLE)
_GLYPHS = "▀·✚"
_PIXELS, _TRAIL, _TIP = range(3)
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
        rows = height - 1
        image = np.frombuffer(frame.data, dtype=np.uint8).reshape(frame.height, frame.width)
        across = ((np.arange(width) + 0.5) * frame.width / width).astype(int)
        down = ((np.arange(2 * rows) + 0.5) * frame.height / (2 * rows)).astype(int)
        levels = _LEVEL_OF_BYTE[image[down][:, across]]
        glyphs = np.zeros((rows, width), dtype=int)
        # Among many tips, long trails are only clutter.
        recent = list(state.tip_trail)[-max(_TRAIL_POINTS // max(tips, 1), 2) :]
        trail = [tip for past in recent for tip in past]
        for glyph, points in ((_TRAIL, trail), (_TIP, frame.tips)):
            for x, y in points:
                if 0 <= x <= 1 and 0 <= y <= 1:
                    glyphs[min(int(y * rows), rows - 1), min(int(x * width), width - 1)] = glyph
        cells = glyphs << 16 | levels[0::2] << 8 | levels[1::2]
        return title.strips() + [_strip(row) for row in cells]


def _strip(cells: np.ndarray) -> Strip:
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    lengths = np.diff(starts, append=len(cells))
    return Strip(list(map(_segment, cells[starts].tolist(), lengths.tolist())), len(cells))


@functools.lru_cache(maxsize=8192)
def _segment(cell: int, length: int) -> Segment:
    glyph, upper, lower = cell >> 16, cell >> 8 & 255, cell & 255
    contrast = "#000000" if lower > 0.7 * _LEVELS else "#ffffff"
    colour = _COLOURS[upper] if glyph == _PIXELS else contrast
    text = " " if glyph == _PIXELS and upper == lower else _GLYPHS[glyph]
    return Segment(text * length, Style(color=colour, bgcolor=_COLOURS[lower]))
