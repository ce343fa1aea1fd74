"""Finds the variables in a MATLAB 7.3 file, which is HDF5."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sources.arrays.slabs import SLAB_BYTES, slab_length, spooled, time_last
from sources.arrays.variables import PIECE_VALUES, Array, Variables, as_floats, size_of
from sources.extras import needing
from sources.playback.limits import MAX_LOADED_BYTES, MAX_NESTING, check_unpacking
from sources.tables.cells import Floats

_LONGEST_TEXT = 1 << 15


def _h5py() -> Any:
    with needing("h5py", "a MATLAB 7.3 file"):
        import h5py
    return h5py


def _open(path: Path, cache_bytes: int = 1 << 20) -> Any:
    return _h5py().File(path, "r", locking=False, rdcc_nbytes=cache_bytes)


class _Dataset(Array):
    is_turned = True

    def __init__(self, path: Path, dataset: Any) -> None:
        super().__init__(dataset.shape)
        self._path, self._reference, self._stored_shape = path, dataset.ref, dataset.shape
        # The cache must hold every channel's chunk, or each is unpacked again for every piece.
        row_bytes = max(dataset.chunks or (1,)) * self.channels * dataset.dtype.itemsize
        self._chunks, self._bytes = dataset.chunks, dataset.nbytes
        self._spool: IO[bytes] | None = None
        self._cache_bytes = min(row_bytes + (1 << 20), MAX_LOADED_BYTES // 2)

    def pieces(self, channels: Sequence[int], rows: int) -> Iterator[Floats]:
        axis = int(np.argmax(self._stored_shape)) if self._stored_shape else 0
        step = max(1, PIECE_VALUES // self.channels)
        with _open(self._path, self._cache_bytes) as file:
            dataset = file[self._reference]

            def part(first: int, end: int) -> Floats:
                span = (*[slice(None)] * axis, slice(first, end)) if self._stored_shape else ()
                values = np.moveaxis(np.atleast_1d(dataset[span]), axis, 0)
                return as_floats(values.reshape(len(values), -1)[:, list(channels)])

            for first in range(0, self.length, rows):
                end = min(first + rows, self.length)
                starts = range(first, end, step)
                yield np.concatenate([part(at, min(at + step, end)) for at in starts])

    def slabs(self, is_time_last: bool, first: int) -> Iterator[NDArray[Any]]:
        axes = [at for at, size in enumerate(self._stored_shape) if size != 1]
        axis = axes[-1 if is_time_last else 0]
        length, chunks = self._stored_shape[axis], self._chunks or (1,) * len(self._stored_shape)
        step = slab_length(self._bytes // length, is_time_last)
        is_spooled = is_time_last and chunks[axis] > step
        # The cache holds the chunks that one step along the axis leaves unfinished.
        along = axes[0] if is_spooled else axis
        unfinished = (chunks[along] - 1) * 2 * self._bytes // self._stored_shape[along]
        with _open(self._path, min(unfinished + (4 << 20), 2 * SLAB_BYTES)) as file:
            dataset = file[self._reference]
            if is_spooled:
                series = (dataset[at].tobytes() for at in np.ndindex(dataset.shape[:axis]))
                self._spool = self._spool or spooled(series)
                yield from time_last(self._spool, 0, dataset.dtype, self.shape, first)
                return
            others = self.shape[:-1] if is_time_last else self.shape[1:]
            for at in range(first, length, step):
                slab = dataset[(*[slice(None)] * axis, slice(at, at + step))]
                yield np.moveaxis(slab, axis, 0).reshape(-1, *others)


def read(path: Path, variables: Variables) -> None:
    with _open(path) as file:
        _add(path, file, "", variables, 0)


def _add(path: Path, node: Any, name: str, variables: Variables, depth: int) -> str | None:
    """Note what a group or dataset holds, and return its text if it is a line of that."""
    h5py = _h5py()
    variables.count_one()
    if depth > MAX_NESTING:
        raise ValueError("it is nested too deeply")
    if isinstance(node, h5py.Group):
        for key in node:
            # Other links lead to other files, or round in a circle.
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                _add(path, node[key], f"{name}.{key}".lstrip("."), variables, depth + 1)
        return None
    if not isinstance(node, h5py.Dataset) or not node.size or "MATLAB_empty" in node.attrs:
        return None
    if node.external or node.is_virtual:
        raise ValueError(f"{name[:40]} is kept in another file")
    if "MATLAB_object_decode" in node.attrs:
        variables.fault = "its tables, strings and other objects are not read"
        return None
    check_unpacking(size_of(node.shape, node.dtype.itemsize), variables.stored_bytes)
    if size_of(node.chunks or (), node.dtype.itemsize) > MAX_LOADED_BYTES // 2:
        raise ValueError(f"{name[:40]} is stored in chunks of over 128 MiB, the limit")
    kind = _class_of(node)
    if kind == "char" and node.size <= _LONGEST_TEXT:
        codes = np.atleast_2d(node[()]).T.astype("<u2")
        lines = [line.tobytes().decode("utf-16-le", "replace") for line in codes]
        variables.add_text(name, lines)
        return "".join(lines)
    if node.dtype == h5py.ref_dtype and node.dtype.kind == "O" and node.size <= _LONGEST_TEXT:
        # A struct array keeps each field as a list of references, as a cell does.
        parent, dot, field = name.rpartition(".")
        cells = [
            _add(path, node.file[reference], own, variables, depth + 1)
            for at, reference in enumerate(np.ravel(node[()]), 1)
            for own in [f"{name}{{{at}}}" if kind else f"{parent}({at}){dot}{field}"]
        ]
        if all(cells):
            variables.add_text(name, [cell or "" for cell in cells])
    elif node.dtype.kind in "iuf" and kind != "char":
        (variables.logicals if kind == "logical" else variables.arrays)[name] = _Dataset(path, node)
    return None


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
