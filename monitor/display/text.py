"""Text from files and the network must stay text wherever it is shown."""

from __future__ import annotations

import re

from sources.events import StreamInfo

# Control characters, and the marks that reorder a line.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line that cannot move the cursor or recolour a terminal."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "\ufffd", text)


def csv_cell(value: object) -> object:
    """A cell that a spreadsheet will not run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def tissue_lead(info: StreamInfo) -> str:
    """The name of a tissue's waveform. Older recordings give none, and are all simulations."""
    return printable(info.leads[0]) if info.leads else "Pseudo-ECG"


def lead_name(info: StreamInfo, lead: int) -> str:
    """Its number from 1 stands in for a name that is missing."""
    name = printable(info.leads[lead]).strip() if lead < len(info.leads) else ""
    return name or f"lead {lead + 1}"


def clock(seconds: float, decimals: int = 0) -> str:
    """Stream time as M:SS or H:MM:SS.

    >>> clock(3599.9), clock(3599.9996, 3)
    ('59:59', '1:00:00.000')
    """
    seconds = max(seconds, 0)
    whole, fraction = divmod(
        round(seconds * 10**decimals) if decimals else int(seconds), 10**decimals
    )
    minutes, second = divmod(whole, 60)
    hours, minute = divmod(minutes, 60)
    text = f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"
    return f"{text}.{fraction:0{decimals}}" if decimals else text


def parse_clock(text: str) -> float:
    """Seconds from S, M:SS or H:MM:SS. Raises `ValueError` for anything else.

    >>> parse_clock("1:02:03.5"), parse_clock("90")
    (3723.5, 90.0)
    """
    if not re.fullmatch(r"(\d{1,5}:){0,2}\d{1,9}([.,]\d*)?", text.strip()):
        raise ValueError(f"'{text.strip()}' is not a time such as 90, 1:30 or 2:01:30")
    parts = reversed(text.replace(",", ".").split(":"))
    return sum(float(part) * 60.0**place for place, part in enumerate(parts))
