"""What a recording holds, and where: from its index, or else by reading it through."""

from __future__ import annotations

import bisect
import contextlib
import functools
import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from mcap import records
from mcap.exceptions import McapError
from mcap.opcode import Opcode

from sources.base import SourceError
from sources.events import Event, Mark, StreamInfo
from sources.recording import container
from sources.recording import format as layout
from sources.recording.container import Record
from sources.recording.format import IndexHead, Place, Stretch
from sources.recording.shared_chunks import SharedChunks
from sources.scenario import UNREADABLE, check_limits
from sources.streams import info_after

T = TypeVar("T")
S = TypeVar("S", bound=Stretch)

_EVENTS = msgspec.msgpack.Decoder(list[Event])
_MARK = msgspec.json.Decoder(Mark)
_HEADER = msgspec.json.Decoder(layout.StreamHeader)
_FEW_STREAMS = 8
_BROKEN_RECORD = (struct.error, McapError, UnicodeError)


@dataclass
class Index:
    """Of one stream."""

    stretches: list[Stretch] = field(default_factory=list)
    end_s: float = 0.0
    restarts: bool = False

    @property
    def marks(self) -> list[Mark]:
        return [mark for stretch in self.stretches for mark in stretch.marks]

    def before(self, t: float) -> Stretch | None:
        """One that starts well before `t`, since samples are stored ahead of their time."""
        count = bisect.bisect_left(self.stretches, t - layout.STRETCH_S, key=lambda each: each.t)
        return self.stretches[count - 1] if count else None


class Contents:
    """Streams go by the id of their events channel."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.finished = container.is_finished(path)
        self.streams: dict[int, layout.StreamHeader] = {}
        self._channels: dict[str, int] = {}
        self._attachments: dict[str, records.AttachmentIndex] = {}
        self._indexes: dict[int, Index] = {}
        if self.finished:
            front = itertools.islice(container.walk(path), 2)
            kinds = Opcode.CHANNEL, Opcode.ATTACHMENT_INDEX
            for record in (*front, *container.summary_records(path, *kinds)):
                self._take(record)
        if not self._attachments or not self.streams:
            self._scan()
        if not self.streams:
            raise SourceError(
                f"{path} holds no events{'' if self.finished else ': it is cut short'}"
            )
        outputs = (self.channel_of(stream, layout.OUTPUTS) for stream in self.streams)
        self._shared = SharedChunks(path, {*self.streams, *filter(None, outputs)})

    def channel_of(self, stream: int, kind: str) -> int | None:
        return self._channels.get(layout.topic(self.streams[stream].name, kind))

    def index(self, stream: int) -> Index:
        if stream not in self._indexes:
            if stored := self.stored_index(stream, Stretch):
                head, stretches = stored
                self._indexes[stream] = Index(stretches, head.end_s, head.restarts)
            else:
                self._scan()
        return self._indexes.setdefault(stream, Index())

    def stored_index(self, stream: int, kind: type[S]) -> tuple[IndexHead, list[S]] | None:
        """None if the file has none that is whole and still fits it."""
        name = layout.topic(self.streams[stream].name, layout.INDEX)
        if attachment := self._attachments.get(name):
            first, _, rest = container.attachment_data(self.path, attachment).partition(b"\n")
            with contextlib.suppress(*UNREADABLE):
                head = msgspec.json.decode(first, type=IndexHead)
                if head.offset == attachment.offset:
                    return head, msgspec.json.Decoder(kind).decode_lines(rest)
        return None

    def events(self, stream: int, start: Place = container.START) -> Iterator[Event]:
        for _, data in self.messages({stream}, start):
            yield from self.decode_events(data)

    def messages(self, channels: set[int], start: Place) -> Iterator[tuple[int, bytes]]:
        """Of channels of events or of outputs."""
        if len(self.streams) > _FEW_STREAMS:
            found = self._shared.walk(start, channels)
        else:
            found = container.walk(self.path, start, channels)
        for record in found:
            if record.opcode == Opcode.MESSAGE:
                channel, _, data = self._message(record)
                if channel in channels:
                    yield channel, data

    def decode_events(self, data: bytes) -> list[Event]:
        return self.decode(_EVENTS, data)

    def decode(self, decoder: msgspec.json.Decoder[T] | msgspec.msgpack.Decoder[T], data: Any) -> T:
        try:
            return decoder.decode(data)
        except UNREADABLE as error:
            raise SourceError(f"{self.path} is damaged: {error}") from None

    def _message(self, record: Record) -> tuple[int, float, bytes]:
        try:
            return record.message()
        except struct.error:
            raise container.damaged(self.path, record.place[0], "a message is cut") from None

    def _take(self, record: Record) -> None:
        """Any record that is not a message."""
        try:
            if record.opcode == Opcode.HEADER:
                if records.Header.read(record.stream).profile != layout.PROFILE:
                    raise SourceError(f"{self.path} is an MCAP file, but not a cardiomon recording")
            elif record.opcode == Opcode.METADATA:
                self._check_version(records.Metadata.read(record.stream))
            elif record.opcode == Opcode.CHANNEL:
                self._add_channel(records.Channel.read(record.stream))
            elif record.opcode == Opcode.ATTACHMENT_INDEX:
                attachment = records.AttachmentIndex.read(record.stream)
                self._attachments[attachment.name] = attachment
        except _BROKEN_RECORD as error:
            raise container.damaged(self.path, record.place[0], error) from None

    def _check_version(self, record: records.Metadata) -> None:
        found = record.metadata.get(layout.VERSION_KEY)
        if record.name == layout.PROFILE and found != str(layout.VERSION):
            raise SourceError(f"{self.path}: recording format {found} needs a newer cardiomon")

    def _add_channel(self, channel: records.Channel) -> None:
        self._channels[channel.topic] = channel.id
        if layout.HEADER_KEY in channel.metadata:
            header = self.decode(_HEADER, channel.metadata[layout.HEADER_KEY])
            check_limits(header.detectors, f"{self.path} is damaged")
            self.streams[channel.id] = header

    def _scan(self) -> None:
        scans: dict[str, _Scan] = {}
        owners: dict[int, tuple[_Scan, str]] = {}
        for record in container.walk(self.path):
            if record.opcode == Opcode.MESSAGE:
                channel, t, data = self._message(record)
                if channel in owners:
                    scan, kind = owners[channel]
                    scan.take(kind, record.place, t, data)
                continue
            self._take(record)
            if record.opcode == Opcode.CHANNEL:
                described = records.Channel.read(record.stream)
                name, _, kind = described.topic[1:].rpartition("/")
                if kind in (layout.EVENTS, layout.OUTPUTS, layout.MARKS):
                    owners[described.id] = scans.setdefault(name, _Scan(self)), kind
        self._indexes = {
            channel: scans[header.name].index
            for channel, header in self.streams.items()
            if header.name in scans
        }


class _Scan:
    """Builds a stream's index. It decodes only the messages that could bear on it."""

    def __init__(self, contents: Contents) -> None:
        self.index = Index([Stretch(t=0.0, place=container.START)])
        self._contents = contents
        self._info: StreamInfo | None = None

    def take(self, kind: str, place: Place, t: float, data: bytes) -> None:
        index = self.index
        last = index.stretches[-1]
        if kind == layout.EVENTS:
            if index.end_s >= last.t + layout.STRETCH_S:
                index.stretches.append(Stretch(t=index.end_s, place=place, info=self._info))
            if b"\xa4info" in data or b"\xa9parameter" in data:
                for event in self._contents.decode_events(data):
                    index.restarts |= type(event) is StreamInfo and self._info is not None
                    self._info = info_after(self._info, event)
            if t > index.end_s:
                index.end_s = t
        elif kind == layout.MARKS:
            last.marks.append(self._contents.decode(_MARK, data))
        elif t >= index.end_s and b'"alert"' in data:
            earlier = bytes(last.alerts)[1:-1]
            last.alerts = msgspec.Raw(b"[" + earlier + b"," + data[1:] if earlier else data)


def read_contents(path: Path) -> Contents:
    try:
        status = path.stat()
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}") from None
    return _cached(path, status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=8)
def _cached(path: Path, *fingerprint: int) -> Contents:
    return Contents(path)
