"""The rules for VT and VF that weigh beats, the waveform and the pulse. Limits are log-odds."""

from __future__ import annotations

import math
from collections import deque

from detectors.rhythm.intervals import FastRun
from detectors.rhythm.pulse import PulseWitness
from detectors.rhythm.waveform import Verdict
from sources.events import Beat, QualityState


class VentricularRun:
    """VT: a fast run of ventricular beats that the waveform bears out, or seconds of its waveform.

    A run of twice the length, and ten beats at least, needs no support. A pulse that changes with
    the run counts for it, and one that goes on as before counts against. If it stays out of step,
    it ends the run.
    """

    _ALONE, _HOLDS, _PULSE = 1.0, -1.0, 2.0
    _ALONE_S, _AGREE_WITHIN_S, _HOLD_S = 3, 2.0, 3.0
    _UNSUPPORTED_BEATS, _REFUTED_AFTER_S = 10, 3.0

    def __init__(
        self, limit_bpm: float, beats: int, support: float, pulse: PulseWitness | None
    ) -> None:
        """`pulse` is None without a waveform."""
        self._beats, self._fast = beats, FastRun(limit_bpm, beats)
        self._support, self._pulse = support, pulse
        self._log_odds = -math.inf if pulse else math.inf
        self._ventricular = self._seconds = 0
        self._onset_s = self._run_at_s = self._until_s = -math.inf
        self._refuted_until_s = -math.inf
        self.active = False

    @property
    def rate_bpm(self) -> float:
        return self._fast.rate_bpm

    def interrupt(self) -> None:
        self._ventricular = 0

    def add_beat(self, t: float, beat: Beat, interval_s: float) -> None:
        self._fast.add(interval_s)
        self._ventricular = self._ventricular + 1 if beat.label == "ventricular" else 0
        if self._ventricular >= self._beats and self._fast.active:
            if t - self._run_at_s > self._AGREE_WITHIN_S:
                self._onset_s = beat.t - (self._beats - 1) * 60 / self._fast.rate_bpm
            self._run_at_s = t
            is_long = self._ventricular >= max(2 * self._beats, self._UNSUPPORTED_BEATS)
            if self._is_supported() or (is_long and (self.active or not self._is_artefact())):
                self._until_s = t + self._HOLD_S
        self.active = self._refuted_until_s <= t < self._until_s

    def add_waveform(self, t: float, log_odds: float) -> None:
        self._log_odds = log_odds
        self._seconds = self._seconds + 1 if log_odds > self._ALONE else 0
        if self._seconds == 1 and t - self._run_at_s > self._AGREE_WITHIN_S:
            self._onset_s = t - 2
        # The waveform overrules missed or misread beats, but not a slow ventricular rhythm.
        may_be_fast = self._fast.active or self._ventricular < 2
        if (
            (log_odds > self._HOLDS and self.active)
            or (self._seconds >= self._ALONE_S and may_be_fast)
            or (t - self._run_at_s < self._AGREE_WITHIN_S and self._is_supported())
        ):
            self._until_s = t + self._HOLD_S
        if (t < self._until_s or self._seconds) and self._pulse_refutes(t):
            self._refuted_until_s = t + self._AGREE_WITHIN_S + self._HOLD_S + 1
        self.active = self._refuted_until_s <= t < self._until_s

    def forget_beats(self) -> None:
        self._fast.reset()
        self.active, self._ventricular = False, 0
        self._run_at_s = self._until_s = -math.inf

    def _is_supported(self) -> bool:
        margin = self._log_odds - self._support
        if self._pulse and not self.active and margin > -self._PULSE:
            is_unchanged = self._pulse.is_unchanged(self._onset_s)
            margin += 0 if is_unchanged is None else -self._PULSE if is_unchanged else self._PULSE
        return margin > 0

    def _pulse_refutes(self, t: float) -> bool:
        """VT may give a steady pulse of its own, so the comparison starts at its onset."""
        since_s = t - self._REFUTED_AFTER_S if t < self._refuted_until_s else self._onset_s
        if not self._pulse or t - since_s < self._REFUTED_AFTER_S - 1e-6:
            return False
        beats_s = 60 / self._fast.rate_bpm if self._fast.active else 0.0
        return bool(self._pulse.is_unchanged(since_s, beats_s))

    def _is_artefact(self) -> bool:
        return bool(self._pulse and self._pulse.is_unchanged(self._onset_s))


class FibrillatingWaveform:
    """Adds up the log-odds of VF, a second at a time, until they are enough to raise or to clear.

    A short burst clears as soon as it stops. An established episode needs more, since VF turns fine
    and resuscitation adds noise. A line that has gone still ends any episode.
    """

    _RAISE_ABOVE, _RAISE_SUM, _CLEAR_SUM, _LARGEST_STEP = -0.5, 4.0, 3.0, 3.0
    # The log-odds that count towards clearing fall as seconds of sure VF add up.
    _SURE_ABOVE, _SETTLED_S, _FRESH_BELOW, _SETTLED_BELOW = 1.0, 20.0, 0.0, -2.5
    _FADE_BELOW, _FADE, _MOST_SURE_S = -2.0, 0.5, 30.0
    _NORMAL_BEATS, _BEATS_WITHIN_S = 3, 2.0
    _AGAINST_NORMAL, _AGAINST_SLOW, _AGAINST_NOISE, _AGAINST_PULSE = 6.0, 1.0, 1.5, 6.0
    _AGAINST_STILL, _STILL_ABOVE = 2.0, 0.0
    _SLOW_S, _PULSE_SINCE_S = 0.4, 3.0

    def __init__(self, tempo: float, pulse: PulseWitness) -> None:
        self._tempo, self._pulse = tempo, pulse
        self.active = False
        self.evidence = 0.0
        """What has been added up towards a change of state."""
        self._sure_s = 0.0
        self._normal_beats, self._last_beat_s = 0, -math.inf
        self._intervals: deque[float] = deque(maxlen=5)

    def add_beat(self, beat: Beat) -> None:
        self._normal_beats = self._normal_beats + 1 if beat.label == "normal" else 0
        self._intervals.append((beat.t - self._last_beat_s) * self._tempo)
        self._last_beat_s = beat.t

    def add(self, verdict: Verdict, quality: QualityState) -> None:
        log_odds = verdict.vf - self._against_beats(verdict.t)
        log_odds -= self._AGAINST_STILL * max(verdict.still - self._STILL_ABOVE, 0)
        if not self.active:
            step = log_odds - self._RAISE_ABOVE - self._AGAINST_NOISE * (quality == "noise")
            if step < 0 and not self.evidence:
                return
            if self._pulse.is_unchanged(verdict.t - self._PULSE_SINCE_S / self._tempo):
                step -= self._AGAINST_PULSE * bool(self.evidence)
        else:
            gain = min(max(log_odds - self._SURE_ABOVE, 0), 1)
            gain -= self._FADE * (log_odds < self._FADE_BELOW)
            self._sure_s = min(max(self._sure_s + gain, 0), self._MOST_SURE_S)
            settled = min(self._sure_s / self._SETTLED_S, 1) ** 2
            step = (1 - settled) * self._FRESH_BELOW + settled * self._SETTLED_BELOW - log_odds
        self.evidence = max(0.0, self.evidence + min(step, self._LARGEST_STEP))
        if self.evidence >= (self._CLEAR_SUM if self.active else self._RAISE_SUM):
            self.active, self.evidence, self._sure_s = not self.active, 0.0, 0.0

    def _against_beats(self, t: float) -> float:
        since_s = (t - self._last_beat_s) * self._tempo
        if since_s > self._BEATS_WITHIN_S:
            return 0.0
        # Normal beats among waves that look like VF mean atrial flutter or tremor.
        if self._normal_beats >= self._NORMAL_BEATS:
            return self._AGAINST_NORMAL
        # Wide beats merge into a wave too, but come steadily and more slowly than flutter.
        intervals = sorted(self._intervals)
        middle = intervals[len(intervals) // 2]
        is_slow = self._SLOW_S < middle < 1 and max(intervals[-1], since_s - 0.3) < 1.6 * middle
        return self._AGAINST_SLOW * is_slow
