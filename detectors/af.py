"""Atrial fibrillation, from the intervals alone.

In AF no interval resembles the last, nor the one two or three back, and no short pattern comes
round again. Bigeminy and frequent ectopy are irregular too, but they repeat. A small network
turns such measures into log odds, and these are summed until they settle the matter either way.
`python -m monitor.training.af` fits the weights.
"""

from __future__ import annotations

import math
from collections import deque
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from detectors.base import Detector
from detectors.indicators.series import Floats, kernel
from detectors.network import Network
from sources.events import Beat, Quality, Tick

WEIGHTS = Path(__file__).with_name("af.json")
WINDOW = 32
SHORT_WINDOW = 12
EVERY = 8
FEATURES = 13
"""For each of the two windows."""

_SHORTEST_S, _LONGEST_S = 0.2, 3.0
_FASTEST_MEAN_S = 0.28
"""The AV node cannot keep up a faster rate, so such beats are noise or ventricular."""
_MOST_VENTRICULAR = WINDOW // 4
_STALE_S = 10.0
_MAX_STEP = 4.0
# Log odds between these two count for whichever state holds.
_RAISE_ABOVE, _CLEAR_BELOW = 1.0, -3.0
# The log odds at which the reading is 0 and 1.
_REGULAR, _IRREGULAR = -1.5, 5.5
_PERSISTENCE = 2.0
"""Added to the reading's log odds during AF, so that a few even beats do not look like its end."""


def interval_features(intervals: Floats) -> Floats:
    """The network's features for `WINDOW` intervals in seconds."""
    features = np.empty(2 * FEATURES)
    logs = np.log(intervals.clip(_SHORTEST_S, _LONGEST_S))
    _describe(logs[-SHORT_WINDOW:], features[:FEATURES])
    _describe(logs, features[FEATURES:])
    return features


class AtrialFibrillation(Detector):
    """Raises `af` while the intervals are irregular without a pattern. It ignores tissue.

    Its reading, `irregularity`, runs from 0 for regular or patterned intervals to 1 for clear AF.

    Parameters
    ----------
    raise_evidence
        The summed log odds that raise the alert. Eight beats add 4 at most.
    clear_evidence
        The summed log odds against AF that clear it.

    Examples
    --------
    >>> detector = AtrialFibrillation()
    >>> for t, interval in enumerate(np.random.default_rng(0).uniform(0.4, 1.0, 100).tolist()):
    ...     _ = detector.update(Beat(t, interval))
    >>> list(detector.active_alerts)
    ['af']

    References
    ----------
    The method is our own. It is fitted to the MIT-BIH Atrial Fibrillation Database (Moody and Mark
    1983), among others.
    """

    name = "af"

    raise_evidence: Annotated[float, Meta(gt=0)] = 3.0
    clear_evidence: Annotated[float, Meta(gt=0)] = 5.0

    def start(self) -> None:
        self._applies = self.stream.is_patient and not self.stream.has_sites
        self._intervals: deque[float] = deque(maxlen=WINDOW)
        self._ventricular: deque[bool] = deque(maxlen=WINDOW)
        self._beats = 0
        self._evidence = 0.0
        self._last_beat_s = self.now
        self._readable = True
        if self._applies:
            self._network = Network(WEIGHTS)
            # Compile or load the kernel now, rather than in the middle of the stream.
            interval_features(np.ones(WINDOW))

    def on_quality(self, quality: Quality) -> None:
        self._readable = quality.state in ("good", "clipped", "hum")

    def on_tick(self, tick: Tick) -> None:
        self._expire()

    def on_beat(self, beat: Beat) -> None:
        if beat.interval is None:
            self._expire()
        # The heart rate is unknown while beats cannot be trusted, as in ventricular fibrillation.
        elif self._applies and self._readable and self.readings.get("heart_rate", 0) is not None:
            self._last_beat_s = self.now
            self._intervals.append(beat.interval)
            self._ventricular.append(beat.label == "ventricular")
            self._beats += 1
            if self._beats % EVERY:
                return
            if self._beats < WINDOW:
                self.report("irregularity", None, f"warming up {self._beats}/{WINDOW}")
            else:
                self._weigh()

    def _expire(self) -> None:
        if self._beats and self.now - self._last_beat_s > _STALE_S:
            self._beats, self._evidence = 0, 0.0
            self.report("irregularity", None, "stale")
            self.alert("af", False, "no readable beats")

    def _weigh(self) -> None:
        active = bool(self.active_alerts)
        mean_s = sum(self._intervals) / WINDOW
        if mean_s < _FASTEST_MEAN_S or (not active and sum(self._ventricular) > _MOST_VENTRICULAR):
            log_odds = -math.inf
        else:
            log_odds = self._network.log_odds(interval_features(np.array(self._intervals)))
        level = (log_odds + _PERSISTENCE * active - _REGULAR) / (_IRREGULAR - _REGULAR)
        self.report("irregularity", min(max(level, 0.0), 1.0))
        against = _CLEAR_BELOW - log_odds if active else log_odds - _RAISE_ABOVE
        self._evidence = max(0.0, self._evidence + min(max(against, -_MAX_STEP), _MAX_STEP))
        if self._evidence > (self.clear_evidence if active else self.raise_evidence):
            self._evidence = 0.0
            if active:
                self.alert("af", False, "the intervals no longer look like atrial fibrillation")
            else:
                reason = f"atrial fibrillation: irregular intervals at {60 / mean_s:.0f} a minute"
                self.alert("af", True, reason)


@kernel
def _likeness(difference: float, tolerance: float) -> float:
    """1 for equal log intervals and ½ at the tolerance. Smooth, to suit coarse clocks."""
    return tolerance * tolerance / (tolerance * tolerance + difference * difference)


@kernel
def _describe(logs: Floats, out: Floats) -> None:
    size = len(logs)
    for lag in range(1, 4):
        close, near = 0.0, 0.0
        for i in range(lag, size):
            close += _likeness(logs[i] - logs[i - lag], 0.02)
            near += _likeness(logs[i] - logs[i - lag], 0.08)
        out[2 * lag - 2] = close / (size - lag)
        out[2 * lag - 1] = near / (size - lag)

    mean = 0.0
    for value in logs:
        mean += value / size
    variance, third, covariance, previous = 1e-4, 0.0, 0.0, 0.0
    for value in logs:
        deviation = value - mean
        variance += deviation * deviation / size
        third += deviation * deviation * deviation / size
        covariance += deviation * previous / size
        previous = deviation
    out[6] = mean
    out[7] = math.log(variance) / 2
    out[8] = covariance / variance
    out[9] = third / (variance * math.sqrt(variance))

    # How often runs of one, two and three intervals recur, as in sample entropy.
    ones, twos, threes = 0.0, 0.0, 0.0
    for offset in range(1, size - 2):
        one = _likeness(logs[offset + 1] - logs[1], 0.03)
        two = one * _likeness(logs[offset] - logs[0], 0.03)
        for i in range(2, size - offset):
            alike = _likeness(logs[offset + i] - logs[i], 0.03)
            three, two, one = alike * two, alike * one, alike
            ones += one
            twos += two
            threes += three
    out[10] = math.log(ones / ((size - 2) * (size - 3) / 2))
    out[11] = math.log(twos / ones) - out[10]
    out[12] = math.log(threes / twos) - out[10]
