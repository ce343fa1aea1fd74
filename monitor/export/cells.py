"""Rows of CSV in which no cell can be a spreadsheet's formula."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import IO

from monitor.display.text import csv_cell

# Where the decimal mark is a comma, spreadsheets split rows at semicolons, even within quotes.
_FORMULA_AFTER_SEMICOLON = re.compile(r';(?=[\s"]*[-=+@])')


def row_writer(file: IO[str]) -> Callable[[Iterable[object]], object]:
    """A value that is unknown or not finite gives an empty cell."""
    write = csv.writer(file).writerow
    return lambda row: write(map(_cell, row))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _text(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


@lru_cache(maxsize=1024)
def _text(text: str) -> str:
    return _FORMULA_AFTER_SEMICOLON.sub(";'", str(csv_cell(text)))
