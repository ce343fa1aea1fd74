"""Pictures of a tissue, simulated or filmed, and its spiral tips."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sources.events import Frame
from sources.tissue.grid import Field, Mask

MAX_PIXELS = 128
"""Along a picture's longer side."""
TRACED_AT = (0.3, 0.3)
"""The site nearest to this gives its voltage: away from the edges, and from a spiral's core."""
_OBSTACLE = 255


class Levels(NamedTuple):
    """Of an action potential, in the unit of the voltage that is pictured."""

    rest: float
    threshold: float
    peak: float


def positions_of(
    cells: Iterable[tuple[float, float]], shape: tuple[int, ...]
) -> tuple[tuple[float, float], ...]:
    """From each (row, column) to (x, y) as fractions of the picture."""
    return tuple((round((x + 0.5) / shape[1], 4), round((y + 0.5) / shape[0], 4)) for y, x in cells)


def make_frame(
    t: float, now: Field, earlier: Field, levels: Levels, muscle: Mask, merge_cells: float
) -> Frame:
    """`earlier` is the voltage a small part of a cycle ago."""
    rows, columns = now.shape
    stride = math.ceil(max(rows, columns) / MAX_PIXELS)
    shown = np.s_[min(stride, rows) // 2 :: stride, min(stride, columns) // 2 :: stride]
    level = (now[shown] - levels.rest) / (levels.peak - levels.rest)
    pixels = (level.clip(0, 1) * (_OBSTACLE - 1)).astype(np.uint8)
    pixels[~muscle[shown]] = _OBSTACLE
    tips = find_tips(now, earlier, levels.threshold, muscle, merge_cells)
    places = tuple((round(x / columns, 4), round(y / rows, 4)) for x, y in tips)
    return Frame(t, pixels.shape[1], pixels.shape[0], pixels.tobytes(), places)


def find_tips(
    now: Field, earlier: Field, level: float, muscle: Mask, merge_cells: float
) -> list[tuple[float, float]]:
    """The points around which the phase of (V now, V earlier) makes a full turn, as (x, y).

    Two of opposite sense within `merge_cells` are a ripple on one wave, and cancel.
    """
    crossed = _straddles(now > level) & _straddles(earlier > level)
    columns = now.shape[1]
    crossed[columns - 1 :: columns] = False
    y, x = np.divmod(np.flatnonzero(crossed), columns)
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
    """For each top left corner in turn, whether a square's corners are not all on one side.

    Flat slices are three times as quick as square ones. A square in the last column wraps around.
    """
    flat, columns = above.ravel(), above.shape[1]
    corner, right = flat[: -columns - 1], flat[1:-columns]
    mixed: Mask = (corner != right) | (corner != flat[columns:-1]) | (corner != flat[columns + 1 :])
    return mixed
