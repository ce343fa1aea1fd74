"""MATLAB's `.mat` files, of version 4 to 7.3."""

from __future__ import annotations

import struct
import warnings
from pathlib import Path

from sources.arrays import matlab5, matlab73
from sources.arrays.source import ArraySource
from sources.arrays.variables import DAMAGE, LoadedArray, Variables
from sources.base import SourceError, SourceOptions
from sources.playback.limits import MAX_LOADED_BYTES
from sources.signatures import first_bytes


class MatlabSource(ArraySource):
    form = "a MATLAB file"
    damage = (*DAMAGE, struct.error, TypeError, LookupError, OverflowError, MemoryError)

    @staticmethod
    def fill(path: Path, variables: Variables, options: SourceOptions) -> None:
        start = first_bytes(path)
        if 0 in start[:4]:
            _read_version_4(path, variables)
        elif start[124:128] == b"\0\2IM" or start.startswith((b"MATLAB 7.3", b"\x89HDF")):
            matlab73.read(path, variables)
        elif start[126:128] in (b"IM", b"MI"):
            matlab5.read(path, "<" if start[126:128] == b"IM" else ">", variables)
        else:
            raise ValueError("it has no MATLAB header; if it is text, rename it to .txt")
        if (starts := variables.arrays.get("datastart")) and starts.length > 1:
            raise SourceError(
                "LabChart has joined its channels and blocks end to end; "
                "export one channel of one block, or save it as text"
            )


def _read_version_4(path: Path, variables: Variables) -> None:
    from scipy.io.matlab import MatReadError, loadmat

    if variables.stored_bytes > MAX_LOADED_BYTES // 2:
        raise SourceError("a version 4 file is loaded whole, and this is over 128 MiB; use -v7")
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            loaded = loadmat(file)
    except MatReadError as error:
        raise ValueError(error) from None
    for name, values in loaded.items():
        variables.count_one()
        kind = values.dtype.kind if hasattr(values, "flat") else ""
        if kind == "U":
            variables.add_text(name, values.ravel().tolist())
        elif kind in ("i", "u", "f"):
            variables.arrays[name] = LoadedArray(values)
