"""The `transition` alert."""

from __future__ import annotations

from typing import Annotated

from msgspec import Meta

from detectors.base import Detector
from detectors.transition import recipes
from detectors.transition.signals import Pulse
from detectors.transition.watch import Watch
from sources.events import Beat, Quality, Tick

_FORGET_AFTER_S = 60.0
_UNTRUSTED_AFTER_S = 10.0
"""Beats sensed in ventricular fibrillation, which blanks the heart rate, show only its onset."""
_ECHO_BEATS = 512
"""One change stays in the indicators' windows, and out of the slow baselines, about this long."""


class Transition(Detector):
    """Raises `transition` once for each change in the dynamics, and clears it when they settle.

    One test looks for sudden changes, and another for lasting ones.

    Parameters
    ----------
    sensitivity
        Scales every score. More finds smaller changes, and more that do not matter.
    hold_s
        The alert clears when the signals have been settled for this many seconds.
    skewness, benford, lyapunov, entropy
        False leaves that indicator out.
    rate, spread, irregularity
        False leaves out the rate, the change from beat to beat, or the reading of `af`.

    Examples
    --------
    >>> detector, t = Transition(), 0.0
    >>> for interval in [0.8] * 100 + [0.35] * 20:
    ...     _ = detector.update(Beat(t := t + interval, interval))
    >>> detector.active_alerts["transition"].reason
    'the rate went from 75 to 171 a minute'

    References
    ----------
    The decision is river's Page-Hinkley test, `river.drift.PageHinkley`.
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

    def start(self) -> None:
        self._spatial = self.stream.has_sites
        self._noisy = False
        self._last_beat_s = self._unsettled_s = self._rate_known_s = self.now
        self._switched_on = {name for name, value in vars(self).items() if value is True}
        recipe = recipes.TISSUE_LASTING if self._spatial else recipes.LASTING
        self._lasting = Watch(recipe, self._switched_on, self.sensitivity)
        self._beats = self._beats_at_tick = 0
        self._echo_until: int | None = None
        self._forget_recent()

    def _forget_recent(self) -> None:
        recipe = recipes.TISSUE_SUDDEN if self._spatial else recipes.SUDDEN
        self._sudden = Watch(recipe, self._switched_on, self.sensitivity)
        self._pulse = Pulse(self.stream.sites)

    def on_quality(self, quality: Quality) -> None:
        self._noisy = quality.state == "noise"

    def on_beat(self, beat: Beat) -> None:
        if beat.interval is None:
            return
        if not self.stream.has_ecg or self.readings.get("heart_rate", 0) is not None:
            self._rate_known_s = self.now
        if self._noisy or self.now - self._rate_known_s > _UNTRUSTED_AFTER_S:
            self._echo_until = self._beats + _ECHO_BEATS
            return
        if self.now - self._last_beat_s > _FORGET_AFTER_S:
            self._forget_recent()
            self._echo_until = self._beats + _ECHO_BEATS if self._beats else None
        self._last_beat_s = self.now
        self._pulse.add(beat.site, beat.interval)
        self._beats += 1
        if not self._spatial and self._beats % recipes.SUDDEN_EVERY_BEATS == 0:
            values = self.readings | self._pulse.rate()
            if self._sudden.step(values):
                self._raise(self._sudden)
            if self._beats % recipes.LASTING_EVERY_BEATS == 0:
                self._step_lasting(values | self._pulse.spread())
            self._clear_if_settled()

    def on_tick(self, tick: Tick) -> None:
        if self._spatial and self._beats > self._beats_at_tick:
            self._beats_at_tick = self._beats
            values = self.readings | self._pulse.rate() | self._pulse.spread()
            for watch in (self._sudden, self._lasting):
                if watch.step(values):
                    self._raise(watch)
            if self._sudden.unsettled:
                self._unsettled_s = self.now
        self._clear_if_settled()

    def _step_lasting(self, values: dict[str, float | None]) -> None:
        """After any change, this watch is silent until it has got used to the new state."""
        changed = self._lasting.step(values)
        if self._echo_until is None:
            if changed:
                self._raise(self._lasting)
        elif self._beats >= self._echo_until and self._lasting.score == 0:
            self._echo_until = None
            self._lasting.restart_test()

    def _raise(self, watch: Watch) -> None:
        self._unsettled_s = self.now
        self._echo_until = self._beats + _ECHO_BEATS
        self.alert("transition", True, watch.reason())

    def _clear_if_settled(self) -> None:
        if self.active_alerts and self.now - self._unsettled_s > self.hold_s:
            self.alert("transition", False, "no further change")
