"""A stack of TIFF pictures, read a page at a time."""

from __future__ import annotations

import logging
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sources.arrays.source import ArraySource
from sources.arrays.variables import (
    DAMAGE,
    Array,
    LoadedArray,
    StoredArray,
    Variables,
    opener_of,
    size_of,
)
from sources.base import SourceError, SourceOptions
from sources.extras import needing
from sources.playback.limits import MAX_LOADED_BYTES, check_unpacking
from sources.tables.cells import Floats
from sources.tables.vocabulary import SECONDS, time_unit_of

_SLAB_PIXELS = 1 << 19


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    with needing("tifffile", "a TIFF file"):
        import tifffile
    # It logs each fault that it also raises, or that is told here in other words.
    logging.getLogger("tifffile").disabled = True
    try:
        # Their headers could name other files to read.
        with tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False) as file:
            file.pages.cache = False
            yield file
    except tifffile.TiffFileError as error:  # It is no ValueError in older versions.
        raise ValueError(error) from None


class _Pages(Array):
    def __init__(self, path: Path, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self._path, self._count, self._page_shape = path, shape[0], shape[1:]

    def pieces(self, channels: Sequence[int], rows: int) -> Iterator[Floats]:
        raise SourceError("a TIFF file holds a film, and no series")

    def slabs(self, is_time_last: bool, first: int) -> Iterator[NDArray[Any]]:
        step = max(_SLAB_PIXELS // size_of(self._page_shape, 1), 1)
        with _open(self._path) as file:
            # Later pages are then taken to be like the first, which saves parsing their tags.
            file.pages.useframes = True
            size = file.filehandle.size
            for at in range(first, self._count, step):
                pages = [file.pages[index] for index in range(at, min(at + step, self._count))]
                ends = (max(np.add(page.dataoffsets, page.databytecounts)) for page in pages)
                whole = [
                    p.asarray(maxworkers=1)
                    for p, end in zip(pages, ends, strict=True)
                    if end <= size
                ]
                if whole:
                    yield np.stack(whole)


class TiffSource(ArraySource):
    form = "a TIFF file"
    damage = (
        *DAMAGE,
        struct.error,
        TypeError,
        LookupError,
        ArithmeticError,
        AttributeError,
        ImportError,
    )
    usual_kind = "movie"

    @staticmethod
    def fill(path: Path, variables: Variables, options: SourceOptions) -> None:
        with _open(path) as file:
            page = file.pages.first
            if len(page.shape) != 2:
                raise SourceError("its pictures are in colour; save one channel as grey levels")
            if page.dtype is None or page.dtype.kind not in "buif":
                raise ValueError("its pixels are not plain numbers")
            if (size := size_of(page.shape, page.dtype.itemsize)) > MAX_LOADED_BYTES // 4:
                raise SourceError(f"a picture has {size >> 20} MiB, and the limit is 64")
            described = page.description
            # Writers that are not told what the axes are call the frames channels, too many to be.
            if re.search(r'(?m)^channels=[2-8]$|SizeC="[2-8]"', described):
                raise SourceError("its pages hold several channels in turn; save one of them")
            array: Array
            claimed = re.search(r'(?m)^images=(\d+)|^\{"shape": \[(\d+), \d+, \d+\]', described)
            count = len(file.pages)
            promised = int(claimed[1] or claimed[2]) if claimed else count
            if promised > count == 1 and page.is_final:
                # ImageJ lists only the first picture of a large stack, and so does a cut file.
                dtype = page.dtype.newbyteorder(file.byteorder)
                shape = (promised, *page.shape)
                array = StoredArray(opener_of(path), page.dataoffsets[0], dtype, shape)
            elif count == 1:
                array = LoadedArray(page.asarray())
            else:
                check_unpacking(count * size, variables.stored_bytes)
                array = _Pages(path, (count, *page.shape))
                if promised > count:
                    variables.fault = f"the file is cut short, at {count} of {promised} pictures"
        variables.arrays[""] = array
        variables.is_time_first = True
        if rate_hz := _rate_hz(described):
            variables.add_text("rate", [f"{rate_hz:f}"])


def _rate_hz(description: str) -> float | None:
    """ImageJ's interval between frames, or OME's. ImageJ's `fps` is only how fast it plays them."""
    interval = re.search(r'(?m)(?:^finterval=|TimeIncrement=")([0-9.]+(?:[eE]-?\d)?)', description)
    unit = re.search(r'(?m)(?:^tunit=|TimeIncrementUnit=")([^"\n]+)', description)
    unit_s = SECONDS.get(time_unit_of(unit[1]) or "") if unit else 1.0
    return 1 / (step * unit_s) if interval and unit_s and (step := float(interval[1])) else None
