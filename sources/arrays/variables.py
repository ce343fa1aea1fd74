"""A file's named arrays, which are read in pieces and only when asked for."""

from __future__ import annotations

import io
import math
import re
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sources.arrays.slabs import SLAB_BYTES, spooled, time_first, time_last
from sources.base import SourceError
from sources.playback.limits import MAX_VARIABLES
from sources.tables.cells import Floats

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

PIECE_VALUES = 1 << 17
DAMAGE = (ValueError, EOFError, OSError, RuntimeError, zlib.error, zipfile.BadZipFile)
"""What reading a damaged file raises."""

_MOST_TEXTS = 256
_LIST_ITEM = re.compile(r"\}$|\(\d\d+\)")


class Array(ABC):
    """Numbers. Of two axes the longer is time, and the other holds the channels."""

    shape: tuple[int, ...]
    """Without its axes of length 1."""
    is_turned = False
    """It is stored, and `shape` is, the other way round from how its writer had it."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(int(size) for size in shape if size != 1)

    @property
    def given_shape(self) -> tuple[int, ...]:
        return self.shape[::-1] if self.is_turned else self.shape

    @property
    def length(self) -> int:
        return max(self.shape, default=1) if all(self.shape) else 0

    @property
    def channels(self) -> int:
        return min(self.shape) if len(self.shape) == 2 else 1

    @property
    def time_first(self) -> bool:
        return len(self.shape) < 2 or self.shape[0] >= self.shape[1]

    @abstractmethod
    def pieces(self, channels: Sequence[int], rows: int) -> Iterator[Floats]:
        """`rows` at a time, with a column for each of `channels`. A cut file ends early."""

    def slabs(self, is_time_last: bool, first: int) -> Iterator[NDArray[Any]]:
        """From a sample on, with time first. In `shape`, time is the first or the last axis."""
        raise SourceError("a film or electrodes cannot be read from this format")

    def start(self, rows: int) -> Floats:
        """The first rows of every channel."""
        return next(self.pieces(range(self.channels), rows), np.empty((0, self.channels)))


class LoadedArray(Array):
    def __init__(self, values: NDArray[Any]) -> None:
        super().__init__(values.shape)
        self._values = values.reshape(self.shape)

    def pieces(self, channels: Sequence[int], rows: int) -> Iterator[Floats]:
        table = (self._values if self.time_first else self._values.T).reshape(self.length, -1)
        for first in range(0, self.length, rows):
            yield as_floats(table[first : first + rows, list(channels)])

    def slabs(self, is_time_last: bool, first: int) -> Iterator[NDArray[Any]]:
        yield (np.moveaxis(self._values, -1, 0) if is_time_last else self._values)[first:]


class StoredArray(Array):
    """Plain values from `offset` on, in a file or a packed stream. The last axis runs fastest."""

    def __init__(
        self,
        opener: Opener,
        offset: int,
        dtype: np.dtype[Any],
        shape: Sequence[int],
        field_name: str = "",
    ) -> None:
        super().__init__(shape)
        self._opener, self._offset, self._dtype, self._field = opener, offset, dtype, field_name
        self._spool: IO[bytes] | None = None

    def slabs(self, is_time_last: bool, first: int) -> Iterator[NDArray[Any]]:
        size = size_of(self.shape, self._dtype.itemsize)
        with self._opener() as opened:
            file, offset = opened, self._offset
            is_packed = not isinstance(getattr(file, "raw", None), io.FileIO)
            if is_time_last and is_packed and size > SLAB_BYTES:
                if not self._spool:
                    file.seek(offset)
                    pieces = (
                        opened.read(min(size - at, 1 << 20)) for at in range(0, size, 1 << 20)
                    )
                    self._spool = spooled(pieces)
                file, offset = self._spool, 0
            read = time_last if is_time_last else time_first
            for slab in read(file, offset, self._dtype, self.shape, first):
                yield slab[self._field] if self._field else slab

    def pieces(self, channels: Sequence[int], rows: int) -> Iterator[Floats]:
        channel_bytes = self.length * self._dtype.itemsize
        starts = [0] if self.time_first else [channel * channel_bytes for channel in channels]
        with ExitStack() as stack:
            # A packed stream cannot go back cheaply, so each channel has its own.
            files = [stack.enter_context(self._opener()) for _ in starts]
            for file, start in zip(files, starts, strict=True):
                file.seek(self._offset + start)
            for first in range(0, self.length, rows):
                wanted = min(rows, self.length - first)
                if self.time_first:
                    piece = self._read(files[0], wanted, self.channels, channels)
                else:
                    parts = [self._read(file, wanted, 1, [0]) for file in files]
                    piece = np.full((max(map(len, parts)), len(parts)), np.nan)
                    for at, part in enumerate(parts):
                        piece[: len(part), at] = part[:, 0]
                if len(piece):
                    yield piece
                if len(piece) < wanted:
                    return

    def _read(self, file: IO[bytes], rows: int, width: int, channels: Sequence[int]) -> Floats:
        row_bytes = width * self._dtype.itemsize
        step, parts = max(1, 8 * PIECE_VALUES // row_bytes), []
        for first in range(0, rows, step):
            data = file.read(min(step, rows - first) * row_bytes)
            values = np.frombuffer(data, self._dtype, len(data) // row_bytes * width)
            values = values[self._field] if self._field else values
            parts.append(as_floats(values.reshape(-1, width)[:, list(channels)]))
        return np.concatenate(parts)


def as_floats(values: NDArray[Any]) -> Floats:
    """NaN for what no measurement can be. Dates and durations become seconds."""
    with np.errstate(all="ignore"):
        if values.dtype.kind in "mM":
            since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
            values = since / np.timedelta64(1, "s")
        floats = values.astype(np.float64)
        floats[~(np.abs(floats) < 1e30)] = np.nan
    return floats


@dataclass
class Variables:
    """By name. The fields of a struct are named `struct.field`."""

    stored_bytes: int
    """The file's size."""
    arrays: dict[str, Array] = field(default_factory=dict)
    logicals: dict[str, Array] = field(default_factory=dict)
    """Arrays of true and false, which are no signal but may be a mask."""
    texts: dict[str, list[str]] = field(default_factory=dict)
    clocks: dict[str, tuple[str, Array]] = field(default_factory=dict)
    """For an array whose values were stamped: the stamps' title, and one for each value."""
    fault: str = ""
    """What is wrong with the rest of the file."""
    is_time_first: bool = False
    """The format leaves no doubt about which axis is time."""
    _count: int = 0

    def count_one(self) -> None:
        """Call for each thing that is looked at, to bound the work that a file can cause."""
        self._count += 1
        if self._count > MAX_VARIABLES:
            raise SourceError(f"it holds over {MAX_VARIABLES} variables, the limit")

    def add_text(self, name: str, lines: Sequence[str]) -> None:
        """Every text is compared with every array's name, so the items of long lists are not."""
        if len(self.texts) < _MOST_TEXTS and not _LIST_ITEM.search(name):
            self.texts[name] = [line.strip("\0 ") for line in lines]


def opener_of(path: Path) -> Opener:
    return lambda: path.open("rb")


def size_of(shape: Sequence[int], item_bytes: int) -> int:
    if any(size < 0 for size in shape):
        raise ValueError("an array has a negative length")
    return math.prod(map(int, shape)) * item_bytes


@contextmanager
def reading_as(form: str, damage: tuple[type[Exception], ...] = DAMAGE) -> Iterator[None]:
    try:
        yield
    except SourceError:
        raise
    except damage as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:120]
        raise SourceError(f"it cannot be read as {form}: {cause or 'it is damaged'}") from None
