"""The report's section on a tissue's sites: the four maps, and a raster if they have no places."""

from __future__ import annotations

import numpy as np

from detectors.indicators.series import Floats
from monitor.display.maps import picture
from monitor.display.maps.picture import Scale
from monitor.display.maps.raster import raster_span
from monitor.display.maps.sites import Sites
from monitor.display.maps.values import SiteMap
from monitor.display.svg import Chart, Ticks, number_ticks, span_of, text
from monitor.report.analysis import Mapped
from monitor.report.markup import paragraph, side_by_side
from sources.events import Frame

_BOX = (133, 87)
"""The pixels of a map, each of which is three of the chart's."""
_RASTER_CYCLES = 12
_NAME_LENGTH = 7


def section(mapped: Mapped, frame: Frame | None) -> str:
    sites, placed = mapped.sites, mapped.sites.positions is not None
    html = paragraph(
        f"From each site's last beats, up to {mapped.t:.2f} s. Activation is the time within one "
        "wave, or one turn of a spiral. Alternans is long minus short, and 0 where noise could "
        "explain it; sites of opposite sign are long on opposite beats. "
        + (
            "Each point takes its nearest site's value, and dark grey is unknown."
            if placed
            else "The sites have no positions, so they are in the order of the file."
        )
    )
    if names := [sites.names[site] for site in np.flatnonzero(sites.left_out)]:
        html += paragraph(f"Left out ({len(names)} of {sites.count}): {', '.join(names)}.")
    charts: list[Chart | str] = []
    for site_map in mapped.maps:
        if not site_map.is_known:
            lack = paragraph(f"This {site_map.need}.", "lack")
            charts.append(f"<h3>{text(site_map.title)}</h3>{lack}")
        elif sites.positions is None:
            charts.append(_by_site(site_map, sites))
        else:
            charts.append(_over_tissue(site_map, sites.positions, frame))
    return html + ("" if placed else _raster(sites).svg()) + side_by_side(*charts)


def _over_tissue(site_map: SiteMap, positions: Floats, frame: Frame | None) -> str:
    scale = Scale.of(site_map)
    width, height = picture.fitted(picture.aspect_of(frame), *_BOX)
    pixels = picture.map_pixels(scale.levels(site_map.values_ms), positions, frame, width, height)
    spare = _BOX[0] - width
    pixels = np.pad(
        pixels, ((0, 0), (spare // 2, spare - spare // 2)), constant_values=picture.BLANK
    )
    title, size = f"{site_map.title}, ms", (480, 3 * height + 48)
    chart = Chart(title, (0, 1), (0, 1), size=size, x_ticks=(), y_ticks=())
    chart.picture(pixels, picture.COLOURS)

    limits = scale.low, scale.high
    clear = 0.08 * (scale.high - scale.low)
    inner = [
        tick for tick in number_ticks(limits, 5) if limits[0] + clear < tick[0] < limits[1] - clear
    ]
    ticks = [*zip(limits, scale.labels, strict=True), *inner]
    legend = Chart("Scale, ms", limits, (0, 1), size=(480, 60), x_ticks=ticks, y_ticks=())
    legend.picture(scale.legend(4 * len(scale.ramp))[None], picture.COLOURS)
    return f'{chart.svg()}<div class="legend">{legend.svg()}</div>'


def _by_site(site_map: SiteMap, sites: Sites) -> Chart:
    scale, values = Scale.of(site_map), site_map.values_ms
    chart = Chart(
        f"{site_map.title}, ms",
        (-0.5, sites.count - 0.5),
        span_of(values, scale[:2]),
        size=(480, 220),
        x_ticks=_name_ticks(sites, 8),
    )
    out = np.flatnonzero(sites.left_out)
    chart.boxes((out - 0.5, out + 0.5), None, "band grey", "left out" * bool(len(out)))
    chart.dots(np.arange(sites.count), values, "blue small" if sites.count > 40 else "blue")
    return chart


def _raster(sites: Sites) -> Chart:
    latest = sites.latest()
    start, end = raster_span(latest, _RASTER_CYCLES)
    height = min(max(3 * sites.count, 20 * min(sites.count, 16)), 600)
    chart = Chart(
        "Raster",
        (start, end),
        (sites.count - 0.5, -0.5),
        "s",
        size=(980, height + 68),
        y_ticks=_name_ticks(sites, height // 20),
    )
    out = np.flatnonzero(sites.left_out)
    chart.boxes((start, end), (out - 0.5, out + 0.5), "band grey", "left out" * bool(len(out)))
    site, beat = np.nonzero(latest.times + np.nan_to_num(latest.apds) >= start)
    times, apds = latest.times[site, beat], latest.apds[site, beat]
    half = 0.35 if sites.count <= 64 else 0.5
    rows = site - half, site + half
    if not np.isnan(apds).all():
        chart.boxes((times, times + apds), rows, "pale blue", sites.apd_name)
    chart.boxes((times, times), rows, "ink", "activation")
    return chart


def _name_ticks(sites: Sites, most: int) -> Ticks:
    step = -(-sites.count // most)
    return [(site, _short(sites.names[site])) for site in range(0, sites.count, step)]


def _short(name: str) -> str:
    """Names in one file tend to differ at their ends."""
    return name if len(name) <= _NAME_LENGTH else f"…{name[1 - _NAME_LENGTH :]}"
