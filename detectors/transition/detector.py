"""The `regime` reading and the `transition` alert."""

from __future__ import annotations

from typing import Annotated

from msgspec import Meta

from detectors.base import Detector
from detectors.indicators.window import FORGET_AFTER_S
from detectors.outputs import Reading
from detectors.regimes.evidence import REGIME, Verdict
from detectors.regimes.lead import LeadJudge
from detectors.regimes.sheet import SheetJudge
from detectors.rhythm.alarms import ASYSTOLIC, FIBRILLATING
from detectors.transition.rate import LeadRate, SheetRate
from sources.events import REGIMES, Beat, Gap, Lead, Quality, Tick

_UNTRUSTED_AFTER_S = 10.0
"""Beats sensed in ventricular fibrillation, which blanks the heart rate, show only its onset."""
_RETURNING_BEATS = 4
"""It takes this many intervals to end a silence, so an escape beat does not."""
_QUIET_CYCLES, _TISSUE_SILENT_SHARE = 3.0, 0.5
_UNREADABLE = ("noise", "flat", "invalid")


class Transition(Detector):
    """Reports the `regime`, and raises `transition` when the regime or the rate changes.

    The reading's value is an index into `steady`, `alternans`, `quasiperiodic`, `chaotic`,
    `irregular` and `silent`, and its note is the name. The alert has `from_regime` and `to_regime`,
    which are equal for a change of rate alone. A change of regime replaces an active alert.

    Parameters
    ----------
    sensitivity
        Scales every change of rate. More finds smaller changes, and more that do not matter.
    hold_s
        The alert clears when nothing more has changed for this many seconds.
    skewness, benford, lyapunov, entropy
        False leaves that indicator out of the regime.
    rate, spread, irregularity
        False leaves out changes of rate, the measures of spread, or the reading of `af`.
    alternans_beats, alternans_swing
        On one lead, this many beats of unbroken alternation are alternans, if they swing by this
        share of the interval. Smaller swings take more beats.
    sinus_arrhythmia
        True for a heart that swings widely when healthy, as a dog's does with its breathing. Swings
        that follow from the beats before them are then `steady`, and not `irregular` or `chaotic`.
    silent_s
        Seconds without a beat that are silence; half of it on tissue, and at least three cycles.
        On a patient's ECG, silence is `asystole`.

    Examples
    --------
    >>> detector, t = Transition(), 0.0
    >>> for interval in [0.8] * 100 + [0.7, 0.9] * 25:
    ...     _ = detector.update(Beat(t := t + interval, interval))
    >>> detector.active_alerts["transition"].reason
    'steady to alternans: the intervals went long, short, long by 25% for 40 beats'

    References
    ----------
    A change of rate is decided by a Page-Hinkley test.
    """

    sensitivity: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    hold_s: Annotated[float, Meta(ge=0, le=3600)] = 20.0
    skewness: bool = True
    benford: bool = True
    lyapunov: bool = True
    entropy: bool = True
    rate: bool = True
    spread: bool = True
    irregularity: bool = True
    alternans_beats: Annotated[int, Meta(ge=8, le=1000)] = 40
    alternans_swing: Annotated[float, Meta(ge=0.02, le=1)] = 0.04
    sinus_arrhythmia: bool = False
    silent_s: Annotated[float, Meta(ge=0.1, le=3600)] = 4.0

    def start(self) -> None:
        self._spatial = self.stream.is_tissue or self.stream.has_sites
        self._follows_alarms = self.stream.has_ecg and self.stream.is_patient
        self._shortest_wait_s = self.silent_s * (_TISSUE_SILENT_SHARE if self._spatial else 1)
        self._used = {name for name, value in vars(self).items() if value is True}
        self._last_beat_s = self._changed_s = self._rate_known_s = self._stepped_s = self.now
        self._readable_s = self.now
        """When the signal last came back. No silence is counted from before that."""
        self._cycle_s = 0.0
        self._noisy = self._fibrillating = False
        self._faults: dict[type, str] = {}
        """Why the beats cannot be trusted now, by the kind of event that said so."""
        self._silent, self._beats_since_silence = False, 0
        self._shown = Verdict(None, "")
        self._known: str | None = None
        """The latest regime that had a name."""
        self._forget()

    def _forget(self) -> None:
        if self._spatial:
            self._sheet = SheetJudge(self.stream.used_sites, self._used)
            self._sheet_rate = SheetRate(self.sensitivity)
        else:
            self._lead = LeadJudge(self.alternans_beats, self.alternans_swing, self._used)
            self._lead_rate = LeadRate(
                self.sensitivity, cycle_scale=self.stream.subject.cycle_scale
            )

    def on_quality(self, quality: Quality) -> None:
        self._noisy = quality.state == "noise"
        self._set_fault(Quality, "poor signal" if quality.state in _UNREADABLE else "")

    def on_lead(self, lead: Lead) -> None:
        self._set_fault(Lead, "" if lead.attached else "lead off")

    def on_gap(self, gap: Gap) -> None:
        # A hole is not silence. It lasts until the next beat or, with samples, the next tick.
        self._faults[Gap] = "no data"

    def _set_fault(self, kind: type, words: str) -> None:
        if words:
            self._faults[kind] = words
        elif self._faults.pop(kind, None):
            self._readable_s = self.now
        self._publish()

    def on_reading(self, reading: Reading) -> None:
        if self._spatial:
            return
        if reading.name == "irregularity":
            if self.irregularity and reading.value is not None:
                self._lead.add_irregularity(reading.value)
        elif reading.name == FIBRILLATING:
            self._fibrillating, self._silent = bool(reading.value), False
            if not reading.value:
                self._forget()
            self._publish()
        elif reading.name == ASYSTOLIC and reading.value:
            self._fall_silent()
            self._publish()

    def on_beat(self, beat: Beat) -> None:
        if self.now - self._last_beat_s > FORGET_AFTER_S:
            self._forget()
            self._known = "silent" if self._silent else None
        self._last_beat_s = self.now
        if self._faults:
            self._faults.pop(Gap, None)
        if self._spatial:
            self._sheet.add(beat)
            self._beats_since_silence += beat.interval is not None
        elif beat.interval is not None:
            self._take_interval(beat.interval)
            if self._lead.regime is None or self._lead.regime != self._shown.regime:
                self._publish()
            if self.active_alerts:
                self._clear_if_settled()

    def _take_interval(self, interval: float) -> None:
        if not self.stream.has_ecg or self.readings.get("heart_rate", 0) is not None:
            self._rate_known_s = self.now
        if self._noisy or self.now - self._rate_known_s > _UNTRUSTED_AFTER_S:
            return
        self._cycle_s = interval
        if self._silent:
            self._beats_since_silence += 1
            self._silent = self._beats_since_silence < _RETURNING_BEATS
            if self._beats_since_silence == 1:
                return
        self._lead.add(interval)
        if self.rate:
            self._announce_rate(self._lead_rate.add(interval))

    def on_tick(self, tick: Tick) -> None:
        if self._faults and self.stream.has_waveform and self._faults.pop(Gap, ""):
            self._readable_s = self.now
        if self._is_overdue():
            is_readable = not self._faults and self.now - self._readable_s >= self._longest_wait_s()
            if is_readable and not self._follows_alarms:
                self._fall_silent()
            self._publish()
        elif self._spatial and self._last_beat_s > self._stepped_s:
            self._stepped_s = self.now
            self._step_sheet()
        self._clear_if_settled()

    def _longest_wait_s(self) -> float:
        limit_s = self._shortest_wait_s
        return max(limit_s, _QUIET_CYCLES * min(self._cycle_s, limit_s))

    def _is_overdue(self) -> bool:
        waited_s = self.now - self._last_beat_s
        return waited_s >= self._shortest_wait_s and waited_s >= self._longest_wait_s()

    def _fall_silent(self) -> None:
        if self._spatial and self._beats_since_silence:
            self._forget()
        self._silent, self._beats_since_silence = True, 0

    def _step_sheet(self) -> None:
        sheet = self._sheet
        sheet.step(self.now)
        self._cycle_s = sheet.cycle_s or self._cycle_s
        self._silent = self._silent and self._beats_since_silence < _RETURNING_BEATS
        self._publish()
        # While waves break up, the sites' intervals are no measure of a rate.
        if sheet.regime in ("chaotic", "irregular"):
            self._sheet_rate = SheetRate(self.sensitivity)
        elif self.rate and sheet.cycle_s and not sheet.is_changing:
            self._announce_rate(self._sheet_rate.add(sheet.cycle_s))

    def _verdict(self) -> Verdict:
        if self._fibrillating:
            return Verdict("irregular", "the waveform is that of ventricular fibrillation")
        if self._faults:
            return Verdict(None, next(iter(self._faults.values())))
        if self._silent:
            return Verdict("silent", f"no beat for {self.now - self._last_beat_s:.0f} s")
        if self._is_overdue():
            return Verdict(None, "no beats")
        return self._sheet.verdict() if self._spatial else self._lead.verdict()

    def _publish(self) -> None:
        shown, verdict = self._shown, self._verdict()
        regime, evidence = self._shown = verdict
        if regime is None:
            if shown != verdict:
                self.report(REGIME, None, evidence)
        elif regime != shown.regime:
            self.report(REGIME, REGIMES.index(regime), regime)
            before, self._known = self._known, regime
            if before and before != regime:
                self.alert("transition", False, f"the regime is now {regime}")
                self._raise(before, regime, f"{before} to {regime}: {evidence}")

    def _announce_rate(self, change: str | None) -> None:
        if change is None:
            return
        if self.active_alerts:
            self._changed_s = self.now
        else:
            regime = self._shown.regime
            self._raise(regime, regime, f"{regime}, {change}" if regime else change)

    def _raise(self, before: str | None, after: str | None, reason: str) -> None:
        self._changed_s = self.now
        self.alert("transition", True, reason, from_regime=before, to_regime=after)

    def _clear_if_settled(self) -> None:
        if self.active_alerts and self.now - self._changed_s > self.hold_s:
            self.alert("transition", False, "no further change")
