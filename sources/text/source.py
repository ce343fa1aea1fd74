"""A text file, or standard input, as a source."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from sources.base import Notify, SourceError, SourceOptions, naming_errors
from sources.events import Event
from sources.playback.limits import LONGEST_PAUSE_S
from sources.profiles import profile_named
from sources.signatures import is_icd_log
from sources.tables.animals import interpret_or_advise
from sources.tables.meaning import Meaning
from sources.tables.source import TableSource
from sources.tables.table import Column, Rows, Table, TooFewRowsError
from sources.text.silence import report_silence
from sources.text.stream import FileBytes, PipeBytes, choose_encoding, decode
from sources.text.table import TextTable

_ROWS_TO_JUDGE_A_PIPE = 5
_LIVE_SPEED = 5.0
_SILENT_ECG_S = 3.0


class TextSource(TableSource):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        self.name = "stdin" if location == "-" else Path(location).stem
        self._where = "standard input" if location == "-" else location
        if is_icd_log(Path(location)):
            options = replace(options, kind=options.kind or "rr")
        with naming_errors(self._where):
            self._bytes = _open(location, notify)
            self._encoding, self._table, meaning = self._understand(options)
        self._adopt(self._table, meaning, options, notify)
        self._seekable = self._bytes.complete or isinstance(self._bytes, FileBytes)
        self._live = self._arrives_in_real_time()
        if self._bytes.complete:
            self._end_s = self._read_to_the_end()

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        events, is_ecg = super().events(start_s), self._meaning.kind == "ecg"
        if self._live:
            return report_silence(events, _SILENT_ECG_S if is_ecg else LONGEST_PAUSE_S)
        return events

    def _rows(self, columns: Sequence[Column]) -> Iterator[Rows]:
        return self._table.read(decode(self._bytes.blocks(), self._encoding), columns)

    def _arrives_in_real_time(self) -> bool:
        """A pipe from a device is shown as it comes; one from a file is paced like a file."""
        if self._bytes.complete or isinstance(self._bytes, FileBytes):
            return False
        meaning = self._meaning
        row_s = 1 / meaning.rate_hz if meaning.rate_hz else profile_named(self._profile).cycle_scale
        return len(meaning.column.head) * row_s < _LIVE_SPEED * self._bytes.waited_s

    def _interpret(self, table: Table, options: SourceOptions) -> Meaning:
        return interpret_or_advise(table, options)

    def _understand(self, options: SourceOptions) -> tuple[str, TextTable, Meaning]:
        problem = SourceError("it is empty")
        while self._bytes.read_more():
            head, complete = self._bytes.head, self._bytes.complete
            encoding = choose_encoding(head, options.encoding)
            try:
                table = TextTable("".join(decode([head], encoding)), complete, options)
                if not complete and len(table.columns[0].head) < _ROWS_TO_JUDGE_A_PIPE:
                    raise TooFewRowsError("it holds too few numbers")
                return encoding, table, self._interpret(table, options)
            except TooFewRowsError as error:
                problem = error
        raise problem


def _open(location: str, notify: Notify) -> FileBytes | PipeBytes:
    if location == "-":
        if os.isatty(0):
            notify("reading numbers from the keyboard; end with Ctrl+D")
        return PipeBytes(0)
    path = Path(location)
    return FileBytes(path) if path.is_file() else PipeBytes(os.open(path, os.O_RDONLY))
