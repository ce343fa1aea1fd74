"""How much of a film to average at each site: noise falls with it, and the waves blur."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sources.measured.film.tissue import Patches, without_trend
from sources.measured.film.traces import noise_left, noise_of, smoothed
from sources.measured.footage import Values
from sources.tables.cells import Floats
from sources.tissue.grid import Mask

_SQUARES = ((3, 1), (3, 2), (3, 3), (5, 3), (5, 5), (7, 5), (7, 8), (9, 12))
"""The side of a site's square in pixels, and its smoothing in ms at a cycle of 200 ms."""
_SINGLE_PIXELS = ((1, 1), (1, 2), (1, 3), (1, 5), (1, 8))
"""For a picture so coarse that a wave takes much of its duration to cross three pixels."""
_WANTED_NOISES, _PASSABLE_NOISES = 25.0, 13.0
"""In a beat's height."""
_BLURRED = 0.88
"""Averaging that leaves less of the signal's power is taken only if less would not do."""


class Averaging(NamedTuple):
    patches: Patches
    smoothing_s: float
    noises: float
    """In the height of a dim site's beats."""
    power: float
    """Of the signal that is left."""


def choose_averaging(
    frames: Values, rate_hz: float, sites: list[tuple[int, int]], active: Mask, wave_s: float
) -> Averaging:
    def tried(side: int, smoothing_ms: float) -> Averaging:
        patches, smoothing_s = Patches(sites, active, side), wave_s / 200 * smoothing_ms
        smooth, heights, noise = examine(patches.traces(frames), smoothing_s * rate_hz)
        noises = 1 / (float(np.percentile(noise / heights, 70)) + 1e-30)
        power = float(np.median(smooth.var(axis=1) - noise**2))
        return Averaging(patches, smoothing_s, noises, power)

    square = _least_that_does(tried(*each) for each in _SQUARES)
    single = _least_that_does(tried(*each) for each in _SINGLE_PIXELS)
    is_sharper = single.noises > _PASSABLE_NOISES and square.power < _BLURRED * single.power
    return single if is_sharper else square


def _least_that_does(steps: Iterator[Averaging]) -> Averaging:
    sharpest = chosen = next(steps)
    while chosen.noises < _WANTED_NOISES and (wider := next(steps, None)):
        if wider.power < _BLURRED * sharpest.power and chosen.noises > _PASSABLE_NOISES:
            break
        chosen = wider
    return chosen


def examine(raw: Values, width: float) -> tuple[Values, Floats, Floats]:
    """A smoothed row without its trend for each site, the height of its beats, and its noise."""
    level = np.ascontiguousarray(without_trend(raw, 2).T)
    smooth, noise = smoothed(level, width), noise_left(width) * noise_of(level)
    ranges = np.ptp(smooth, axis=1).astype(float)
    # Noise adds about two standard deviations at either end of the range.
    return smooth, np.maximum(ranges - 4 * noise, ranges / 4 + 1e-30), noise


def wave_length_s(traces: Values, rate_hz: float) -> float:
    """About the cycle, if beats fill it: six times the lag at which a trace half forgets itself."""
    level = without_trend(traces, 2)
    power = np.abs(np.fft.rfft(level / (level.std(axis=0) + 1e-30), 2 * len(level), axis=0)) ** 2
    # From a lag of one frame, where white noise has no part.
    memory = np.fft.irfft(power.mean(axis=1))[1 : len(level)]
    return min(6 * (1 + int(np.argmax(memory < memory[0] / 2))) / rate_hz, 0.6)
