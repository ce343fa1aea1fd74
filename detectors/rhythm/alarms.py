"""The alarms of a bedside monitor."""

from __future__ import annotations

import math
from typing import Annotated

from msgspec import Meta

from detectors.base import Detector
from detectors.outputs import Priority
from detectors.rhythm.intervals import FastRun, FibrillatingIntervals, SlowRun, SuddenRegularRun
from detectors.rhythm.pulse import LOOK_BACK_S, PulseWitness
from detectors.rhythm.recent import RecentSamples
from detectors.rhythm.silence import Silence
from detectors.rhythm.ventricular import FibrillatingWaveform, VentricularRun
from detectors.rhythm.waveform import WaveformJudge
from sources.events import Beat, Gap, Lead, Quality, QualityState, Samples, Tick

Bpm = Annotated[float, Meta(ge=1, le=2000)]
Share = Annotated[float, Meta(gt=0, le=1)]
Beats = Annotated[int, Meta(ge=2, le=1000)]

FIBRILLATING = "fibrillating"
"""A reading that turns 1 when the waveform shows VF, so that beats mean nothing, and 0 after."""
ASYSTOLIC = "asystolic"
"""A reading that turns 1 when a waveform without beats is judged to be asystole, and 0 after."""

_READINGS = {"vf": FIBRILLATING, "asystole": ASYSTOLIC}
_PRIORITIES: dict[str, Priority] = {
    "vf": "high",
    "vt": "high",
    "asystole": "high",
    "bradycardia": "medium",
    "tachycardia": "medium",
    "poor_signal": "low",
}
_FAULTS: dict[QualityState, str] = {
    "flat": "the signal is a flat line; check the electrodes",
    "clipped": "the signal is clipped; lower the gain or check the electrodes",
    "hum": "mains hum is stronger than the ECG; check the electrodes",
    "noise": "motion or muscle noise hides the beats",
    "invalid": "many samples are invalid",
}
_LEAD_WORDS = {True: "the electrode is back on", False: "an electrode is off"}
_SETTLING_S = 3.0
_STILL_FOR_S, _NOT_NOISE_S = 3.0, 10.0
"""How long a line has been still when that is noticed; how long it is then not called noise."""


class Rhythm(Detector):
    """Raises `vf`, `vt`, `asystole`, `bradycardia` and `tachycardia` for a patient only.

    Also `poor_signal` and `lead_off`, which stand in for alarms that the signal cannot support.

    Parameters
    ----------
    asystole_s
        Seconds without a beat that raise `asystole`.
    bradycardia_bpm, bradycardia_beats, bradycardia_share
        This many beats with a mean under this rate, in beats a minute, raise `bradycardia` if this
        share of their intervals is slower too.
    tachycardia_bpm, tachycardia_beats, tachycardia_share
        The same for `tachycardia`, over the rate.
    vt_bpm, vt_beats
        This many ventricular beats over this rate raise `vt`.
    vt_support
        The log-odds of VT in the waveform that such a run needs.
    interval_vt_bpm
        The VT limit where there is no waveform and beats have no labels.
    interval_vf_bpm
        The VF limit where there is no waveform.

    Examples
    --------
    >>> rhythm = Rhythm()
    >>> [alert.kind for event in (Beat(1.0), Tick(5.0)) for alert in rhythm.update(event)]
    ['asystole']

    References
    ----------
    The default limits are those of the PhysioNet/Computing in Cardiology Challenge 2015 (Clifford
    et al. 2015).
    """

    asystole_s: Annotated[float, Meta(ge=1, le=3600)] = 4.0
    bradycardia_bpm: Bpm = 40.0
    bradycardia_beats: Beats = 5
    bradycardia_share: Share = 1.0
    tachycardia_bpm: Bpm = 140.0
    tachycardia_beats: Beats = 17
    tachycardia_share: Share = 0.75
    vt_bpm: Bpm = 100.0
    vt_beats: Beats = 5
    vt_support: Annotated[float, Meta(ge=-100, le=100)] = -2.0
    interval_vt_bpm: Bpm = 150.0
    interval_vf_bpm: Bpm = 188.0

    def start(self) -> None:
        self._is_patient = self.stream.is_patient
        self._has_waveform = self.stream.has_ecg
        self._listening = self._is_patient
        self._judge: WaveformJudge | None = None
        leads = self.stream.ecg_leads if self._has_waveform and self._is_patient else ()
        self._recent = RecentSamples(LOOK_BACK_S, (*leads, *self.stream.pulse_leads))
        self._reported: QualityState = "good"
        self._quality: QualityState = "good"
        self._settled_at_s = self._standstill_s = -math.inf
        self._wanted: tuple[bool, ...] = ()
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        subject = self.stream.subject
        self._pulse = pulse = PulseWitness(self.stream, self._recent)
        self._silence = Silence(self.asystole_s, self.stream, self._recent, pulse)
        if self._has_waveform:
            self._silence.restart(self.now + _SETTLING_S)
        self._slow = SlowRun(self.bradycardia_bpm, self.bradycardia_beats, self.bradycardia_share)
        self._fast = FastRun(self.tachycardia_bpm, self.tachycardia_beats, self.tachycardia_share)
        self._vt_intervals = SuddenRegularRun(
            self.interval_vt_bpm, self.tachycardia_bpm, subject.cycle_scale
        )
        self._vt = VentricularRun(
            self.vt_bpm, self.vt_beats, self.vt_support, pulse if self._has_waveform else None
        )
        self._vf_intervals = FibrillatingIntervals(self.interval_vf_bpm)
        self._vf = FibrillatingWaveform(subject.tempo, pulse)

    def on_samples(self, samples: Samples) -> None:
        if not (self._has_waveform and self._listening):
            return
        if self._judge is None or self._judge.rate_hz != samples.rate_hz:
            stream = self.stream
            self._judge = WaveformJudge(samples.rate_hz, stream.ecg_leads, stream.subject.tempo)
        self._recent.add(samples)
        for verdict in self._judge.feed(samples):
            self._vf.add(verdict, self._quality)
            self._vt.add_waveform(self.now, -math.inf if self._quality == "noise" else verdict.vt)
            self._silence.add_waveform(verdict, self._vf.active)
            if self._reported == "noise":
                # Only beats end a standstill, however the line is jostled.
                if self._silence.is_standstill or "asystole" in self.active_alerts:
                    self._standstill_s = self.now
                self._take_quality()
            if self._vf.active:
                # Beats mean nothing in VF.
                self._forget_fast_beats()
                self._slow.reset()
            if self._vf.active or self._vt.active or "vt" in self.active_alerts:
                self._decide()

    def on_beat(self, beat: Beat) -> None:
        if not self._listening or (self._reported == "noise" and self._silence.is_faint):
            return
        self._silence.add(beat, self._reported == "good")
        self._vf.add_beat(beat)
        if (interval := beat.interval) is not None and self._quality not in ("noise", "hum"):
            if self._reported != "noise":
                self._slow.add(interval)
            self._fast.add(interval)
            self._vt.add_beat(self.now, beat, interval)
            if not self._has_waveform:
                self._vf_intervals.add(interval, self._vt.active or self._vt_intervals.active)
                if beat.label == "unknown" or self._vt_intervals.active:
                    self._vt_intervals.add(interval)
        self._decide()

    def on_tick(self, tick: Tick) -> None:
        if self._listening:
            # VT in the waveform outlasts a failure to find its beats.
            if self._silence.wait(self.now) and not (self._has_waveform and self._vt.active):
                self._forget_fast_beats()
            is_silent = self._silence.active or self._silence.has_pulse
            if self.active_alerts or is_silent or self._quality != "good":
                self._decide()

    def on_gap(self, gap: Gap) -> None:
        if self._listening and self._has_waveform:
            self._silence.restart_at_next_tick()
            self._vt.interrupt()
        elif self._listening:
            self._begin_afresh()
            self._decide("the data has a gap")

    def on_quality(self, quality: Quality) -> None:
        self._reported = quality.state
        self._take_quality()

    def _take_quality(self) -> None:
        # With no beats to compare it with, sensing calls a stopped heart's line noise.
        is_standstill = self._reported == "noise" and self.now < self._standstill_s + _NOT_NOISE_S
        state = "good" if is_standstill else self._reported
        if state == self._quality:
            return
        self._quality = state
        if self._listening:
            self._silence.restart(
                self.now - is_standstill * _STILL_FOR_S / self.stream.subject.tempo
            )
            if state in ("noise", "hum", "flat", "invalid"):
                self._forget_fast_beats()
                self._slow.reset()
            self._decide("" if state == "good" else "the signal is too poor to tell")

    def on_lead(self, lead: Lead) -> None:
        if not self._is_patient:
            self.alert("lead_off", not lead.attached, _LEAD_WORDS[lead.attached])
        elif lead.attached != self._listening:
            self._listening, self._judge = lead.attached, None
            self._settled_at_s = self.now + _SETTLING_S
            self._begin_afresh()
            reason = _LEAD_WORDS[lead.attached]
            self._decide(reason)
            self.alert("lead_off", not lead.attached, reason)

    def _forget_fast_beats(self) -> None:
        for rule in (self._fast, self._vt_intervals, self._vf_intervals):
            rule.reset()
        self._vt.forget_beats()

    def _decide(self, why_cleared: str = "") -> None:
        """Turn the rules' states into alerts."""
        fibrillating = self._vf.active
        vf = fibrillating or self._vf_intervals.active
        vt = not vf and (self._vt.active or self._vt_intervals.active)
        # Early VF may also give no beats, so its evidence gets time to build up.
        asystole = (
            self._silence.active
            and self._quality == "good"
            and not (vf or vt)
            and (not self._vf.evidence or "asystole" in self.active_alerts)
        )
        slow, fast = self._slow.active and not (vf or asystole), self._fast.active
        if slow and "bradycardia" not in self.active_alerts:
            # A faster pulse means that beats are being missed.
            slow = not self._pulse.goes_on(60 / self.bradycardia_bpm)
        poor = self._quality != "good" and self.now >= self._settled_at_s
        poor = poor or (self._silence.has_pulse and not (vf or vt))
        poor = poor and not (fibrillating and self._quality == "noise")
        wanted = (vf, vt, asystole, slow, fast, poor)
        if wanted == self._wanted:
            return
        self._wanted = wanted
        for (kind, priority), active in zip(_PRIORITIES.items(), wanted, strict=True):
            if active and kind not in self.active_alerts:
                self.alert(kind, True, self._reason(kind), priority)
            elif not active and kind in self.active_alerts:
                self.alert(kind, False, why_cleared or ("VF has taken over" if vf else ""))
            else:
                continue
            if kind in _READINGS and self._has_waveform:
                self.report(_READINGS[kind], active)

    def _reason(self, kind: str) -> str:
        match kind:
            case "vf" if self._has_waveform:
                return "the waveform is that of ventricular fibrillation or flutter"
            case "vf":
                return f"12 of the last 16 beats came faster than {self.interval_vf_bpm:g} a minute"
            case "vt" if self._vt.active and self._vt.rate_bpm <= self.vt_bpm:
                return "the waveform is that of ventricular tachycardia"
            case "vt" if self._vt.active:
                return f"a run of ventricular beats at {self._vt.rate_bpm:.0f} a minute"
            case "vt":
                return f"a sudden, regular rhythm at {self._vt.rate_bpm:.0f} a minute"
            case "asystole":
                return f"no beat for {self.asystole_s:g} s"
            case "bradycardia":
                return f"under {self.bradycardia_bpm:g} a minute for {self.bradycardia_beats} beats"
            case "tachycardia":
                return f"over {self.tachycardia_bpm:g} a minute for {self.tachycardia_beats} beats"
            case "poor_signal" if self._quality == "good":
                return "the ECG shows no beats, but the pulse goes on; check the electrodes"
        return _FAULTS[self._quality]
