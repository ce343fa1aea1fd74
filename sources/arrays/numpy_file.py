"""numpy's `.npy` and `.npz`. numpy reads the headers; nothing is ever unpickled."""

from __future__ import annotations

import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from sources.arrays.source import ArraySource
from sources.arrays.variables import DAMAGE, Opener, StoredArray, Variables, opener_of, size_of
from sources.base import SourceOptions
from sources.playback.limits import check_unpacking

_LONGEST_TEXT_BYTES = 1 << 16


class NumpySource(ArraySource):
    form = "a numpy file"
    damage = (*DAMAGE, SyntaxError, TypeError, KeyError, OverflowError, tokenize.TokenError)

    @staticmethod
    def fill(path: Path, variables: Variables, options: SourceOptions) -> None:
        with path.open("rb") as file:
            if _peek(file, 2) != b"PK":
                _add(variables, "", file, opener_of(path), variables.stored_bytes)
                return
        with zipfile.ZipFile(path) as archive:
            for _ in archive.infolist():
                variables.count_one()
            for entry in archive.infolist():
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("it is packed in a way that numpy does not write")
                if entry.filename.endswith(".npy"):
                    name = entry.filename.removesuffix(".npy").replace("/", ".")
                    stored = min(entry.compress_size, variables.stored_bytes)
                    with archive.open(entry) as member:
                        _add(variables, name, member, partial(_member, path, entry), stored)


@contextmanager
def _member(path: Path, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(entry) as file:
        yield file


def _add(variables: Variables, name: str, file: IO[bytes], opener: Opener, stored: int) -> None:
    """`name` is empty for an array that is a file of its own."""
    with warnings.catch_warnings(action="ignore"):
        first_version = npy.read_magic(file) == (1, 0)
        if not first_version and int.from_bytes(_peek(file, 4), "little") > _LONGEST_TEXT_BYTES:
            raise ValueError("its header is too long")
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran, dtype = read(file)
        offset, size = file.tell(), size_of(shape, dtype.itemsize)
        if dtype.hasobject:
            variables.fault = (
                f"{name or 'it'} holds pickled objects, which are never loaded; "
                "save plain arrays of numbers"
            )
            return
        check_unpacking(size, stored)
        if dtype.kind in "US" and 0 < size <= _LONGEST_TEXT_BYTES:
            data, step = file.read(size), dtype.itemsize
            encoding = "latin-1" if dtype.kind == "S" else "utf-32-le"
            cells = (data[at : at + step] for at in range(0, len(data), step))
            variables.add_text(name, [cell.decode(encoding, "replace") for cell in cells])
    if not name and offset + size > stored:
        variables.fault = f"the file is cut short, at {stored} of {offset + size} bytes"
    for field in dtype.names or ("",):
        kind = (dtype[field] if field else dtype).kind
        if kind in "biufmM":
            array = StoredArray(opener, offset, dtype, shape[::-1] if fortran else shape, field)
            array.is_turned = fortran
            title = ".".join(filter(None, (name, field)))
            listed = variables.logicals if kind == "b" else variables.arrays
            listed[f"{title} (s)" if kind in "mM" else title] = array


def _peek(file: IO[bytes], count: int) -> bytes:
    data = file.read(count)
    file.seek(file.tell() - len(data))
    return data
