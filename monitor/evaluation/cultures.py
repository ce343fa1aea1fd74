"""The labels of cultures: `transitions.csv`, beside the series that it lists."""

from __future__ import annotations

import csv
from pathlib import Path

from sources.base import SourceError

LABELS = "transitions.csv"
_FILE, _BEAT = "file", "transition_beat"


def read_doublings(folder: Path) -> dict[str, int | None]:
    """Each listed file's first interval of alternans, counted from 0; None for a control."""
    path = folder / LABELS
    if not path.is_file():
        return {}
    try:
        text = path.read_text(encoding="utf-8-sig")
        lines = csv.reader(text.splitlines(), delimiter=max(",;\t", key=text.count))
        rows = [[cell.strip() for cell in row] for row in lines]
    except (UnicodeError, csv.Error):
        raise SourceError(f"{path} is not a CSV file in UTF-8") from None
    header, *rows = [row for row in rows if any(row)] or [[]]
    header = [name.lower() for name in header]
    if not {_FILE, _BEAT} <= set(header):
        raise SourceError(f"{path} needs the columns {_FILE} and {_BEAT} in its first row")
    doublings: dict[str, int | None] = {}
    for row in rows:
        cells = dict(zip(header, row, strict=False))
        name, beat = cells.get(_FILE, ""), cells.get(_BEAT, "").removesuffix(".0")
        if beat and not beat.isdecimal():
            raise SourceError(f"{path}: {_BEAT} of {name} is '{beat}', not a whole number")
        doublings[name] = int(beat) if beat else None
    return doublings
