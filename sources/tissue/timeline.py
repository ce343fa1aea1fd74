"""Model parameters as they are stepped and ramped over time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_ROUNDING_S = 1e-9


class Ramp(NamedTuple):
    key: str
    at_s: float
    over_s: float
    value: float

    @property
    def end_s(self) -> float:
        return self.at_s + self.over_s


class Timeline:
    """A ramp starts from the value that it finds, and ends any earlier ramp of its key."""

    def __init__(self, values: Mapping[str, float], ramps: Iterable[Ramp]) -> None:
        self.values = dict(values)
        self._waiting = deque(ramps)
        self._running: dict[str, tuple[Ramp, float]] = {}

    @property
    def next_corner_s(self) -> float:
        """When a ramp next starts or ends."""
        ends = [ramp.end_s for ramp, _ in self._running.values()]
        return min([self._waiting[0].at_s if self._waiting else math.inf, *ends])

    def is_ramping(self, key: str) -> bool:
        return key in self._running

    def set(self, key: str, value: float) -> None:
        self._running.pop(key, None)
        self.values[key] = value

    def move_to(self, t: float) -> list[str]:
        """Bring `values` up to time `t`, and return the keys that changed."""
        before = dict(self.values)
        while self._waiting and self._waiting[0].at_s <= t + _ROUNDING_S:
            ramp = self._waiting.popleft()
            self._follow_ramps(ramp.at_s)
            self._running[ramp.key] = (ramp, self.values[ramp.key])
        self._follow_ramps(t)
        return [key for key, value in self.values.items() if value != before[key]]

    def _follow_ramps(self, t: float) -> None:
        for key, (ramp, origin) in list(self._running.items()):
            if t + _ROUNDING_S >= ramp.end_s:
                self.set(key, ramp.value)
            else:
                self.values[key] = origin + (ramp.value - origin) * (t - ramp.at_s) / ramp.over_s
