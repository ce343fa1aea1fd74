"""Tells file formats apart without importing their readers."""

from __future__ import annotations

import re
from pathlib import Path

MCAP_MAGIC = b"\x89MCAP0\r\n"
ICD_LOG = re.compile(r"(?P<patient>.*\d)\.(?P<kind>vt|vf|mr)[0-9a-z]", re.IGNORECASE)
"""A file of the Spontaneous Ventricular Tachyarrhythmia Database, whose name is its only label."""


def first_bytes(path: Path, count: int = 256) -> bytes:
    """Empty unless it is a regular file: what is read from a pipe would be lost."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(count)
    except OSError:
        pass
    return b""


def is_wfdb(path: Path) -> bool:
    """A record's name, or its signal file."""
    is_signal = path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file()
    return is_signal or Path(f"{path}.hea").is_file()


def is_edf(path: Path) -> bool:
    """A text file can also start with a 0, so the header's date and time are checked too."""
    return bool(re.match(rb"(?s)(0 {7}|\xffBIOSEMI).{160}(\d\d\.\d\d\.\d\d){2}", first_bytes(path)))


def is_mcap(path: Path) -> bool:
    return first_bytes(path).startswith(MCAP_MAGIC)


def is_icd_log(path: Path) -> bool:
    return bool(ICD_LOG.fullmatch(path.name))
