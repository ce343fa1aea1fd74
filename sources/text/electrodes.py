"""A text file with a column for each electrode."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from sources.base import SourceError, SourceOptions
from sources.events import Event
from sources.streams import skip_until
from sources.tables.choice import as_clock
from sources.tables.meaning import Meaning, interpret_electrodes
from sources.tables.table import Column, Rows, Table
from sources.tables.vocabulary import role_of
from sources.text.source import TextSource
from sources.text.stream import FileBytes, decode

_CLOCK_PLACES = 2
"""An unnamed column further right that keeps rising is an electrode that drifts."""


class ElectrodeText(TextSource):
    names: list[str]
    """Of each column that is not a clock."""
    channels: list[int]
    """Which of those hold numbers."""

    def _interpret(self, table: Table, options: SourceOptions) -> Meaning:
        clocks = [
            clock
            for each in table.columns
            if each.index < _CLOCK_PLACES or role_of(each.name) in ("time", "index")
            if (clock := as_clock(each))
        ]
        timed = {clock.column.index for clock in clocks}
        columns = [each for each in table.columns if each.index not in timed]
        if not columns:
            raise SourceError("it holds times, and no electrodes")
        head = self._bytes.head
        rows = (
            max(head.count(b"\n"), head.count(b"\r")) * Path(self._where).stat().st_size / len(head)
        )
        if len(columns) > rows:
            raise SourceError("it has more columns than rows; save a column for each electrode")
        last = max(columns[-1].index, *(at for at, name in enumerate(table.names) if name), 0)
        places = [index for index in range(last + 1) if index not in timed]
        self.names = [table.names[index] for index in places]
        self.channels = [places.index(each.index) for each in columns]
        meaning = interpret_electrodes(table, columns, clocks, options)
        self.rate_hz, self.unit = meaning.rate_hz, meaning.voltage_unit
        return meaning

    def _rows(self, columns: Sequence[Column]) -> Iterator[Rows]:
        assert isinstance(self._bytes, FileBytes)
        # Each column of a batch is parsed apart, so wide rows need large batches.
        return self._table.read(decode(self._bytes.blocks(1 << 19), self._encoding), columns)

    @property
    def end_s(self) -> float | None:
        return self._end_s

    def unsensed(self, start_s: float) -> Iterator[Event]:
        return skip_until(self._unsensed(), start_s)
