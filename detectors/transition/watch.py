"""A Page-Hinkley test on how far the rate is from its baseline."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from detectors.transition.baseline import Baseline
from detectors.transition.drift import PageHinkley

_PRIMING_STEPS = 50
"""Without these the test would take the first distance as usual, however large."""
_SHORTEST_S = 0.01
"""An absurd rate would leave its rounding error in a running variance for good."""


class Scale(NamedTuple):
    """The scale on which a change of interval is measured."""

    of_interval: Callable[[float], float]
    to_bpm: Callable[[float], float]


LOG_INTERVAL = Scale(math.log, lambda value: 60 / math.exp(value))
SQUARED_RATE = Scale(lambda interval: (60 / interval) ** 2, lambda value: abs(value) ** 0.5)
"""A healthy heart often jumps from 60 to 90 a minute, and hardly ever from 130 to 160."""


class Recipe(NamedTuple):
    """Lengths are in steps of the watch, and distances in the baseline's standard deviations."""

    scale: Scale
    both_ways: bool
    """Otherwise only a rise on the scale counts."""
    floor: float
    """The least standard deviation, on the scale."""
    baseline_size: int | None
    baseline_lag: int
    baseline_needed: int
    allowance: float
    """How far the distance may stay above its own running mean for ever."""
    threshold: float
    """The excess beyond that, summed over steps, which is a change."""
    cap: float = math.inf
    learns_spread: bool = True
    """Otherwise the floor is the standard deviation, so that a slow ramp cannot widen it."""


class Watch:
    """Takes an interval at each step, and says when the rate has changed."""

    def __init__(self, recipe: Recipe, sensitivity: float) -> None:
        self._recipe, self._sensitivity = recipe, sensitivity
        self._baseline = Baseline(recipe.baseline_size, recipe.baseline_lag, recipe.baseline_needed)
        self._value = 0.0
        self._restart_test()

    def step(self, interval: float) -> bool:
        """Whether this step completes the evidence of a change."""
        recipe, baseline = self._recipe, self._baseline
        self._value = recipe.scale.of_interval(max(interval, _SHORTEST_S))
        baseline.update(self._value)
        if baseline.missing:
            return False
        if recipe.learns_spread:
            distance = baseline.standardise(self._value, recipe.floor)
        else:
            distance = (self._value - baseline.mean) / recipe.floor
        size = abs(distance) if recipe.both_ways else max(distance, 0.0)
        if changed := self._test.update(min(size * self._sensitivity, recipe.cap)):
            self._restart_test()
        return changed

    def _restart_test(self) -> None:
        self._test = PageHinkley(self._recipe.allowance, self._recipe.threshold, _PRIMING_STEPS)

    def reason(self, cycle_scale: float = 1.0) -> str:
        """`cycle_scale` is what the intervals were divided by."""
        to_bpm = self._recipe.scale.to_bpm
        usual, now = (to_bpm(each) / cycle_scale for each in (self._baseline.mean, self._value))
        return f"a change of rate: from {usual:.0f} to {now:.0f} a minute"
