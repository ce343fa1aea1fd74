"""A grid of terminal cells that holds text, and plots at 2 × 4 braille dots a cell."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from monitor.dashboard.palette import TEXT, ink
from monitor.display.text import printable

Floats = NDArray[np.float64]

_BRAILLE = 0x2800
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]], dtype=np.uint8)
_SPACE = ord(" ")
_COVERED = 0
"""The second cell of a wide character."""


class Canvas:
    def __init__(self, width: int, height: int, fill: Style | None = None) -> None:
        self.width, self.height = width, height
        self._codes = np.full((height, width), _SPACE, dtype="<u4")
        self._inks = np.zeros((height, width), dtype=np.int16)
        self._styles = {fill or ink(TEXT): 0}

    def text(self, x: int, y: int, text: str, style: Style, limit: int | None = None) -> int:
        """Write as much as fits, and return the column after it. It is never read as markup."""
        room = self.width - x if limit is None else min(limit, self.width - x)
        if not 0 <= y < self.height or x < 0 or room <= 0:
            return x
        codes = _cells(printable(text[: room + 200]))
        if len(codes) > room:
            cut_in_half = codes[room - 1] == _COVERED
            codes = [*codes[: room - 1 - cut_in_half], ord("…")]
        self._codes[y, x : x + len(codes)] = codes
        self._inks[y, x : x + len(codes)] = self._ink(style)
        return x + len(codes)

    def text_right(self, y: int, text: str, style: Style, end: int | None = None) -> int:
        """Write up to the right edge or to `end`, and return the first column used."""
        end = self.width if end is None else end
        x = max(end - cell_len(text), 0)
        self.text(x, y, text, style, limit=end - x)
        return x

    def text_centred(self, y: int, text: str, style: Style) -> None:
        self.text(max((self.width - cell_len(text)) // 2, 0), y, text, style)

    def fill_column(self, x: int, y: int, height: int, sign: str, style: Style) -> None:
        """In the cells that hold no dots."""
        if 0 <= x < self.width:
            codes = self._codes[y : y + height, x]
            free = codes >> 8 != _BRAILLE >> 8
            codes[free], self._inks[y : y + height, x][free] = ord(sign), self._ink(style)

    def stamp(self, x: int, y: int, dots: NDArray[np.bool_], style: Style) -> None:
        """Add dots, 4 rows and 2 columns to a cell, with their top left in cell (x, y)."""
        rows, columns = dots.shape[0] // 4, dots.shape[1] // 2
        cells = dots.reshape(rows, 4, columns, 2) * _DOT_BITS[:, None, :]
        bits = cells.sum(axis=(1, 3), dtype=np.uint32)
        codes = self._codes[y : y + rows, x : x + columns]
        drawn = bits > 0
        already = np.where(codes >> 8 == _BRAILLE >> 8, codes, _BRAILLE)
        codes[drawn] = (already | bits)[drawn]
        self._inks[y : y + rows, x : x + columns][drawn] = self._ink(style)

    def strips(self) -> list[Strip]:
        styles = list(self._styles)
        plain = np.array([style.bgcolor == styles[0].bgcolor for style in styles])
        # A blank cell takes its neighbour's ink, which keeps the segments few.
        matters = (self._codes != _SPACE) | ~plain[self._inks]
        matters[:, 1:] |= ~plain[self._inks[:, :-1]]
        source = np.maximum.accumulate(np.where(matters, np.arange(self.width), 0), axis=1)
        inks = np.take_along_axis(self._inks, source, axis=1)
        changes = inks[:, 1:] != inks[:, :-1]
        strips = []
        for codes, row, changed in zip(self._codes, inks.tolist(), changes, strict=True):
            line = codes.tobytes().decode("utf-32-le")
            cuts = [0, *(np.flatnonzero(changed) + 1).tolist(), self.width]
            segments = [
                Segment(line[start:stop].replace("\0", ""), styles[row[start]])
                for start, stop in itertools.pairwise(cuts)
            ]
            strips.append(Strip(segments, self.width))
        return strips

    def _ink(self, style: Style) -> int:
        return self._styles.setdefault(style, len(self._styles))


def _cells(text: str) -> list[int]:
    if text.isascii() or all(cell_len(each) == 1 for each in set(text)):
        return [ord(character) for character in text]
    return [code for each in text for code in [ord(each), _COVERED][: cell_len(each)]]


class Plot:
    """A rectangle of a canvas, with axes in the data's units."""

    def __init__(
        self,
        canvas: Canvas,
        cells: tuple[int, int, int, int],
        x_range: tuple[float, float],
        y_range: tuple[float, float],
    ) -> None:
        self.canvas = canvas
        self.left, self.top, width, height = cells
        self.width, self.height = max(width, 0), max(height, 0)
        self.x_range, self.y_range = x_range, y_range

    def cell_x(self, x: float) -> int:
        low, high = self.x_range
        return self.left + min(max(int((x - low) / (high - low) * self.width), 0), self.width - 1)

    def rule(self, x: float, sign: str, style: Style) -> None:
        """A vertical line, behind whatever has been plotted."""
        if self.width:
            self.canvas.fill_column(self.cell_x(x), self.top, self.height, sign, style)

    def scatter(self, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        columns, rows = self._dots(x, y)
        known = np.isfinite(rows)
        if known.any():
            dots = np.zeros((4 * self.height, 2 * self.width), dtype=np.bool_)
            dots[rows[known].round().astype(int), columns[known].round().astype(int)] = True
            self.canvas.stamp(self.left, self.top, dots, style)

    def line(self, x: ArrayLike, y: ArrayLike, style: Style) -> None:
        """Join points in rising x, keeping every peak. NaN breaks the line."""
        columns, rows = self._dots(x, y)
        if not len(rows):
            return
        count = 2 * self.width
        borders = np.interp(np.arange(count + 1) - 0.5, columns, rows, left=np.nan, right=np.nan)
        low, high = np.fmin(borders[:-1], borders[1:]), np.fmax(borders[:-1], borders[1:])
        nearest = columns.round().astype(int)
        np.fmin.at(low, nearest, rows)
        np.fmax.at(high, nearest, rows)
        levels = np.arange(4 * self.height)[:, None]
        dots = (levels >= low.round()) & (levels <= high.round())
        self.canvas.stamp(self.left, self.top, dots, style)

    def _dots(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        if not self.width or not self.height:
            return np.empty(0), np.empty(0)
        (left, right), (bottom, top) = self.x_range, self.y_range
        across = (np.asarray(x, dtype=float) - left) / (right - left)
        down = (top - np.asarray(y, dtype=float)) / (top - bottom)
        inside = (across >= 0) & (across <= 1)
        return across[inside] * (2 * self.width - 1), down[inside].clip(0, 1) * (
            4 * self.height - 1
        )


def value_range(values: ArrayLike, least_span: float = 0.0) -> tuple[float, float]:
    """Limits that hold all the finite values, and are never equal."""
    array = np.asarray(values, dtype=float)
    finite = array[np.isfinite(array)]
    if not len(finite):
        return 0.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    span = max(high - low, least_span, 1e-6 * abs(high), 1e-9)
    middle = (low + high) / 2
    return middle - span / 2, middle + span / 2
