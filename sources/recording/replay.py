"""A recording as a source: its events again, for the detectors to work on afresh."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from msgspec.structs import replace

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, Note, StreamInfo
from sources.recording.format import REPLAY_TOPIC, Stretch
from sources.recording.reader import Contents, read_contents
from sources.streams import skip_until, with_marks


class ReplaySource(Source):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        path = Path(location)
        self._contents = contents = read_contents(path)
        self._channel = choose_streams(contents, options.channel)[0]
        self._index = contents.index(self._channel)
        alone = len(contents.streams) == 1
        self.name = path.stem if alone else contents.streams[self._channel].name

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        events = skip_until(self._events_from(self._index.before(start_s)), start_s)
        # Marks are stored when their text has been typed, and again if they are played again.
        marks = {mark for mark in self._index.marks if mark.t >= start_s}
        return with_marks(events, sorted(marks, key=lambda mark: (mark.t, mark.text)))

    def _events_from(self, stretch: Stretch | None) -> Iterator[Event]:
        events: Iterable[Event] = self._contents.events(self._channel)
        if stretch and stretch.info:
            events = chain([stretch.info], self._contents.events(self._channel, stretch.place))
        for event in events:
            if type(event) is StreamInfo:
                end_s = self._index.end_s
                yield replace(event, live=False, seekable=True, replayed=True, end_s=end_s)
            elif type(event) is not Note or not event.topic.startswith(REPLAY_TOPIC):
                yield event


def choose_streams(contents: Contents, stream: str | None) -> list[int]:
    """The channel of the stream with this name or index, or those of all streams."""
    by_name = {header.name: channel for channel, header in contents.streams.items()}
    channels = list(by_name.values())
    if stream is None:
        return channels
    if stream in by_name:
        return [by_name[stream]]
    if stream.isdecimal() and int(stream) < len(channels):
        return [channels[int(stream)]]
    raise SourceError(f"{contents.path} has no stream '{stream}'; it has {', '.join(by_name)}")
