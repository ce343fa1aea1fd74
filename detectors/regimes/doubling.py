"""How near one series of intervals is to doubling its period.

As the slope of the map from each beat to the next falls towards −1, a disturbance rings on as
long, short, long: the lag-1 autocorrelation turns negative and the swings grow (Quail, Shrier and
Glass 2015). A small network weighs such measures. `python -m monitor.training.doubling` fits it.
"""

from __future__ import annotations

import math
import statistics
from itertools import pairwise
from pathlib import Path

import numpy as np

from detectors.compiled import allocating_kernel
from detectors.indicators.series import Floats
from detectors.indicators.window import SiteWindows
from detectors.regimes import measures

WEIGHTS = Path(__file__).with_name("doubling.json")
WINDOW, FEWEST_BEATS, EVERY = 40, 24, 4

_DRIFT_REACH = 4
_WILDEST = 4.0
"""Values are limited to this many times the median, so that one ectopic beat is no alternation."""
_LEAST_STEP = 0.002
_USUAL_MEASUREMENTS = 150
"""What is usual is the mean over about this many measurements, or over all so far."""
_RINGING_LAG_1, _LEAST_GROWTH, _FEWEST_CLOCK_STEPS = -0.45, 1.3, 2.5
_MOST_WILD_STEPS = 3
"""As many as one ectopic beat and its pause give."""
_LAG_1, _STEP, _GROWTH = 0, 5, 6


class Doubling:
    """Takes intervals, and keeps the network's features."""

    def __init__(self) -> None:
        self._window = SiteWindows(1, WINDOW)
        self._usual, self._measurements = np.zeros(2), 0
        self.features = np.zeros(8)
        self.beats = 0

    @staticmethod
    def load() -> None:
        """Compile or load the kernel, so that it does not happen in the middle of a stream."""
        _measure(np.ones(WINDOW), np.zeros(2), 1.0, np.zeros(8))

    def add(self, interval: float) -> bool:
        """Whether there are new features."""
        self._window.push(0, 0.0, interval)
        self.beats += 1
        if self.beats % EVERY or self.beats < FEWEST_BEATS:
            return False
        self._measurements += 1
        share = 1 / min(self._measurements, _USUAL_MEASUREMENTS)
        _measure(self._intervals(), self._usual, share, self.features)
        return True

    def is_ringing(self, resolution_s: float, widest_step: float) -> bool:
        """Whether the beats really alternate, and more than they used to.

        A coarse clock and ectopic beats can both give the network a high score without that.
        """
        features = self.features.tolist()
        step = math.exp(features[_STEP]) - _LEAST_STEP
        has_grown = features[_GROWTH] >= math.log(_LEAST_GROWTH)
        if not (features[_LAG_1] <= _RINGING_LAG_1 and has_grown and step <= widest_step):
            return False
        intervals = self._intervals().tolist()
        if step < _FEWEST_CLOCK_STEPS * resolution_s / statistics.fmean(intervals):
            return False
        steps = [abs(later - earlier) for earlier, later in pairwise(intervals)]
        wild = _WILDEST * statistics.median(steps[len(steps) // 2 :])
        return sum(each > wild for each in steps) <= _MOST_WILD_STEPS

    def _intervals(self) -> Floats:
        return self._window.rows([0])[0, -min(self.beats, WINDOW) :]

    def evidence(self) -> str:
        lag_1, log_step, growth = self.features[[_LAG_1, _STEP, _GROWTH]].tolist()
        now, usual = (max(math.exp(x) - _LEAST_STEP, 0) for x in (log_step, log_step - growth))
        return (
            f"the intervals tend to alternate: their lag-1 autocorrelation is {lag_1:.2f},"
            f" and they change by {now:.1%} from beat to beat, where {usual:.1%} is usual"
        )


@allocating_kernel
def _measure(intervals: Floats, usual: Floats, share: float, features: Floats) -> None:
    """Fill `features`, and move the `usual` autocorrelation and step by `share` towards them."""
    left = measures.without_drift(intervals, _DRIFT_REACH)
    limit = _WILDEST * measures.median_size(left) + _LEAST_STEP * measures.mean(intervals)
    for i in range(len(left)):
        left[i] = min(max(left[i], -limit), limit)
    newer = len(left) // 2
    for lag in range(1, 4):
        features[lag - 1] = measures.correlation(left, lag)
    features[3] = measures.correlation(left[newer:], 1)
    features[4] = math.log(measures.typical_step(intervals) + _LEAST_STEP)
    features[_STEP] = math.log(measures.typical_step(intervals[newer:]) + _LEAST_STEP)
    usual[0] += share * (features[_LAG_1] - usual[0])
    usual[1] += share * (features[4] - usual[1])
    features[_GROWTH] = features[_STEP] - usual[1]
    features[7] = features[_LAG_1] - usual[0]
