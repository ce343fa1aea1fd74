"""Lets the streams of a ward's recording unpack each chunk once, instead of once each."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Container, Iterator
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from mcap.opcode import Opcode

from sources.base import SourceError
from sources.recording import container
from sources.recording.container import Record
from sources.recording.format import Place

_KEPT_CHUNKS = 128
"""Of 1 MB at most. A stream that is further behind the first unpacks them for itself."""


class _Chunk(NamedTuple):
    messages: dict[int, list[Record]]
    """By channel."""
    next_offset: int | None = None
    fault: str = ""
    """Why nothing after it can be read."""


class SharedChunks:
    def __init__(self, path: Path, channels: Container[int]) -> None:
        """Only the messages of these channels are kept."""
        self._path, self._channels = path, channels
        self._kept: OrderedDict[int, _Chunk] = OrderedDict()
        self._dropped: set[int] = set()
        self._lock = threading.Lock()

    def walk(self, start: Place, channels: set[int]) -> Iterator[Record]:
        """The messages that `container.walk` would give."""
        offset: int | None = start[0]
        while offset is not None:
            messages, offset, fault = self._shared(offset) or self._read(offset, channels)
            own = [each for channel in channels for each in messages.get(channel, ())]
            # A paused stream must not keep the other streams' messages in memory.
            del messages
            yield from (
                each for each in sorted(own, key=attrgetter("place")) if each.place >= start
            )
            if fault:
                raise SourceError(fault)

    def _shared(self, offset: int) -> _Chunk | None:
        """None once it has been dropped: keeping it again would push out one that is still due."""
        with self._lock:
            if offset not in self._kept and offset not in self._dropped:
                self._kept[offset] = self._read(offset, self._channels)
                if len(self._kept) > _KEPT_CHUNKS:
                    self._dropped.add(self._kept.popitem(last=False)[0])
            return self._kept.get(offset)

    def _read(self, offset: int, channels: Container[int]) -> _Chunk:
        messages: dict[int, list[Record]] = {}
        try:
            for record in container.walk(self._path, (offset, 0), channels):
                if record.opcode != Opcode.MESSAGE:
                    continue
                if record.place[0] != offset:
                    return _Chunk(messages, record.place[0])
                messages.setdefault(int.from_bytes(record.body[:2], "little"), []).append(record)
        except SourceError as error:
            return _Chunk(messages, fault=str(error))
        return _Chunk(messages)
