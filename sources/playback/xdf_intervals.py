"""Playback of an XDF stream of RR intervals, as bridges from chest straps send them."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from msgspec.structs import replace

from sources.base import Notify, SourceError, SourceOptions, naming_errors
from sources.events import Beat, Event
from sources.playback.channel_source import cut_short_note
from sources.playback.limits import LONGEST_PAUSE_S
from sources.playback.marks import within
from sources.playback.stamps import Seconds, fill_stamps
from sources.playback.xdf_choice import Choice
from sources.playback.xdf_file import Survey, blocks
from sources.playback.xdf_markers import read_markers
from sources.tables.beats import SHORTEST_INTERVAL_S
from sources.tables.cells import Spelling
from sources.tables.meaning import interpret
from sources.tables.source import TableSource
from sources.tables.table import Column, Rows, Table

MAX_INTERVALS = 2_000_000

_PIECE_ROWS = 60_000
_DAMAGED = -1.0
"""No interval, so a gap in whatever kind of table."""


class _Stream(Table):
    def __init__(self, intervals: Seconds, stamps: Seconds, unit: str, channel: int) -> None:
        self.names, self.preamble, self._channel = [f"RR ({unit})", "time (s)"], [], channel
        self.columns = [
            Column(at, self.names[at], Spelling(), values[:_PIECE_ROWS])
            for at, values in enumerate((intervals, stamps))
        ]

    def place_of(self, column: Column) -> str:
        return f" in channel {self._channel}"


class XdfIntervals(TableSource):
    """The first interval starts with a beat at 0 s. Stamps only show where some were lost."""

    def __init__(
        self,
        path: Path,
        file: BinaryIO,
        survey: Survey,
        choice: Choice,
        options: SourceOptions,
        notify: Notify,
    ) -> None:
        self.name, self._where, self._missing = path.stem, str(path), survey.missing
        stream, (column,) = choice.stream, choice.columns
        stamps, values, after_damage = _load(file, choice)
        stamps[~(np.abs(stamps) < 1e30)] = np.nan
        # A 0 or a NaN is how a bridge says that a packet had none.
        kept = (values > 0) & (values < 1e30)
        breaks = np.flatnonzero(np.diff(np.cumsum(after_damage)[kept], prepend=0))
        intervals = np.insert(values[kept], breaks, _DAMAGED)
        self._columns = intervals, np.insert(stamps[kept], breaks, np.nan)
        table = _Stream(*self._columns, stream.labels[column].unit, choice.first + column)
        with naming_errors(self._where):
            if not kept.any():
                raise SourceError(f"its stream {stream.name} holds no intervals")
            meaning = interpret(table, replace(options, channel="0", kind="rr"))
        self._adopt(table, meaning, options, notify, stream.labels[column].name or stream.name)

        events = super()._series()
        beats = (event for event in events if isinstance(event, Beat))
        times = np.fromiter((beat.t for beat in beats if beat.interval), float)
        seconds = np.round(intervals * meaning.unit_s, 9)
        played = self._columns[1][(seconds >= SHORTEST_INTERVAL_S) & (seconds <= LONGEST_PAUSE_S)]
        if not len(times):
            raise SourceError(f"{path}: its stream {stream.name} holds no intervals; try --unit")
        self._end_s = end_s = float(times[-1])
        marks, notices = read_markers(file, survey.streams, stream, played, times)
        self._marks, outside = within(marks, end_s)

        if left_out := np.count_nonzero(~kept):
            notices.append(f"values that are no interval are left out: {left_out}")
        if options.rate_hz:
            notices.append("--rate is ignored, since these are intervals")
        for notice in (*survey.notices, *notices, *outside):
            notify(f"{self.name}: {notice}")
        if self._missing:
            notify(f"{self.name} is cut short: {self._missing}; playing {end_s:.6g} s")

    def _rows(self, columns: Sequence[Column]) -> Iterator[Rows]:
        for at in range(0, len(self._columns[0]), _PIECE_ROWS):
            yield Rows([self._columns[each.index][at : at + _PIECE_ROWS] for each in columns])

    def _series(self) -> Iterator[Event]:
        yield from heapq.merge(super()._series(), self._marks, key=lambda event: event.t)
        if self._missing:
            yield cut_short_note(self._end_s or 0.0, self._missing)


def _load(file: BinaryIO, choice: Choice) -> tuple[Seconds, Seconds, np.ndarray]:
    """The stamps, the values, and which of them follow damage."""
    stamps, values, damaged, count = [np.empty(0)], [np.empty(0)], [], 0
    for block in blocks(file, choice.stream):
        stamps.append(block.stamps)
        values.append(block.values[:, choice.columns[0]].astype(np.float64))
        damaged += [count] * block.follows_damage
        if (count := count + len(block.stamps)) > MAX_INTERVALS:
            raise ValueError(f"it has over {MAX_INTERVALS:,} intervals")
    filled = fill_stamps(np.concatenate(stamps), 0.0, choice.stream.step_s)
    if count in damaged:
        # One more value, which is no interval, so that the loss at the end is reported.
        filled, values = np.append(filled, 0.0), [*values, np.full(1, np.nan)]
    return filled, np.concatenate(values), np.isin(np.arange(len(filled)), damaged)
