"""A text file, or standard input, as a source."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, Samples, StreamInfo
from sources.playback.limits import LONGEST_PAUSE_S
from sources.profiles import DEFAULT_PROFILE, profile_named
from sources.sensing import sense
from sources.species.hint import profile_note
from sources.streams import skip_until, tick_in_pauses
from sources.text import series
from sources.text.animals import interpret_or_advise, stated_species
from sources.text.meaning import Meaning
from sources.text.shapes import clock_step_s
from sources.text.silence import report_silence
from sources.text.stream import FileBytes, PipeBytes, choose_encoding, decode
from sources.text.table import Table, TooFewRowsError

_ROWS_TO_JUDGE_A_PIPE = 5
_LIVE_SPEED = 5.0
_SILENT_ECG_S = 3.0
_READERS = {
    "ecg": series.samples,
    "rr": series.beats_from_intervals,
    "times": series.beats_from_times,
}


class TextSource(Source):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        path = Path(location)
        self.name = "stdin" if location == "-" else path.stem
        self._where = "standard input" if location == "-" else location
        self._sensing = options.sensing
        self._profile = options.profile or DEFAULT_PROFILE
        with self._naming_errors():
            self._bytes = _open(location, notify)
            self._encoding, self._table, self._meaning = self._understand(options)
        self._advised = None if options.profile else stated_species(self._table, self._meaning)
        self._live = self._arrives_in_real_time()
        self._end_s = None
        if self._bytes.complete:
            ends = (e.end_s if isinstance(e, Samples) else e.t for e in self._series())
            self._end_s = max(ends, default=0.0)
        notify(f"{self.name}: {self._meaning.description}{self._meaning.further.description}")

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        is_ecg, events = self._meaning.kind == "ecg", skip_until(self._unsensed(), start_s)
        events = sense(events, self._sensing) if is_ecg else tick_in_pauses(events)
        if self._live:
            return report_silence(events, _SILENT_ECG_S if is_ecg else LONGEST_PAUSE_S)
        return events

    def _arrives_in_real_time(self) -> bool:
        """A pipe from a device is shown as it comes; one from a file is paced like a file."""
        if self._bytes.complete or isinstance(self._bytes, FileBytes):
            return False
        meaning = self._meaning
        row_s = 1 / meaning.rate_hz if meaning.rate_hz else profile_named(self._profile).cycle_scale
        return len(meaning.column.head) * row_s < _LIVE_SPEED * self._bytes.waited_s

    def _understand(self, options: SourceOptions) -> tuple[str, Table, Meaning]:
        problem = SourceError("it is empty")
        while self._bytes.read_more():
            head, complete = self._bytes.head, self._bytes.complete
            encoding = choose_encoding(head, options.encoding)
            try:
                table = Table("".join(decode([head], encoding)), complete)
                if not complete and len(table.columns[0].head) < _ROWS_TO_JUDGE_A_PIPE:
                    raise TooFewRowsError("it holds too few numbers")
                return encoding, table, interpret_or_advise(table, options)
            except TooFewRowsError as error:
                problem = error
        raise problem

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
            seekable=self._bytes.complete or isinstance(self._bytes, FileBytes),
            leads=meaning.further.names,
            pulse_leads=meaning.further.pulse_leads,
        )
        if self._advised:
            yield profile_note(0.0, self._advised, "its header gives a species")
        yield from self._series()

    def _series(self) -> Iterator[Event]:
        meaning = self._meaning
        columns = [meaning.column, *meaning.further.columns]
        if meaning.clock and meaning.kind != "times":
            columns.append(meaning.clock.column)
        with self._naming_errors():
            rows = self._table.read(decode(self._bytes.blocks(), self._encoding), columns)
            yield from _READERS[meaning.kind](rows, meaning)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            raise SourceError(f"{self._where}: {error}") from None
        except OSError as error:
            raise SourceError(f"{self._where}: {error.strerror}") from None


def _open(location: str, notify: Notify) -> FileBytes | PipeBytes:
    if location == "-":
        if os.isatty(0):
            notify("reading numbers from the keyboard; end with Ctrl+D")
        return PipeBytes(0)
    path = Path(location)
    return FileBytes(path) if path.is_file() else PipeBytes(os.open(path, os.O_RDONLY))


def _resolution_s(meaning: Meaning) -> float:
    if meaning.kind == "ecg":
        return 0.0
    values = meaning.column.head * meaning.unit_s
    return clock_step_s(values if meaning.kind == "rr" else np.diff(values))
