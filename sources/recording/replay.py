"""A recording as a source: its events again, for the detectors to work on afresh."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, StreamInfo
from sources.recording.reader import Contents, read_contents, read_events
from sources.streams import skip_until


class ReplaySource(Source):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        self._path = Path(location)
        contents = read_contents(self._path)
        self._channel = choose_streams(self._path, contents, options.channel)[0]
        self._end_s = contents.end_s.get(self._channel)
        alone = len(contents.streams) == 1
        self.name = self._path.stem if alone else contents.streams[self._channel].name

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        return skip_until(map(self._as_replay, read_events(self._path, self._channel)), start_s)

    def _as_replay(self, event: Event) -> Event:
        if isinstance(event, StreamInfo):
            return replace(event, live=False, seekable=True, replayed=True, end_s=self._end_s)
        return event


def choose_streams(path: Path, contents: Contents, stream: str | None) -> list[int]:
    """The channel of the stream with this name or index, or those of all streams."""
    by_name = {header.name: channel for channel, header in contents.streams.items()}
    channels = list(by_name.values())
    if stream is None:
        return channels
    if stream in by_name:
        return [by_name[stream]]
    if stream.isdecimal() and int(stream) < len(channels):
        return [channels[int(stream)]]
    raise SourceError(f"{path} has no stream '{stream}'; it has {', '.join(by_name)}")
