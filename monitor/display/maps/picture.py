"""From values at sites to pixels. A pixel is a level, which is an index into `COLOURS`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.indicators.series import Floats
from monitor.display.maps.values import SiteMap
from sources.events import Frame

Levels = NDArray[np.intp]


def _ramp(count: int, stops: Sequence[tuple[int, int, int]]) -> list[str]:
    places = np.linspace(0, 1, len(stops))
    channels = [np.interp(np.linspace(0, 1, count), places, each) for each in np.transpose(stops)]
    return ["#{:02x}{:02x}{:02x}".format(*map(round, rgb)) for rgb in zip(*channels, strict=True)]


# Lightness rises all the way, so the waves also read in grey.
_HEAT = _ramp(
    24, [(8, 6, 32), (70, 18, 110), (150, 44, 110), (222, 80, 70), (250, 160, 40), (252, 245, 170)]
)
_SIGNED = _ramp(21, [(24, 62, 160), (96, 156, 230), (214, 218, 224), (240, 140, 80), (190, 40, 30)])
COLOURS = (*_HEAT, *_SIGNED, "#566070")
HEAT = range(len(_HEAT))
SIGNED = range(HEAT.stop, HEAT.stop + len(_SIGNED))
GREY = SIGNED.stop
"""An obstacle in a tissue's picture, and an unknown value in a map."""
BLANK = GREY + 1
"""Whatever is behind the picture."""

_DARKEST_IN_MAPS = 4
"""Darker levels would pass for a terminal's background."""
_BACKGROUND_BYTE = 255
_REACH_SPACINGS = 1.1
"""In distances to a site's third nearest neighbour, which on a grid is its spacing."""


class Scale(NamedTuple):
    low: float
    high: float
    ramp: range
    labels: tuple[str, str]
    """Of its ends, with ≤ or ≥ where outliers lie beyond."""

    @classmethod
    def of(cls, site_map: SiteMap) -> Scale:
        """For a map that has a value. A few outliers do not flatten the rest."""
        known = site_map.values_ms[~np.isnan(site_map.values_ms)]
        least = site_map.least_span_ms
        bottom = np.quantile(known, 0.05, method="lower")
        top = np.quantile(known, 0.95, method="higher")
        margin = max(top - bottom, least)
        usual = known[(known >= bottom - margin) & (known <= top + margin)].round(3)
        if site_map.signed:
            high = float(np.ceil(max(np.abs(usual).max(), least / 2)))
            low, ramp, form = -high, SIGNED, "+.0f"
        else:
            spare = max(least - np.ptp(usual), 0)
            low = float(np.floor(max(usual.min() - spare / 2, 0)))
            high = float(np.ceil(max(usual.max(), low + least)))
            ramp, form = HEAT[_DARKEST_IN_MAPS:], ".0f"
        under, over = "≤" * bool(known.min() < low - 0.5), "≥" * bool(known.max() > high + 0.5)
        return cls(low, high, ramp, (f"{under}{low:{form}}", f"{over}{high:{form}}"))

    def levels(self, values: Floats) -> Levels:
        shares = np.nan_to_num((values - self.low) / (self.high - self.low)).clip(0, 1)
        steps = np.rint(shares * (len(self.ramp) - 1)).astype(np.intp)
        return np.where(np.isnan(values), GREY, self.ramp.start + steps)

    def legend(self, length: int) -> Levels:
        return self.levels(np.linspace(self.low, self.high, length))


def aspect_of(frame: Frame | None) -> float:
    """Width over height. Positions alone do not tell it, and then the picture is square."""
    return frame.width / frame.height if frame else 1.0


def fitted(aspect: float, width: int, height: int) -> tuple[int, int]:
    """The largest picture of this shape within so many pixels."""
    return max(min(width, round(height * aspect)), 1), max(min(height, round(width / aspect)), 1)


def resampled(frame: Frame, width: int, height: int) -> NDArray[np.uint8]:
    image = np.frombuffer(frame.data, dtype=np.uint8).reshape(frame.height, frame.width)
    across = ((np.arange(width) + 0.5) * frame.width / width).astype(int)
    down = ((np.arange(height) + 0.5) * frame.height / height).astype(int)
    return image.take(down, 0).take(across, 1)


def map_pixels(
    levels: Levels, positions: Floats, frame: Frame | None, width: int, height: int
) -> Levels:
    """Each pixel takes the level of its nearest site.

    The frame's background stays blank; without a frame, so does what is far from every site.
    """
    # It is slow to import, and most streams have no maps.
    from scipy.spatial import KDTree

    stretch = np.array([aspect_of(frame), 1])
    tree = KDTree(positions * stretch)
    centres = np.meshgrid((np.arange(width) + 0.5) / width, (np.arange(height) + 0.5) / height)
    distances, nearest = tree.query(np.dstack(centres) * stretch)
    if frame:
        blank = resampled(frame, width, height) == _BACKGROUND_BYTE
    else:
        spacing = np.quantile(tree.query(tree.data, min(len(positions), 4))[0][:, -1], 0.75)
        blank = distances > max(_REACH_SPACINGS * spacing, 1 / min(width, height))
    return np.where(blank, BLANK, levels[nearest])
