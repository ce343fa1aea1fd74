"""A film's frames as pictures of the voltage, with their phase singularities."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from sources.events import Frame
from sources.measured.film.survey import Survey
from sources.measured.footage import Values, averaged
from sources.tables.cells import Floats
from sources.tissue.frames import Levels, make_frame

_LEVELS = Levels(rest=0.0, threshold=0.5, peak=1.0)
_IMAGES_A_CYCLE, _DELAY_IMAGES = 20, 3
"""The phase is that of the voltage against itself a small part of a cycle earlier."""
_LONGEST_IMAGE_S = 0.025
_FORGETTING = 0.05
"""Of a beat's height in a cycle."""
_WANTED_NOISE, _LEAST_BLUR = 0.025, 1.0
"""In heights of a beat, and in pixels."""
_LEAST_SPAN = 0.6
_SAME_TIP = 0.05
"""Of the picture's width."""


class Pictures:
    """Scales each pixel between its latest lowest and highest values, which follow bleaching."""

    def __init__(self, survey: Survey, rate_hz: float) -> None:
        tissue, cycle_s = survey.tissue, survey.timing.cycle_s
        self._outline = tissue.outline
        self._count = max(round(min(cycle_s / _IMAGES_A_CYCLE, _LONGEST_IMAGE_S) * rate_hz), 1)
        # A Gaussian of width w leaves 1/(2 w √π) of the pixels' noise.
        noise = survey.grain * math.sqrt(rate_hz / self._count)
        widest = max(min(tissue.outline.shape) / 25, _LEAST_BLUR)
        self._blur = min(max(noise / (2 * math.sqrt(math.pi) * _WANTED_NOISE), _LEAST_BLUR), widest)
        self._creep = _FORGETTING / cycle_s * self._count / rate_hz
        numbers = np.full(tissue.active.shape, -1)
        numbers[tuple(np.transpose(survey.sites))] = range(len(survey.sites))
        nearest = distance_transform_edt(numbers < 0, return_distances=False, return_indices=True)
        self._nearest_site = numbers[tuple(nearest)]
        self._height = 1.0
        self._active, self._scale = tissue.active, np.float32(survey.sign) / survey.heights
        self._cover = np.maximum(gaussian_filter(self._active.astype(np.float32), self._blur), 0.05)
        self._left: Values = np.empty((0, *self._active.shape), np.float32)
        self._low = np.full(self._active.shape, np.inf, np.float32)
        self._high = -self._low
        self._images: deque[Values] = deque(maxlen=_DELAY_IMAGES + 1)
        self._unsettled = round(cycle_s * rate_hz / self._count)

    def add(self, frames: Values, drifts: Floats, height: float) -> None:
        """Each site's drift in a frame, and the height of the beats, are in their first heights."""
        self._height = height
        drift = (self._count * drifts).astype(np.float32)[self._nearest_site]
        creep = height * self._creep + np.abs(drift) / 4
        frames = np.concatenate((self._left, frames)) if len(self._left) else frames
        self._left = frames[len(frames) - len(frames) % self._count :]
        for mean in averaged(frames, self._count):
            upright = np.where(self._active, mean * self._scale, np.float32(0))
            self._images.append(image := gaussian_filter(upright, self._blur) / self._cover)
            self._low = np.fmin(self._low + drift + creep, image)
            self._high = np.fmax(self._high + drift - creep, image)
            self._unsettled -= 1

    def frame(self, t: float) -> Frame | None:
        if not self._images:
            return None
        span = np.maximum(self._high - self._low, _LEAST_SPAN * self._height)
        now, earlier = (np.nan_to_num((self._images[i] - self._low) / span) for i in (-1, 0))
        # Until every pixel has been through a cycle, the levels are too rough to show a tip.
        earlier = earlier if self._unsettled <= 0 else np.zeros_like(now)
        return make_frame(t, now, earlier, _LEVELS, self._outline, _SAME_TIP * max(now.shape))
