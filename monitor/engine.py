"""Runs one stream's detectors. It knows nothing of sockets, screens or the wall clock."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from detectors.base import HOOKS, Detector
from detectors.outputs import Alert, Output, Reading
from detectors.registry import describe_failure
from sources.base import Source
from sources.events import Connection, Event, Gap, Samples, StreamInfo, Therapy, Tick
from sources.streams import SampleQueue, stop_at

Chain = Sequence[tuple[type[Detector], Mapping[str, Any]]]
"""Detectors with their settings, in the order in which they run."""

_Listener = tuple[int, Detector, Callable[[Any], None]]
_DATA_LOST_HOLD_S = 10.0
_MAX_HELD_S = 3600.0


class _Technical(Detector):
    """Holds the alerts that the engine raises itself."""

    name = "engine"


class Engine:
    """Feeds events to a chain of detectors, and keeps one's failure from the others.

    Samples are held back and handed over at each tick and gap, so every detector sees the same
    calls however the source chunked them.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.info: StreamInfo | None = None
        self.now = 0.0
        self.detectors: list[Detector] = []
        self.readings: dict[str, float | None] = {}
        self.reporters: dict[str, str] = {}
        """The detector that each reading comes from."""
        self._listeners: dict[type, list[_Listener]] = {}
        self._samples = SampleQueue()
        self._technical = _Technical()
        self._outputs: list[Output] = self._technical.outbox
        self._data_lost_until: float | None = None

    def process(self, event: Event) -> list[Output]:
        """Take the next event, and return the readings, alerts and therapy requests it causes."""
        if self.info is None or type(event) is StreamInfo:
            self._restart(event if isinstance(event, StreamInfo) else StreamInfo(event.t))
        if type(event) is Samples:
            if self._listeners[Samples]:
                self._samples.push(event)
                # Bounds memory if a foreign publisher never ticks.
                self._samples.pop_until(event.t - _MAX_HELD_S)
        elif type(event) is Connection:
            self._on_connection(event)
        else:
            if (t := event.known_at) > self.now:
                self.now = t
            if type(event) in (Tick, Gap):
                for block in self._samples.pop_until(t):
                    self._deliver(block, self._listeners[Samples])
            if listeners := self._listeners.get(type(event)):
                self._deliver(event, listeners)
            if self._data_lost_until is not None or type(event) is Gap:
                self._track_loss(event)
        return self._take_outputs() if self._outputs else []

    def views(self) -> dict[str, object]:
        """Each detector's snapshot for the dashboard."""
        views = {}
        for detector in self.detectors.copy():
            try:
                views[detector.name] = detector.view()
            except Exception as error:
                self._drop(detector, error)
        return views

    def _take_outputs(self) -> list[Output]:
        outputs = self._outputs.copy()
        self._outputs.clear()
        return outputs

    def _deliver(self, item: object, listeners: list[_Listener]) -> None:
        for position, detector, hook in listeners:
            detector.now = self.now
            try:
                hook(item)
            except (Exception, SystemExit) as error:
                self._drop(detector, error)
                continue
            if detector.outbox:
                self._collect(position, detector)

    def _collect(self, position: int, detector: Detector) -> None:
        outputs, detector.outbox = detector.outbox, []
        for output in outputs:
            self._outputs.append(output)
            if type(output) is Reading:
                self.readings[output.name] = output.value
                self.reporters[output.name] = detector.name
                if later := [each for each in self._listeners[Reading] if each[0] > position]:
                    self._deliver(output, later)

    def _restart(self, info: StreamInfo) -> None:
        for detector in (*self.detectors, self._technical):
            self._clear_alerts(detector, "the stream restarted")
        self._blank_readings("the stream restarted")
        self.info, self.now = info, info.t
        self.readings, self.detectors = {}, []
        self._samples, self._data_lost_until = SampleQueue(), None
        for kind, settings in self._chain:
            try:
                detector = kind(info, **settings)
            except (Exception, SystemExit) as error:
                self._report_failure(kind, error)
            else:
                detector.readings = self.readings
                self.detectors.append(detector)
        self._index_listeners()
        for position, detector in enumerate(self.detectors):
            self._collect(position, detector)

    def _index_listeners(self) -> None:
        self._listeners = {
            kind: [
                (position, detector, getattr(detector, hook))
                for position, detector in enumerate(self.detectors)
                if getattr(getattr(detector, hook), "__func__", None) is not getattr(Detector, hook)
            ]
            for kind, hook in HOOKS.items()
        }

    def _drop(self, detector: Detector, error: BaseException) -> None:
        if detector not in self.detectors:
            return
        self._outputs.extend(detector.outbox)
        self._report_failure(type(detector), error)
        self._clear_alerts(detector, "its detector failed")
        self._blank_readings("its detector failed", detector.name)
        self.detectors.remove(detector)
        # New lists with the old positions: a delivery may be part-way through the old ones.
        for kind, listeners in self._listeners.items():
            self._listeners[kind] = [each for each in listeners if each[1] is not detector]

    def _report_failure(self, kind: type[Detector], error: BaseException) -> None:
        filename = getattr(sys.modules.get(kind.__module__), "__file__", None)
        reason = f"{kind.name} stopped: {describe_failure(error, filename)}"
        failed = Alert(self.now, "detector_failed", "raised", "medium", reason, kind.name)
        self._technical.active_alerts[f"failed {kind.name}"] = failed
        self._outputs.append(failed)

    def _clear_alerts(self, detector: Detector, reason: str) -> None:
        for alert in detector.active_alerts.values():
            cleared = Alert(self.now, alert.kind, "cleared", alert.priority, reason, alert.detector)
            self._outputs.append(cleared)
        detector.active_alerts.clear()

    def _blank_readings(self, note: str, reporter: str | None = None) -> None:
        for name, value in self.readings.items():
            if value is not None and reporter in (None, self.reporters.get(name)):
                self.readings[name] = None
                self._outputs.append(Reading(self.now, name, None, note))

    def _on_connection(self, event: Connection) -> None:
        self._technical.now = self.now
        self._technical.alert("source_lost", not event.connected, event.reason)
        if not event.connected:
            self._blank_readings("source lost")

    def _track_loss(self, event: Event) -> None:
        self._technical.now = self.now
        if isinstance(event, Gap) and event.lost_messages:
            self._data_lost_until = self.now + _DATA_LOST_HOLD_S
            self._technical.alert("data_lost", True, event.reason, "low")
        elif self._data_lost_until is not None and self.now >= self._data_lost_until:
            self._data_lost_until = None
            self._technical.alert("data_lost", False, "messages are arriving again")


def drive(
    source: Source, chain: Chain, start_s: float = 0.0, duration_s: float | None = None
) -> Iterator[Event | Reading | Alert]:
    """Run a source through detectors in this process: each event, then what follows from it.

    Therapy requests go to a treatable source, which reports them when it acts.
    """
    engine = Engine(chain)
    events: Iterable[Event] = source.events(start_s)
    if duration_s is not None:
        events = stop_at(events, start_s + duration_s)
    for event in events:
        yield event
        for output in engine.process(event):
            if not isinstance(output, Therapy):
                yield output
            elif engine.info and engine.info.treatable:
                source.command(output)
