"""Small tables of labels, as a database ships them or a spreadsheet saves them again."""

from __future__ import annotations

import codecs
import csv
from pathlib import Path

from sources.base import SourceError

_UTF_16 = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


def read_text(path: Path) -> str:
    """Empty if there is no such file."""
    data = path.read_bytes() if path.is_file() else b""
    return data.decode("utf-16" if data.startswith(_UTF_16) else "utf-8-sig", errors="replace")


def read_rows(path: Path) -> dict[int, list[str]]:
    """The cells of each row that has any, by its line's number."""
    text = read_text(path)
    delimiter = max(",;\t", key=text.count)
    lines = csv.reader(text.splitlines(), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(lines.line_num, [cell.strip() for cell in row]) for row in lines]
    except csv.Error as error:
        raise SourceError(f"{path} is damaged: {error}") from None
    return {line: row for line, row in rows if any(row)}
