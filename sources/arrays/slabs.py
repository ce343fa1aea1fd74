"""Reads a stored array of any size a stretch of time at once, whichever way it is laid out."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

SLAB_BYTES = 24 << 20
_SMALL_SLAB_BYTES = 1 << 20
_SEEK_BYTES = 1 << 13
"""Reading this much costs about as much as a seek."""


def slab_length(sample_bytes: int, is_time_last: bool) -> int:
    """Where each series is stored whole, a slab takes a read for each, and so is made large."""
    return max((SLAB_BYTES if is_time_last else _SMALL_SLAB_BYTES) // sample_bytes, 1)


def time_first(
    file: IO[bytes], offset: int, dtype: np.dtype[Any], shape: tuple[int, ...], first: int
) -> Iterator[NDArray[Any]]:
    """A cut file ends with its last whole sample."""
    sample_bytes = math.prod(shape[1:]) * dtype.itemsize
    step = slab_length(sample_bytes, False)
    file.seek(offset + min(first, shape[0]) * sample_bytes)
    for at in range(first, shape[0], step):
        data = file.read(min(step, shape[0] - at) * sample_bytes)
        if not (count := len(data) // sample_bytes):
            return
        yield np.frombuffer(data, dtype, count * math.prod(shape[1:])).reshape(-1, *shape[1:])


def time_last(
    file: IO[bytes], offset: int, dtype: np.dtype[Any], shape: tuple[int, ...], first: int
) -> Iterator[NDArray[Any]]:
    """With time moved to the first axis. The series that a cut file lacks are 0."""
    series, length, size = math.prod(shape[:-1]), shape[-1], dtype.itemsize
    step = slab_length(series * size, True)
    for at in range(first, length, step):
        slab = np.empty((min(step, length - at), series), dtype)
        # Short series are read whole and at once. A group is small enough to turn in the cache.
        is_whole = (length - len(slab)) * size < _SEEK_BYTES
        width, skipped = (length, at) if is_whole else (len(slab), 0)
        group = max(_SMALL_SLAB_BYTES // 4 // (width * size), 1)
        for row in range(0, series, group):
            rows = np.zeros((min(group, series - row), width), dtype)
            for count, part in enumerate([rows] if is_whole else rows):
                file.seek(offset + ((row + count) * length + at - skipped) * size)
                data = file.read(part.nbytes)
                if not data and not row + count:
                    return
                part.reshape(-1)[: len(data) // size] = np.frombuffer(
                    data, dtype, len(data) // size
                )
            slab[:, row : row + group] = rows[:, skipped : skipped + len(slab)].T
        yield slab.reshape(-1, *shape[:-1])


def spooled(pieces: Iterable[bytes]) -> IO[bytes]:
    """A temporary file of them, for packed data that would be unpacked again for every slab."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.writelines(pieces)
    return file
