"""Free text, made to fit the fields of a file without acting on its structure."""

from __future__ import annotations

import re
import unicodedata

from monitor.display.text import printable

_CUT = b"..."


def as_utf8(text: str, limit_bytes: int) -> bytes:
    """One line without control characters. If it is too long, it is cut between characters.

    >>> as_utf8("a\\nbééé", 8).decode()
    'a bé...'
    """
    data = printable(text).encode()
    if len(data) <= limit_bytes:
        return data
    return data[: limit_bytes - len(_CUT)].decode(errors="ignore").encode() + _CUT


def as_ascii(text: str) -> str:
    """For headers. Accents are dropped, and so are letters that have no plain form.

    >>> as_ascii("Dérivation\\nII (µV)")
    'Derivation II (uV)'
    """
    letters = unicodedata.normalize("NFKD", printable(text)).replace("μ", "u")
    return " ".join(re.sub(r"[^ -~]", "", letters).split())


def decimal(value: float) -> str:
    """To the microsecond, without an exponent or trailing zeros."""
    return f"{value:.6f}".rstrip("0").rstrip(".")
