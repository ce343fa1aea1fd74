"""Scores a record's regimes, how soon their changes were named, and its early warnings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from detectors.outputs import Alert, Reading
from monitor.collector.observation import Observation, episodes
from monitor.collector.regimes import Stretch, spans_by_regime, stretches
from monitor.collector.spans import Spans
from monitor.evaluation.cultures import read_doublings
from monitor.evaluation.tally import Tally
from monitor.evaluation.tissue_truth import tissue_regimes

NAMING_S, NAMING_BEATS = 8.0, 40
"""A change should be named this soon: on tissue, and in a culture."""
LEAD_BEATS = 10
_TISSUE_MARGINS_S = 2.0, 5.0
_ENDING_S = 1.0
_STABLE, _UNSTABLE = ("steady", "quasiperiodic"), ("alternans", "chaotic")


class Truth(NamedTuple):
    stretches: list[Stretch]
    before_s: float
    after_s: float
    """The regime is not scored for this long before a change, and after a change or the start."""
    due_s: float


def true_regimes(seen: Observation, spec: str) -> Truth | None:
    """From a tissue's tips and APDs, or from a culture's label. Other records have none."""
    if seen.tips:
        found = tissue_regimes(seen)
        ordered = sorted(Stretch(*span, name) for name, spans in found.items() for span in spans)
        return Truth(ordered, *_TISSUE_MARGINS_S, NAMING_S)
    path = Path(spec)
    doublings = read_doublings(path.parent) if path.is_file() else {}
    if path.name not in doublings:
        return None
    times = [beat.t for beat in seen.beats if beat.interval]
    if len(times) < 2:
        return None
    index, margin_s = doublings[path.name], NAMING_BEATS * float(np.diff(times).mean())
    if index is None or index >= len(times):
        return Truth([Stretch(seen.info.t, seen.end_s, "steady")], margin_s, margin_s, margin_s)
    onset_s, due_s = times[index], times[min(index + NAMING_BEATS, len(times) - 1)]
    both = [Stretch(seen.info.t, onset_s, "steady"), Stretch(onset_s, seen.end_s, "alternans")]
    return Truth(both, margin_s, margin_s, due_s - onset_s)


class RegimeScorer:
    def __init__(self, seen: Observation, truth: Truth | None) -> None:
        self._seen, self._truth = seen, truth
        self._beats = seen.beat_times() if truth else np.empty(0)

    def score(self, readings: Sequence[Reading], alerts: Sequence[Alert]) -> dict[str, Tally]:
        named = spans_by_regime(stretches(readings, self._seen.end_s))
        time = {f"{name}_s": spans.seconds for name, spans in named.items()}
        tallies = {"regime_time": Tally({"whole_s": self._seen.whole.seconds, **time})}
        if truth := self._truth:
            tallies["regimes"] = self._agreement(truth, named)
            tallies["regime_changes"] = self._changes(truth, named, alerts)
            tallies["early_warnings"] = self._warnings(truth, named, alerts)
        return tallies

    def _is_last(self, end_s: float) -> bool:
        return end_s >= self._seen.end_s - _ENDING_S

    def _agreement(self, truth: Truth, named: dict[str, Spans]) -> Tally:
        scored_s = right_s = known_s = 0.0
        for start, end, regime in truth.stretches:
            until_s = end if self._is_last(end) else end - truth.before_s
            settled = Spans([(start + truth.after_s, until_s)])
            scored_s += settled.seconds
            right_s += (settled & named[regime]).seconds
            known_s += sum((settled & spans).seconds for spans in named.values())
        return Tally({"scored_s": scored_s, "right_s": right_s, "known_s": known_s})

    def _changes(self, truth: Truth, named: dict[str, Spans], alerts: Sequence[Alert]) -> Tally:
        """A change counts if the new regime lasts. A name that came early has a negative delay."""
        held = [
            each
            for each in truth.stretches
            if each.end_s - each.start_s >= truth.due_s / 2 or self._is_last(each.end_s)
        ]
        lasting = [new for old, new in pairwise(held) if old.regime != new.regime]
        found = [
            (change.start_s, named_s)
            for change in lasting
            if (named_s := named[change.regime].first_within(*change[:2])) is not None
        ]
        true = spans_by_regime(truth.stretches)
        stray = [
            alert
            for alert in alerts
            if (alert.kind, alert.state) == ("transition", "raised")
            and alert.to_regime not in (None, alert.from_regime)
            and not true.get(alert.to_regime or "", Spans()).overlaps(
                alert.t - 2 * truth.after_s, alert.t + truth.after_s
            )
        ]
        counts = {
            "changes": len(lasting),
            "in_time": sum(named_s - start <= truth.due_s for start, named_s in found),
            "stray": len(stray),
            "stray_chaotic": sum(alert.to_regime == "chaotic" for alert in stray),
        }
        return self._with_delays(counts, found)

    def _warnings(self, truth: Truth, named: dict[str, Spans], alerts: Sequence[Alert]) -> Tally:
        """A warning is true if it lasts until a loss of stability, or until that is named."""
        warnings = episodes(alert for alert in alerts if alert.kind == "early_warning")
        losses = [
            new
            for old, new in pairwise(truth.stretches)
            if old.regime in _STABLE and new.regime in _UNSTABLE
        ]
        found, excused = [], Spans()
        for start, end, regime in losses:
            named_s = named[regime].first_within(start, end)
            since_s = min(start, start if named_s is None else named_s) - truth.before_s
            held = [
                each.alert.t
                for each in warnings
                if each.alert.t < start and (each.cleared_s or math.inf) >= since_s
            ]
            if held:
                found.append((held[0], start))
                excused |= Spans([(held[0], start)])
        stable = Spans(each[:2] for each in truth.stretches if each.regime in _STABLE) - excused
        counts = {
            "losses": len(losses),
            "in_time": sum(self._beats_between(*each) >= LEAD_BEATS for each in found),
            "false": sum(each.alert.t in stable for each in warnings),
            "stable_s": stable.seconds,
        }
        return self._with_delays(counts, found)

    def _with_delays(self, counts: dict[str, Any], spans: Sequence[tuple[float, float]]) -> Tally:
        beats = [self._beats_between(*span) for span in spans]
        return Tally(counts, [end - start for start, end in spans], beats)

    def _beats_between(self, start_s: float, end_s: float) -> float:
        """At the average site."""
        first, last = np.searchsorted(self._beats, [start_s, end_s]).tolist()
        return float(last - first) / max(len(self._seen.beats_by_site), 1)
