"""The `early_warning` alert."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from detectors.base import Detector
from detectors.indicators.window import FORGET_AFTER_S
from detectors.network import Network
from detectors.outputs import Reading
from detectors.regimes import doubling, measures, restitution
from detectors.regimes.evidence import REGIME, Latch, regime_of
from detectors.regimes.sites import Sites
from sources.events import Beat, Tick

_STABLE = ("steady", "quasiperiodic")
_STALE_S = 15.0

_ECTOPIC_STEP = 0.2
"""A patient whose intervals swing by more than this has ectopic beats, not a slow loss."""
_RECOVERED_BELOW = 2.5
"""Log odds under the threshold."""
_SUREST = 1.0
_MOST_PATIENCE = 4

_STEEP_DRIVEN, _STEEP_SPIRAL = 0.7, 0.97
"""A ramp in pacing shows less than the true slope, and a stable spiral may stay just under 1."""
_LEAST_RISE, _SLOPE_HYSTERESIS = 0.1, 0.05


class EarlyWarning(Detector):
    """Raises `early_warning` while a stable rhythm is losing stability, and has not changed yet.

    On one lead it reports `instability`, from 0 to 1: how much the latest 40 intervals look like
    the run-up to a period doubling. On tissue with APDs it reports `restitution_slope` instead.

    Parameters
    ----------
    threshold
        The `instability` that raises the alert on one lead.
    beats
        For how many beats, at least, it must have been over the threshold. Each recovery doubles
        that, up to four times.

    Examples
    --------
    >>> detector, x, t, rng = EarlyWarning(), 0.0, 0.0, np.random.default_rng(1)
    >>> for slope in np.linspace(0, -0.98, 600):
    ...     x = slope * x + rng.normal(0, 0.01)
    ...     _ = detector.update(Beat(t := t + 1 + x, 1 + x))
    >>> list(detector.active_alerts)
    ['early_warning']

    References
    ----------
    Quail, Shrier and Glass, "Predicting the onset of period-doubling bifurcations in noisy cardiac
    systems" (2015). Nolasco and Dahlen, "A graphic method for the study of alternation in cardiac
    action potentials" (1968).
    """

    threshold: Annotated[float, Meta(gt=0, lt=1)] = 0.97
    beats: Annotated[int, Meta(ge=1, le=1000)] = 28

    def start(self) -> None:
        self._network = Network(doubling.WEIGHTS)
        self._limit = math.log(self.threshold / (1 - self.threshold))
        self._spatial = self.stream.is_tissue or self.stream.has_sites
        self._has_apds = False
        self._site: int | None = None
        """Without APDs, the one site whose intervals are followed."""
        self._regime: str | None = "steady"
        self._last_beat_s, self._stale = self.now, False
        self._recoveries = 0
        self._forget()
        if not self._spatial:
            self._doubling.load()

    def _forget(self) -> None:
        self._doubling, self._sites = doubling.Doubling(), Sites(self.stream.used_sites)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lowest_slope = math.inf
        # A heart that has rung and recovered before is likely to do so again.
        needed = self.beats / doubling.EVERY * min(2**self._recoveries, _MOST_PATIENCE)
        self._unstable = Latch(2, 8) if self._has_apds else Latch(needed, 4)

    def on_reading(self, reading: Reading) -> None:
        if reading.name == REGIME:
            self._regime = regime = regime_of(reading.value)
            if regime not in _STABLE and (regime or self.active_alerts):
                self._start_afresh()
                why = f"the rhythm is now {regime}" if regime else "the regime is unknown"
                self.alert("early_warning", False, why)

    def on_beat(self, beat: Beat) -> None:
        if beat.interval is None:
            return
        if self.now - self._last_beat_s > FORGET_AFTER_S:
            self._forget()
        self._last_beat_s, self._stale = self.now, False
        if self._spatial:
            self._sites.add(beat)
            if beat.apd and not self._has_apds:
                self._has_apds = True
                self._start_afresh()
            self._site = beat.site if self._site is None else self._site
            if self._has_apds or beat.site != self._site:
                return
        if self._doubling.add(beat.interval):
            self._weigh_intervals()

    def on_tick(self, tick: Tick) -> None:
        if self.now - self._last_beat_s > _STALE_S:
            if not self._stale:
                self._stale = True
                self._start_afresh()
                self.report("restitution_slope" if self._has_apds else "instability", None, "stale")
                self.alert("early_warning", False, "no beats")
        elif self._has_apds:
            self._weigh_restitution()

    def _weigh_intervals(self) -> None:
        log_odds = self._network.log_odds(self._doubling.features)
        self.report("instability", 1 / (1 + math.exp(-log_odds)))
        excess = log_odds - self._limit
        if self._unstable.on:
            evidence = max(min(excess + _RECOVERED_BELOW, _SUREST), -_SUREST)
        else:
            widest_step = _ECTOPIC_STEP if self.stream.is_patient else math.inf
            is_sign = excess > 0 and self._doubling.is_ringing(
                self.stream.resolution_s, widest_step
            )
            evidence = _SUREST if is_sign else -_SUREST
        if self._weigh(evidence):
            self.alert("early_warning", True, self._doubling.evidence(), "low")

    def _weigh_restitution(self) -> None:
        intervals, apds = self._sites.beating(self.now)
        if intervals.shape[1] < restitution.BEATS:
            self.report("restitution_slope", None, "warming up")
            return
        slope, _ = restitution.restitution(intervals, apds)
        self.report("restitution_slope", slope, "too regular" if math.isnan(slope) else "")
        if slope < self._lowest_slope and self._regime in _STABLE:
            self._lowest_slope = slope
        is_driven = (
            np.median(measures.surprises(intervals[:, -restitution.BEATS :])) < measures.CALM
        )
        steep = _STEEP_DRIVEN if is_driven else _STEEP_SPIRAL
        limit = max(steep, self._lowest_slope + _LEAST_RISE) - _SLOPE_HYSTERESIS * self._unstable.on
        # A tissue that has always been stable on a steep slope is not judged by it.
        if self._weigh(1 if slope >= limit and self._lowest_slope < steep else -1):
            reason = (
                "APDs depend ever more steeply on the rest before them:"
                f" the restitution slope rose from {self._lowest_slope:z.2f} to {slope:.2f}"
            )
            self.alert("early_warning", True, reason, "low")

    def _weigh(self, evidence: float) -> bool:
        """Whether the alert is now to be raised."""
        if self._regime not in _STABLE:
            return False
        self._unstable.weigh(evidence)
        if self.active_alerts and not self._unstable.on:
            self.alert("early_warning", False, "the rhythm is stable again")
            self._recoveries += 1
            self._start_afresh()
        return self._unstable.on and not self.active_alerts
