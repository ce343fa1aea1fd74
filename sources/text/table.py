"""The layout of a text file: where its table starts, its separator, and its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sources.base import SourceError, SourceOptions
from sources.playback.limits import MAX_CHANNELS
from sources.tables.cells import Floats, Spelling, detect_spelling, is_missing, is_number, is_value
from sources.tables.labels import are_labels
from sources.tables.table import Column, Rows, Table, TooFewRowsError
from sources.tables.vocabulary import is_unit, role_of
from sources.text.dialects import find_declared
from sources.text.lists import Lists, find_lists
from sources.text.separators import ONE_COLUMN, SPACES, choose_separator, split_cells
from sources.text.stream import split_lines

_SAMPLE_ROWS = 300
_FOOTER_ROWS = 10
_HEAD_CELLS = 120_000
_LIST_ROWS = 20_000
_MAX_UNREADABLE_ROWS = 1000
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%)")
_NOT_BLANK = re.compile(r'[^\s,;|"]')
_DATE_AND_TIME = re.compile(r"\s*\d+[-./]\d+[-./]\d+\s+\d+:\d\d")
_DAMAGED = re.compile(r"\s*[-+]?\d")


class TextTable(Table):
    def __init__(self, head: str, complete: bool, options: SourceOptions) -> None:
        """Work out the layout from the start of the text, which may be all of it."""
        self._run = _find_run(head)
        lines = [line for batch in split_lines(self._unrolled([head])) for line in batch]
        if not complete and not head.endswith("\n"):
            del lines[-1:]
        declared = find_declared(lines)
        filled = [i for i in range(declared.start, len(lines)) if _is_filled(lines[i])]
        numeric = [lines[i] for i in filled if re.search(r"\d", lines[i])]
        sample = numeric[len(numeric) // 3 :]
        sample = sample[:: len(sample) // _SAMPLE_ROWS + 1]
        self._separator = choose_separator(sample, [lines[i] for i in filled[:100]])
        widest = max((len(self._cells(line)) for line in sample), default=0)
        if widest > MAX_CHANNELS:
            raise SourceError(f"it has {widest} columns, and the limit is {MAX_CHANNELS}")
        self._width = widest
        self._splits_dates = self._separator == SPACES and all(map(_DATE_AND_TIME.match, sample))
        self._lists = None if declared.names else self._find_lists(lines, filled, options)
        rows = [self._split(line) for line in sample]
        self._width = _usual_width(rows)
        self._numeric, self._required = _value_columns(rows, self._width)
        self._label = _label_column(rows, self._width, self._numeric)
        self._first = self._find_first_row(lines, filled)
        self.preamble = [line for line in lines[: self._first] if _NOT_BLANK.search(line)]
        self._header = ""
        if declared.names:
            unnamed = [""] * (self._numeric[-1] + 1 - len(declared.names))
            self.names = (unnamed + declared.names + [""] * self._width)[: self._width]
        else:
            self.names = self._find_names()
        body = [lines[i] for i in filled if i >= self._first][: _HEAD_CELLS // self._width]
        rows = [row for line in body for row in self._unfolded(self._cells(line))]
        rows[-_FOOTER_ROWS:] = filter(self._fits, rows[-_FOOTER_ROWS:])
        self.columns = []
        for index in self._numeric:
            cells = [_cell(row, index) for row in rows]
            spelling = detect_spelling(cells[:1000] + cells[1000 :: len(cells) // 2000 + 1])
            self.columns.append(Column(index, self.names[index], spelling, spelling.parse(cells)))
        if self._label is not None:
            cells = [_cell(row, self._label) for row in rows]
            spelling = Spelling("small label" if "".join(cells).islower() else "label")
            self.labels = Column(self._label, "", spelling, spelling.parse(cells))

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
                if self._fits(self._first_values(own := self._cells(line))):
                    for row in self._unfolded(own):
                        cells.append([_cell(row, c.index) for c in columns])
                        if not (is_value(cells[-1][0]) or is_missing(cells[-1][0])):
                            warning = warning or f"line {at} has a value that cannot be read"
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
        named = self._header not in ("", *self.preamble[-1:])
        named = named and any(role_of(name) != "unknown" for name in self.names)
        return named and len(row) == self._width and any(map(is_value, row))

    def _read_regular(self, lines: list[str], columns: Sequence[Column]) -> list[Floats] | None:
        """The fast path, for a batch in which every row is whole."""
        if self._lists:
            return None
        separator, width = self._separator, self._width
        cells = lines = list(filter(None, lines))
        if separator != ONE_COLUMN:
            # A row of totals may have its label in a column that is not read.
            last = lines[-_FOOTER_ROWS:] if len(columns) < width else []
            if not all(self._fits(self._split(line)) for line in last):
                return None
            # Each row ends in a cell of its own, which shows whether all rows are as wide.
            text = f"{separator}\0{separator}".join([*lines, ""])
            cells = text.split() if separator == SPACES else text.split(separator)[:-1]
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

    def _cells(self, line: str) -> list[str]:
        return split_cells(line, self._separator)

    def _split(self, line: str) -> list[str]:
        return self._first_values(self._cells(line))

    def _first_values(self, cells: list[str]) -> list[str]:
        """One value for each column."""
        return self._lists.first(cells) if self._lists else cells

    def _unfolded(self, cells: list[str]) -> list[list[str]]:
        return self._lists.unfold(cells) if self._lists else [cells]

    def _find_lists(
        self, lines: list[str], filled: list[int], options: SourceOptions
    ) -> Lists | None:
        lines = [lines[i] for i in filled]
        worded = [i for i, line in enumerate(lines[:100]) if _is_header(self._cells(line))]
        header = self._header_cells(lines[worded[-1]]) if worded else []
        body = lines[worded[-1] + 1 if worded else 0 :][:_LIST_ROWS]
        is_one_series = options.kind == "rr" and options.channel is None
        return find_lists(list(map(self._cells, body)), header, is_one_series)

    def _find_first_row(self, lines: list[str], filled: list[int]) -> int:
        def is_row(index: int) -> bool:
            row = self._split(lines[index])
            pandas_header = row[:3] == ["", "0", "1"][: len(row)]
            whole = len(row) > min(1, self._required[-1]) and any(map(is_value, row))
            # A Holter's list may open with a number, such as its start time, and no label.
            if self._label is not None and not _cell(row, self._label).strip():
                whole = whole and any(re.search("[1-9]", cell) for cell in row)
            return whole and not pandas_header and self._fits(row)

        for at, index in enumerate(filled if self._required else ()):
            following = filled[at : at + 8]
            if is_row(index) and sum(map(is_row, following)) > max(1, len(following) / 2):
                return index
        raise TooFewRowsError("it holds no table of numbers")

    def _find_names(self) -> list[str]:
        names: list[str] = []
        units: list[str] = []
        for line in self.preamble[:-6:-1]:
            cells = self._first_values(self._header_cells(line))
            if not max(self._required) < len(cells) <= self._width + 1:
                continue
            if any(is_value(cells[i]) for i in self._required):
                # Empatica writes the start time over the times, and `IBI` over the intervals.
                if not any(cell.lower().startswith("ibi") for cell in cells):
                    continue
                cells = ["time" if is_value(cell) else cell for cell in cells]
            if not units and not names and _are_units(cells):
                units, self._header = cells, line
            elif any(role_of(cell) != "unknown" for cell in cells):
                names, self._header = cells, self._header or line
                break
            elif not names and any(char.isalpha() for char in line):
                names = cells
                if not _COMMENT.match(line):
                    break
        names, units = ((row + [""] * self._width)[: self._width] for row in (names, units))
        return [f"{n} ({u})" if n and u else n or u for n, u in zip(names, units, strict=True)]

    def _header_cells(self, line: str) -> list[str]:
        line = line.lstrip("#%/")
        if self._separator != SPACES:
            cells = self._cells(line)
        elif len(cells := re.split(r"\s{2,}|\t", line.strip())) != self._width:
            cells = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^)\]]*[)\]])?', line)
        # One name may stand over both a date and its time.
        if self._splits_dates and "time" not in map(role_of, cells[1:2]):
            cells = ["", *cells]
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


def _cell(row: list[str], index: int) -> str:
    """Some devices leave out empty cells at the end."""
    return row[index] if index < len(row) else ""


def _is_filled(line: str) -> bool:
    return bool(_NOT_BLANK.search(line)) and not _COMMENT.match(line)


def _is_header(cells: list[str]) -> bool:
    named = any(role_of(cell) in ("rr", "ecg") for cell in cells if not is_value(cell))
    return named and not any(map(is_value, cells)) and any(map(str.isalpha, "".join(cells)))


def _are_units(cells: list[str]) -> bool:
    """Most are known as units, and the rest are no column's name."""
    others = [cell for cell in cells if cell and not is_unit(cell)]
    few = 2 * len(others) < sum(map(bool, cells))
    return not others or (few and all(role_of(cell) == "unknown" for cell in others))


def _label_column(rows: list[list[str]], width: int, numeric: list[int]) -> int | None:
    for index in range(width):
        if index not in numeric and are_labels([row[index] for row in rows if index < len(row)]):
            return index
    return None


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
