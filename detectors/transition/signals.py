"""The quantities that the transition alert watches, and how it words their changes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

_RECENT_BEATS = 8
_SPREAD_BEATS = 32
_SHORTEST_S = 0.01
"""An absurd rate would leave its rounding error in a running variance for good."""
_LEAST_SPREAD = 0.01
"""About one step of a coarse clock, as a share of the interval."""


class Signal(NamedTuple):
    key: str
    """The name of a reading, or of a value of `Pulse`."""
    switch: str
    """The setting that turns it off."""
    words: str
    show: Callable[[float], str] = "{:z.2f}".format
    unit: str = ""

    def describe(self, usual: float, now: float) -> str:
        return f"{self.words} went from {self.show(usual)} to {self.show(now)}{self.unit}"


def _milliseconds(log_interval: float) -> str:
    return f"{1000 * math.exp(log_interval):.0f}"


SKEWNESS = Signal("skewness", "skewness", "skewness")
BENFORD = Signal("benford_ks", "benford", "the distance from Benford's law")
LYAPUNOV = Signal("lyapunov", "lyapunov", "the Lyapunov exponent")
DELTA = Signal("entropy_delta", "entropy", "the entropy's scaling δ")
PI = Signal("entropy_pi", "entropy", "the memory weight π")
INDICATORS = (SKEWNESS, BENFORD, LYAPUNOV, DELTA, PI)

IRREGULARITY = Signal("irregularity", "irregularity", "irregularity")
# The rate that six beats in eight reach, so that ectopic beats do not count. It is squared because
# a healthy heart often jumps from 60 to 90, and hardly ever from 130 to 160.
QUICKENING = Signal(
    "rate_squared", "rate", "the rate", lambda x: f"{abs(x) ** 0.5:.0f}", " a minute"
)
# The interval that six beats in eight reach, so that a pause or a missed beat does not count.
SLOWING = Signal("log_long_interval", "rate", "the interval", _milliseconds, " ms")
INTERVAL = Signal("log_mean_interval", "rate", "the interval", _milliseconds, " ms")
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
        interval = max(interval, _SHORTEST_S)
        self._intervals.append(interval)
        if previous := self._previous.get(site):
            self._changes.append(abs(math.log(interval / previous)))
        self._previous[site] = interval

    def rate(self) -> dict[str, float]:
        if len(self._intervals) < _RECENT_BEATS:
            return {}
        ordered = sorted(self._intervals)
        quarter = len(ordered) // 4
        return {
            QUICKENING.key: (60 / ordered[-1 - quarter]) ** 2,
            SLOWING.key: math.log(ordered[quarter]),
            INTERVAL.key: math.log(sum(ordered) / len(ordered)),
        }

    def spread(self) -> dict[str, float]:
        if len(self._changes) < _RECENT_BEATS:
            return {}
        median = sorted(self._changes)[len(self._changes) // 2]
        return {SPREAD.key: math.log(median + _LEAST_SPREAD)}
