"""A film, or many electrodes, among a file's arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from sources.arrays.naming import frame_rate_of, is_setting, labels_of, rate_of, unit_of
from sources.arrays.variables import Variables
from sources.base import Notify, Source, SourceError, SourceOptions, naming_errors
from sources.events import MAX_SITES
from sources.measured.footage import Block, Footage, Items, valid_values
from sources.playback.channel_source import cut_short_note
from sources.tables.vocabulary import role_of

Slabs = Callable[[int], Iterator[NDArray[Any]]]
Guard = Callable[[], AbstractContextManager[None]]

_MOST_PIXELS = 1 << 23
_BLOCK_VALUES = 1 << 20


def holds_a_film(variables: Variables, options: SourceOptions) -> bool:
    """Whether that is what is meant, when no `--kind` says so."""
    arrays = variables.arrays
    if named := _named(variables, options.channel):
        return len(arrays[named[0]].shape) == 3
    if not arrays or len((largest := arrays[_largest(variables)]).shape) != 3:
        return False
    # A file that also has an ECG, or a longer series, is a patient's.
    series = {name: each for name, each in arrays.items() if len(each.shape) < 3}
    return not any(
        role_of(name) in ("ecg", "rr", "peaks")
        or (role_of(name) == "unknown" and each.length > largest.length)
        for name, each in series.items()
        if not is_setting(name, each)
    )


def open_film(
    location: str, variables: Variables, options: SourceOptions, notify: Notify, guard: Guard
) -> Source:
    """`guard` turns what a damaged file raises into one line."""
    from sources.measured.film.source import FilmSource

    with naming_errors(location), guard():
        named = _named(variables, options.channel)
        if variables.arrays and options.channel is not None and not named:
            listed = ", ".join(list(variables.arrays)[:8])
            raise SourceError(
                f"it has no array '{options.channel}'{f'; it has {listed}' * bool(listed)}"
            )
        chosen = _choose(variables, named, (3,), "a film is frames × rows × columns")
        if not (rate_hz := options.rate_hz or frame_rate_of(chosen, variables)):
            raise SourceError("no frame rate is stated; give --rate HZ")
        slabs, shape, length = _with_time_first(variables, chosen, _MOST_PIXELS, "pixels")
    footage = _footage(slabs, shape, length, rate_hz, guard)
    return FilmSource(_announced(location, variables, notify), footage, options, notify, location)


def open_electrodes(
    location: str, variables: Variables, options: SourceOptions, notify: Notify, guard: Guard
) -> Source:
    """`--channel` names the array, or else the electrode to show first."""
    from sources.measured.electrodes.source import Electrodes, ElectrodeSource

    with naming_errors(location), guard():
        named = _named(variables, options.channel)
        chosen = _choose(variables, named, (1, 2, 3), "electrodes × samples fits")
        if not (rate_hz := options.rate_hz or rate_of(chosen, variables)):
            raise SourceError("no sampling rate is stated; give --rate HZ")
        slabs, shape, length = _with_time_first(variables, chosen, MAX_SITES, "electrodes")
        if shape:
            labels = labels_of(chosen, variables, math.prod(shape))
        else:
            slabs, labels = _side_by_side(variables, chosen)
    footage = _footage(slabs, (len(labels),), length, rate_hz, guard)
    grid = (shape[0], shape[1]) if len(shape) == 2 else None
    electrodes = Electrodes(footage, labels, range(len(labels)), unit_of(chosen, variables), grid)
    options = replace(options, channel=None) if named else options
    name = _announced(location, variables, notify)
    return ElectrodeSource(name, electrodes, options, notify, location)


def _choose(variables: Variables, named: list[str], axes: tuple[int, ...], wanted: str) -> str:
    """The named array or else the largest, which must have one of these numbers of axes."""
    if not variables.arrays:
        raise SourceError(variables.fault or "it holds no array of numbers")
    chosen = named[0] if named else _largest(variables)
    given = variables.arrays[chosen].given_shape
    if not all(given) or len(given) not in axes:
        size = " × ".join(map(str, given[:5])) or "one number"
        raise SourceError(f"its array is {size}, and {wanted}")
    return chosen


def _announced(location: str, variables: Variables, notify: Notify) -> str:
    """The stream's name, once the user has been told of any fault in the file."""
    name = Path(location).stem
    if variables.fault:
        notify(f"{name}: {variables.fault}")
    return name


def _named(variables: Variables, channel: str | None) -> list[str]:
    return [name for name in variables.arrays if channel in (name, name.rpartition(".")[2])]


def _largest(variables: Variables) -> str:
    def rank(name: str) -> tuple[int, bool]:
        return math.prod(variables.arrays[name].shape), role_of(name) not in ("time", "index")

    return max(variables.arrays, key=rank)


def _is_time_last(variables: Variables, name: str) -> bool:
    given = variables.arrays[name].given_shape
    if len(given) < 3:
        # PFEIFER's `potvals` has a row for each electrode, however short the beat.
        return len(given) == 2 and (given[1] > given[0] or name.endswith("potvals"))
    # MATLAB's own habit is rows × columns × frames.
    seems_last = given[2] > 2 * max(given[:2]) or given[0] == given[1] < given[2]
    return seems_last and not variables.is_time_first


def _with_time_first(
    variables: Variables, name: str, limit: int, things: str
) -> tuple[Slabs, tuple[int, ...], int]:
    """How to read it from a sample on, the shape of one sample, and their number."""
    array, is_last = variables.arrays[name], _is_time_last(variables, name)
    given = array.given_shape
    shape, length = (given[:-1], given[-1]) if is_last else (given[1:], given[0])
    if math.prod(shape) > limit:
        raise SourceError(f"it has {math.prod(shape)} {things}, and the limit is {limit}")

    def slabs(first: int) -> Iterator[NDArray[Any]]:
        for slab in array.slabs(is_last != array.is_turned, first):
            yield slab.transpose(0, 2, 1) if array.is_turned and slab.ndim == 3 else slab

    return slabs, shape, length


def _side_by_side(variables: Variables, chosen: str) -> tuple[Slabs, list[str]]:
    """Where each electrode is an array of its own."""
    shape = variables.arrays[chosen].shape
    alike = {
        name: each
        for name, each in variables.arrays.items()
        if each.shape == shape and role_of(name) not in ("time", "index")
    } or {chosen: variables.arrays[chosen]}

    def slabs(first: int) -> Iterator[NDArray[Any]]:
        step = max(_BLOCK_VALUES // len(alike), 1)
        readers = zip(*(each.pieces([0], step) for each in alike.values()), strict=False)
        for at, pieces in enumerate(readers):
            whole = min(map(len, pieces))
            yield np.hstack([piece[:whole] for piece in pieces])[max(first - at * step, 0) :]

    return slabs, [name.removesuffix(".values").rpartition(".")[2] for name in alike]


def _footage(
    slabs: Slabs, shape: tuple[int, ...], length: int, rate_hz: float, guard: Guard
) -> Footage:
    step = max(_BLOCK_VALUES // math.prod(shape), 1)

    def read(first: int) -> Items:
        with guard():
            for slab in slabs(first):
                for at in range(0, len(slab), step):
                    values = valid_values(slab[at : at + step])
                    yield Block(first, values.reshape(-1, *shape))
                    first += len(values)
        if first < length:
            yield cut_short_note(first / rate_hz, f"{(length - first) / rate_hz:.6g} s are missing")

    return Footage(read, rate_hz, shape, length / rate_hz)
