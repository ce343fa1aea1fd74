"""Many settings of one detector in a single pass over a record."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

from detectors.base import HOOKS, Detector
from detectors.outputs import Alert, Reading
from monitor.engine import Chain, Engine, drive
from monitor.evaluation.observation import Observation, observe
from monitor.plan import StreamPlan
from sources.events import Annotation, Event, StreamInfo


def observe_variants(
    plan: StreamPlan, name: str, variants: Sequence[Mapping[str, Any]]
) -> tuple[Observation, list[list[Alert]]]:
    """A run, and the alerts that it would have had with each variant of detector `name`.

    The record is sensed once and the other detectors run once, unless a variant changes readings
    that later detectors might use, or fails. That variant has the chain run again for it.
    The plan itself has the first variant's settings.
    """
    chain = list(plan.detectors.chain())
    position = [kind.name for kind, _ in chain].index(name)
    kind = chain[position][0]
    shadows = [_Shadow(kind, each) for each in variants]
    carrier: Chain = [(_carrier(kind, shadows), {})]
    events: list[Event] = []

    def taped() -> Iterator[Event | Reading | Alert]:
        together = [*chain[:position], *carrier, *chain[position:]]
        for item in drive(plan.open(), together, plan.start_s, plan.duration_s):
            if not isinstance(item, Reading | Alert | Annotation):
                events.append(item)
            yield item

    seen = observe(plan, taped())
    others = [alert for alert in seen.alerts if alert.detector != name]
    planned = shadows[0]
    is_last = position == len(chain) - 1
    results = []
    for shadow in shadows:
        if shadow.failed or planned.failed or not (is_last or shadow.readings == planned.readings):
            chain[position] = (kind, shadow.settings)
            results.append(_rerun(chain, events))
        else:
            results.append(sorted(others + shadow.alerts, key=lambda alert: alert.t))
    return seen, results


class _Shadow:
    """A variant that hears what the real detector hears, and that nothing else hears."""

    def __init__(self, kind: type[Detector], settings: Mapping[str, Any]) -> None:
        self._kind, self.settings = kind, settings
        self.alerts: list[Alert] = []
        self.readings: list[Reading] = []
        self.failed = False

    def start(self, info: StreamInfo, readings: dict[str, float | None]) -> None:
        self.detector = self._kind(info, **self.settings)
        self.detector.readings = readings
        self.collect()

    def collect(self) -> None:
        detector = self.detector
        for output in detector.outbox:
            if type(output) is Alert:
                self.alerts.append(output)
            elif type(output) is Reading:
                if not self.readings:
                    detector.readings = cast(Any, ChainMap({}, detector.readings))
                detector.readings[output.name] = output.value
                self.readings.append(output)
        detector.outbox.clear()


def _carrier(kind: type[Detector], shadows: Sequence[_Shadow]) -> type[Detector]:
    """A detector that passes each of its calls on to the shadows."""
    started = False

    def relay(hook: str) -> Callable[[Detector, Any], None]:
        listeners: list[tuple[_Shadow, Detector, Callable[[Any], None]]] = []

        def call(self: Detector, item: Any) -> None:
            nonlocal started, listeners
            if not listeners:
                if not started:
                    started = True
                    _start_all(shadows, self)
                alive = (shadow for shadow in shadows if not shadow.failed)
                listeners = [(s, s.detector, getattr(s.detector, hook)) for s in alive]
            now = self.now
            for shadow, detector, listen in listeners:
                detector.now = now
                try:
                    listen(item)
                except (Exception, SystemExit):
                    shadow.failed, listeners = True, []
                if detector.outbox:
                    shadow.collect()

        return call

    used = [hook for hook in HOOKS.values() if getattr(kind, hook) is not getattr(Detector, hook)]
    return type("Variants", (Detector,), {hook: relay(hook) for hook in used})


def _start_all(shadows: Sequence[_Shadow], carrier: Detector) -> None:
    """The engine shares its readings only after a detector has started, so this waits for that."""
    for shadow in shadows:
        try:
            shadow.start(carrier.stream, carrier.readings)
        except (Exception, SystemExit):
            shadow.failed = True


def _rerun(chain: Chain, events: Sequence[Event]) -> list[Alert]:
    process = Engine(chain).process
    return [output for event in events for output in process(event) if type(output) is Alert]
