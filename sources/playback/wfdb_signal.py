"""One channel of a WFDB record, read a piece at a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray

from sources.base import SourceError
from sources.events import Samples
from sources.playback.channels import choose_channel
from sources.playback.limits import check_rate

_CHUNK_S = 60
_ABSENT = "~"
_FLAC = ("508", "516", "524")
_BYTES_PER_SAMPLE = {
    **{"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4},
    **{"212": 3 / 2, "310": 4 / 3, "311": 4 / 3},
}


class MissingSignalError(SourceError):
    """The record has no waveform here, though it may still have beat annotations."""


@contextmanager
def reading(what: object) -> Iterator[None]:
    """wfdb reports a damaged file with whatever exception it happens to run into."""
    try:
        yield
    except SourceError:
        raise
    except OSError as error:
        raise SourceError(f"{error.filename or what}: {error.strerror or error}") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:100]
        raise SourceError(f"{what} is damaged, or not in WFDB format ({cause})") from None


def read_header(record: Path) -> Any:
    with reading(f"{record}.hea"):
        # An absolute path keeps wfdb from taking the name for a URL.
        header = wfdb.rdheader(str(record.absolute()))
        if isinstance(header, wfdb.Record) and len(header.file_name or ()) != header.n_sig:
            raise ValueError(f"it does not describe the {header.n_sig} signals that it announces")
        if not header.fs > 0:
            raise ValueError("its sampling rate is 0")
    return header


@dataclass(frozen=True)
class _Segment:
    record: Path
    frames: int
    channel: int | None = None
    """None where the channel was not recorded."""
    whole: bool = False
    """wfdb cannot read part of a record of unstated length, nor of one stored as differences."""

    def read(self, first: int, last: int | None) -> NDArray[np.float32]:
        with reading(self.record):
            part = wfdb.rdrecord(
                str(self.record.absolute()),
                sampfrom=first,
                sampto=last,
                channels=[self.channel],
                smooth_frames=False,
            )
        return np.asarray(part.e_p_signal[0], dtype=np.float32)


class WfdbSignal:
    """The chosen channel at its full rate, across all of a record's segments."""

    def __init__(self, record: Path, header: Any, wanted: str | None) -> None:
        if not header.n_sig:
            raise MissingSignalError(f"{record} has no signals")
        if isinstance(header, wfdb.MultiRecord):
            parts = [
                (record.parent / name, _segment_header(record, name), frames)
                for name, frames in zip(header.seg_name, header.seg_len, strict=True)
            ]
        else:
            parts = [(record, header, header.sig_len)]
        layout = next((part for _, part, _ in parts if part is not None), None)
        if layout is None:
            raise MissingSignalError(f"{record} has no signals")
        self.names = _names(layout)
        self.index = choose_channel(self.names, wanted, str(record))
        self.name = self.names[self.index]
        self.unit: str = layout.units[self.index] or ""
        self._per_frame: int = layout.samps_per_frame[self.index] or 1
        self.rate_hz = check_rate(header.fs * self._per_frame, str(record))
        by_name = getattr(header, "layout", None) == "variable"
        self._segments = [
            self._segment(path, part, frames, by_name)
            for path, part, frames in (parts[1:] if by_name else parts)
        ]
        self.end_s = sum(s.frames for s in self._segments) * self._per_frame / self.rate_hz

    def chunks(self, start_s: float) -> Iterator[Samples]:
        per_frame = self._per_frame
        step = max(1, round(_CHUNK_S * self.rate_hz / per_frame))
        start = int(np.ceil(start_s * self.rate_hz - 1e-6))
        offset = 0
        for segment in self._segments:
            whole = None
            for first in range(max(0, start // per_frame - offset), segment.frames, step):
                last = min(first + step, segment.frames)
                if segment.channel is None:
                    values = np.full((last - first) * per_frame, np.nan, dtype=np.float32)
                elif segment.whole:
                    whole = segment.read(0, None) if whole is None else whole
                    values = whole[first * per_frame : last * per_frame]
                else:
                    values = segment.read(first, last)
                index = (offset + first) * per_frame
                early = max(0, start - index)
                yield Samples.of((index + early) / self.rate_hz, self.rate_hz, values[early:])
            offset += segment.frames

    def _segment(self, record: Path, header: Any, frames: int | None, by_name: bool) -> _Segment:
        if header is None or (by_name and self.name not in _names(header)):
            return _Segment(record, frames or 0)
        channel = _names(header).index(self.name) if by_name else self.index
        if channel >= header.n_sig or (header.samps_per_frame[channel] or 1) != self._per_frame:
            raise SourceError(f"{record}.hea does not match the other segments of its record")
        frames = _stored_frames(record, header, channel, frames)
        whole = not header.sig_len or header.fmt[channel] == "8"
        segment = _Segment(record, frames, channel, whole)
        if header.fmt[channel] in _FLAC:
            segment.read(frames - 1, frames)
        return segment


def _names(header: Any) -> list[str]:
    return [name or "" for name in header.sig_name or ()]


def _segment_header(record: Path, name: str) -> Any:
    if name == _ABSENT:
        return None
    if not (record.parent / f"{name}.hea").is_file():
        raise MissingSignalError(f"{record}: the header of its segment {name} is missing")
    header = read_header(record.parent / name)
    if isinstance(header, wfdb.MultiRecord):
        raise SourceError(f"{record}: its segment {name} has segments of its own")
    return header


def _stored_frames(record: Path, header: Any, channel: int, promised: int | None) -> int:
    """The length of a channel's file, checked against its header."""
    name, form = header.file_name[channel], header.fmt[channel]
    path = record.parent / name
    if not path.is_file():
        raise MissingSignalError(f"{record}: its signal file {name} is missing")
    if form in _FLAC and promised:
        return promised
    if form not in _BYTES_PER_SAMPLE:
        raise SourceError(f"{record}: signal format {form} cannot be read")
    sharing = zip(header.file_name, header.samps_per_frame, strict=True)
    frame_bytes = _BYTES_PER_SAMPLE[form] * sum(n or 1 for file, n in sharing if file == name)
    size = path.stat().st_size - (header.byte_offset[channel] or 0)
    stored = max(0, int(size / frame_bytes + 1e-6))
    if stored < (promised or 1):
        raise SourceError(
            f"{path} is truncated: it holds {stored} of {promised or 'its'} samples; copy it again"
        )
    return promised or stored
