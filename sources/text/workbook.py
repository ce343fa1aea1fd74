"""An Excel or OpenDocument workbook as a source. Each sheet is read like a text file."""

from __future__ import annotations

import subprocess
import sys
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from sources.base import Notify, SourceError, SourceOptions, naming_errors
from sources.extras import needing
from sources.playback.limits import MAX_LOADED_BYTES
from sources.tables.animals import interpret_or_advise
from sources.tables.meaning import Meaning
from sources.tables.source import TableSource
from sources.tables.table import Column, Rows
from sources.tables.vocabulary import role_of
from sources.text.stream import HEAD_BYTES, decode
from sources.text.table import TextTable

_PATIENCE_S = 120
_BLOCK_BYTES = 1 << 16
_MOST_PACKING = 100
_MOST_SHEETS = 256
_NOTES_ROWS = 50
"""A sheet with fewer rows may be a page of notes on the others."""


class _Sheet(NamedTuple):
    name: str
    text: bytes

    @property
    def rows(self) -> int:
        return self.text.count(b"\n")


class _Reading(NamedTuple):
    sheet: _Sheet
    table: TextTable
    meaning: Meaning


class WorkbookSource(TableSource):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        self.name, self._where = Path(location).stem, location
        with naming_errors(self._where):
            sheets = _unpack(Path(location))
            self._sheet, self._table, meaning = _choose(sheets, options)
        part = f"sheet {self._sheet.name}" if len(sheets) > 1 else ""
        self._adopt(self._table, meaning, options, notify, part)
        self._end_s = self._read_to_the_end()

    def _rows(self, columns: Sequence[Column]) -> Iterator[Rows]:
        text = self._sheet.text
        blocks = (text[at : at + _BLOCK_BYTES] for at in range(0, len(text), _BLOCK_BYTES))
        return self._table.read(decode(blocks, "utf-8"), columns)


def _unpack(path: Path) -> list[_Sheet]:
    with needing("python-calamine", "a workbook"):
        import python_calamine  # noqa: F401
    limit = min(MAX_LOADED_BYTES, max(16 << 20, _MOST_PACKING * path.stat().st_size))
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(entry.file_size for entry in archive.infolist())) > limit:
                raise SourceError(
                    f"it unpacks to {size >> 20} MiB, and the limit for a workbook of its size is "
                    f"{limit >> 20}; save the sheet as CSV"
                )
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
        pass  # An old .xls is no archive, and any damage is reported below.
    program = Path(__file__).with_name("workbook_child.py")
    command = [sys.executable, "-P", str(program), str(path.absolute())]
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE_S, check=False
        )
    except subprocess.TimeoutExpired:
        raise SourceError(f"it was not read in {_PATIENCE_S} s; save the sheet as CSV") from None
    if result.returncode:
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2][:120]
        if result.returncode != 1 or not cause:
            cause = "its cells span more than fits in memory; save the sheet as CSV"
        raise SourceError(f"it cannot be read as a workbook: {cause}")
    parts = (part.partition(b"\n") for part in result.stdout.split(b"\f")[1:])
    sheets = [_Sheet(name.decode(), text) for name, _, text in parts if text.strip()]
    if not 0 < len(sheets) <= _MOST_SHEETS:
        raise SourceError(f"it has over {_MOST_SHEETS} sheets" if sheets else "it is empty")
    return sheets


def _choose(sheets: list[_Sheet], options: SourceOptions) -> _Reading:
    notes = [sheet for sheet in sheets if sheet.rows < _NOTES_ROWS]
    if options.channel is not None and len(sheets) > 1:
        sheets, options = _named_sheets(sheets, options)
    readings, failures = [], []
    for sheet in sheets:
        try:
            readings.append(_interpret(sheet, [n for n in notes if n is not sheet], options))
        except SourceError as error:
            failures.append((sheet, error))
    if not readings:
        sheet, problem = max(failures, key=lambda failure: failure[0].rows)
        raise SourceError(f"sheet {sheet.name}: {problem}" if len(sheets) > 1 else problem)
    long = [each for each in readings if each.sheet.rows >= _NOTES_ROWS]
    named = [each for each in long or readings if role_of(each.meaning.column.name) != "unknown"]
    readings = long or named or readings
    # A longer sheet that only lacks an option is as likely to be meant.
    rivals = [sheet for sheet, error in failures if "--" in str(error) and not (named and long)]
    rivals = [sheet for sheet in rivals if sheet.rows > readings[0].sheet.rows]
    if len(readings) + len(rivals) > 1:
        names = [sheet.name for sheet in (*(each.sheet for each in readings), *rivals)]
        raise SourceError(
            f"several sheets could be meant ({', '.join(names[:16])}); "
            "choose one with --channel SHEET, or --channel SHEET:COLUMN"
        )
    return readings[0]


def _named_sheets(
    sheets: list[_Sheet], options: SourceOptions
) -> tuple[list[_Sheet], SourceOptions]:
    """`--channel` may name a sheet, a sheet and its column, or a column of any sheet."""
    wanted, _, column = (options.channel or "").partition(":")
    for sheet in sheets:
        if sheet.name.strip().casefold() == wanted.strip().casefold():
            return [sheet], replace(options, channel=column or None)
    return sheets, options


def _interpret(sheet: _Sheet, notes: list[_Sheet], options: SourceOptions) -> _Reading:
    head = sheet.text[:HEAD_BYTES]
    table = TextTable("".join(decode([head], "utf-8")), len(head) == len(sheet.text), options)
    table.notes = [line for each in notes for line in each.text.decode().splitlines()]
    return _Reading(sheet, table, interpret_or_advise(table, options))
