"""Many settings of one detector in a single pass over a record."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from detectors.outputs import Alert, Output, Reading
from detectors.regimes.evidence import REGIME
from monitor.collector.observation import Observation
from monitor.engine import Chain, Engine, Item
from monitor.plan import StreamPlan
from sources.events import Annotation, Event


class Variants:
    """Runs a plan with a copy of detector `name` for each of `settings`, the plan's own first.

    The record is sensed once and the other detectors run once. The copies hear what the real
    detector hears, and the engine sets their outputs aside.
    """

    def __init__(self, plan: StreamPlan, name: str, settings: Sequence[Mapping[str, Any]]) -> None:
        self._plan, self._name, self._settings = plan, name, settings
        self._chain = plan.detectors.chain()
        self._position = [kind.name for kind, _ in self._chain].index(name)
        self._outputs: list[list[Output]] = [[] for _ in settings]
        self._events: list[Event] = []

    def drive(self) -> Iterator[Item]:
        """The items of the plan's own run."""
        together = self._chain_with([*self._settings, self._chain[self._position][1]])
        for item in self._plan.drive(together, dict(enumerate(self._outputs, self._position))):
            if not isinstance(item, Reading | Alert | Annotation):
                self._events.append(item)
            yield item

    def outcomes(self, seen: Observation) -> Iterator[tuple[list[Alert], list[Reading]]]:
        """After `drive`, which gave `seen`: the alerts and regimes that each setting would give."""
        planned = seen.alerts
        others = [alert for alert in planned if alert.detector != self._name]
        failed = any(a.kind == "detector_failed" and a.detector == self._name for a in planned)
        is_last = self._position == len(self._chain) - 1
        readings = [[each for each in own if type(each) is Reading] for own in self._outputs]
        for settings, outputs, own in zip(self._settings, self._outputs, readings, strict=True):
            # Other readings, or a failure, may change what later detectors do.
            if failed or not (is_last or own == readings[0]):
                process = Engine(self._chain_with([settings])).process
                results = [each for event in self._events for each in process(event)]
                yield [each for each in results if type(each) is Alert], _regimes(results)
            else:
                alerts = others + [each for each in outputs if type(each) is Alert]
                yield sorted(alerts, key=lambda alert: alert.t), _regimes(own) or seen.regimes

    def _chain_with(self, copies: Sequence[Mapping[str, Any]]) -> Chain:
        chain, at = self._chain, self._position
        return [*chain[:at], *((chain[at][0], each) for each in copies), *chain[at + 1 :]]


def _regimes(results: Sequence[object]) -> list[Reading]:
    return [each for each in results if type(each) is Reading and each.name == REGIME]
