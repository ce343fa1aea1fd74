"""The chunks of an XDF file: its streams' descriptions, and their samples a block at a time.

pyxdf holds whole streams in memory and cannot start in the middle, so they are decoded here.
"""

from __future__ import annotations

import io
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sources.playback.channels import printable
from sources.playback.limits import MAX_CHANNELS, MAX_LOADED_BYTES
from sources.signatures import GZIP_MAGIC, GZIP_WINDOW, first_bytes

_MAGIC = b"XDF:"
_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 2, 3, 4, 6
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
"""Recorders write it every few seconds, so that a reader can find its way after damage."""
_FORMATS = {"float32": "<f4", "double64": "<f8"} | {f"int{8 * n}": f"<i{n}" for n in (1, 2, 4, 8)}
_UNITS = {"volt": "V", "millivolt": "mV", "microvolt": "uV"}
_STAMP_BYTES = 8
_BLOCK_BYTES = 1 << 16
_LONGEST_TEXT = 1 << 24
_MAX_STREAMS = 256
_SMALL_BYTES, _MAX_COMPRESSION = 1 << 20, 100
"""No recording packs this well, so more than a little that does is refused at once."""


class Label(NamedTuple):
    name: str = ""
    type: str = ""
    unit: str = ""

    @property
    def symbol(self) -> str:
        """The unit, which LSL's convention spells out.

        >>> Label(unit="microvolts").symbol, Label(unit="mV").symbol
        ('uV', 'mV')
        """
        return _UNITS.get(self.unit.lower().removesuffix("s"), self.unit)


@dataclass
class Stream:
    id: int
    name: str
    type: str
    rate_hz: float
    """The nominal one; 0 if it is irregular."""
    dtype: np.dtype[np.generic] | None
    """None for text."""
    labels: list[Label]
    """One for each channel."""
    has_samples: bool = False
    has_footer: bool = False
    clock_offsets: list[tuple[float, float]] = field(default_factory=list)
    """A time by its own clock, and what must be added to get the recorder's."""

    @property
    def step_s(self) -> float:
        """A sample without a stamp comes this long after the one before."""
        return 1 / self.rate_hz if self.rate_hz > 0 else 0.0


class Survey(NamedTuple):
    streams: list[Stream]
    notices: list[str]
    missing: str


class Place(NamedTuple):
    """Where reading can start: at a chunk, or at a sample in one that has `left` more to `end`."""

    at: int = len(_MAGIC)
    left: int = 0
    end: int = len(_MAGIC)


class Block(NamedTuple):
    place: Place
    stamps: NDArray[np.float64]
    """NaN where a sample has none of its own."""
    values: NDArray[np.generic]
    """Samples × channels."""
    follows_damage: bool


class _Chunk(NamedTuple):
    tag: int
    """0 stands for bytes that are no chunk."""
    stream: int
    start: int
    end: int


def unpacked(path: Path) -> bytes | None:
    """All of a file that is packed with gzip, which cannot be read in pieces. None for others."""
    if not first_bytes(path).startswith(GZIP_MAGIC):
        return None
    unpacker, data = zlib.decompressobj(GZIP_WINDOW), io.BytesIO()
    with path.open("rb") as file:
        while not unpacker.eof and (piece := file.read(1 << 14)):
            data.write(unpacker.decompress(piece))
            limit = min(MAX_LOADED_BYTES, _SMALL_BYTES + _MAX_COMPRESSION * file.tell())
            if data.tell() > limit:
                raise ValueError(f"it unpacks to over {limit >> 20} MiB; gunzip it first")
    return data.getvalue()


def survey(file: BinaryIO) -> Survey:
    size = file.seek(0, os.SEEK_END)
    if _read(file, 0, len(_MAGIC)) != _MAGIC:
        raise ValueError("it does not start with an XDF header")
    streams: dict[int, Stream] = {}
    unreadable: set[int] = set()
    skipped, missing = 0, ""
    for tag, key, start, end in _chunks(file, len(_MAGIC)):
        if end > size:
            missing = "its last chunk is incomplete"
        elif not tag and end == size:
            missing = f"its last {end - start} bytes are damaged or incomplete"
        elif not tag:
            skipped += end - start
        elif tag == _HEADER and key not in streams:
            try:
                streams[key] = describe_stream(
                    key, _read(file, start, min(end, start + _LONGEST_TEXT))
                )
            except (ParseError, ValueError, KeyError):
                unreadable.add(key)
        elif tag == _CLOCK_OFFSET and key in streams and end - start == 16:
            streams[key].clock_offsets.append(struct.unpack("<dd", _read(file, start, end)))
        elif tag == _FOOTER and key in streams:
            streams[key].has_footer = True
        if tag == _SAMPLES and key not in streams:
            unreadable.add(key)
        elif tag == _SAMPLES and not streams[key].has_samples:
            streams[key].has_samples = _number(_read(file, start, start + 9), 0)[0] > 0
        if len(streams) + len(unreadable) > _MAX_STREAMS:
            raise ValueError(f"it has over {_MAX_STREAMS} streams")
    notices = [f"{skipped} damaged bytes are skipped"] if skipped else []
    if unreadable:
        notices.append(f"streams with no usable header are left out: {len(unreadable)}")
    if not missing and not all(stream.has_footer for stream in streams.values()):
        notices.append("a stream has no footer, so the recording may have been cut off")
    return Survey([each for each in streams.values() if each.has_samples], notices, missing)


def blocks(file: BinaryIO, stream: Stream, place: Place | None = None) -> Iterator[Block]:
    """A numeric stream's samples. Small chunks are joined, and large ones split."""
    assert stream.dtype is not None
    width, size = stream.dtype.itemsize * len(stream.labels), file.seek(0, os.SEEK_END)
    first = place = place or Place()
    data, starts, follows_damage = bytearray(), list[int](), False
    for at, left, end in _sample_chunks(file, stream, place):
        # Each sample is a byte that counts the bytes of its stamp, the stamp, and the values.
        stamp_bytes = end - at - left * (1 + width)
        damaged = left < 0 or not 0 <= stamp_bytes <= _STAMP_BYTES * left
        while left and not damaged:
            if not starts:
                first = Place(at, left, end)
            piece = _read(file, at, min(end, at + _BLOCK_BYTES))
            found, used = _find_samples(piece, left, width)
            starts += [len(data) + each for each in found]
            data += piece[:used]
            at, left = at + used, left - len(found)
            if not found and end > size:
                break
            damaged = not found or (not left and at != end)
            if len(data) >= _BLOCK_BYTES:
                yield _decode(data, starts, stream, first, follows_damage)
                data, starts, follows_damage = bytearray(), [], False
        if damaged:
            if starts:
                yield _decode(data, starts, stream, first, follows_damage)
            data, starts, follows_damage = bytearray(), [], True
    # An empty last block tells of damage at the end.
    if starts or follows_damage:
        yield _decode(data, starts, stream, first, follows_damage)


def texts(file: BinaryIO, stream: Stream) -> Iterator[tuple[float, str] | None]:
    """A text stream's stamps and samples, with None for each chunk that is damaged."""
    stamp = 0.0
    for at, left, end in _sample_chunks(file, stream, Place()):
        data, at = _read(file, at, min(end, at + _LONGEST_TEXT)), 0
        try:
            for _ in range(left):
                has_stamp = data[at] != 0
                stamp = struct.unpack_from("<d", data, at + 1)[0] if has_stamp else stamp
                stamp += 0 if has_stamp else stream.step_s
                at += 1 + has_stamp * _STAMP_BYTES
                parts = []
                for _ in stream.labels:
                    length, at = _number(data, at)
                    if not 0 <= length <= len(data) - at:
                        raise IndexError
                    parts.append(data[at : at + length].decode(errors="replace"))
                    at += length
                yield stamp, " ".join(parts)
        except (IndexError, struct.error):
            yield None


def _read(file: BinaryIO, start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(max(0, end - start))


def _number(data: bytes, at: int) -> tuple[int, int]:
    """One that is stored behind a count of its bytes, or -1; and where it ends."""
    if at >= len(data) or data[at] not in (1, 4, 8) or (end := at + 1 + data[at]) > len(data):
        return -1, at
    return int.from_bytes(data[at + 1 : end], "little"), end


def _chunks(file: BinaryIO, at: int) -> Iterator[_Chunk]:
    """Only the last, in a file that was cut short, can end beyond the file's end."""
    size = file.seek(0, os.SEEK_END)
    while at < size:
        head = _read(file, at, at + 15)
        length, start = _number(head, 0)
        tag, end = int.from_bytes(head[start : start + 2], "little"), at + start + length
        lead_in = 6 if tag in (_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER) else 2
        is_chunk = 0 < tag < 256 and length >= lead_in and start + lead_in <= len(head)
        if not is_chunk or end > size:
            resumes = _after_boundary(file, at)
            if not is_chunk or resumes is not None:
                yield _Chunk(0, 0, at, at := resumes or size)
                continue
        stream = int.from_bytes(head[start + 2 : start + lead_in], "little")
        yield _Chunk(tag, stream, at + start + lead_in, at := end)


def _after_boundary(file: BinaryIO, at: int) -> int | None:
    while data := _read(file, at, at + _BLOCK_BYTES + len(_BOUNDARY)):
        if (found := data.find(_BOUNDARY)) >= 0:
            return at + found + len(_BOUNDARY)
        at += _BLOCK_BYTES
    return None


def _sample_chunks(file: BinaryIO, stream: Stream, place: Place) -> Iterator[Place]:
    """Where samples may have been lost, `left` is -1."""
    size = file.seek(0, os.SEEK_END)
    if place.left:
        yield place
    for tag, key, start, end in _chunks(file, place.end):
        if not tag and end < size:
            yield Place(start, -1, end)
        elif tag == _SAMPLES and key == stream.id:
            count, at = _number(_read(file, start, start + 9), 0)
            if count >= 0 or end <= size:
                yield Place(start + at, count, end)


def _find_samples(data: bytes, most: int, width: int) -> tuple[list[int], int]:
    """Where each whole sample starts, and where the last one ends."""
    starts, at, last = [], 0, len(data) - 1 - width
    for _ in range(most):
        if at > last or (stamp := data[at]) & ~_STAMP_BYTES or at + stamp > last:
            break
        starts.append(at)
        at += 1 + stamp + width
    return starts, at


def _decode(
    data: bytearray, starts: list[int], stream: Stream, place: Place, follows_damage: bool
) -> Block:
    assert stream.dtype is not None
    width = stream.dtype.itemsize * len(stream.labels)
    raw = np.frombuffer(data + bytes(_STAMP_BYTES + width), np.uint8)
    at = np.array(starts, np.intp)
    stamps = sliding_window_view(raw, _STAMP_BYTES)[at + 1].view("<f8").ravel()
    values = sliding_window_view(raw, width)[at + 1 + raw[at]].view(stream.dtype)
    stamps[(raw[at] == 0) | np.isinf(stamps)] = np.nan
    return Block(place, stamps, values, follows_damage)


def describe_stream(key: int, xml: bytes) -> Stream:
    """From the header that a file keeps, which is also what a live stream says of itself."""
    # No recorder declares entities, and nested ones can expand without bound.
    if b"<!ENTITY" in xml:
        raise ValueError
    info = fromstring(xml.decode(errors="replace").replace("\0", ""))

    def text(element: Element, name: str) -> str:
        return printable((element.findtext(name) or "")[:200])

    count, kind = int(text(info, "channel_count")), text(info, "channel_format")
    if not 0 < count <= MAX_CHANNELS:
        raise ValueError
    labels = [
        Label(text(each, "label") or text(each, "name"), text(each, "type"), text(each, "unit"))
        for each in info.findall("desc/channels/channel")[:count]
    ]
    labels += [Label()] * (count - len(labels))
    dtype = None if kind == "string" else np.dtype(_FORMATS[kind])
    rate_hz = float(text(info, "nominal_srate") or 0)
    return Stream(key, text(info, "name"), text(info, "type"), rate_hz, dtype, labels)
