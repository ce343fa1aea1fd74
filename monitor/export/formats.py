"""The table of formats: each one's files, its writer, and the streams that it cannot hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from monitor.export.annotations import ANNOTATOR
from monitor.export.edf import write_edf
from monitor.export.stretch import Stretch
from monitor.export.tables import whole_intervals, write_csv, write_kubios
from monitor.export.wfdb_record import write_wfdb
from sources.base import Notify
from sources.events import StreamInfo


class Format(NamedTuple):
    suffix: str
    """An output with this suffix asks for the format, and is the first of its files."""
    endings: tuple[str, ...]
    """Of the names of the files that it may write."""
    write: Callable[[Stretch, Mapping[str, Path], Notify], None]
    """Takes a path for each ending."""


FORMATS = {
    "wfdb": Format(".hea", (".hea", ".dat", f".{ANNOTATOR}", ".atr"), write_wfdb),
    "edf": Format(".edf", (".edf",), write_edf),
    "csv": Format(".csv", ("-beats.csv", "-readings.csv", "-alerts.csv", "-events.csv"), write_csv),
    "kubios": Format(".txt", (".txt",), write_kubios),
}


def unfit_stream(name: str, info: StreamInfo) -> str:
    """Why the format cannot hold such a stream; empty if it can."""
    if name == "edf" and not info.has_waveform:
        return "EDF needs a waveform, and the stream has only beats"
    if name == "kubios" and info.has_sites:
        return f"Kubios reads one series of intervals, and the stream has {info.sites} sites"
    if name == "wfdb" and info.has_sites and not info.has_waveform:
        return (
            f"WFDB needs a waveform or one series of beats, and the stream has {info.sites} sites"
        )
    return ""


def unfit_stretch(name: str, stretch: Stretch) -> str:
    """The same, once it is known what the stretch holds."""
    if name == "edf" and not stretch.samples:
        return "EDF needs a waveform, and the stretch has no samples"
    if name == "kubios" and not whole_intervals(stretch):
        return "Kubios needs intervals, and the stretch has none"
    return unfit_stream(name, stretch.info)
