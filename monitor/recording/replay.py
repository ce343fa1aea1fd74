"""A recording as a source: its events again, for the detectors to work on afresh."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from detectors.registry import DEFAULT, available
from monitor.plan import DetectorPlan, StreamPlan
from monitor.recording.reader import Contents, read_contents, read_events
from sources.base import Notify, Source, SourceError
from sources.events import Event, StreamInfo
from sources.streams import skip_until


class ReplaySource(Source):
    def __init__(self, location: str, stream: str | None) -> None:
        self._path = Path(location)
        contents = read_contents(self._path)
        self._channel = _choose(self._path, contents, stream)[0]
        self._end_s = contents.end_s.get(self._channel)
        alone = len(contents.streams) == 1
        self.name = self._path.stem if alone else contents.streams[self._channel].name

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        return skip_until(map(self._as_replay, read_events(self._path, self._channel)), start_s)

    def _as_replay(self, event: Event) -> Event:
        if isinstance(event, StreamInfo):
            return replace(event, live=False, seekable=True, replayed=True, end_s=self._end_s)
        return event


def plan_replay(plan: StreamPlan, notify: Notify) -> list[StreamPlan]:
    """A plan for each recorded stream, with the detectors and settings that it had."""
    path = Path(plan.spec)
    contents = read_contents(path)
    if not contents.finished:
        notify(f"{path} was cut short; replaying the part that is whole")
    installed = available()
    plans, from_files = [], set()
    for channel in _choose(path, contents, plan.options.channel):
        header = contents.streams[channel]
        # A recording never makes us run a file: the user has to name it again.
        from_files |= header.detectors.keys() - installed.keys()
        added = tuple(n for n in header.detectors if n in installed and n not in DEFAULT)
        recorded = DetectorPlan(added=added, recorded=header.detectors)
        options = replace(plan.options, channel=header.name)
        plans.append(
            replace(plan, options=options, detectors=recorded.overridden_by(plan.detectors))
        )
    for name in sorted(from_files):
        notify(f"{path} was made with the detector '{name}', which runs only if --detector adds it")
    return plans


def _choose(path: Path, contents: Contents, stream: str | None) -> list[int]:
    by_name = {header.name: channel for channel, header in contents.streams.items()}
    channels = list(by_name.values())
    if stream is None:
        return channels
    if stream in by_name:
        return [by_name[stream]]
    if stream.isdecimal() and int(stream) < len(channels):
        return [channels[int(stream)]]
    raise SourceError(f"{path} has no stream '{stream}'; it has {', '.join(by_name)}")
