"""Follows electrodes as their rhythm changes, and as some of them fail."""

from __future__ import annotations

import math

import numpy as np

from sources.events import Note
from sources.measured.electrodes.activations import (
    Method,
    Strength,
    find_activations,
    find_peaks,
    strength_of,
)
from sources.measured.electrodes.slopes import Slopes, clean_slopes
from sources.measured.footage import Values
from sources.measured.sensor import Found, Sensor
from sources.tables.cells import Floats

_WINDOW_S = 1.5
_FAST_CYCLE_S = 0.15
_FAINT = 2.5
"""Of what noise reaches."""
_FAULTY_TICKS = 6


class ElectrodeSensor(Sensor):
    def __init__(
        self, names: dict[int, str], sizes: Floats, method: Method, cycle_s: float
    ) -> None:
        """`names` has each electrode that is used, by its site."""
        super().__init__(list(names), sizes, method.rate_hz, cycle_s, _WINDOW_S)
        self._method, self._names = method, list(names.values())
        self._faulty_ticks = np.zeros(len(names), np.intp)

    def find(self, window: Values, sizes: Floats, is_last: bool) -> Found:
        if window.shape[1] < 4:
            return Found.of(np.empty((0, 4)))
        slopes = clean_slopes(window, self.rate_hz)
        strength = strength_of(slopes, self._method)
        peaks = strength.values.max(axis=1)
        is_faulty = (peaks == 0) | ((peaks < strength.floors) & (strength.floors > sizes))
        self._faulty_ticks = (self._faulty_ticks + 1) * is_faulty
        self.break_at(is_faulty)
        self.is_faint = self.sizes < _FAINT * strength.floors
        if self.cycle_s > _FAST_CYCLE_S:
            self._notice_fibrillation(slopes, strength, sizes)
        return find_activations(slopes, strength, sizes, self._method, self.cycle_s, is_last)

    def _notice_fibrillation(self, slopes: Slopes, strength: Strength, sizes: Floats) -> None:
        """A slow rhythm's refractory time would skip such beats, and so never learn of them."""
        found = find_peaks(slopes, strength, sizes, self._method)
        cycle, samples = found.cycle() or math.inf, strength.values.size
        if cycle < _FAST_CYCLE_S * self.rate_hz and len(found.rows) * cycle > 0.6 * samples:
            self.cycle_s = cycle / self.rate_hz

    def notes(self, now_s: float) -> list[Note]:
        failed = np.flatnonzero(self._faulty_ticks == _FAULTY_TICKS)
        if not len(failed) or self._faulty_ticks.all():
            return []
        names = ", ".join(self._names[row] for row in failed[:20]) + ", …" * (len(failed) > 20)
        return [Note(now_s, f"left out while flat, invalid or noisy: electrodes {names}")]
