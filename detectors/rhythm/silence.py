"""The rule for asystole."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from sources.events import TICK_S, Beat, Samples

_SENSING_LAG_S = 0.3
_DOUBT_S = 5.0
_QRS_S, _T_WAVE_S, _P_WAVE_S = 0.1, 0.7, 0.3
_STILL = 0.5  # of the last beat's height


class Silence:
    """No beat for so long. One escape beat does not end it; a shorter interval does.

    A waveform that still swings may be hiding beats, as when an amplifier recovers from an
    overload, and then the silence must last `_DOUBT_S` longer.
    """

    def __init__(self, limit_s: float, has_waveform: bool) -> None:
        self._limit_s, self._lag_s = limit_s, _SENSING_LAG_S * has_waveform
        self._since_s = math.inf
        self._after_gap = False
        self.blocks: deque[Samples] = deque(maxlen=int((limit_s + _DOUBT_S + 2) / TICK_S))
        """The latest samples, which the owner appends."""
        self.active = False

    def restart(self, t: float) -> None:
        self._since_s, self.active = t, False

    def restart_at_next_tick(self) -> None:
        """A hole's length is not known until time moves on."""
        self._since_s, self._after_gap = math.inf, True

    def add(self, beat: Beat) -> None:
        if beat.t - self._since_s < self._limit_s or beat.interval is None:
            self.active = False
        elif not self.active:
            # A pause may also end between two ticks.
            self.active = beat.interval >= self._limit_s and self._is_still(beat.t - _P_WAVE_S)
        self._since_s, self._after_gap = beat.t, False

    def wait(self, t: float) -> bool:
        """Let time pass, and say whether the limit has."""
        if self._after_gap:
            self._since_s, self._after_gap = t, False
        overdue_s = t - self._since_s - self._limit_s - self._lag_s
        if overdue_s >= 0 and not self.active:
            self.active = overdue_s >= _DOUBT_S or self._is_still(t)
        return overdue_s >= 0

    def _is_still(self, until_s: float) -> bool:
        height = self._swing(self._since_s - _QRS_S, self._since_s + _QRS_S)
        return self._swing(self._since_s + _T_WAVE_S, until_s) <= _STILL * height

    def _swing(self, start_s: float, end_s: float) -> float:
        parts = [np.empty(0, np.float32)]
        for block in self.blocks:
            first, last = (max(0, int((t - block.t) * block.rate_hz)) for t in (start_s, end_s))
            parts.append(block.values[first:last])
        values = np.concatenate(parts)
        values = values[np.isfinite(values)]
        return float(values.max()) - float(values.min()) if len(values) else 0.0
