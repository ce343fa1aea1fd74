"""Pictures in colour, two pixels to a cell."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np
from rich.color import Color
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from monitor.dashboard import palette
from monitor.display.maps.picture import COLOURS, Levels

Signs = Iterable[tuple[str, Iterable[tuple[float, float]]]]
"""Characters, each with its places as (x, y) fractions of the picture."""

_COLOURS = (*COLOURS, palette.BACKGROUND)
_LIGHT = 480
"""A colour whose red, green and blue add up to more needs a dark sign."""


def pixel_strips(levels: Levels, signs: Signs = ()) -> list[Strip]:
    """`levels` has an even number of rows. Later signs cover earlier ones."""
    rows, width = len(levels) // 2, levels.shape[1]
    glyphs = np.zeros((rows, width), dtype=int)
    for sign, places in signs:
        for x, y in places:
            if 0 <= x <= 1 and 0 <= y <= 1:
                glyphs[min(int(y * rows), rows - 1), min(int(x * width), width - 1)] = ord(sign)
    return [_strip(row) for row in glyphs << 16 | levels[0::2] << 8 | levels[1::2]]


def overlay(strips: list[Strip], x: int, y: int, picture: list[Strip]) -> None:
    """Put a picture over the strips, with its top left in cell (x, y)."""
    for row, line in zip(range(y, len(strips)), picture, strict=False):
        under = strips[row]
        strips[row] = Strip.join([under.crop(0, x), line, under.crop(x + line.cell_length)])


def _strip(cells: Levels) -> Strip:
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    lengths = np.diff(starts, append=len(cells))
    return Strip(list(map(_segment, cells[starts].tolist(), lengths.tolist())), len(cells))


@functools.lru_cache(maxsize=8192)
def _segment(cell: int, length: int) -> Segment:
    glyph, upper, lower = cell >> 16, _COLOURS[cell >> 8 & 255], _COLOURS[cell & 255]
    if glyph:
        is_light = sum(Color.parse(lower).get_truecolor()) > _LIGHT
        text, colour = chr(glyph), "#000000" if is_light else "#ffffff"
    else:
        text, colour = " " if upper == lower else "▀", upper
    return Segment(text * length, Style(color=colour, bgcolor=lower))
