"""Reads a stored array of any size a stretch of time at once, whichever way it is laid out."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

SLAB_BYTES = 32 << 20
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
    together = _SMALL_SLAB_BYTES // (length * size) if (length - step) * size < _SEEK_BYTES else 0
    for at in range(first, length, step):
        slab = np.zeros((series, min(step, length - at)), dtype)
        for row in range(0, series, together or 1):
            file.seek(offset + (row * length + (0 if together else at)) * size)
            width = length if together else slab.shape[1]
            data = file.read(min(together or 1, series - row) * width * size)
            if not (count := len(data) // (width * size)):
                if not row:
                    return
                break
            values = np.frombuffer(data, dtype, count * width).reshape(count, width)
            slab[row : row + count] = values[:, at : at + step] if together else values
        yield np.moveaxis(slab.reshape(*shape[:-1], -1), -1, 0)


def spooled(pieces: Iterable[bytes]) -> IO[bytes]:
    """A temporary file of them, for packed data that would be unpacked again for every slab."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.writelines(pieces)
    return file
