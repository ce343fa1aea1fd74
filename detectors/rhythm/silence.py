"""The rule for asystole."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from detectors.rhythm.pulse import PulseWitness
from detectors.rhythm.recent import RecentSamples
from detectors.rhythm.waveform import Verdict
from sources.events import Beat, StreamInfo

_SENSING_LAG_S = 0.3
_DOUBT_S = 5.0
_STILL_ABOVE, _PLAINLY_STILL = -1.0, 0.5  # log-odds
_FAINT_MV, _FAINT_VERDICTS = 0.08, 3
_QRS_S, _BASELINE_HZ, _RECOVERY_STEPS = 0.1, 8, 16
_UNSENSED_S = 0.6
"""The latest samples may hold the start of a beat that has not been reported yet."""
_LARGE, _STEADY = 0.5, 0.95


class Silence:
    """No beat for so long. One escape beat does not end it; a shorter interval does.

    A waveform that is not judged to be still may be hiding beats, and so may an amplifier that
    recovers from an overload. Unless a pulse has stopped too, the silence must then last `_DOUBT_S`
    longer. While a pulse goes on, it is the ECG that has failed.
    """

    def __init__(
        self, limit_s: float, stream: StreamInfo, recent: RecentSamples, pulse: PulseWitness
    ) -> None:
        self._limit_s, self._stream, self._recent, self._pulse = limit_s, stream, recent, pulse
        self._lag_s = _SENSING_LAG_S * stream.has_ecg / stream.subject.tempo
        self._faint = _FAINT_MV * stream.millivolt
        self._still = deque([-math.inf], maxlen=2)
        self._faint_verdicts = 0
        self._since_s = math.inf
        self._after_gap = self._after_vf = self._is_paced = self._has_seen_heart = False
        self.active = False
        self.has_pulse = False
        """The limit has passed, but the pulse goes on."""

    @property
    def is_faint(self) -> bool:
        """For some seconds no lead has moved as much as the smallest QRS complex would move it."""
        return self._faint_verdicts >= _FAINT_VERDICTS

    @property
    def is_standstill(self) -> bool:
        """The line is faint, or it has shown a heart and is now plainly still."""
        return self.is_faint or (self._has_seen_heart and min(self._still) > _PLAINLY_STILL)

    def restart(self, t: float) -> None:
        self._since_s, self.active, self.has_pulse = t, False, False

    def restart_at_next_tick(self) -> None:
        """A hole's length is not known until time moves on."""
        self._since_s, self._after_gap = math.inf, True

    def add_waveform(self, verdict: Verdict, in_vf: bool) -> None:
        self._still.append(verdict.still)
        self._faint_verdicts = self._faint_verdicts + 1 if verdict.swing < self._faint else 0
        self._after_vf |= in_vf
        self._has_seen_heart |= in_vf

    def add(self, beat: Beat, is_trusted: bool) -> None:
        if beat.t - self._since_s < self._limit_s or beat.interval is None:
            self.active = self.has_pulse = False
        elif not self.active and beat.interval >= self._limit_s:
            # A pause may also end between two ticks.
            self._judge(beat.t, 0.0)
        # Sensing may report the last beat before a hole only when the hole has ended.
        if not self._after_gap or beat.interval is not None:
            self._since_s, self._after_gap = beat.t, False
        self._after_vf, self._is_paced = False, beat.paced
        self._has_seen_heart |= is_trusted

    def wait(self, t: float) -> bool:
        """Let time pass, and say whether the limit has."""
        if self._after_gap:
            self._since_s, self._after_gap = t, False
        overdue_s = t - self._since_s - self._limit_s - self._lag_s
        if overdue_s >= 0 and not self.active:
            self._judge(t, overdue_s)
        return overdue_s >= 0

    def _judge(self, t: float, overdue_s: float) -> None:
        self.has_pulse = self._pulse.goes_on(self._limit_s)
        self.active = not self.has_pulse and (
            not self._stream.has_ecg
            or overdue_s >= _DOUBT_S
            or self._pulse.has_stopped(self._limit_s)
            or (self._is_still() and not self._is_recovering(t))
        )

    def _is_still(self) -> bool:
        """A pacemaker's pulses keep a line moving, and yet are no reason for doubt."""
        return self._is_paced or self.is_faint or max(self._still) > _STILL_ABOVE

    def _is_recovering(self, t: float) -> bool:
        """In every lead the baseline was thrown far off, and not by a shock, and slid back."""
        if self._after_vf:
            return False
        return all(self._slides_back(lead, t - _UNSENSED_S) for lead in self._stream.ecg_leads)

    def _slides_back(self, lead: int, until_s: float) -> bool:
        recent, beat_s, tempo = self._recent, self._since_s, self._stream.subject.tempo
        reach_s = _QRS_S / tempo
        (beat,) = recent.averaged([lead], beat_s - reach_s, beat_s + reach_s, 100 * tempo)
        (line,) = recent.averaged([lead], beat_s + _QRS_S, until_s, _BASELINE_HZ)
        if len(line) < _RECOVERY_STEPS:
            return False
        steps = np.diff(line[np.abs(line - line[-1]).argmax() :])
        slide = abs(steps.sum())
        is_large = len(steps) >= _RECOVERY_STEPS and slide > _LARGE * np.ptp(beat)
        return bool(is_large and slide > _STEADY * np.abs(steps).sum())
