"""Turns what is found in the latest seconds at each site into beats, each given once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.events import TICK_S, Beat, Note
from sources.measured.footage import Values
from sources.tables.cells import Floats

_MISSED = 1.5
"""At a faint site, an interval of more cycles than this is not trusted."""
_ADAPTING = 0.2
_FADING = 0.5**TICK_S
_FAINTEST = 0.5
"""A site that falls quiet expects smaller beats, by half in a second, but no smaller than this."""


class Found(NamedTuple):
    """Activations, in order of time at each site. Times count samples from the window's start."""

    rows: NDArray[np.intp]
    times: Floats
    durations: Floats
    """NaN where there is none."""
    sizes: Floats

    @classmethod
    def of(cls, table: Floats) -> Found:
        """From a kernel's table, which has these four columns."""
        return cls(table[:, 0].astype(np.intp), table[:, 1], table[:, 2], table[:, 3])

    def only(self, kept: NDArray[np.bool_]) -> Found:
        return Found(self.rows[kept], self.times[kept], self.durations[kept], self.sizes[kept])

    def cycle(self) -> float | None:
        """The median interval."""
        intervals = np.diff(self.times)[np.diff(self.rows) == 0]
        return float(np.median(intervals)) if len(intervals) else None


class Sensor(ABC):
    """A beat is given once it has been measured, and so a little after it has ended."""

    def __init__(
        self, sites: list[int], sizes: Floats, rate_hz: float, cycle_s: float, window_s: float
    ) -> None:
        """`sizes` is how large each site's beats are expected to be."""
        self.sites, self.rate_hz, self.cycle_s = sites, rate_hz, cycle_s
        self.sizes, self._faded = sizes.copy(), np.ones(len(sites))
        self._length = round(window_s * rate_hz)
        self._parts: list[Values] = []
        self._last_s = np.full(len(sites), -np.inf)
        self._unbroken = np.zeros(len(sites), np.bool_)
        """Whether a site's data has been valid from its last beat to the window's start."""
        self.is_faint = np.zeros(len(sites), np.bool_)
        """Whether a site's beats are so near to the noise that some are missed."""
        self._end_s = 0.0

    @abstractmethod
    def find(self, window: Values, sizes: Floats, is_last: bool) -> Found:
        """The activations that more data would not change. `window` has a row for each site."""

    def notes(self, now_s: float) -> list[Note]:
        """What the latest window showed to be wrong."""
        return []

    def break_at(self, rows: NDArray[np.bool_]) -> None:
        """These sites may have missed beats, so their next ones have no interval."""
        self._unbroken &= ~rows

    def add(self, traces: Values, end_s: float) -> None:
        """Take a column for each site, up to the sample that would be at `end_s`."""
        self._parts.append(traces.T)
        self._end_s = end_s

    def beats(self, now_s: float, *, is_last: bool = False) -> list[Beat]:
        """Call at each tick, and with `is_last` where the data ends or breaks off."""
        if not self._parts:
            return []
        window = np.ascontiguousarray(np.concatenate(self._parts, axis=1))
        start_s = self._end_s - window.shape[1] / self.rate_hz
        found = self.find(window, self.sizes * self._faded, is_last)
        invalid = np.isnan(window)
        has_holes = set(np.flatnonzero(invalid.any(axis=1)).tolist())
        beats = []
        for row, sample, duration, size in zip(*(each.tolist() for each in found), strict=True):
            t, last_s = start_s + sample / self.rate_hz, float(self._last_s[row])
            if t < last_s + min(0.2 * self.cycle_s, 0.05):
                continue
            since = max(0, int((max(last_s, start_s) - start_s) * self.rate_hz))
            is_whole = self._unbroken[row] and not (
                row in has_holes and invalid[row, since : int(sample)].any()
            )
            if self.is_faint[row] and t - last_s > _MISSED * self.cycle_s:
                is_whole = False
            apd = duration / self.rate_hz if duration > 0 else None
            interval = t - last_s if is_whole else None
            beats.append(Beat(t, interval, self.sites[row], apd, detected_at=max(now_s, t)))
            self._last_s[row], self._unbroken[row] = t, True
            expected = self.sizes[row] * self._faded[row]
            self.sizes[row] = expected * min(max(size / expected, 0.5), 2) ** _ADAPTING
            self._faded[row] = 1
        self._adapt(beats, now_s)
        self._slide(window, invalid, start_s, window.shape[1] if is_last else None)
        self._unbroken &= not is_last
        return sorted(beats, key=lambda beat: beat.t)

    def _adapt(self, beats: list[Beat], now_s: float) -> None:
        if intervals := [beat.interval for beat in beats if beat.interval]:
            weight = min(len(intervals) / len(self.sites), 0.5)
            self.cycle_s *= min(float(np.median(intervals)) / self.cycle_s, 2) ** weight
        quiet = now_s - self._last_s > 2 * self.cycle_s + TICK_S
        self._faded[quiet] = np.maximum(self._faded[quiet] * _FADING, _FAINTEST)

    def _slide(
        self, window: Values, invalid: NDArray[np.bool_], start_s: float, count: int | None
    ) -> None:
        count = max(window.shape[1] - self._length, 0) if count is None else count
        for row in np.flatnonzero(invalid[:, :count].any(axis=1)):
            lost_s = start_s + np.flatnonzero(invalid[row, :count])[-1] / self.rate_hz
            self._unbroken[row] &= lost_s < self._last_s[row]
        self._parts = [window[:, count:]] if count < window.shape[1] else []
