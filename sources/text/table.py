"""The layout of a text file: where its table starts, its separator, and its columns."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sources.base import SourceError
from sources.playback.limits import MAX_CHANNELS
from sources.text.cells import Floats, Spelling, detect_spelling, is_missing, is_number, is_value
from sources.text.stream import split_lines
from sources.text.vocabulary import is_unit, opensignals_names, role_of

_SPACES = " "
_ONE_COLUMN = "\n"
_SAMPLE_ROWS = 300
_FOOTER_ROWS = 10
_HEAD_CELLS = 120_000
_MAX_UNREADABLE_ROWS = 1000
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%)")
_NOT_BLANK = re.compile(r'[^\s,;|"]')
_SPACED_THOUSAND = re.compile(r"\s*[12]\s\d{3}([.,]\d+)?\s*")
_DAMAGED = re.compile(r"\s*[-+]?\d")


class TooFewRowsError(SourceError):
    """More of a slow pipe may settle it."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    spelling: Spelling
    head: Floats
    """Its values in the first rows."""


@dataclass(frozen=True)
class Rows:
    """A batch of rows, as one array for each column that was asked for."""

    values: list[Floats]
    warning: str = ""


class Table:
    def __init__(self, head: str, complete: bool) -> None:
        """Work out the layout from the start of the text, which may be all of it."""
        self._run = _find_run(head)
        lines = [line for batch in split_lines(self._unrolled([head])) for line in batch]
        if not complete and not head.endswith("\n"):
            del lines[-1:]
        # A Polar .hrm file has other tables before the one that matters.
        start = next((i + 1 for i, line in enumerate(lines) if "[hrdata]" in line.lower()), 0)
        filled = [i for i in range(start, len(lines)) if _is_filled(lines[i])]
        numeric = [lines[i] for i in filled if re.search(r"\d", lines[i])]
        sample = numeric[len(numeric) // 3 :]
        sample = sample[:: len(sample) // _SAMPLE_ROWS + 1]
        self._separator = _choose_separator(sample, [lines[i] for i in filled[:100]])
        rows = [self._split(line) for line in sample]
        self._width = max(map(len, rows), default=0)
        if self._width > MAX_CHANNELS:
            raise SourceError(f"it has {self._width} columns, and the limit is {MAX_CHANNELS}")
        self._width = _usual_width(rows)
        self._numeric, self._required = _value_columns(rows, self._width)
        self._first = self._find_first_row(lines, filled)
        self.preamble = [line for line in lines[: self._first] if _NOT_BLANK.search(line)]
        self.names = self._find_names()
        body = [lines[i] for i in filled if i >= self._first][: _HEAD_CELLS // self._width]
        rows = [self._split(line) for line in body]
        rows[-_FOOTER_ROWS:] = filter(self._fits, rows[-_FOOTER_ROWS:])
        self.columns = []
        for index in self._numeric:
            cells = [row[index] if index < len(row) else "" for row in rows]
            spelling = detect_spelling(cells[:1000] + cells[1000 :: len(cells) // 2000 + 1])
            self.columns.append(Column(index, self.names[index], spelling, spelling.parse(cells)))

    def read(self, pieces: Iterable[str], columns: Sequence[Column]) -> Iterator[Rows]:
        """The given columns of every row. A damaged row is NaN; a row of words is left out."""
        number = unreadable = 0
        if self._starts_damaged():
            yield Rows(
                [np.empty(0)] * len(columns), "the table's first row is damaged, and not used"
            )
        for batch in split_lines(self._unrolled(pieces)):
            lines = batch[max(0, self._first - number) :]
            number += len(batch)
            if not lines:
                continue
            if values := self._read_regular(lines, columns):
                unreadable = 0
                yield Rows(values)
                continue
            cells, warning = [], ""
            for at, line in enumerate(lines, number - len(lines) + 1):
                if not _is_filled(line):
                    continue
                row = self._split(line)
                if self._fits(row):
                    cells.append([row[c.index] if c.index < len(row) else "" for c in columns])
                    unreadable = 0
                    continue
                if _DAMAGED.match(line):
                    cells.append([""] * len(columns))
                warning = warning or f"line {at} is not a row of the table, and is not used"
                if (unreadable := unreadable + 1) == _MAX_UNREADABLE_ROWS:
                    raise SourceError(f"the {unreadable} lines up to line {at} are not numbers")
            parsed = [c.spelling.parse([row[i] for row in cells]) for i, c in enumerate(columns)]
            yield Rows(parsed, warning)

    def _starts_damaged(self) -> bool:
        """Whether the last line above the table lies under the header and holds a number."""
        row = self._split(self.preamble[-1]) if len(self.preamble) > 1 else []
        named = any(role_of(name) != "unknown" for name in self.names)
        return named and len(row) == self._width and any(map(is_value, row))

    def _read_regular(self, lines: list[str], columns: Sequence[Column]) -> list[Floats] | None:
        """The fast path, for a batch in which every row is whole."""
        separator, width = self._separator, self._width
        cells = lines = list(filter(None, lines))
        if separator != _ONE_COLUMN:
            # A row of totals may have its label in a column that is not read.
            if not all(self._fits(self._split(line)) for line in lines[-_FOOTER_ROWS:]):
                return None
            # Each row ends in a cell of its own, which shows whether all rows are as wide.
            text = f"{separator}\0{separator}".join([*lines, ""])
            cells = text.split() if separator == _SPACES else text.split(separator)[:-1]
            if '"' in text or "#" in text or cells[width :: width + 1] != ["\0"] * len(lines):
                return None
            width += 1
        values = [column.spelling.parse(cells[column.index :: width]) for column in columns]
        return None if any(np.isnan(column).any() for column in values) else values

    def _fits(self, row: list[str]) -> bool:
        cells = [row[index] for index in self._required if index < len(row)]
        if not cells or any(map(is_number, row[self._width :])):
            return False
        return all(is_value(cell) or is_missing(cell) for cell in cells)

    def _split(self, line: str) -> list[str]:
        return _split(line, self._separator)

    def _find_first_row(self, lines: list[str], filled: list[int]) -> int:
        def is_row(index: int) -> bool:
            row = self._split(lines[index])
            pandas_header = row[:3] == ["", "0", "1"][: len(row)]
            whole = len(row) > min(1, self._required[-1]) and any(map(is_value, row))
            return whole and not pandas_header and self._fits(row)

        for at, index in enumerate(filled if self._required else ()):
            following = filled[at : at + 8]
            if is_row(index) and sum(map(is_row, following)) > max(1, len(following) / 2):
                return index
        raise TooFewRowsError("it holds no table of numbers")

    def _find_names(self) -> list[str]:
        names = opensignals_names(self.preamble) or []
        units: list[str] = []
        for line in [] if names else self.preamble[:-6:-1]:
            cells = self._header_cells(line)
            if not max(self._required) < len(cells) <= self._width + 1:
                continue
            if any(is_value(cells[i]) for i in self._required):
                continue
            if not units and not names and all(is_unit(c) or not c for c in cells):
                units = cells
            elif any(role_of(cell) != "unknown" for cell in cells):
                names = cells
                break
            elif not names and any(char.isalpha() for char in line):
                names = cells
                if not _COMMENT.match(line):
                    break
        names, units = ((row + [""] * self._width)[: self._width] for row in (names, units))
        return [f"{n} ({u})" if n and u else n or u for n, u in zip(names, units, strict=True)]

    def _header_cells(self, line: str) -> list[str]:
        line = line.lstrip("#%/")
        if self._separator != _SPACES:
            cells = self._split(line)
        elif len(cells := re.split(r"\s{2,}|\t", line.strip())) != self._width:
            cells = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^)\]]*[)\]])?', line)
        return [cell.strip().strip("'\"").strip() for cell in cells]

    def _unrolled(self, pieces: Iterable[str]) -> Iterator[str]:
        """Put a series that is written along one line on a line for each value."""
        if self._run is None:
            yield from pieces
            return
        (skip, separator), ended = self._run, False
        for piece in pieces:
            before, piece, skip = piece[:skip], piece[skip:], max(0, skip - len(piece))
            run, newline, after = ("", "\n", piece) if ended else piece.partition("\n")
            ended = bool(newline)
            if re.search(r"\d\W+\d+\W+\d+\W+\d+\W+\d+\W+\d+\W+\d+\W+\d", after):
                raise SourceError(f"it has several rows of over {MAX_CHANNELS} columns, the limit")
            yield before + re.sub(r'[\[\]"]', "", run).replace(separator, "\n") + newline


def _is_filled(line: str) -> bool:
    return bool(_NOT_BLANK.search(line)) and not _COMMENT.match(line)


def _split(line: str, separator: str) -> list[str]:
    if separator == _ONE_COLUMN:
        return [line.strip().strip('"')]
    if '"' in line:
        line = line.strip() if separator == _SPACES else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == _SPACES else separator)


def _find_run(head: str) -> tuple[int, str] | None:
    """Where a series on one line starts, and its separator, if that is all that the text holds."""
    runs = []
    for line in re.finditer(r"^[ \t\[\"]*[-+−]?\.?\d.*", head, re.MULTILINE):
        start = re.sub(r'[\[\]"]', "", line[0][:400]).strip()
        separator = next((s for s in ";\t|" if s in start), "")
        separator = separator or ("," if ", " in start or " " not in start else " ")
        cells = [cell for cell in start.split(separator) if cell.strip()]
        if len(cells) > 3 and all(is_number(c) or is_missing(c) for c in cells[:-1]):
            runs.append((line.start(), separator))
        if len(runs) > 1 or (runs and runs[0][0] != line.start()):
            return None
        if line.start() > 1 << 16:
            break
    # A slow pipe's first row would look the same, but is shorter than a series worth playing.
    return runs[0] if runs and len(head) - runs[0][0] > 30 else None


def _choose_separator(sample: list[str], top: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    for separator in "\t;|,":
        if sum(separator in line for line in unquoted) <= 0.6 * len(sample):
            continue
        if separator != "," or not _commas_are_decimal(unquoted, top):
            return separator
    single = sum(is_value(line) and not re.search(r"\d \d{3}\b(?!:)", line) for line in unquoted)
    spaced = sum(
        len(line.split()) > 1 and not _SPACED_THOUSAND.fullmatch(line) for line in unquoted
    )
    return _SPACES if spaced > 0.6 * len(sample) >= single else _ONE_COLUMN


def _commas_are_decimal(sample: list[str], top: list[str]) -> bool:
    """Whether `0,814` is one number or two."""
    words = [word for line in sample for word in line.split() if "," in word]
    pairs = [m for w in words if (m := re.fullmatch(r"([-+−]?[\d.:]+),(\d+)([eE][-+]?\d+)?", w))]
    if len(pairs) < 0.9 * len(words) or any(re.search(r"\.(?!\d{3}\b)|^0\.", m[1]) for m in pairs):
        return False
    if any(m[1] in ("-0", "−0") or re.match(r"0\d", m[2]) for m in pairs):
        return True
    if any(":" in m[1] or "." in m[1] for m in pairs):
        return False
    if len(words) > 1.5 * len(sample) or all(m[1] in ("0", "1", "2") for m in pairs):
        return True
    header = next((a for a, b in pairwise(top) if not is_value(a) and is_value(b)), "")
    if any(role_of(cell) != "unknown" for cell in header.split(",")):
        return "," not in header
    counting = all(
        float(a[1].replace("−", "-")) < float(b[1].replace("−", "-")) for a, b in pairwise(pairs)
    )
    return not counting and min(len(m[2]) for m in pairs) == 1


def _usual_width(rows: list[list[str]]) -> int:
    """The widest that rows often are; some devices leave out empty cells at the end."""
    widths = Counter(map(len, rows))
    return max((width for width, n in widths.items() if n >= len(rows) / 10), default=1)


def _value_columns(rows: list[list[str]], width: int) -> tuple[list[int], list[int]]:
    """The columns that hold values, and those of them that do in most rows."""
    numeric, required = [], []
    for index in range(width):
        cells = [row[index] for row in rows if index < len(row) and not is_missing(row[index])]
        count = sum(map(is_value, cells))
        if count > len(cells) / 2:
            numeric.append(index)
            if count > len(rows) / 2:
                required.append(index)
    return numeric, required
