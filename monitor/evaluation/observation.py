"""What is kept of a run for scoring: its beats, alerts and reference annotations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from detectors.outputs import Alert, Reading
from monitor.evaluation.spans import Span, Spans
from monitor.plan import StreamPlan
from sources.base import SourceError
from sources.events import Annotation, Beat, Event, Gap, Samples, StreamInfo
from sources.scenario import find_scenario

_SHORTEST_ALARM_S = 1e-6


@dataclass
class Observation:
    info: StreamInfo
    end_s: float
    beats: list[Beat] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    holes: Spans = field(default_factory=Spans)
    """Where the stream has no data."""

    @property
    def whole(self) -> Spans:
        return Spans([(self.info.t, self.end_s)])


def require_end(plan: StreamPlan, info: StreamInfo) -> None:
    if info.end_s is None and (info.live or find_scenario(plan.spec)):
        raise SourceError(f"{plan.spec} never ends; give --duration")


def observe(plan: StreamPlan, items: Iterable[Event | Reading | Alert]) -> Observation:
    stream = iter(items)
    info = next(stream, None)
    if not isinstance(info, StreamInfo):
        raise SourceError(f"{plan.spec} is empty")
    require_end(plan, info)
    seen = Observation(info, info.t)
    holes: list[Span] = []
    sampled_s, lost_s = info.t, None
    for item in stream:
        if type(item) is Reading:
            continue
        if type(item) is Beat:
            if not item.site:
                seen.beats.append(item)
            if lost_s is not None:
                holes.append((lost_s, item.t))
                lost_s = None
        elif type(item) is Annotation:
            seen.annotations.append(item)
        elif type(item) is Alert:
            seen.alerts.append(item)
        elif type(item) is Samples:
            if item.t > sampled_s + 1 / item.rate_hz:
                holes.append((sampled_s, item.t))
            sampled_s = item.end_s
        elif type(item) is Gap and info.kind == "beats" and lost_s is None:
            lost_s = item.t
        elif type(item) is StreamInfo:
            raise SourceError(f"{plan.spec} restarts part-way, so it cannot be scored")
        if item.t > seen.end_s:
            seen.end_s = item.t
    seen.end_s = max(seen.end_s, sampled_s)
    if seen.end_s <= info.t:
        raise SourceError(f"{plan.spec} has no data from {info.t:g} s on")
    seen.holes = Spans(holes if lost_s is None else [*holes, (lost_s, math.inf)])
    return seen


def active_spans(alerts: Iterable[Alert], wanted: Callable[[Alert], bool]) -> Spans:
    """When any wanted alert was active. One that is never cleared runs on for ever."""
    spans: list[Span] = []
    raised: dict[tuple[str, str], float] = {}
    for alert in filter(wanted, alerts):
        key = (alert.detector, alert.kind)
        if alert.state == "raised":
            raised.setdefault(key, alert.t)
        elif key in raised:
            start = raised.pop(key)
            spans.append((start, max(alert.t, start + _SHORTEST_ALARM_S)))
    return Spans([*spans, *((start, math.inf) for start in raised.values())])
