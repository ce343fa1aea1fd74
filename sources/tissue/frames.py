"""Pictures of the sheet, and its spiral tips."""

from __future__ import annotations

import math

import numpy as np

from sources.events import Frame
from sources.tissue.grid import Mask
from sources.tissue.sheet import Field, Sheet

TIP_DELAY_MS = 10.0

_MAX_PIXELS = 128
_OBSTACLE = 255
_SAME_TIP_CM = 0.5


def make_frame(t: float, sheet: Sheet, earlier: Field, muscle: Mask) -> Frame:
    """`earlier` is the voltage `TIP_DELAY_MS` ago."""
    model, (rows, columns) = sheet.model, sheet.grid.shape
    stride = math.ceil(max(rows, columns) / _MAX_PIXELS)
    shown = np.s_[min(stride, rows) // 2 :: stride, min(stride, columns) // 2 :: stride]
    level = (sheet.voltage[shown] - model.resting_voltage) / (model.peak - model.resting_voltage)
    pixels = (level.clip(0, 1) * (_OBSTACLE - 1)).astype(np.uint8)
    pixels[~muscle[shown]] = _OBSTACLE
    tips = find_tips(
        sheet.voltage, earlier, model.threshold, muscle, _SAME_TIP_CM / sheet.grid.dx_cm
    )
    places = tuple((round(x / columns, 4), round(y / rows, 4)) for x, y in tips)
    return Frame(t, pixels.shape[1], pixels.shape[0], pixels.tobytes(), places)


def find_tips(
    now: Field, earlier: Field, level: float, muscle: Mask, merge_cells: float
) -> list[tuple[float, float]]:
    """The points around which the phase of (V now, V earlier) makes a full turn, as (x, y).

    Two of opposite sense within `merge_cells` are a ripple on one wave, and cancel.
    """
    crossed = _straddles(now > level) & _straddles(earlier > level)
    y, x = np.divmod(np.flatnonzero(crossed), max(1, crossed.shape[1]))
    corners = (y + np.array([[0], [0], [1], [1], [0]]), x + np.array([[0], [1], [1], [0], [0]]))
    phase = np.arctan2(now[corners] - level, earlier[corners] - level)
    turns = np.rint(((np.diff(phase, axis=0) + np.pi) % (2 * np.pi) - np.pi).sum(0) / (2 * np.pi))
    found = (turns != 0) & muscle[corners].all(axis=0)
    x, y, turns = x[found] + 1.0, y[found] + 1.0, turns[found]
    kept = np.ones(len(x), np.bool_)
    for n in np.flatnonzero(turns > 0):
        distance = np.where(kept & (turns < 0), np.hypot(x - x[n], y - y[n]), np.inf)
        if distance.min() <= merge_cells:
            kept[[n, distance.argmin()]] = False
    return list(zip(x[kept].tolist(), y[kept].tolist(), strict=True))


def _straddles(above: Mask) -> Mask:
    """Whether the four corners of each square are not all on one side."""
    corner = above[:-1, :-1]
    mixed: Mask = (
        (corner != above[1:, :-1]) | (corner != above[:-1, 1:]) | (corner != above[1:, 1:])
    )
    return mixed
