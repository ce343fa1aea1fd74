"""The quantities that the transition alert watches, and how it words their changes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

_RECENT_BEATS = 8
_SPREAD_BEATS = 32
_LEAST_SPREAD = 0.01
"""About one step of a coarse clock, as a share of the interval."""


class Signal(NamedTuple):
    key: str
    """The name of a reading, or of one of `Pulse.values`."""
    switch: str
    """The setting that turns it off."""
    words: str
    show: Callable[[float], str] = "{:.2f}".format
    unit: str = ""

    def describe(self, usual: float, now: float) -> str:
        return f"{self.words} went from {self.show(usual)} to {self.show(now)}{self.unit}"


SKEWNESS = Signal("skewness", "skewness", "skewness")
BENFORD = Signal("benford_ks", "benford", "the distance from Benford's law")
LYAPUNOV = Signal("lyapunov", "lyapunov", "the Lyapunov exponent")
DELTA = Signal("entropy_delta", "entropy", "the entropy's scaling δ")
PI = Signal("entropy_pi", "entropy", "the memory weight π")
INDICATORS = (SKEWNESS, BENFORD, LYAPUNOV, DELTA, PI)

IRREGULARITY = Signal("irregularity", "irregularity", "irregularity")
RATE = Signal("rate_squared", "rate", "the rate", lambda x: f"{math.sqrt(abs(x)):.0f}", " a minute")
INTERVAL = Signal(
    "log_interval", "rate", "the interval", lambda x: f"{1e3 * math.exp(x):.0f}", " ms"
)
SPREAD = Signal(
    "log_spread",
    "spread",
    "the change from beat to beat",
    lambda x: f"{abs(math.exp(x) - _LEAST_SPREAD):.1%}",
)


class Pulse:
    """The rate and spread of the latest beats, pooled over sites."""

    def __init__(self, sites: int) -> None:
        self._intervals: deque[float] = deque(maxlen=_RECENT_BEATS * sites)
        self._changes: deque[float] = deque(maxlen=max(_SPREAD_BEATS, _RECENT_BEATS * sites))
        self._previous: dict[int, float] = {}

    def add(self, site: int, interval: float) -> None:
        self._intervals.append(interval)
        if previous := self._previous.get(site):
            self._changes.append(abs(math.log(interval / previous)))
        self._previous[site] = interval

    def values(self) -> dict[str, float]:
        if len(self._changes) < _RECENT_BEATS:
            return {}
        intervals, changes = sorted(self._intervals), sorted(self._changes)
        # The rate that six beats in eight reach, so that ectopic beats do not count. It is squared
        # because a healthy heart often jumps from 60 to 90, and hardly ever from 130 to 160.
        rate = 60 / intervals[len(intervals) * 5 // 8]
        return {
            RATE.key: rate * rate,
            INTERVAL.key: math.log(sum(intervals) / len(intervals)),
            SPREAD.key: math.log(changes[len(changes) // 2] + _LEAST_SPREAD),
        }
