"""Plain text tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from monitor.display.text import printable


def format_table(title: str, rows: Sequence[Mapping[str, str]], names: int = 1) -> str:
    """Aligned columns, of which the first `names` are text. Empty columns are left out."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = []
    for position, key in enumerate(keys):
        cells = [printable(cell) for cell in (key, *(row.get(key, "") for row in rows))]
        if any(cell not in ("", "-") for cell in cells[1:]):
            align = str.ljust if position < names else str.rjust
            columns.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    return "\n".join([printable(title), *lines])
