"""Which pixels of a film show tissue, and where its sites go."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sources.measured.footage import Values, averaged
from sources.tissue.grid import Mask

_USUAL_SITES = 64
_AVERAGED_S = (0.004, 0.016)
"""Frames are averaged over each in turn. Fast beats show best in the first, and faint ones in the
second."""
_SIGNIFICANT, _LIKELY, _AROUND = 4.5, 1.0, 2.5
"""Standard errors of a correlation: enough for a pixel alone, and with that of those around it."""
_FAINTEST = 0.1
"""Of the liveliest pixels' signal. Less is taken for light that scatters from the tissue."""
_NOISIEST = 5.0
_FEWEST_PIXELS = 6


class Tissue(NamedTuple):
    active: Mask
    """The pixels whose signal is used."""
    outline: Mask
    """Those and the quiet tissue that they enclose, such as a spiral's core."""
    strength: Values
    """The root mean square of the signal at and around each pixel."""


def without_trend(values: Values, degree: int) -> Values:
    """Less a polynomial in time, which is the first axis."""
    flat = values.reshape(len(values), -1)
    powers = np.vander(np.linspace(-1, 1, len(values)), degree + 1)
    basis = np.linalg.qr(powers)[0].astype(np.float32)
    left: Values = flat - flat.mean(axis=0)
    parts = basis.T @ left
    # In pieces, since a whole trend would take as much memory again.
    for at in range(0, len(left), 64):
        left[at : at + 64] -= basis[at : at + 64] @ parts
    return left.reshape(values.shape)


def find_tissue(frames: Values, rate_hz: float, mask: Mask | None) -> Tissue | None:
    counts = {max(min(round(span_s * rate_hz), len(frames) // 60), 1) for span_s in _AVERAGED_S}
    tried = [_strengths(averaged(frames, count), mask) for count in sorted(counts)]
    strength, brightness = max(tried, key=np.count_nonzero), frames.mean(axis=0)
    if (is_lively := strength > 0).sum() < _FEWEST_PIXELS:
        return None
    if mask is None:
        is_lively &= strength > _FAINTEST * np.percentile(strength[is_lively], 90)
    outline = _large_parts(ndimage.median_filter(is_lively, 3))
    if not (active := is_lively & outline).any():
        return None
    outline = _with_holes(outline, np.nan_to_num(brightness)) if mask is None else mask
    reach = max(min(outline.shape) // 6, 3)
    nearby = ndimage.grey_closing(ndimage.median_filter(strength, 3), reach)
    floor = _FAINTEST * np.median(strength[active])
    return Tissue(active, outline, ndimage.gaussian_filter(np.maximum(nearby, floor), 1))


def _strengths(frames: Values, mask: Mask | None) -> Values:
    """The signal at each pixel that goes on to do what its neighbours did, as noise does not."""
    brightness = frames.mean(axis=0)
    is_valid = np.isfinite(brightness) if mask is None else np.isfinite(brightness) & mask
    own = without_trend(frames, 3)
    own[:, ~is_valid] = 0
    size = np.sqrt(_mean_product(own, own))
    # Rounding makes a steady pixel wobble, and a hot one would drown its neighbours.
    is_valid &= size > 2e-6 * np.abs(brightness)
    is_valid &= size <= _NOISIEST * ndimage.percentile_filter(size, 70, 5)
    own *= is_valid
    around = ndimage.uniform_filter(own, (1, 3, 3), mode="constant")
    around *= 9
    around -= own
    shared = (_mean_product(own[1:], around[:-1]) + _mean_product(own[:-1], around[1:])) / 2
    likeness = shared / np.maximum(size * np.sqrt(_mean_product(around, around)), 1e-30)
    score = likeness * max(math.sqrt(len(own)), _SIGNIFICANT / 0.6)
    is_likely = (score > _LIKELY) & (ndimage.median_filter(score, 5) > _AROUND)
    return np.asarray(size * likeness * (is_likely | (score > _SIGNIFICANT)), np.float32)


def _mean_product(first: Values, second: Values) -> Values:
    product: Values = np.einsum("tyx,tyx->yx", first, second) / np.float32(len(first))
    return product


def _large_parts(pixels: Mask) -> Mask:
    parts = ndimage.label(pixels)[0]
    areas = np.bincount(parts.ravel())
    areas[0] = 0
    large: Mask = (areas >= max(_FEWEST_PIXELS, areas.max() / 50))[parts]
    return large


def _with_holes(outline: Mask, brightness: Values) -> Mask:
    """A hole that is far darker than the tissue is an opening, and stays."""
    holes, count = ndimage.label(ndimage.binary_fill_holes(outline) & ~outline)
    levels = np.array(ndimage.mean(brightness, holes, np.arange(count + 1)))
    is_small = np.bincount(holes.ravel()) < outline.sum() / 100
    is_tissue = is_small | (levels > np.median(brightness[outline]) / 2)
    is_tissue[0] = False
    filled: Mask = outline | is_tissue[holes]
    return filled


def place_sites(active: Mask, grid: tuple[int, int] | None) -> list[tuple[int, int]]:
    """The (row, column) of each point of a grid over the tissue that falls on it, row by row."""
    spans = [np.flatnonzero(active.any(axis=axis))[[0, -1]] + (0, 1) for axis in (1, 0)]
    spacing = max(math.sqrt(active.sum() / _USUAL_SITES), 2)
    counts = grid or [max(round((end - first) / spacing), 1) for first, end in spans]
    rows, columns = (
        np.unique((first + (np.arange(count) + 0.5) * (end - first) / count).astype(int)).tolist()
        for (first, end), count in zip(spans, counts, strict=True)
    )
    is_inside = active & (ndimage.uniform_filter(active.astype(float), 3) > 0.6)
    return [(y, x) for y in rows for x in columns if is_inside[y, x]]


class Patches:
    """Averages the active pixels in a square around each site."""

    def __init__(self, sites: list[tuple[int, int]], active: Mask, side: int) -> None:
        numbers, reach = np.arange(active.size).reshape(active.shape), side // 2
        squares = [
            np.s_[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]
            for y, x in sites
        ]
        groups = [numbers[square][active[square]] for square in squares]
        self.side, self._pixels = side, np.concatenate(groups)
        self._counts = np.array([len(group) for group in groups], np.float32)
        self._starts = (np.cumsum(self._counts) - self._counts).astype(np.intp)

    def traces(self, frames: Values) -> Values:
        """A column for each site."""
        pixels = frames.reshape(len(frames), -1)[:, self._pixels]
        return np.asarray(np.add.reduceat(pixels, self._starts, axis=1) / self._counts, np.float32)
