"""Activations against time, in a row for each site or group of sites."""

from __future__ import annotations

import math

import numpy as np
from rich.cells import cell_len
from textual.strip import Strip

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.maps import LEFT_OUT
from monitor.dashboard.panels.panel import Panel, heading, placeholder
from monitor.dashboard.pixels import overlay, pixel_strips
from monitor.dashboard.state import StreamState
from monitor.display.maps.picture import BLANK, COLOURS, HEAT, Levels
from monitor.display.maps.raster import raster_span
from monitor.display.maps.sites import Latest, Sites

_ACTIVATION, _ACTION_POTENTIAL = HEAT[-1], HEAT[8]
_COLUMNS_PER_CYCLE = 8
_NAME_COLUMNS = 7
_MOST_LINES_A_SITE = 3


class Raster(Panel):
    period_s = 0.25

    def changes(self, state: StreamState) -> object:
        return state.maps_key, state.connected

    def paint(self, state: StreamState, width: int, height: int) -> list[Strip]:
        canvas, sites, lines = Canvas(width, height), state.sites, height - 3
        group = math.ceil(sites.count / max(2 * lines, 1))
        heading(canvas, "Raster", f"{sites.count} sites")
        margin = min(max(map(cell_len, sites.names)), _NAME_COLUMNS) + 2
        if lines < 1 or width < margin + 4:
            return canvas.strips()
        if not state.connected or not state.maps().activation.is_known:
            silent = "every site is silent" if sites.beats else "no activation yet"
            placeholder(canvas, silent if state.connected else "the source is lost")
            return canvas.strips()

        latest, columns = sites.latest(), width - margin
        start, end = raster_span(latest, max(columns / _COLUMNS_PER_CYCLE, 2))
        if sites.count <= lines:
            each = min(lines // sites.count, _MOST_LINES_A_SITE)
            lines = each * sites.count
            rows = _rows(latest, np.arange(sites.count), start, end, columns)
            pixels = np.repeat(rows, 2 * each, axis=0)
            pixels[2 * each - 1 :: 2 * each] = BLANK
            for site in range(sites.count):
                _label(canvas, sites, 1 + site * each + (each - 1) // 2, site, 1, margin)
        else:
            lines = math.ceil(sites.count / group / 2)
            rows = _rows(latest, np.arange(0, sites.count, group), start, end, columns)
            pixels = np.pad(rows, ((0, len(rows) % 2), (0, 0)), constant_values=BLANK)
            for line in range(lines):
                _label(canvas, sites, 1 + line, 2 * group * line, 2 * group, margin)

        digits = 2 if end - start > 0.2 else 3
        canvas.text(margin, lines + 1, f"{start:z.{digits}f}", ink(palette.DIM))
        canvas.text_right(lines + 1, f" {end:.{digits}f} s", ink(palette.DIM))
        _key(canvas, lines + 2, sites, has_apds=not np.isnan(latest.apds).all())
        strips = canvas.strips()
        for y, strip in enumerate(pixel_strips(pixels)):
            # A line that is all one left-out site keeps its words.
            if sites.count > lines or not sites.left_out[y * sites.count // lines]:
                overlay(strips, margin, 1 + y, [strip])
        return strips


def _rows(latest: Latest, firsts: Levels, start: float, end: float, columns: int) -> Levels:
    """A row for each group of sites: a mark where any activates, a bar while half are excited."""
    per_s = columns / (end - start)
    site, beat = np.nonzero(~np.isnan(latest.times))
    row = np.searchsorted(firsts, site, "right") - 1
    rise = np.floor((latest.times[site, beat] - start) * per_s)
    fall = np.floor((latest.times + np.nan_to_num(latest.apds) - start)[site, beat] * per_s)
    changes = np.zeros((len(firsts), columns + 1))
    np.add.at(changes, (row, rise.clip(0, columns).astype(int)), 1)
    np.add.at(changes, (row, fall.clip(0, columns).astype(int)), -1)
    beating = np.add.reduceat(~np.isnan(latest.times[:, -1]), firsts, dtype=int).clip(1)
    is_up = 2 * changes.cumsum(axis=1)[:, :-1] >= beating[:, None]
    levels = np.where(is_up, _ACTION_POTENTIAL, BLANK)
    inside = (rise >= 0) & (rise < columns)
    levels[row[inside], rise[inside].astype(int)] = _ACTIVATION
    return levels


def _label(canvas: Canvas, sites: Sites, y: int, first: int, count: int, margin: int) -> None:
    """The name of a line's first site, and a sign if any on that line is left out."""
    canvas.text(0, y, sites.names[first], ink(palette.DIM), margin - 2)
    if sites.left_out[first : first + count].any():
        canvas.text(margin - 2, y, LEFT_OUT, ink(palette.YELLOW))
        if count == 1:
            canvas.text(margin, y, "left out", ink(palette.DIM))


def _key(canvas: Canvas, y: int, sites: Sites, has_apds: bool) -> None:
    keys = [("■", COLOURS[_ACTIVATION], "activation" if canvas.width >= 36 else "beat")]
    keys += [("■", COLOURS[_ACTION_POTENTIAL], sites.apd_name)] * has_apds
    keys += [(LEFT_OUT, palette.YELLOW, "left out")] * bool(sites.left_out.any())
    x = 0
    for sign, colour, meaning in keys:
        x = canvas.text(x, y, sign, ink(colour))
        x = canvas.text(x + 1, y, meaning, ink(palette.DIM)) + 2
