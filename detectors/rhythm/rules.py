"""The rules behind the rhythm alarms. Each keeps its own evidence, and says if it is `active`."""

from __future__ import annotations

import math
from collections import deque

from sources.events import Beat, QualityState

_HYSTERESIS = 1.07


class SlowRun:
    """Every interval between so many beats is longer than a limit."""

    _CLEARING_INTERVALS = 3

    def __init__(self, limit_bpm: float, beats: int) -> None:
        self._limit_s, self._needed = 60 / limit_bpm, beats - 1
        self.reset()

    def reset(self) -> None:
        self.active, self._against = False, 0

    def add(self, interval_s: float) -> None:
        if (interval_s > self._limit_s) == self.active:
            self._against = 0
        else:
            self._against += 1
            if self._against >= (self._CLEARING_INTERVALS if self.active else self._needed):
                self.active, self._against = not self.active, 0


class FastRun:
    """The mean rate over so many beats is above a limit, and so are most of their intervals."""

    def __init__(self, limit_bpm: float, beats: int) -> None:
        self._limit_s = 60 / limit_bpm
        self._intervals: deque[float] = deque(maxlen=beats - 1)
        self.active = False

    def reset(self) -> None:
        self._intervals.clear()
        self.active = False

    @property
    def rate_bpm(self) -> float:
        return 60 * len(self._intervals) / (sum(self._intervals) or 1)

    def add(self, interval_s: float) -> None:
        intervals = self._intervals
        intervals.append(interval_s)
        if self.active:
            self.active = self.rate_bpm * _HYSTERESIS * self._limit_s > 60
        elif interval_s < self._limit_s and len(intervals) == intervals.maxlen:
            self.active = sum(intervals) < self._limit_s * len(intervals) - 1e-9 and sum(
                each < self._limit_s for each in intervals
            ) >= 0.75 * len(intervals)


class VentricularRun:
    """VT: a fast run of ventricular beats that the waveform bears out, or seconds of its waveform.

    A run of twice the length needs no support. The limits on the waveform are log-odds.
    """

    _WITH_BEATS, _ALONE, _HOLDS = -2.0, 1.0, -1.0
    _ALONE_S, _AGREE_WITHIN_S, _HOLD_S = 3, 1.5, 3.0

    def __init__(self, limit_bpm: float, beats: int, has_waveform: bool) -> None:
        self._beats, self._fast = beats, FastRun(limit_bpm, beats)
        self._log_odds = -math.inf if has_waveform else math.inf
        self._ventricular = self._seconds = 0
        self._run_at_s = self._until_s = -math.inf
        self.active = False

    @property
    def rate_bpm(self) -> float:
        return self._fast.rate_bpm

    def interrupt(self) -> None:
        self._ventricular = 0

    def add_beat(self, t: float, interval_s: float, is_ventricular: bool) -> None:
        self._fast.add(interval_s)
        self._ventricular = self._ventricular + 1 if is_ventricular else 0
        if self._ventricular >= self._beats and self._fast.active:
            self._run_at_s = t
            if self._log_odds > self._WITH_BEATS or self._ventricular >= 2 * self._beats:
                self._until_s = t + self._HOLD_S
        self.active = t < self._until_s

    def add_waveform(self, t: float, log_odds: float) -> None:
        self._log_odds = log_odds
        if log_odds <= self._WITH_BEATS and not self.active:
            self._seconds = 0
            return
        self._seconds = self._seconds + 1 if log_odds > self._ALONE else 0
        # The waveform overrules missed or misread beats, but not a slow ventricular rhythm.
        may_be_fast = self._fast.active or self._ventricular < 2
        if (
            (self._seconds >= self._ALONE_S and may_be_fast)
            or (log_odds > self._WITH_BEATS and t - self._run_at_s < self._AGREE_WITHIN_S)
            or (log_odds > self._HOLDS and self.active)
        ):
            self._until_s = t + self._HOLD_S
        self.active = t < self._until_s

    def forget_beats(self) -> None:
        self._fast.reset()
        self.active, self._ventricular, self._until_s = False, 0, -math.inf


class FibrillatingIntervals:
    """12 of the last 16 intervals are short, as an ICD counts them. It clears at 4 of 16."""

    def __init__(self, limit_bpm: float) -> None:
        self._limit_s = 60 / limit_bpm
        self.reset()

    def reset(self) -> None:
        self.active, self._short = False, 0

    def add(self, interval_s: float) -> None:
        self._short = (self._short << 1 | (interval_s < self._limit_s)) & 0xFFFF
        self.active = self._short.bit_count() >= (5 if self.active else 12)


class SuddenRegularRun:
    """VT by intervals alone: fast, unlike sinus tachycardia abrupt, and unlike AF regular.

    Intervals cannot tell it from a regular supraventricular tachycardia.
    """

    _BEFORE, _RUN = 24, 10
    _ONSET_RATIO, _SPREAD_S = 0.8, 0.05

    def __init__(self, limit_bpm: float) -> None:
        self._limit_s = 60 / limit_bpm
        self._intervals: deque[float] = deque(maxlen=self._BEFORE + 2 * self._RUN)
        self.reset()

    def reset(self) -> None:
        self._intervals.clear()
        self.active, self._fast, self._slow = False, 0, 0

    def add(self, interval_s: float) -> None:
        self._intervals.append(interval_s)
        if interval_s >= self._limit_s * (_HYSTERESIS if self.active else 1):
            self._fast, self._slow = 0, self._slow + 1
            self.active = self.active and self._slow < 4
            return
        self._fast, self._slow = self._fast + 1, 0
        if not self.active and self._RUN <= self._fast <= 2 * self._RUN:
            intervals = list(self._intervals)
            run = sorted(intervals[-self._RUN :])
            before = sorted(intervals[: -self._fast][-self._BEFORE :])
            is_regular = run[-2] - run[1] <= self._SPREAD_S + 1e-9
            self.active = is_regular and (
                not before or run[len(run) // 2] < self._ONSET_RATIO * before[len(before) // 2]
            )


class FibrillatingWaveform:
    """Adds up the log-odds of VF, a second at a time, until they are enough to raise or to clear.

    A short burst clears as soon as it stops. Once an episode is well established, only a waveform
    that is clearly something else clears it: VF turns fine, and resuscitation adds noise.
    """

    _RAISE_ABOVE, _RAISE_SUM, _CLEAR_SUM, _LARGEST_STEP = -1.0, 4.0, 3.0, 3.0
    # The log-odds that count towards clearing fall from 0 as seconds of sure VF add up.
    _SURE_ABOVE, _SETTLED_S, _SETTLED_BELOW = 0.5, 20.0, -4.0
    _FADE_BELOW, _FADE, _MOST_SURE_S = -2.0, 0.2, 30.0
    _NORMAL_BEATS, _NORMAL_WITHIN_S = 3, 2.0
    _AGAINST_NORMAL, _AGAINST_NOISE = 6.0, 1.5

    def __init__(self) -> None:
        self.active = False
        self.evidence = 0.0
        """What has been added up towards a change of state."""
        self._sure_s = 0.0
        self._normal_beats, self._last_beat_s = 0, -math.inf

    def add_beat(self, beat: Beat) -> None:
        self._normal_beats = self._normal_beats + 1 if beat.label == "normal" else 0
        self._last_beat_s = beat.t

    def add(self, t: float, log_odds: float, quality: QualityState) -> None:
        # Normal beats among waves that look like VF mean atrial flutter or tremor.
        if (
            self._normal_beats >= self._NORMAL_BEATS
            and t - self._last_beat_s < self._NORMAL_WITHIN_S
        ):
            log_odds -= self._AGAINST_NORMAL
        if not self.active:
            step = log_odds - self._RAISE_ABOVE - self._AGAINST_NOISE * (quality == "noise")
            if step < 0 and not self.evidence:
                return
        else:
            gain = min(max(log_odds - self._SURE_ABOVE, 0), 1) - self._FADE * (
                log_odds < self._FADE_BELOW
            )
            self._sure_s = min(max(self._sure_s + gain, 0), self._MOST_SURE_S)
            settled = min(self._sure_s / self._SETTLED_S, 1) ** 2
            step = settled * self._SETTLED_BELOW - log_odds
        self.evidence = max(0.0, self.evidence + min(step, self._LARGEST_STEP))
        if self.evidence >= (self._CLEAR_SUM if self.active else self._RAISE_SUM):
            self.active, self.evidence, self._sure_s = not self.active, 0.0, 0.0
