"""Tells file formats apart without importing their readers."""

from __future__ import annotations

import re
import struct
import zlib
from pathlib import Path

MCAP_MAGIC = b"\x89MCAP0\r\n"
GZIP_MAGIC, GZIP_WINDOW = b"\x1f\x8b", 16 + zlib.MAX_WBITS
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


def is_ishne(path: Path) -> bool:
    return first_bytes(path).startswith(b"ISHNE1.0")


def is_acq(path: Path) -> bool:
    """It has no magic word: a revision, a length, channels and ms a sample must all be likely."""
    start = first_bytes(path).ljust(24, b"\0")
    fields = (struct.unpack_from(f"{order}2xiih4xd", start) for order in "<>")
    return any(
        30 <= revision < 1000 and 100 < length < 1 << 20 and channels > 0 and 1e-4 < step_ms < 1e6
        for revision, length, channels, step_ms in fields
    )


def is_xdf(path: Path) -> bool:
    """Plain, or packed with gzip. A chunk's length follows the magic word."""
    start = first_bytes(path, 1024)
    if start.startswith(GZIP_MAGIC):
        try:
            start = zlib.decompressobj(GZIP_WINDOW).decompress(start, 5)
        except zlib.error:
            return False
    return start.startswith((b"XDF:\x01", b"XDF:\x04", b"XDF:\x08"))


def is_mcap(path: Path) -> bool:
    return first_bytes(path).startswith(MCAP_MAGIC)


def is_numpy(path: Path) -> bool:
    return bool(re.match(rb"(?s)\x93NUMPY|PK\x03\x04.{26}[ -~]+\.npy", first_bytes(path)))


def is_matlab(path: Path) -> bool:
    return bool(re.match(rb"MATLAB \d\.\d MAT-file", first_bytes(path)))


def is_tiff(path: Path) -> bool:
    return first_bytes(path).startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def is_workbook(path: Path) -> bool:
    """Programs also give their text exports the suffix `.xls`."""
    start = first_bytes(path)
    named = path.suffix.lower().startswith((".xls", ".ods"))
    inside = re.search(rb"\[Content_Types\]|_rels/|docProps/|xl/|opendocument\.spread", start)
    return start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")) and bool(named or inside)


def is_json(path: Path) -> bool:
    """It must hold objects: a bare list of numbers is read as text, which has no limit of size.
    So is a table under a line of JSON."""
    start = re.sub(rb"[\0\s\xef\xbb\xbf\xfe\xff]", b"", first_bytes(path, 2048))
    if not re.match(rb'\[*\{"|\[\[', start):
        return False
    is_table = re.search(rb"\}\s*\n[^\s{}\[\],\0]", first_bytes(path, 1 << 16))
    return path.suffix.lower().startswith(".json") or (b"{" in start and not is_table)


def is_fit(path: Path) -> bool:
    return first_bytes(path)[8:12] == b".FIT"


def is_icd_log(path: Path) -> bool:
    return bool(ICD_LOG.fullmatch(path.name))
