"""Tells holes from jitter in the time stamps that a recorder gave to samples.

A stamp's lag is how far it lies behind the time that the data itself counts. Jitter and buffering
raise the lag for a while. Lost data raises it for good, which shows in its lowest values.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

Seconds = NDArray[np.float64]

_BEFORE_S, _AFTER_S = 3, 10
"""Samples that were held up, and not lost, have this long to catch up."""
_SHORTEST_HOLE_S, _CERTAIN_HOLE_S = 0.02, 1.0
_STEADY_S = 0.1
_BATCH_SAMPLES = 1 << 18


class Hole(NamedTuple):
    at: int
    """The first sample after it."""
    length_s: float
    """Negative where the clock goes back."""


def fill_stamps(stamps: Seconds, previous: float, step_s: float) -> Seconds:
    """A NaN becomes the stamp before it plus `step_s`.

    >>> fill_stamps(np.array([np.nan, 7.0, np.nan]), 1.0, 0.5).tolist()
    [1.5, 7.0, 7.5]
    """
    stamps, index = np.append(previous, stamps), np.arange(len(stamps) + 1)
    known = np.maximum.accumulate(np.where(np.isnan(stamps), 0, index))
    return np.asarray(stamps[known] + (index - known) * step_s)[1:]


class SampleClock:
    """Takes a regular stream's stamps in order, and holds only some minutes of them."""

    def __init__(self, rate_hz: float) -> None:
        self.holes: list[Hole] = []
        self.anchors: list[tuple[int, float]] = []
        """For each second, the sample that was stamped most promptly, and its stamp."""
        self._rate_hz, self._second = rate_hz, round(rate_hz)
        self._parts: list[Seconds] = []
        self._first = self._count = self._judged = 0

    def add(self, stamps: Seconds) -> None:
        self._parts.append(stamps)
        self._count += len(stamps)
        if self._count - self._judged > max(_BATCH_SAMPLES, 6 * _AFTER_S * self._second):
            self._judge(self._count - _AFTER_S * self._second)

    def finish(self) -> None:
        if self._count:
            self._judge(self._count)

    def _judge(self, until: int) -> None:
        stamps, first, second = np.concatenate(self._parts), self._first, self._second
        start, end = self._judged - first, until - first
        lag = stamps - np.arange(len(stamps)) / self._rate_hz
        prompt = _promptest(lag, second)
        self.anchors += [(first + i, stamps[i]) for i in prompt.tolist() if start <= i < end]

        drift, jitter_s = _drift_and_jitter(lag[prompt[: len(lag) // second]])
        lag -= drift * np.arange(len(lag)) / second
        least_s = _shortest_hole_s(jitter_s, self._rate_hz)
        before, after = _BEFORE_S * second, _AFTER_S * second
        steps = np.diff(lag, prepend=lag[0])
        ahead = _lowest_ahead(lag, after)
        rises = (steps > least_s / 2) & (ahead - _lowest_behind(lag, before) > least_s)
        suspects = np.flatnonzero(rises | (steps < -_CERTAIN_HOLE_S))
        # A last sample on its own may bear any stamp, as when its outlet was closed.
        for at in suspects[(suspects >= start) & (suspects < min(end, len(lag) - 1))].tolist():
            since = max(0, at - before, self.holes[-1].at - first if self.holes else 0)
            level = lag[since:at].min()
            if steps[at] < 0:
                if lag[at : at + before].max() < level - _CERTAIN_HOLE_S:
                    self.holes.append(Hole(first + at, float(steps[at])))
            # Near the end, there is no time to see whether late samples catch up.
            elif ahead[at] - level > (least_s if at + second < len(lag) else _CERTAIN_HOLE_S):
                self._add_hole(first + at, float(ahead[at] - level))
        kept = max(0, end - before)
        self._parts, self._first, self._judged = [stamps[kept:]], first + kept, until

    def _add_hole(self, at: int, length_s: float) -> None:
        """The last samples before a hole have no time to catch up, so they can look like one."""
        while self.holes and at - self.holes[-1].at < self._second:
            if not 0 < self.holes[-1].length_s < min(length_s, 2 * _STEADY_S):
                break
            length_s += self.holes.pop().length_s
        self.holes.append(Hole(at, length_s))


def shortest_hole_s(stamps: Seconds, rate_hz: float) -> float:
    """The shortest that could be told from the jitter of these stamps."""
    lag, second = stamps - np.arange(len(stamps)) / rate_hz, round(rate_hz)
    lowest = lag[_promptest(lag, second)[: len(lag) // second]]
    return _shortest_hole_s(_drift_and_jitter(lowest)[1], rate_hz)


def _shortest_hole_s(jitter_s: float, rate_hz: float) -> float:
    return min(_CERTAIN_HOLE_S, max(_SHORTEST_HOLE_S, 1.5 / rate_hz, 5 * jitter_s))


def _promptest(lag: Seconds, second: int) -> NDArray[np.intp]:
    """The index of each second's lowest lag."""
    seconds = np.append(lag, np.full(-len(lag) % second, np.inf)).reshape(-1, second)
    return np.asarray(seconds.argmin(axis=1) + second * np.arange(len(seconds)))


def _drift_and_jitter(lowest: Seconds) -> tuple[float, float]:
    """From each second's lowest lag. Holes only raise it, so its falls show the jitter alone."""
    if len(lowest) < 3:
        return 0.0, _CERTAIN_HOLE_S
    changes = np.diff(lowest)
    fall, drift = np.percentile(changes, (5, 50), method="lower").tolist()
    # Drift that is lost in the jitter is better left in than estimated.
    is_clear = drift - fall < min(_STEADY_S, 2 * abs(drift))
    return (drift, drift - fall) if is_clear else (0.0, max(-fall, min(drift - fall, _STEADY_S)))


def _lowest_ahead(values: Seconds, count: int) -> Seconds:
    """Of each value and those after it, `count` in all."""
    return np.asarray(minimum_filter1d(values, count, mode="nearest", origin=-(count // 2)))


def _lowest_behind(values: Seconds, count: int) -> Seconds:
    """Of the `count` values before each."""
    lowest = minimum_filter1d(values, count, mode="nearest", origin=(count - 1) // 2)
    return np.append(values[0], lowest[:-1])
