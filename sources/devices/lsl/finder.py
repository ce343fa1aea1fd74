"""Which of the outlets on the network a name means, at first and after a loss."""

from __future__ import annotations

from typing import Any

from sources.devices.lsl.inlet import name_of
from sources.devices.lsl.library import load
from sources.playback.channels import printable

_SCAN_S = 2.0


class Finder:
    """Once a stream has been read it finds only that one: a namesake could be another person's."""

    def __init__(self, name: str) -> None:
        self.chosen: Any = None
        self._name = name
        self._resolver: Any = None
        self._own: set[str] = set()
        """The identities that the chosen stream has had."""
        self._namesakes: set[str] = set()

    def start(self) -> None:
        self._resolver = load().ContinuousResolver()

    def stop(self) -> None:
        self._resolver = None

    def visible(self) -> list[Any]:
        """The newest is last. An outlet stays listed for some seconds after it has gone."""
        resolver = self._resolver
        by_age = sorted(resolver.results() if resolver else (), key=lambda info: info.created_at())
        # Of outlets with one identity, the older is gone or has been forgotten by its program.
        newest = {(e.name(), e.type(), _identity(e)): e for e in by_age}
        return sorted(newest.values(), key=lambda info: info.created_at())

    def fitting(self) -> list[Any]:
        if not (old := self.chosen):
            visible = self.visible()
            exact = [e for e in visible if self._name in (e.name(), e.source_id())]
            return exact or [e for e in visible if self._name.casefold() == e.name().casefold()]
        is_named_by_id = self._name == old.source_id() != old.name()
        return [
            each
            for each in self._alike()
            if _identity(each) == _identity(old)
            # Many programs make up a new `source_id` each time they start.
            or not (is_named_by_id or _identity(each) in self._namesakes or _is_far(each, old))
        ][-1:]

    def note_namesakes(self) -> None:
        """Call this while the chosen outlet is there, since no other can then be its successor."""
        self._own.add(_identity(self.chosen))
        self._namesakes |= set(map(_identity, self._alike())) - self._own

    def has_successor(self) -> bool:
        return any(each.uid() != self.chosen.uid() for each in self.fitting())

    def _alike(self) -> list[Any]:
        kind = self.chosen.name(), self.chosen.type()
        return [each for each in self.visible() if (each.name(), each.type()) == kind]


def _identity(info: Any) -> str:
    return str(info.source_id() or info.uid())


def _is_far(info: Any, other: Any) -> bool:
    return bool(info.hostname() != other.hostname())


def list_streams(location: str) -> dict[str, str]:
    """The SOURCE of each stream on the network, and what it is."""
    found = sorted(load().resolve_streams(_SCAN_S), key=name_of)
    names, rows = [info.name() for info in found], {}
    for info in found:
        key = info.source_id() if names.count(info.name()) > 1 else ""
        rate = f"{info.nominal_srate():g} Hz" if info.nominal_srate() else "irregular"
        count = info.channel_count()
        what = f"{info.type()}, {count} channel{'s' * (count > 1)}, {rate}, on {info.hostname()}"
        rows[printable(f"lsl:{key or info.name()}")] = printable(
            f"{info.name()}: {what}" if key else what
        )
    return rows
