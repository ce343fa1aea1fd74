"""The options that say where measured tissue is: a grid, a mask and electrodes' positions."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeVar

import numpy as np

from sources.arrays.source import ArraySource
from sources.arrays.variables import as_floats, reading_as
from sources.base import SourceError, SourceOptions, naming_errors
from sources.events import MAX_SITES
from sources.measured.footage import LONGEST_WAIT_S, Footage
from sources.registry import TEXT, format_of
from sources.tables.cells import Floats
from sources.tables.vocabulary import without_unit
from sources.tissue.grid import Mask

_Choice = TypeVar("_Choice")

_MOST_VALUES = 1 << 24
_FLAT = 0.15
"""An array that is thinner than this share of its width is a patch, and not a sock or a basket."""
_MARGIN = 0.05


def choose(option: str, given: str | None, choices: Mapping[str, _Choice]) -> _Choice | None:
    if given is not None and given not in choices:
        raise SourceError(f"{option} {given} does not fit it; use {' or '.join(choices)}")
    return choices.get(given or "")


def no_activity(finding: str, footage: Footage) -> SourceError:
    is_all = footage.end_s is not None and footage.end_s <= LONGEST_WAIT_S
    return SourceError(f"no activity{'' if is_all else f' in {LONGEST_WAIT_S:g} s'}: {finding}")


def parse_grid(text: str | None) -> tuple[int, int] | None:
    """Rows and columns.

    >>> parse_grid("8"), parse_grid("4x12")
    ((8, 8), (4, 12))
    """
    if text is None:
        return None
    match = re.fullmatch(r"([1-9][0-9]{0,3})(?: *[xX×] *([1-9][0-9]{0,3}))?", text.strip())
    if not match or (rows := int(match[1])) * (columns := int(match[2] or rows)) > MAX_SITES:
        raise SourceError(
            f"--grid {text} should be N or ROWSxCOLUMNS, of {MAX_SITES} sites at most"
        )
    return rows, columns


def read_mask(location: str | None, shape: tuple[int, ...]) -> Mask | None:
    """True wherever the file has a number other than 0."""
    if location is None:
        return None
    values = _read_numbers("--mask", location)
    if values.shape != shape:
        raise SourceError(f"--mask {location} is {_size(values.shape)}, not {_size(shape)}")
    mask: Mask = np.nan_to_num(values) != 0
    if not mask.any():
        raise SourceError(f"--mask {location} is 0 everywhere; mark what to use with 1")
    return mask


def read_positions(location: str, count: int) -> tuple[tuple[float, float], ...]:
    """Each electrode's x, y and perhaps z, as fractions of a square picture."""
    points = _read_numbers("--positions", location)
    points = points.T if points.shape in ((2, count), (3, count)) and count > 3 else points
    if points.shape in ((count, 3), (count, 4)) and count > 3:
        is_numbered = (np.diff(points[:, 0]) == 1).all() and np.ptp(points[:, 1:], axis=0).any()
        points = points[:, 1:] if is_numbered else points
    if points.shape not in ((count, 2), (count, 3)):
        raise SourceError(
            f"--positions {location} is {_size(points.shape)}; "
            f"it needs x and y, or x, y and z, for each of {count} electrodes"
        )
    if np.isnan(points).any() or not np.ptp(points, axis=0).any():
        raise SourceError(f"--positions {location} needs a place of its own for every electrode")
    flat = points if len(points.T) == 2 else _flattened(points)
    centred = (flat - (flat.min(axis=0) + flat.max(axis=0)) / 2) / np.ptp(flat, axis=0).max()
    return tuple((x, y) for x, y in (0.5 + (1 - 2 * _MARGIN) * centred).round(4).tolist())


def _flattened(points: Floats) -> Floats:
    """A patch as seen from above. A sock as a bull's-eye, with its closed end in the middle."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[2]
    along = centred @ axes.T
    spreads = along.std(axis=0)
    if len(spreads) < 3 or spreads[2] < _FLAT * spreads[0]:
        return points[:, :2] if not np.ptp(points[:, 2]) else along[:, :2]
    # Its axis is the one whose spread is least like the other two's.
    axis = 0 if spreads[0] / spreads[1] > spreads[1] / spreads[2] else 2
    height, around = along[:, axis], np.delete(along, axis, axis=1)
    radius = np.hypot(*around.T)
    height = height if height @ (radius - radius.mean()) < 0 else -height
    flat: Floats = around * (np.arctan2(radius, height) / np.maximum(radius, 1e-12))[:, None]
    return flat


def _read_numbers(option: str, location: str) -> Floats:
    """The largest array in a file, with logical ones first; or a picture, or a table of text."""
    path = Path(location)
    if not path.is_file():
        raise SourceError(f"{option} {location}: no such file")
    kind = format_of(path) or TEXT
    with naming_errors(f"{option} {location}"):
        if kind is TEXT:
            return _read_text(path)
        if not kind.holds_films:
            raise SourceError("it should be a numpy, MATLAB, TIFF or text file")
        return _read_array(path, resolve_name(kind.opener.removesuffix(".open")))


def _read_array(path: Path, reader: type[ArraySource]) -> Floats:
    variables = reader.variables_of(path, SourceOptions())
    arrays = (variables.logicals or variables.arrays).values()
    small = [
        each for each in arrays if 1 < math.prod(each.shape) <= _MOST_VALUES and len(each.shape) < 3
    ]
    if not small:
        raise SourceError("it holds no list or picture of numbers")
    array = max(small, key=lambda each: math.prod(each.shape))
    with reading_as(reader.form, reader.damage):
        values = as_floats(np.concatenate(list(array.slabs(False, 0))))
    return values.T if array.is_turned else values


def _read_text(path: Path) -> Floats:
    from sources.text.stream import choose_encoding, decode
    from sources.text.table import TextTable

    if path.stat().st_size > _MOST_VALUES:
        raise SourceError(f"it is over {_MOST_VALUES >> 20} MiB, the limit")
    data = path.read_bytes()
    text = "".join(decode([data], choose_encoding(data, None)))
    table = TextTable(text, True, SourceOptions())
    parts = [np.column_stack(rows.values) for rows in table.read([text], table.columns)]
    names = [without_unit(each.name).strip().lower() for each in table.columns]
    named = [names.index(axis) for axis in "xyz" if axis in names]
    return np.concatenate(parts)[:, named if len(named) > 1 else slice(None)].squeeze()


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) if len(shape) > 1 else f"{sum(shape) or 1} values"
