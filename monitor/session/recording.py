"""Lays streams out in a recording: their channels, and an index of each when it is finished."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from importlib.metadata import version
from itertools import chain
from typing import BinaryIO

import msgspec

from detectors.outputs import Alert, Reading
from monitor.engine import Item, Result
from monitor.review.overview import Summariser
from monitor.review.stored import encode_header
from monitor.session.mcap_writer import McapWriter
from sources.events import End, Mark
from sources.recording import format as layout

_VIEWED: dict[type, str] = {Reading: layout.READINGS, Alert: layout.ALERTS, Mark: layout.MARKS}
"""These also get a channel with one JSON object a message, which is what viewers decode."""
_NOT_STORED_AS_EVENTS = Result | End | Mark
_LINK = struct.Struct("<QI")
_encode_json = msgspec.json.Encoder().encode


class _Lines:
    """One stream's lines in a file that all streams share. Each says where the next one is."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._first = self._last = (0, 0)
        self.size = 0

    def append(self, line: bytes) -> None:
        place = self._file.seek(0, 2), len(line)
        self._file.write(_LINK.pack(0, 0) + line)
        if self.size:
            self._file.seek(self._last[0])
            self._file.write(_LINK.pack(*place))
        else:
            self._first = place
        self._last, self.size = place, self.size + len(line)

    def __iter__(self) -> Iterator[bytes]:
        offset, length = self._first
        while length:
            self._file.seek(offset)
            data = self._file.read(_LINK.size + length)
            offset, length = _LINK.unpack_from(data)
            yield data[_LINK.size :]


class Track:
    """One stream of a recording."""

    def __init__(
        self,
        writer: McapWriter,
        header: layout.StreamHeader,
        schemas: dict[type, int],
        spare: BinaryIO,
    ) -> None:
        def channel(kind: str, encoding: str, schema: int = 0, **metadata: str) -> int:
            return writer.add_channel(layout.topic(header.name, kind), encoding, schema, **metadata)

        self._writer, self._name = writer, header.name
        described = {layout.HEADER_KEY: encode_header(header)}
        self._events = channel(layout.EVENTS, "msgpack", 0, **described)
        self._outputs = channel(layout.OUTPUTS, "json")
        self._viewed = {kind: channel(_VIEWED[kind], "json", schemas[kind]) for kind in schemas}
        self._summariser, self._summaries = Summariser(), _Lines(spare)

    def add(self, items: list[Item], now: float) -> None:
        writer = self._writer
        if self._summariser.is_due:
            self._close_stretch()
        self._summariser.add(items, writer.place)
        if events := [item for item in items if not isinstance(item, _NOT_STORED_AS_EVENTS)]:
            writer.add_message(self._events, now, msgspec.msgpack.encode(events))
        if outputs := [item for item in items if isinstance(item, Result)]:
            writer.add_message(self._outputs, now, _encode_json(outputs))
        for item in items:
            if channel := self._viewed.get(type(item)):
                writer.add_message(channel, item.t, _for_viewers(item))
        if writer.is_full:
            writer.flush()

    def attach_index(self) -> None:
        self._close_stretch()
        summariser, name = self._summariser, layout.topic(self._name, layout.INDEX)
        head = layout.IndexHead(self._writer.offset, summariser.end_s, summariser.restarts)
        first = _encode_json(head) + b"\n"
        size, lines = len(first) + self._summaries.size, chain([first], self._summaries)
        self._writer.attach(name, "application/jsonl", size, lines)

    def _close_stretch(self) -> None:
        if summary := self._summariser.close():
            self._summaries.append(_encode_json(summary) + b"\n")


class Recording:
    def __init__(self, file: BinaryIO, spare: BinaryIO, second_spare: BinaryIO) -> None:
        """The spares are empty files, for the indexes until they are written at the end."""
        self._writer, self._spare = McapWriter(file, spare), second_spare
        self._schemas: dict[type, int] = {}
        self.tracks: dict[str, Track] = {}
        metadata = {layout.VERSION_KEY: str(layout.VERSION)}
        self._writer.start(layout.PROFILE, f"cardiomon {version('cardiomon')}", metadata)

    def add_track(self, header: layout.StreamHeader) -> None:
        self._schemas = self._schemas or {
            kind: self._writer.add_schema(f"cardiomon.{kind.__name__}", _schema(kind))
            for kind in _VIEWED
        }
        self.tracks[header.name] = Track(self._writer, header, self._schemas, self._spare)

    def flush(self) -> None:
        self._writer.flush()

    def finish(self) -> None:
        self.flush()
        for track in self.tracks.values():
            track.attach_index()
        self._writer.finish()


def _for_viewers(item: Item) -> bytes:
    """Keys that would be null are left out, to match the schema."""
    if type(item) is Reading and item.value is not None:
        return _encode_json(item)
    return _encode_json({k: v for k, v in msgspec.to_builtins(item).items() if v is not None})


def _schema(kind: type) -> bytes:
    """Viewers refuse a field that does not have one plain type, and follow no references."""
    fields = msgspec.json.schema(kind)["$defs"][kind.__name__]["properties"]
    types = {
        key: each.get("anyOf", [each])[0].get("type", "string") for key, each in fields.items()
    }
    properties = {key: {"type": name} for key, name in types.items()}
    return _encode_json({"type": "object", "title": kind.__name__, "properties": properties})
