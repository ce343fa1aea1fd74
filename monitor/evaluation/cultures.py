"""The labels of cultures: `transitions.csv`, beside the series that it lists."""

from __future__ import annotations

from pathlib import Path

from monitor.evaluation.label_files import read_rows, read_text
from sources.base import SourceError

LABELS = "transitions.csv"
_FILE, _BEAT = "file", "transition_beat"


def read_doublings(folder: Path) -> dict[str, int | None]:
    """Each listed file's first interval of alternans, counted from 0; None for a control."""
    path = folder / LABELS
    # Without that column it is some other file of the same name.
    if _BEAT not in read_text(path).lower():
        return {}
    header, *rows = read_rows(path).values()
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
