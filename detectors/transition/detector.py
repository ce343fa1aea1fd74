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
_ECHO_BEATS = 512
"""One change stays in the indicators' windows, and out of the slow baselines, about this long."""


class Transition(Detector):
    """Raises `transition` once for each change in the dynamics, and clears it when they settle.

    On one lead, one watch looks for sudden changes and another for lasting ones. Tissue has one.
    """

    sensitivity: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    """Scales every score. More finds smaller changes, and more that do not matter."""
    hold_s: Annotated[float, Meta(ge=0, le=3600)] = 20.0
    """The alert clears when the signals have been settled for this long."""
    skewness: bool = True
    benford: bool = True
    lyapunov: bool = True
    entropy: bool = True
    rate: bool = True
    spread: bool = True
    irregularity: bool = True

    def start(self) -> None:
        self._spatial = self.stream.sites > 1
        self._readable = True
        self._last_beat_s = self._unsettled_s = self.now
        self._raised_by: Watch | None = None
        self._forget()

    def _forget(self) -> None:
        switched_on = {name for name, value in vars(self).items() if value is True}
        fast = recipes.TISSUE if self._spatial else recipes.SUDDEN
        self._fast = Watch(fast, switched_on, self.sensitivity)
        self._slow = Watch(recipes.LASTING, switched_on, self.sensitivity)
        self._pulse = Pulse(self.stream.sites)
        self._beats = self._beats_at_tick = self._echo_until = 0

    def on_quality(self, quality: Quality) -> None:
        self._readable = quality.state != "noise"

    def on_beat(self, beat: Beat) -> None:
        if beat.interval is None:
            return
        if not self._readable:
            self._echo_until = self._beats + _ECHO_BEATS
            return
        if self.now - self._last_beat_s > _FORGET_AFTER_S:
            self._forget()
        self._last_beat_s = self.now
        self._pulse.add(beat.site, beat.interval)
        self._beats += 1
        if not self._spatial and self._beats % recipes.SUDDEN_EVERY_BEATS == 0:
            values = self.readings | self._pulse.values()
            self._step(self._fast, values)
            if self._beats % recipes.LASTING_EVERY_BEATS == 0:
                self._step(self._slow, values, may_raise=self._beats >= self._echo_until)
            self._clear_if_settled()

    def on_tick(self, tick: Tick) -> None:
        if self._spatial and self._beats > self._beats_at_tick:
            self._beats_at_tick = self._beats
            self._step(self._fast, self.readings | self._pulse.values())
        self._clear_if_settled()

    def _step(self, watch: Watch, values: dict[str, float | None], may_raise: bool = True) -> None:
        if watch.step(values) and may_raise:
            self._unsettled_s, self._raised_by = self.now, watch
            self._echo_until = self._beats + _ECHO_BEATS
            self.alert("transition", True, watch.reason())
        elif watch is self._raised_by and watch.unsettled:
            self._unsettled_s = self.now

    def _clear_if_settled(self) -> None:
        if self._raised_by and self.now - self._unsettled_s > self.hold_s:
            self._raised_by = None
            beating = self._last_beat_s > self.now - self.hold_s / 2
            self.alert("transition", False, "the rhythm has settled" if beating else "no beats")
