"""Follows a film's sites as the dye bleaches, and their beats sink towards the noise."""

from __future__ import annotations

import math

import numpy as np

from sources.measured.film.potentials import find_potentials
from sources.measured.film.survey import Survey
from sources.measured.film.traces import drift_of, noise_left, noise_of, without_drift
from sources.measured.footage import Values
from sources.measured.sensor import Found, Sensor
from sources.tables.cells import Floats

_DRIFT_CYCLES, _SHORTEST_DRIFT_S, _LONGEST_DRIFT_S = 3.3, 1.5, 12.0
_WANTED_NOISES, _FAINT_NOISES = 18.0, 13.0
"""In a beat's height."""
_MOST_SMOOTHING = 0.04
"""Of the cycle."""


class FilmSensor(Sensor):
    """Takes traces in which depolarisation is upwards."""

    def __init__(self, survey: Survey, rate_hz: float) -> None:
        self._timing = timing = survey.timing
        window_s = min(max(_DRIFT_CYCLES * timing.cycle_s, 3.0), _LONGEST_DRIFT_S)
        super().__init__(
            list(range(len(survey.sites))), survey.sizes, rate_hz, timing.cycle_s, window_s
        )
        self.drifts: Floats = survey.drifts / rate_hz
        """The rise of each site's baseline in each sample."""

    def find(self, window: Values, sizes: Floats, is_last: bool) -> Found:
        rate_hz, cycle_s = self.rate_hz, self.cycle_s
        span_s = min(max(_DRIFT_CYCLES * cycle_s, _SHORTEST_DRIFT_S), _LONGEST_DRIFT_S)
        latest = window[:, -math.ceil(span_s * rate_hz) :]
        if latest.shape[1] >= 0.9 * span_s * rate_hz:
            self.drifts = drift_of(latest, self.drifts)
        noise = noise_of(latest)
        # The width at which a Gaussian leaves little enough noise at most sites.
        needed = (_WANTED_NOISES * np.percentile(noise / self.sizes, 70)) ** 2 / 3.54 / rate_hz
        smoothing_s = max(self._timing.smoothing_s, min(needed, _MOST_SMOOTHING * cycle_s))
        rise_s = max(self._timing.rise_s, 2.5 * smoothing_s)
        self.is_faint = self.sizes < _FAINT_NOISES * noise_left(smoothing_s * rate_hz) * noise
        timing = self._timing._replace(rise_s=rise_s, cycle_s=cycle_s, smoothing_s=smoothing_s)
        level = without_drift(window, self.drifts)
        return find_potentials(level, sizes, noise, rate_hz, timing, is_last)
