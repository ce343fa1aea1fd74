"""What every source that reads a table does, once the table is understood."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from sources.base import Notify, Source, SourceOptions, naming_errors
from sources.events import Event, Note, Samples, StreamInfo
from sources.profiles import DEFAULT_PROFILE
from sources.sensing import sense
from sources.species.hint import profile_note
from sources.streams import PROFILE_TOPIC, skip_until, tick_in_pauses
from sources.tables.animals import species_in_title, with_stated_species
from sources.tables.beats import beats_from_intervals, beats_from_times
from sources.tables.meaning import Meaning
from sources.tables.samples import samples
from sources.tables.shapes import clock_step_s
from sources.tables.table import Column, Rows, Table

_READERS = {"ecg": samples, "rr": beats_from_intervals, "times": beats_from_times}


class TableSource(Source):
    """A subclass sets `name` and `_where`, reads the table's start, and calls `_adopt`."""

    _where: str
    """The file, as errors name it."""
    _end_s: float | None = None
    _live, _seekable = False, True

    @abstractmethod
    def _rows(self, columns: Sequence[Column]) -> Iterator[Rows]:
        """These columns, from the first row to the last."""

    def _adopt(
        self, table: Table, meaning: Meaning, options: SourceOptions, notify: Notify, part: str = ""
    ) -> None:
        """`part` is the sheet or variable that is read. Its name goes into no recording."""
        self._meaning, self._sensing = meaning, options.sensing
        profile = with_stated_species(table, options).profile
        self._profile, self._advice = profile or DEFAULT_PROFILE, None
        if profile != options.profile:
            text = f"its header gives the species, so it is read with --profile {profile}"
            self._advice = Note(0.0, text, PROFILE_TOPIC)
        elif not profile and (species := species_in_title(meaning)):
            self._advice = profile_note(0.0, species, "its header gives a species")
        told = (self.name, part, meaning.description + meaning.further.description)
        notify(": ".join(filter(None, told)))
        if meaning.doubt:
            notify(f"{self.name}: {meaning.doubt}")

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        is_ecg, events = self._meaning.kind == "ecg", skip_until(self._unsensed(), start_s)
        return sense(events, self._sensing) if is_ecg else tick_in_pauses(events)

    def _read_to_the_end(self) -> float:
        """The stream's length in seconds."""
        return max((e.end_s if isinstance(e, Samples) else e.t for e in self._series()), default=0)

    def _unsensed(self) -> Iterator[Event]:
        meaning = self._meaning
        yield StreamInfo(
            0.0,
            profile=self._profile,
            kind="ecg" if meaning.kind == "ecg" else "beats",
            description=meaning.description,
            rate_hz=meaning.rate_hz or None,
            unit=meaning.voltage_unit,
            resolution_s=_resolution_s(meaning),
            end_s=self._end_s,
            live=self._live,
            seekable=self._seekable,
            leads=meaning.further.names,
            pulse_leads=meaning.further.pulse_leads,
        )
        if self._advice:
            yield self._advice
        yield from self._series()

    def _series(self) -> Iterator[Event]:
        meaning = self._meaning
        with naming_errors(self._where):
            yield from _READERS[meaning.kind](self._rows(meaning.columns), meaning)


def _resolution_s(meaning: Meaning) -> float:
    if meaning.kind == "ecg":
        return 0.0
    values = meaning.column.head * meaning.unit_s
    return clock_step_s(values if meaning.kind == "rr" else np.diff(values))
