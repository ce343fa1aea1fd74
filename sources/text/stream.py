"""Bytes from a file or a pipe, and the lines of text in them."""

from __future__ import annotations

import codecs
import math
import os
import queue
import re
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from sources.base import SourceError
from sources.playback.limits import MAX_LINE_CHARACTERS
from sources.tables.vocabulary import count_known_words

HEAD_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 16
_PIPE_PATIENCE_S = 1.5

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "cp1253", "cp932", "gbk", "cp949", "cp850")
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive; unpack it, and name the file in it",
    b"\xd0\xcf\x11\xe0": "an old Office file; if it is a workbook, give it the extension .xls",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; export the recording as CSV or EDF",
    b"\x89MCAP": "a recording; give it the extension .mcap",
}
# Full-width forms become ASCII, and byte-order marks and zero-width spaces go.
_PLAIN_FORMS = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0xFEFF: None, 0x200B: None}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")


class FileBytes:
    """A regular file, which can be read again and again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.head = b""
        self.complete = False

    def read_more(self) -> bool:
        """Read the head. False if there is no more of it."""
        if self.head:
            return False
        self.head = next(self._read(HEAD_BYTES), b"")
        self.complete = len(self.head) < HEAD_BYTES
        return bool(self.head)

    def blocks(self, size: int = _BLOCK_BYTES) -> Iterator[bytes]:
        return self._read(size)

    def _read(self, size: int) -> Iterator[bytes]:
        try:
            with self._path.open("rb") as file:
                while block := file.read(size):
                    yield block
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}") from None


class PipeBytes:
    """Standard input or a named pipe: read once, and perhaps slow and endless."""

    def __init__(self, descriptor: int) -> None:
        self.head = b""
        self.complete = self._taken = False
        self.waited_s = 0.0
        """How long the head took to arrive, from its first byte."""
        self._began = math.inf
        self._arrived: queue.Queue[bytes] = queue.Queue(maxsize=16)
        # A thread, because Windows cannot wait on a pipe with a timeout.
        threading.Thread(target=self._pump, args=(descriptor,), daemon=True).start()

    def read_more(self) -> bool:
        """Add to the head what arrives within a moment. False if there is no more of it."""
        if self.complete or len(self.head) >= HEAD_BYTES:
            return False
        head = bytearray(self.head)
        block = self._arrived.get()
        self._began = min(self._began, time.monotonic())
        deadline = time.monotonic() + _PIPE_PATIENCE_S
        while block:
            head += block
            if len(head) >= HEAD_BYTES or (wait_s := deadline - time.monotonic()) <= 0:
                break
            try:
                block = self._arrived.get(timeout=wait_s)
            except queue.Empty:
                break
        self.head, self.complete = bytes(head), not block
        self.waited_s = time.monotonic() - self._began
        return bool(self.head)

    def blocks(self) -> Iterator[bytes]:
        if self._taken and not self.complete:
            raise SourceError("a pipe can be read only once; save it to a file")
        self._taken = True
        yield self.head
        if not self.complete:
            yield from iter(self._arrived.get, b"")

    def _pump(self, descriptor: int) -> None:
        try:
            while block := os.read(descriptor, _BLOCK_BYTES):
                self._arrived.put(block)
        except OSError:
            pass  # A terminal that hangs up ends its input this way.
        self._arrived.put(b"")


def choose_encoding(head: bytes, wanted: str | None) -> str:
    """The encoding that was asked for, else the one that the file marks or its words fit."""
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise SourceError(f"this is {what}")
    encoding = wanted or _detect_encoding(head)
    try:
        b"\n".decode(encoding, "replace")
        text = next(decode([head[:_BLOCK_BYTES]], encoding), "")
    except (LookupError, UnicodeError):
        raise SourceError(f"--encoding {encoding} does not fit; try utf-8 or cp1252") from None
    if len(_CONTROL.findall(text)) > len(text) / 50:
        raise SourceError("this is not text or a known format; if it is text, give its --encoding")
    return encoding


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so only the words of a header are at stake.
        return max(_CODE_PAGES, key=lambda page: count_known_words(start.decode(page, "replace")))
    return "utf-8"


def decode(blocks: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Pieces of text in which every kind of line end is a newline."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    after_return = False
    for block in blocks:
        if text := decoder.decode(block):
            piece = text.removeprefix("\n") if after_return else text
            after_return = text.endswith("\r")
            piece = piece.replace("\r\n", "\n").replace("\r", "\n")
            piece = piece.replace("\x1a", "")
            yield piece if piece.isascii() else piece.translate(_PLAIN_FORMS)


def split_lines(pieces: Iterable[str]) -> Iterator[list[str]]:
    """Batches of whole lines."""
    rest, count = "", 0
    for piece in pieces:
        lines = (rest + piece).split("\n")
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            at = next(i for i, line in enumerate(lines) if len(line) > MAX_LINE_CHARACTERS)
            raise SourceError(
                f"line {count + at + 1} is longer than the limit of "
                f"{MAX_LINE_CHARACTERS} characters"
            )
        rest = lines.pop()
        count += len(lines)
        yield lines
    if rest:
        yield [rest]
