"""Atrial fibrillation, from the intervals and, where there is an ECG, the lack of P waves.

In AF no interval resembles the last, nor the one two or three back, and no short pattern comes
round again. Bigeminy and frequent ectopy are irregular too, but they repeat. A small network
turns such measures into log odds, and these are summed until they settle the matter either way.
With an ECG a second network weighs them with the waves before the beats, and needs fewer beats.
`python -m monitor.training.af` and `monitor.training.af_ecg` fit the weights.
"""

from __future__ import annotations

import math
from collections import deque
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from detectors.base import Detector
from detectors.compiled import helper, kernel
from detectors.indicators.series import Floats
from detectors.network import Network
from detectors.rhythm import atrial
from detectors.rhythm.alarms import FIBRILLATING
from detectors.rhythm.recent import RecentSamples
from sources.events import Beat, Quality, Samples, Tick

WEIGHTS = Path(__file__).with_name("af.json")
ECG_WEIGHTS = Path(__file__).with_name("af_ecg.json")
WINDOW = 32
SHORT_WINDOW = 12
EVERY = 8
FEATURES = 13
"""For each of the two windows."""

_SHORTEST_S, _LONGEST_S = 0.2, 3.0
_FASTEST_MEAN_S = 0.28
"""The AV node cannot keep up a faster rate, so such beats are noise or ventricular."""
_MOST_VENTRICULAR = 0.25
_KEPT_S = 40.0
_MOST_LEADS = 3
_PLAINLY_REGULAR = -8.0
"""Under these log odds by intervals, the waveform is not worth measuring."""
_STALE_S = 10.0
_MAX_STEP = 4.0
# Log odds between these two count for whichever state holds.
_RAISE_ABOVE, _CLEAR_BELOW = 1.0, -3.0
# An ECG is also judged before the window is full. Each look takes in all beats so far, so one is
# enough; but the fewer the beats, the more it must show, since a strip often starts with a jolt.
_EARLY_FROM, _EARLY_EVERY, _EARLY_UNTIL = 8, 2, WINDOW + EVERY
_EARLY_ABOVE, _EARLY_CAUTION = 0.7, 2.0
_ECG_BIAS = 0.4
"""AF is rare in what the second network was fitted to, and common in what the first was."""
# The log odds at which the reading is 0 and 1.
_REGULAR, _IRREGULAR = -1.5, 5.5
_PERSISTENCE = 2.0
"""Added to the reading's log odds during AF, so that a few even beats do not look like its end."""


def interval_features(intervals: Floats) -> Floats:
    """The network's features for up to `WINDOW` intervals in seconds."""
    features = np.empty(2 * FEATURES)
    _describe_windows(np.array(intervals, np.float64), features)
    return features


class AtrialFibrillation(Detector):
    """Raises `af` while the intervals are irregular without a pattern. It ignores tissue.

    Its reading, `irregularity`, runs from 0 for regular or patterned intervals to 1 for clear AF.

    Parameters
    ----------
    enabled
        False for hearts that the networks were not fitted to.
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

    enabled: bool = True
    raise_evidence: Annotated[float, Meta(gt=0)] = 3.0
    clear_evidence: Annotated[float, Meta(gt=0)] = 5.0

    def start(self) -> None:
        self._applies = self.enabled and self.stream.is_patient and not self.stream.has_sites
        self._window: deque[Beat] = deque(maxlen=WINDOW)
        self._leads = self.stream.ecg_leads[:_MOST_LEADS]
        has_waves = self._applies and self.stream.has_ecg
        self._recent = RecentSamples(_KEPT_S, self._leads) if has_waves else None
        self._beats = 0
        self._evidence = 0.0
        self._last_beat_s = self.now
        self._readable = True
        if self._applies:
            self._network, self._ecg_network = Network(WEIGHTS), Network(ECG_WEIGHTS)
            # Compile or load the kernels now, rather than in the middle of the stream.
            interval_features(np.ones(WINDOW))
        if self._recent:
            atrial.load()

    def on_quality(self, quality: Quality) -> None:
        self._readable = quality.state == "good"

    def on_samples(self, samples: Samples) -> None:
        if self._recent:
            self._recent.add(samples)

    def on_tick(self, tick: Tick) -> None:
        self._expire()

    def on_beat(self, beat: Beat) -> None:
        if beat.interval is None:
            self._expire()
        elif self._applies and self._readable and not self.readings.get(FIBRILLATING):
            self._last_beat_s = self.now
            self._window.append(beat)
            self._beats += 1
            if not self._beats % EVERY:
                self._weigh()
            if self._recent and self._beats <= _EARLY_UNTIL and not self._beats % _EARLY_EVERY:
                self._look_early()

    def _expire(self) -> None:
        if self._beats and self.now - self._last_beat_s > _STALE_S:
            self._window.clear()
            self._beats, self._evidence = 0, 0.0
            self.report("irregularity", None, "stale")
            self.alert("af", False, "no readable beats")

    def ecg_features(self, features: Floats, log_odds: float) -> Floats | None:
        """What the second network sees, given what the first saw and said."""
        if not self._recent or log_odds < _PLAINLY_REGULAR:
            return None
        waves = atrial.atrial_features(self._recent, self._leads, self._window)
        if waves is None:
            return None
        others = log_odds, math.log(len(self._window)), self._ventricular_share()
        return np.concatenate((features[FEATURES:], others, waves))

    def _intervals(self) -> Floats:
        return np.array([beat.interval for beat in self._window])

    def _ventricular_share(self) -> float:
        return [beat.label for beat in self._window].count("ventricular") / len(self._window)

    def _log_odds(self) -> tuple[float, float | None]:
        """By the intervals alone; and with the waveform, if that can be measured."""
        intervals = self._intervals()
        is_ventricular = not self.active_alerts and self._ventricular_share() > _MOST_VENTRICULAR
        if intervals.sum() / len(intervals) < _FASTEST_MEAN_S or is_ventricular:
            return -math.inf, None
        log_odds = self._network.log_odds(features := interval_features(intervals))
        seen = self.ecg_features(features, log_odds)
        return log_odds, None if seen is None else self._ecg_network.log_odds(seen)

    def _look_early(self) -> None:
        if self._beats >= _EARLY_FROM and not self.active_alerts:
            with_ecg = self._log_odds()[1]
            needed = _EARLY_ABOVE + _EARLY_CAUTION * math.log(WINDOW / len(self._window))
            if with_ecg is not None and with_ecg > needed:
                self._change()

    def _weigh(self) -> None:
        if self._beats < WINDOW:
            self.report("irregularity", None, f"warming up {self._beats}/{WINDOW}")
            return
        active = bool(self.active_alerts)
        log_odds, with_ecg = self._log_odds()
        level = (log_odds + _PERSISTENCE * active - _REGULAR) / (_IRREGULAR - _REGULAR)
        self.report("irregularity", min(max(level, 0.0), 1.0))
        if with_ecg is not None:
            log_odds = with_ecg + _ECG_BIAS
        against = _CLEAR_BELOW - log_odds if active else log_odds - _RAISE_ABOVE
        self._evidence = max(0.0, self._evidence + min(max(against, -_MAX_STEP), _MAX_STEP))
        if self._evidence > (self.clear_evidence if active else self.raise_evidence):
            self._change()

    def _change(self) -> None:
        self._evidence = 0.0
        if self.active_alerts:
            self.alert("af", False, "the rhythm no longer looks like atrial fibrillation")
        else:
            rate = f"{60 / self._intervals().mean():.0f} a minute"
            self.alert("af", True, f"atrial fibrillation: irregular intervals at {rate}")


@helper
def _likeness(difference: float, tolerance: float) -> float:
    """1 for equal log intervals and ½ at the tolerance. Smooth, to suit coarse clocks."""
    return tolerance * tolerance / (tolerance * tolerance + difference * difference)


@kernel
def _describe_windows(values: Floats, features: Floats) -> None:
    """`values` are intervals, and are replaced by their logarithms."""
    for i in range(len(values)):
        values[i] = math.log(min(max(values[i], _SHORTEST_S), _LONGEST_S))
    _describe(values[-SHORT_WINDOW:], features[:FEATURES])
    _describe(values, features[FEATURES:])


@helper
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
