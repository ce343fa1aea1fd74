"""One of the four maps: over the tissue, or by site where the positions are unknown."""

from __future__ import annotations

import math
import textwrap

import numpy as np
from numpy.typing import NDArray
from rich.cells import cell_len
from textual.strip import Strip

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas, Floats, Plot
from monitor.dashboard.palette import ink
from monitor.dashboard.panels.panel import Panel, heading
from monitor.dashboard.pixels import overlay, pixel_strips
from monitor.dashboard.state import StreamState
from monitor.display.maps.picture import COLOURS, GREY, Scale, aspect_of, fitted, map_pixels
from monitor.display.maps.sites import Sites, median
from monitor.display.maps.values import SiteMap

LEFT_OUT = "×"
_NAME_COLUMNS = 10
_LEAST_ROWS, _LEAST_COLUMNS = 4, 14


class MapPanel(Panel):
    def __init__(self, which: str) -> None:
        """`which` is a field of `Maps`."""
        super().__init__()
        self._which = which

    def changes(self, state: StreamState) -> object:
        return state.maps_key, state.connected

    def paint(self, state: StreamState, width: int, height: int) -> list[Strip]:
        canvas, sites = Canvas(width, height), state.sites
        site_map: SiteMap = getattr(state.maps(), self._which)
        known = site_map.is_known and state.connected
        figure = self._figure(site_map) if known else "--"
        room = width - cell_len(site_map.title) - 2
        fitting = (each for each in (figure, figure.removesuffix(" ms")) if len(each) <= room)
        heading(canvas, site_map.title, next(fitting, ""), ink(palette.TEXT))
        if height < _LEAST_ROWS or width < _LEAST_COLUMNS:
            return canvas.strips()
        if not known:
            lines = textwrap.wrap(site_map.need if state.connected else "the source is lost", width)
            for y, line in enumerate(lines, max((height + 1 - len(lines)) // 2, 1)):
                canvas.text_centred(y, line, ink(palette.DIM))
        elif sites.positions is not None:
            return _over_tissue(canvas, site_map, sites.positions, state)
        elif sites.count < height:
            _listed(canvas, site_map, sites)
        else:
            _plotted(canvas, site_map, sites)
        return canvas.strips()

    def _figure(self, site_map: SiteMap) -> str:
        """The median, or the extent where that says more."""
        largest = np.nanmax(np.abs(site_map.values_ms))
        if site_map.signed:
            return f"±{largest:.0f} ms" if largest else "none"
        if self._which == "activation":
            return f"0–{largest:.0f} ms"
        return f"{median(site_map.values_ms):.0f} ms"


def _gaps(site_map: SiteMap, sites: Sites) -> list[tuple[str, str, NDArray[np.bool_]]]:
    """For each reason that some site has no value: its sign, its meaning and its sites."""
    unknown = np.isnan(site_map.values_ms) & ~sites.left_out
    gaps = (LEFT_OUT, "left out", sites.left_out), ("?", "unknown", unknown)
    return [gap for gap in gaps if gap[2].any()]


def _over_tissue(
    canvas: Canvas, site_map: SiteMap, positions: Floats, state: StreamState
) -> list[Strip]:
    scale = Scale.of(site_map)
    width, tall = fitted(aspect_of(state.frame), canvas.width, 2 * (canvas.height - 3))
    rows = math.ceil(tall / 2)
    pixels = map_pixels(scale.levels(site_map.values_ms), positions, state.frame, width, 2 * rows)
    low, high = scale.labels[0], f"{scale.labels[1]} ms"
    legend_width = min(max(width, 24), canvas.width)
    left = (canvas.width - legend_width) // 2
    bar_left = canvas.text(left, rows + 1, f"{low} ", ink(palette.DIM))
    bar_right = canvas.text_right(rows + 1, f" {high}", ink(palette.DIM), left + legend_width)
    for x, level in enumerate(scale.legend(max(bar_right - bar_left, 0)).tolist(), bar_left):
        canvas.text(x, rows + 1, "■", ink(COLOURS[level]))
    gaps = _gaps(site_map, state.sites)
    # Where sites are as dense as cells, signs would hide the known ones between them.
    if 2 * len(positions) <= width * rows:
        signs = [(sign, positions[which].tolist()) for sign, _, which in gaps]
        keys = [(sign, meaning) for sign, meaning, _ in gaps]
    else:
        signs, keys = [], [(" ", "unknown")] * bool(gaps)
    x = max((canvas.width + 1 - sum(len(meaning) + 3 for _, meaning in keys)) // 2, 0)
    for sign, meaning in keys:
        x = canvas.text(x, rows + 2, sign, ink(palette.TEXT, COLOURS[GREY]))
        x = canvas.text(x, rows + 2, f" {meaning}", ink(palette.DIM)) + 1
    strips = canvas.strips()
    overlay(strips, (canvas.width - width) // 2, 1, pixel_strips(pixels, signs))
    return strips


def _listed(canvas: Canvas, site_map: SiteMap, sites: Sites) -> None:
    """A line for each site: its name, its value, and where that lies on the scale."""
    scale = Scale.of(site_map)
    margin = min(max(map(cell_len, sites.names)), _NAME_COLUMNS) + 1
    left = margin + 10
    length = canvas.width - left
    levels = scale.levels(site_map.values_ms)
    for site, value in enumerate(site_map.values_ms.tolist()):
        y, known = site + 1, not math.isnan(value)
        style = ink(palette.TEXT if known else palette.DIM)
        canvas.text(0, y, sites.names[site], style, margin - 1)
        words = f"{value:{'+' * (site_map.signed and value != 0)}.0f} ms" if known else "--"
        canvas.text_right(y, "left out" if sites.left_out[site] else words, style, left - 1)
        if known and length > 1:
            share = min(max((value - scale.low) / (scale.high - scale.low), 0), 1)
            canvas.text(left, y, "─" * length, ink(palette.RULE))
            canvas.text(left + round(share * (length - 1)), y, "●", ink(COLOURS[levels[site]]))
    if length > 12:
        canvas.text(left, sites.count + 1, scale.labels[0], ink(palette.DIM))
        canvas.text_right(sites.count + 1, f"{scale.labels[1]} ms", ink(palette.DIM))


def _plotted(canvas: Canvas, site_map: SiteMap, sites: Sites) -> None:
    """The value against the site's number, with signs under the sites that have none."""
    scale, height = Scale.of(site_map), canvas.height - 3
    gutter = max(map(len, scale.labels)) + 1
    canvas.text_right(height, scale.labels[0], ink(palette.DIM), gutter - 1)
    canvas.text_right(1, scale.labels[1], ink(palette.DIM), gutter - 1)
    cells = (gutter, 1, canvas.width - gutter, height)
    plot = Plot(canvas, cells, (-0.5, sites.count - 0.5), (scale.low, scale.high))
    plot.scatter(np.arange(sites.count), site_map.values_ms, ink(palette.ORANGE))
    canvas.text(gutter, height + 1, "─" * plot.width, ink(palette.RULE))
    gaps = _gaps(site_map, sites)
    for sign, _, which in gaps:
        for x in {plot.cell_x(site) for site in np.flatnonzero(which).tolist()}:
            canvas.text(x, height + 1, sign, ink(palette.DIM))
    left = canvas.text(gutter, height + 2, sites.names[0], ink(palette.DIM), _NAME_COLUMNS)
    right = canvas.text_right(height + 2, sites.names[-1][:_NAME_COLUMNS], ink(palette.DIM))
    words = " ".join(f"{sign} {meaning}" for sign, meaning, _ in gaps) or "site"
    x = max((left + right - len(words)) // 2, left + 1)
    canvas.text(x, height + 2, words, ink(palette.DIM), right - x - 1)
