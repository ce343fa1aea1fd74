"""What a short look at a film shows: its tissue, its polarity, and how much averaging it needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sources.measured.film.averaging import choose_averaging, examine, wave_length_s
from sources.measured.film.polarity import find_polarity
from sources.measured.film.potentials import NOISES_IN_A_RISE, Timing, find_potentials
from sources.measured.film.tissue import Patches, Tissue, find_tissue, place_sites
from sources.measured.film.traces import drift_of, noise_of, without_drift
from sources.measured.footage import Values
from sources.tables.cells import Floats
from sources.tissue.grid import Mask

DARK = 0.3
"""A frame with less than this share of the usual light was dropped, or the lamp was off."""

_FEWEST_FRAMES = 12
_FEWEST_NOISES = 1.4 * NOISES_IN_A_RISE
"""In the height of a site's beats."""
_ALIKE, _LAMP_SKEW = 0.9, 1.0
"""A lamp's flicker is alike at all sites, and about as fast up as down."""
_LONGEST_LONE_APD_S = 1.0
_SHORTEST_CYCLE_S, _UNKNOWN_CYCLE_S = 0.025, 1.0


class Choices(NamedTuple):
    """What the user has set."""

    sign: float | None = None
    mask: Mask | None = None
    grid: tuple[int, int] | None = None


class Survey(NamedTuple):
    tissue: Tissue
    sites: list[tuple[int, int]]
    patches: Patches
    sign: float
    """1 if depolarisation brightens, and -1 if it dims."""
    is_sign_clear: bool
    sizes: Floats
    """The height of a beat at each site."""
    heights: Values
    """The same at each pixel."""
    grain: float
    """The noise of a dim pixel's mean over one second, in heights of a beat."""
    brightness: float | None
    """Of the median site, if the film holds light, and not a signal with its baseline removed."""
    drifts: Floats
    """The rise of each site's baseline in a second, with depolarisation upwards."""
    timing: Timing
    is_slow: bool
    """Most sites beat less than twice."""


def survey_film(frames: Values, rate_hz: float, is_final: bool, choices: Choices) -> Survey | None:
    """None if nothing in these frames beats. Until `is_final`, part of a beat will do."""
    frames = _lit(frames)
    if len(frames) < _FEWEST_FRAMES or not (tissue := find_tissue(frames, rate_hz, choices.mask)):
        return None
    if not (sites := place_sites(tissue.active, choices.grid)):
        return None
    wave_s = wave_length_s(Patches(sites, tissue.active, 5).traces(frames), rate_hz)
    patches, smoothing_s, *_ = choose_averaging(frames, rate_hz, sites, tissue.active, wave_s)
    raw = patches.traces(frames)
    smooth, own, noise = examine(raw, smoothing_s * rate_hz)
    places = tuple(np.transpose(sites))
    heights = tissue.strength * np.float32(np.median(own / tissue.strength[places]))
    # A site in a spiral's core expects the beats of the tissue around it.
    sizes = np.maximum(own, 0.7 * heights[places])
    if not len(kept := np.flatnonzero(sizes > _FEWEST_NOISES * noise)):
        return None
    sites, raw, smooth, sizes = [sites[i] for i in kept], raw[:, kept], smooth[kept], sizes[kept]

    width = min(smoothing_s, wave_s / 60) * rate_hz
    polarity = find_polarity(frames, tissue.active, min(patches.side, 3), width)
    is_uniform = len(sites) > 1 and np.median(np.corrcoef(smooth)) > _ALIKE
    if is_uniform and abs(polarity.skew) < _LAMP_SKEW:
        return None
    sign = choices.sign or polarity.sign
    steepest = np.maximum((sign * np.diff(smooth)).max(axis=1), 1e-30)
    rise_s = float(np.median(own[kept] / steepest)) / rate_hz
    upright = np.ascontiguousarray(np.float32(sign) * (raw - raw[0]).T)
    drifts = drift_of(upright, np.polyfit(np.arange(len(raw)), upright.T, 1)[0])
    timing, level = Timing(rise_s, 4 * rise_s, smoothing_s), without_drift(upright, drifts)
    raw_noise = noise_of(level)
    found = find_potentials(level, sizes, raw_noise, rate_hz, timing, True)
    cycle_s = (found.cycle() or _UNKNOWN_CYCLE_S * rate_hz) / rate_hz
    is_slow = len(found.rows) < 2 * len(sites)
    # A step of the light rises as a beat does, and seems to recover slowly once it is levelled.
    longest = _LONGEST_LONE_APD_S * rate_hz if is_uniform and is_slow else math.inf
    is_beating = (found.durations < longest).any() and cycle_s >= _SHORTEST_CYCLE_S
    if not is_beating and (is_final or not is_slow):
        return None
    brightness = float(np.median(raw))
    return Survey(
        tissue,
        sites,
        Patches(sites, tissue.active, patches.side),
        sign,
        polarity.is_clear or choices.sign is not None,
        sizes,
        heights,
        patches.side * float(np.percentile(raw_noise / sizes, 80)) / math.sqrt(rate_hz),
        brightness if np.median(sizes) < DARK * brightness else None,
        drifts * rate_hz,
        timing._replace(cycle_s=cycle_s),
        is_slow,
    )


def _lit(frames: Values) -> Values:
    """Without the frames that were dropped, and those before the lamp came on."""
    flat = frames.reshape(len(frames), -1)
    sample = flat[:, :: 1 + flat.shape[1] // 1000]
    counts = np.count_nonzero(~np.isnan(sample), axis=1)
    light = np.nansum(sample, axis=1) / np.maximum(counts, 1)
    kept = counts > counts.max() / 2
    if kept.any() and (bright := np.percentile(light[kept], 90)) > 0:
        is_dark = light < DARK * bright
        if is_dark[0]:
            kept[: int(np.argmax(light > 0.9 * bright)) + 1] = False
        if is_dark[kept].sum() < 0.1 * kept.sum():
            kept &= ~is_dark
    return frames if kept.all() else frames[kept]
