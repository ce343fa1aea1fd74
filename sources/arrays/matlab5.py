"""Finds the variables in a MATLAB file of version 5 to 7, as "MAT-File Format" lays them out.

scipy reads these too, but only whole, and a damaged one can crash the interpreter.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sources.arrays.variables import Opener, StoredArray, Variables, opener_of, size_of
from sources.playback.limits import MAX_NESTING, check_unpacking

_HEADER_BYTES = 128
_LONGEST_TEXT_BYTES = 1 << 16
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _NUMERIC, _OBJECT = 1, 2, 4, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x0800, 0x0200


def read(path: Path, order: str, variables: Variables) -> None:
    size, at, unpacked = variables.stored_bytes, _HEADER_BYTES, 0
    plain = opener_of(path)
    with plain() as file:
        while at < size:
            try:
                file.seek(at)
                kind, length = struct.unpack(f"{order}II", _exactly(file, 8))
                opener: Opener = partial(_inflated, path, at + 8) if kind == _COMPRESSED else plain
                with opener() as stream:
                    stream.seek(0 if kind == _COMPRESSED else at)
                    walker = _Walker(stream, opener, order, variables)
                    inner_kind, inner_length = walker.tag()
                    check_unpacking(unpacked := unpacked + inner_length, size)
                    walker.matrix(inner_kind, inner_length, "", 0)
            except EOFError:
                at = size + 1
                break
            at += 8 + length
    if at > size:
        variables.fault = "the file is cut short, and its last variable is not whole"


def _exactly(file: IO[bytes], count: int) -> bytes:
    if len(data := file.read(count)) < count:
        raise EOFError
    return data


class _Walker:
    def __init__(self, file: IO[bytes], opener: Opener, order: str, variables: Variables) -> None:
        self._file, self._opener, self._order, self._variables = file, opener, order, variables

    def tag(self) -> tuple[int, int]:
        """An element's type and length. One of up to four bytes keeps both in one word."""
        (word,) = struct.unpack(f"{self._order}I", _exactly(self._file, 4))
        if word >> 16:
            return word & 0xFFFF, word >> 16
        return word, struct.unpack(f"{self._order}I", _exactly(self._file, 4))[0]

    def matrix(self, kind: int, length: int, name: str, depth: int) -> list[str] | None:
        """Note what it holds, and return its lines if that is text."""
        self._variables.count_one()
        if kind != _MATRIX or depth > MAX_NESTING:
            raise ValueError("it is damaged" if kind != _MATRIX else "it is nested too deeply")
        if not length:
            return None
        flags = self._integers()[0]
        if flags & 0xFF == _OBJECT:
            self._variables.fault = "its tables, strings and other objects are not read"
            return None
        shape, own_name = self._integers(), self._small()[1].decode("latin-1")
        name, count = name or own_name, size_of(shape, 1)
        if not name or not count:
            return None
        if flags & 0xFF == _CHAR:
            return self._text(name, shape[0])
        if flags & 0xFF == _CELL:
            cells = [self._child(f"{name}{{{at + 1}}}", depth) for at in range(count)]
            if all(cells):
                self._variables.add_text(name, ["".join(cell or ()) for cell in cells])
        elif flags & 0xFF == _STRUCT:
            width, names = max(1, self._integers()[0]), self._small()[1].decode("latin-1")
            fields = [names[i : i + width].partition("\0")[0] for i in range(0, len(names), width)]
            for at in range(count if fields else 0):
                for field in fields:
                    self._child(f"{name}{f'({at + 1})' * (count > 1)}.{field}", depth)
        elif flags & 0xFF in _NUMERIC and not flags & _COMPLEX:
            kind, stored = self.tag()
            if kind not in _NUMBERS or stored != count * int(_NUMBERS[kind][1]) or stored > length:
                raise ValueError(f"the size of {name[:40]} does not fit its shape")
            dtype = np.dtype(self._order + _NUMBERS[kind])
            array = StoredArray(self._opener, self._file.tell(), dtype, shape[::-1])
            array.is_turned = True
            variables = self._variables
            (variables.logicals if flags & _LOGICAL else variables.arrays)[name] = array
        return None

    def _child(self, name: str, depth: int) -> list[str] | None:
        kind, length = self.tag()
        end = self._file.tell() + length
        check_unpacking(end, self._variables.stored_bytes)
        lines = self.matrix(kind, length, name, depth + 1)
        if end < self._file.tell():
            raise ValueError(f"{name[:40]} is longer than it says")
        self._file.seek(end)
        return lines

    def _text(self, name: str, rows: int) -> list[str] | None:
        kind, length = self.tag()
        if length > _LONGEST_TEXT_BYTES or rows > length:
            return None
        wide = "utf-16-le" if self._order == "<" else "utf-16-be"
        encoding = "utf-8" if kind in (1, 2, _UTF8) else wide
        text = _exactly(self._file, length).decode(encoding, "replace")
        self._variables.add_text(name, lines := [text[row::rows] for row in range(rows)])
        return lines

    def _small(self) -> tuple[int, bytes]:
        start = self._file.tell()
        kind, length = self.tag()
        if length > _LONGEST_TEXT_BYTES:
            raise ValueError("a variable's header is damaged")
        data = _exactly(self._file, length)
        self._file.seek(start + 8 * math.ceil((self._file.tell() - start) / 8))
        return kind, data

    def _integers(self) -> list[int]:
        data = self._small()[1]
        return list(struct.unpack(f"{self._order}{len(data) // 4}i", data))


def _inflated(path: Path, start: int) -> IO[bytes]:
    return io.BufferedReader(_Inflater(path.open("rb"), start))


class _Inflater(io.RawIOBase):
    """A zlib stream that can be read, and skipped through, in bounded memory."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        self._file, self._zlib, self._at = file, zlib.decompressobj(), 0
        file.seek(start)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)
        data = self._inflate(len(view))
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset if whence == io.SEEK_SET else self._at + offset
        while self._at < target and self._inflate(min(target - self._at, 1 << 20)):
            pass
        return self._at

    def close(self) -> None:
        self._file.close()
        super().close()

    def _inflate(self, count: int) -> bytes:
        data = b""
        while not data and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(1 << 16)
            data = self._zlib.decompress(packed, count)
            if not packed:
                break
        self._at += len(data)
        return data
