"""Writes an indexed MCAP file in constant memory.

The mcap library's writer holds every chunk's index until the end, and a week of flushes makes 1.5
million. Here the indexes wait in a temporary file. The library encodes the records, but for
messages and their indexes, of which a ward has thousands a second.
"""

from __future__ import annotations

import errno
import struct
import zlib
from collections import Counter
from collections.abc import Iterable
from typing import BinaryIO

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from sources.recording.container import FOOTER, MESSAGE, PREFIX
from sources.recording.format import Place
from sources.signatures import MCAP_MAGIC

CHUNK_BYTES = 1 << 20
_MESSAGE_START = struct.Struct(PREFIX.format + MESSAGE.format[1:])
_INDEX_START, _INDEX_ENTRY = struct.Struct(PREFIX.format + "HI"), struct.Struct("<QQ")
"""A message index has its channel and its entries' size, then each message's time and offset."""
_MESSAGE, _MESSAGE_INDEX, _COMPRESSION = int(Opcode.MESSAGE), int(Opcode.MESSAGE_INDEX), "zstd"


def _encoded(*each: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in each:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


class McapWriter:
    def __init__(self, file: BinaryIO, spare: BinaryIO) -> None:
        """`spare` is an empty file for the chunks' indexes."""
        self._file, self._chunk_indexes = file, spare
        self.offset = 0
        """Where the next record will start. The file may be a pipe, which cannot tell."""
        self._chunk = bytearray()
        self._in_chunk: dict[int, list[tuple[int, int]]] = {}
        self._compress = zstandard.ZstdCompressor().compress
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._attachments: list[records.AttachmentIndex] = []
        self._metadata: list[records.MetadataIndex] = []
        self._counts: Counter[int] = Counter()
        self._chunks = 0
        self._times: tuple[int, ...] = ()

    @property
    def place(self) -> Place:
        """Of the next message."""
        return self.offset, len(self._chunk)

    @property
    def is_full(self) -> bool:
        return len(self._chunk) >= CHUNK_BYTES

    def start(self, profile: str, library: str, metadata: dict[str, str]) -> None:
        self._write(MCAP_MAGIC + _encoded(records.Header(profile, library)))
        data = _encoded(records.Metadata(profile, metadata))
        self._metadata.append(records.MetadataIndex(self.offset, len(data), profile))
        self._write(data)

    def add_schema(self, name: str, data: bytes) -> int:
        self._schemas.append(records.Schema(len(self._schemas) + 1, data, "jsonschema", name))
        self._chunk += _encoded(self._schemas[-1])
        return len(self._schemas)

    def add_channel(self, topic: str, encoding: str, schema: int = 0, **metadata: str) -> int:
        if (number := len(self._channels) + 1) > 0xFFFF:
            raise OSError(errno.EFBIG, "there are too many streams for one file")
        self._channels.append(records.Channel(number, topic, encoding, metadata, schema))
        self._chunk += _encoded(self._channels[-1])
        return number

    def add_message(self, channel: int, seconds: float, data: bytes) -> None:
        ns = round(seconds * 1e9) if seconds > 0 else 0
        self._in_chunk.setdefault(channel, []).append((ns, len(self._chunk)))
        self._chunk += _MESSAGE_START.pack(_MESSAGE, MESSAGE.size + len(data), channel, 0, ns, ns)
        self._chunk += data

    def flush(self) -> None:
        if self._chunk:
            self._write_chunk()
        self._file.flush()

    def attach(self, name: str, media_type: str, size: int, parts: Iterable[bytes]) -> None:
        """Call `flush` first. The parts, of `size` bytes in all, are not held in memory."""
        empty = _encoded(records.Attachment(0, 0, name, media_type, b""))
        # An attachment ends with the size of its data, the data, and a checksum.
        fields = empty[PREFIX.size : -12] + size.to_bytes(8, "little")
        length = len(empty) + size
        self._attachments.append(
            records.AttachmentIndex(self.offset, length, 0, 0, size, name, media_type)
        )
        self._write(PREFIX.pack(Opcode.ATTACHMENT, length - PREFIX.size))
        checksum = self._write_checked([fields])
        self._write(self._write_checked(parts, checksum).to_bytes(4, "little"))

    def finish(self) -> None:
        self.flush()
        self._write(_encoded(records.DataEnd(0)))
        self._chunk_indexes.seek(0)
        groups = {
            Opcode.SCHEMA: [_encoded(*self._schemas)],
            Opcode.CHANNEL: [_encoded(*self._channels)],
            Opcode.STATISTICS: [_encoded(self._statistics())],
            Opcode.CHUNK_INDEX: iter(lambda: self._chunk_indexes.read(CHUNK_BYTES), b""),
            Opcode.ATTACHMENT_INDEX: [_encoded(*self._attachments)],
            Opcode.METADATA_INDEX: [_encoded(*self._metadata)],
        }
        summary_at, offsets, checksum = self.offset, [], 0
        for opcode, parts in groups.items():
            start = self.offset
            checksum = self._write_checked(parts, checksum)
            if self.offset > start:
                offsets.append(records.SummaryOffset(opcode, start, self.offset - start))
        footer = FOOTER.pack(Opcode.FOOTER, FOOTER.size - PREFIX.size + 4, summary_at, self.offset)
        checksum = self._write_checked([_encoded(*offsets), footer], checksum)
        self._write(checksum.to_bytes(4, "little") + MCAP_MAGIC)
        self._file.flush()

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self.offset += len(data)

    def _write_checked(self, parts: Iterable[bytes], checksum: int = 0) -> int:
        for part in parts:
            self._write(part)
            checksum = zlib.crc32(part, checksum)
        return checksum

    def _write_chunk(self) -> None:
        data, in_chunk, start = self._chunk, self._in_chunk, self.offset
        self._chunk, self._in_chunk = bytearray(), {}
        times = [ns for entries in in_chunk.values() for ns, _ in entries]
        first, last = min(times, default=0), max(times, default=0)
        packed = self._compress(data)
        chunk = records.Chunk(_COMPRESSION, packed, last, first, zlib.crc32(data), len(data))
        self._write(_encoded(chunk))
        indexes_at, offsets, indexes = self.offset, {}, bytearray()
        for channel, entries in in_chunk.items():
            offsets[channel] = indexes_at + len(indexes)
            size = _INDEX_ENTRY.size * len(entries)
            length = _INDEX_START.size - PREFIX.size + size
            indexes += _INDEX_START.pack(_MESSAGE_INDEX, length, channel, size)
            for entry in sorted(entries):
                indexes += _INDEX_ENTRY.pack(*entry)
            self._counts[channel] += len(entries)
        self._write(bytes(indexes))
        index = records.ChunkIndex(
            chunk_length=indexes_at - start,
            chunk_start_offset=start,
            compression=_COMPRESSION,
            compressed_size=len(packed),
            message_end_time=last,
            message_index_length=self.offset - indexes_at,
            message_index_offsets=offsets,
            message_start_time=first,
            uncompressed_size=len(data),
        )
        self._chunk_indexes.write(_encoded(index))
        self._chunks += 1
        self._times = min((first, *self._times)), max((last, *self._times))

    def _statistics(self) -> records.Statistics:
        first, last = self._times or (0, 0)
        return records.Statistics(
            attachment_count=len(self._attachments),
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=self._counts.total(),
            message_end_time=last,
            message_start_time=first,
            metadata_count=len(self._metadata),
            schema_count=len(self._schemas),
        )
