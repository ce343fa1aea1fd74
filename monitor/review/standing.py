"""What is in force at a moment of a run, however long ago it was said."""

from __future__ import annotations

from collections.abc import Iterable

from msgspec.structs import replace

from detectors.outputs import Alert, Reading
from monitor.engine import Item
from sources.events import Annotation, Quality, StreamInfo

Lasting = Reading | Alert | Quality | Annotation
_RHYTHM_SYMBOLS = {"+": "rhythm", "[": "flutter", "]": "flutter"}


class Standing:
    """The latest value of each reading, the active alerts, the quality and the reference rhythm."""

    def __init__(self) -> None:
        self._items: dict[object, Lasting] = {}

    def items(self) -> list[Lasting]:
        return sorted(self._items.values(), key=lambda item: item.t)

    def results(self) -> list[Reading | Alert]:
        return [item for item in self.items() if isinstance(item, Reading | Alert)]

    def add(self, items: Iterable[Item]) -> None:
        held = self._items
        for item in items:
            if type(item) is Reading:
                held[item.name] = item
            elif type(item) is Annotation:
                if item.symbol in _RHYTHM_SYMBOLS:
                    held[Annotation, _RHYTHM_SYMBOLS[item.symbol]] = item
            elif type(item) is Alert:
                held.pop((item.detector, item.kind), None)
                if item.state == "raised":
                    held[item.detector, item.kind] = item
            elif type(item) is Quality:
                held[Quality] = item
            elif type(item) is StreamInfo:
                held.clear()

    def withdraw(self, t: float, reason: str) -> list[Reading | Alert]:
        """Results that clear every alert and blank every reading."""
        withdrawn = [
            replace(item, t=t, state="cleared", reason=reason)
            if isinstance(item, Alert)
            else Reading(t, item.name, None, reason)
            for item in self.results()
            if isinstance(item, Alert) or item.value is not None
        ]
        self._items.clear()
        return withdrawn
