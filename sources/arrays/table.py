"""Choosing a signal among a file's arrays, and making a table of it and those that go with it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from sources.arrays.naming import channel_names, column_names, is_setting, rate_of
from sources.arrays.variables import PIECE_VALUES, Variables
from sources.base import SourceError, SourceOptions
from sources.playback.channels import electrodes_hint, find_channel, is_lead_name, list_channels
from sources.playback.limits import MAX_CHANNELS
from sources.tables.cells import Spelling
from sources.tables.clock import find_clock
from sources.tables.table import Column, Rows, Table
from sources.tables.vocabulary import Role, role_of, without_unit

_HEAD_ROWS = 60_000
_HEAD_VALUES = 1 << 21
_SHORTEST_UNNAMED = 20
"""A shorter array is a setting, such as a filter's band, unless there is nothing else."""
_WANTED: dict[str | None, tuple[Role, ...]] = {
    "ecg": ("ecg",),
    "rr": ("rr",),
    "times": ("peaks", "time"),
}


class _Channel(NamedTuple):
    number: int
    """As `--channel` counts, through all the arrays."""
    variable: str
    place: int
    """Within its array."""
    listed: str
    title: str
    length: int

    @property
    def role(self) -> Role:
        return role_of(self.title)


class ArrayTable(Table):
    chosen: str
    """The name of the array that holds the signal."""
    length: int
    channel: str | None
    """What `--channel` comes to in this table."""

    def __init__(self, variables: Variables, options: SourceOptions) -> None:
        self._variables, self._arrays = variables, dict(variables.arrays)
        self._channels = channels = _list_channels(variables)
        self.channel = None
        if options.channel is None:
            signals = self._choose(options.kind)
        else:
            signals = [self._find(options.channel)]
            self.channel = str(signals[0].number)
        self.chosen, self.length = signals[0].variable, signals[0].length
        parent = self.chosen.rpartition(".")[0]
        alike = [each for each in channels if each.length == self.length and each not in signals]
        for each in [each for each in alike if each.role == "unknown"][:16]:
            self._adopt_as_clock(each)
        beside = [
            each
            for each in channels
            if each.length == self.length
            and (each.variable == self.chosen or each.role in ("time", "index", "other"))
            and (each.variable.rpartition(".")[0] in (parent, ""))
        ]
        self._is_alone = len(channels) == 1
        if clock := variables.clocks.get(self.chosen):
            name = f"{self.chosen} {clock[0]}"
            self._arrays[name] = clock[1]
            beside = [_Channel(len(channels), name, 0, name, clock[0], self.length)]
            channels += beside
        self.columns = self._heads(sorted({*signals, *beside}))
        self.names = [""] * (self.columns[-1].index + 1)
        for column in self.columns:
            self.names[column.index] = column.name
        self.preamble = [
            f"{name.rpartition('.')[2]}: {lines[0]}"
            for name, lines in variables.texts.items()
            if len(lines) == 1 and name.lower().endswith(("mammal", "species", "animal"))
        ]

    def rate_hz(self) -> float | None:
        return rate_of(self.chosen, self._variables)

    def place_of(self, column: Column) -> str:
        return "" if self._is_alone else f" in column {column.index}"

    def read(self, columns: Sequence[Column]) -> Iterator[Rows]:
        channels, done = [self._channels[column.index] for column in columns], 0
        for values in self._pieces(channels, max(1, PIECE_VALUES // len(channels))):
            done += len(values[0])
            yield Rows(values)
        if done < self.length:
            missing = (
                f"the file is cut short: {self.length - done} of {self.length} values are missing"
            )
            yield Rows([np.empty(0)] * len(columns), missing)

    def _pieces(self, channels: Sequence[_Channel], rows: int) -> Iterator[list[np.ndarray]]:
        places: dict[str, list[int]] = {}
        for each in channels:
            places.setdefault(each.variable, []).append(each.place)
        readers = [self._arrays[name].pieces(at, rows) for name, at in places.items()]
        for pieces in zip_longest(*readers):
            found = {n: p for n, p in zip(places, pieces, strict=True) if p is not None}
            # An array that was cut short must not end those that are whole.
            values = np.full((len(channels), max(map(len, found.values()))), np.nan)
            for row, each in zip(values, channels, strict=True):
                if (piece := found.get(each.variable)) is not None:
                    row[: len(piece)] = piece[:, places[each.variable].index(each.place)]
            yield list(values)

    def _heads(self, channels: Sequence[_Channel]) -> list[Column]:
        rows = min(_HEAD_ROWS, _HEAD_VALUES // len(channels))
        if not (heads := next(self._pieces(channels, rows), None)):
            raise SourceError("it is cut short before its first value")
        return [
            Column(each.number, each.title, Spelling(), head)
            for each, head in zip(channels, heads, strict=True)
        ]

    def _find(self, wanted: str) -> _Channel:
        """By its listed name or index, or by the name of its array or field."""
        listed = [each.listed for each in self._channels]
        if wanted not in listed:
            for each in self._channels:
                if wanted in (each.variable, each.variable.rpartition(".")[2]):
                    return each
        return self._channels[find_channel(listed, wanted, "it")]

    def _choose(self, kind: str | None) -> list[_Channel]:
        """The channels among which the table's own rules are to choose."""
        channels = self._channels
        for role in _WANTED.get(kind, ("ecg", "rr", "peaks")):
            if named := [each for each in channels if each.role == role]:
                leads = all(is_lead_name(without_unit(each.title)) for each in named)
                distinct = len({each.title for each in named}) == len(named)
                if leads and distinct and len({each.length for each in named}) == 1:
                    return named
                return self._from_one_array(named)
        unnamed = [each for each in channels if each.role == "unknown"]
        unnamed = [each for each in unnamed if each.length >= _SHORTEST_UNNAMED] or unnamed
        if len({each.variable for each in unnamed}) > 1 and len(unnamed) < 16:
            unnamed = [each for each in unnamed if not self._adopt_as_clock(each)] or unnamed
        if unnamed:
            return self._from_one_array(unnamed)
        if all(each.role in ("time", "index") for each in channels):
            return self._from_one_array(channels)
        if any(each.role == "heart rate" for each in channels):
            return [next(each for each in channels if each.role == "heart rate")]
        raise SourceError(
            f"it has no ECG or intervals, by the names of its signals ({self._listing(channels)}); "
            "if one is, name it with --channel"
        )

    def _from_one_array(self, channels: list[_Channel]) -> list[_Channel]:
        if len({each.variable for each in channels}) > 1:
            raise SourceError(
                f"several signals could be meant ({self._listing(channels)}); "
                f"choose one with --channel{electrodes_hint(len(channels))}"
            )
        return channels

    def _listing(self, among: Sequence[_Channel]) -> str:
        # It is the end of a field's name that tells it from the others.
        names = [each.listed[-40:] for each in self._channels]
        return list_channels(names, (each.number for each in among))

    def _adopt_as_clock(self, channel: _Channel) -> bool:
        """If it rises beside another array, as `x` does beside `y`, it is that one's time."""
        shared = sum(each.length == channel.length for each in self._channels) > 1
        if not shared or not find_clock(self._heads([channel])[0]):
            return False
        self._channels[channel.number] = channel._replace(title="time")
        return True


def _list_channels(variables: Variables) -> list[_Channel]:
    channels: list[_Channel] = []
    problem = variables.fault or "it holds no series of numbers"
    for name, array in variables.arrays.items():
        if len(array.shape) > 2:
            shape = " × ".join(map(str, array.shape[:5]))
            problem = (
                f"its array is {shape}; a signal has one or two dimensions, "
                "and a film has three (--kind movie)"
            )
        elif len(channels) + array.channels > MAX_CHANNELS:
            raise SourceError(f"it holds over {MAX_CHANNELS} channels, the limit")
        elif not is_setting(name, array):
            names = zip(channel_names(name, variables), column_names(name, variables), strict=True)
            for place, (listed, title) in enumerate(names):
                channels.append(_Channel(len(channels), name, place, listed, title, array.length))
    if not channels:
        raise SourceError(problem)
    return channels
