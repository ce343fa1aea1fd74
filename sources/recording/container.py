"""Walks the records of an MCAP file, finished or not, from any chunk on.

The mcap library makes an object of every message, and its seeking reader parses every chunk index
first. A day's recording has millions of the one and 200,000 of the other.
"""

from __future__ import annotations

import contextlib
import io
import struct
import zlib
from collections.abc import Container, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream

from sources.base import SourceError
from sources.recording.format import Place
from sources.signatures import MCAP_MAGIC

PREFIX = struct.Struct("<BQ")
"""Of every record: its opcode and the length of its body."""
MESSAGE = struct.Struct("<HIQQ")
"""The start of a message's body: its channel, sequence number, log time and publish time."""
FOOTER = struct.Struct("<BQQQ")
"""Its prefix, and where the summary and the summary's offsets start. A checksum follows."""
START: Place = (len(MCAP_MAGIC), 0)

_MESSAGE, _CHUNK, _MESSAGE_INDEX = map(int, (Opcode.MESSAGE, Opcode.CHUNK, Opcode.MESSAGE_INDEX))
_CHUNK_START = struct.Struct("<QQQII")
_TAIL_BYTES = FOOTER.size + 4 + len(MCAP_MAGIC)
_MAX_CHUNK_BYTES = 1 << 30
_BLOCK_BYTES = 1 << 20


class Record(NamedTuple):
    opcode: int
    place: Place
    body: bytes

    @property
    def stream(self) -> ReadDataStream:
        """For the `read` of the mcap library's record of this kind."""
        return ReadDataStream(io.BytesIO(self.body))

    def message(self) -> tuple[int, float, bytes]:
        """A message's channel, log time in seconds, and data."""
        channel, _, log_time, _ = MESSAGE.unpack_from(self.body)
        return channel, log_time / 1e9, self.body[MESSAGE.size :]


def is_finished(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(len(MCAP_MAGIC)) != MCAP_MAGIC:
            raise SourceError(f"{path} is not an MCAP recording")
        size = file.seek(0, io.SEEK_END)
        file.seek(size - len(MCAP_MAGIC))
        return size > _TAIL_BYTES and file.read() == MCAP_MAGIC


def walk(
    path: Path, start: Place = START, channels: Container[int] | None = None
) -> Iterator[Record]:
    """The data section's records, with chunks unpacked. Of messages, those of these channels."""
    finished = is_finished(path)
    offset, inner = start
    with path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        while offset + PREFIX.size <= size:
            file.seek(offset)
            opcode, length = PREFIX.unpack(file.read(PREFIX.size))
            if opcode == Opcode.DATA_END:
                return
            # After a power cut, the end of a file can be zeros.
            if (end := offset + PREFIX.size + length) > size or not opcode:
                break
            if opcode == _CHUNK:
                try:
                    data = _unpack(file.read(length))
                except Exception as error:
                    if not finished and _only_zeros_follow(file):
                        return
                    raise damaged(path, offset, error) from None
                yield from _chunk_records(data, offset, inner, channels)
            elif opcode != _MESSAGE_INDEX:
                yield Record(opcode, (offset, 0), file.read(length))
            offset, inner = end, 0
    if finished:
        raise damaged(path, offset, "a record has no end")


def damaged(path: Path, offset: int, cause: object) -> SourceError:
    return SourceError(f"{path} is damaged near byte {offset}: {str(cause) or 'it is unreadable'}")


def _only_zeros_follow(file: BinaryIO) -> bool:
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(_BLOCK_BYTES), b""))


def _unpack(body: bytes) -> bytes:
    _, _, size, checksum, name_length = _CHUNK_START.unpack_from(body)
    if size > _MAX_CHUNK_BYTES:
        raise ValueError("a chunk is too large")
    name_end = _CHUNK_START.size + name_length
    if body[_CHUNK_START.size : name_end] == b"zstd":
        data = zstandard.decompress(body[name_end + 8 :], size)
    else:
        chunk = records.Chunk.read(ReadDataStream(io.BytesIO(body)))
        stream, length = get_chunk_data_stream(chunk)
        data = stream.read(length)
    if checksum and zlib.crc32(data) != checksum:
        raise ValueError("a chunk's checksum is wrong")
    return data


def _chunk_records(
    data: bytes, offset: int, at: int, channels: Container[int] | None
) -> Iterator[Record]:
    last, unpack = len(data) - PREFIX.size - 2, struct.Struct("<BQH").unpack_from
    while at <= last:
        opcode, length, channel = unpack(data, at)
        end = at + PREFIX.size + length
        if channels is None or (opcode == _MESSAGE and channel in channels):
            yield Record(opcode, (offset, at), data[at + PREFIX.size : end])
        at = end


def summary_records(path: Path, *opcodes: int) -> list[Record]:
    """A finished file's summary records of these kinds; none if its summary is damaged."""
    with path.open("rb") as file, contextlib.suppress(struct.error):
        footer_at = file.seek(-_TAIL_BYTES, io.SEEK_END)
        *_, summary_at, offsets_at = FOOTER.unpack(file.read(FOOTER.size))
        expected = int.from_bytes(file.read(4), "little")
        if not 0 < summary_at <= offsets_at <= footer_at:
            return []
        if _checksum(file, summary_at, footer_at + FOOTER.size) != expected:
            return []
        groups = [
            records.SummaryOffset.read(each.stream)
            for each in _between(file, offsets_at, footer_at)
        ]
        return [
            record
            for group in groups
            if group.group_opcode in opcodes
            for record in _between(file, group.group_start, group.group_start + group.group_length)
        ]
    return []


def attachment_data(path: Path, index: records.AttachmentIndex) -> bytes:
    """Empty if it is damaged."""
    with path.open("rb") as file:
        file.seek(index.offset + PREFIX.size)
        body = file.read(index.length - PREFIX.size)
    is_whole = zlib.crc32(memoryview(body)[:-4]) == int.from_bytes(body[-4:], "little")
    return body[-4 - index.data_size : -4] if is_whole else b""


def _checksum(file: BinaryIO, start: int, end: int) -> int:
    checksum = 0
    file.seek(start)
    for at in range(start, end, _BLOCK_BYTES):
        checksum = zlib.crc32(file.read(min(_BLOCK_BYTES, end - at)), checksum)
    return checksum


def _between(file: BinaryIO, start: int, end: int) -> list[Record]:
    file.seek(start)
    return list(_chunk_records(file.read(end - start), start, 0, None))
