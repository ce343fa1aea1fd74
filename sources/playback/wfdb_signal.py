"""The leads of a WFDB record, read a piece at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray

from sources.base import SourceError
from sources.events import Note, Samples
from sources.playback.leads import Channel, choose_leads, frames_per_chunk, hold
from sources.playback.limits import check_rate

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


def channels_of(header: Any) -> list[Channel]:
    described = zip(_names(header), header.units, header.samps_per_frame, strict=True)
    return [Channel(name, unit or "", header.fs * (count or 1)) for name, unit, count in described]


@dataclass(frozen=True)
class _File:
    """The wanted channels of one signal file. They are read together, as they are stored."""

    record: Path
    channels: dict[int, int]
    """From each one's index in the whole record to its index in this segment."""
    whole: bool
    """wfdb cannot read part of a record of unstated length, nor of one stored as differences."""

    def read(self, first: int, last: int | None) -> dict[int, NDArray[np.float32]]:
        with reading(self.record):
            part = wfdb.rdrecord(
                str(self.record.absolute()),
                sampfrom=first,
                sampto=last,
                channels=list(self.channels.values()),
                smooth_frames=False,
            )
        signals = zip(self.channels, part.e_p_signal, strict=True)
        return {index: np.asarray(values, dtype=np.float32) for index, values in signals}


@dataclass(frozen=True)
class _Segment:
    frames: int
    files: Sequence[_File] = ()
    """A lead that is in none of them was not recorded here, or cannot be read."""
    per_frame: Sequence[int] = ()
    """The samples in a frame, for each of the segment's channels."""


class WfdbSignal:
    """The chosen leads at the first one's full rate, across all of a record's segments.

    A fault in the first lead's file is an error. One in another file costs only its own leads.
    """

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
        self.leads = choose_leads(channels_of(layout), wanted, str(record))
        self.index = self.leads.ecg[0]
        self.name = self.names[self.index]
        self.unit: str = layout.units[self.index] or ""
        self.faults: list[str] = []
        """What is wrong with the files of further leads."""
        self._per_frame: int = layout.samps_per_frame[self.index] or 1
        self.rate_hz = check_rate(header.fs * self._per_frame, str(record))
        by_name = getattr(header, "layout", None) == "variable"
        self._segments = [
            self._segment(path, part, frames, by_name)
            for path, part, frames in (parts[1:] if by_name else parts)
        ]
        stored = {i for each in self._segments for file in each.files for i in file.channels}
        self.leads = self.leads.without(set(self.leads.channels[1:]) - stored)
        self.end_s = sum(s.frames for s in self._segments) * self._per_frame / self.rate_hz

    def chunks(self, start_s: float) -> Iterator[Samples | Note]:
        """The samples from `start_s` on, with a note where a further lead turns out damaged."""
        per_frame, rate_hz, channels = self._per_frame, self.rate_hz, self.leads.channels
        step = frames_per_chunk(per_frame / rate_hz, rate_hz, len(channels))
        start = int(np.ceil(start_s * rate_hz - 1e-6))
        offset = 0
        for segment in self._segments:
            reader = _SegmentReader(segment)
            for first in range(max(0, start // per_frame - offset), segment.frames, step):
                last = min(first + step, segment.frames)
                index, count = (offset + first) * per_frame, (last - first) * per_frame
                early = max(0, start - index)
                t = (index + early) / rate_hz
                found = dict.fromkeys(channels, np.full(count, np.nan, dtype=np.float32))
                for file in reader.files.copy():
                    try:
                        found |= reader.read(file, first, last)
                    except SourceError as error:
                        if self.index in file.channels:
                            raise
                        reader.files.remove(file)
                        yield Note(t, self._loss(file, error))
                yield Samples.of(t, rate_hz, *(hold(found[i], count)[early:] for i in channels))
            offset += segment.frames

    def _segment(self, record: Path, header: Any, frames: int | None, by_name: bool) -> _Segment:
        if header is None:
            return _Segment(frames or 0)
        places = self._places(_names(header), by_name)
        per_frame = [count or 1 for count in header.samps_per_frame or ()]
        if self.index in places:
            mismatched = per_frame[places[self.index]] != self._per_frame
        else:
            mismatched = not by_name
        if mismatched:
            raise SourceError(f"{record}.hea does not match the other segments of its record")
        files = []
        for name in dict.fromkeys(header.file_name[place] for place in places.values()):
            own = {i: place for i, place in places.items() if header.file_name[place] == name}
            place = next(iter(own.values()))
            file = _File(record, own, not header.sig_len or header.fmt[place] == "8")
            try:
                frames = _stored_frames(record, header, place, frames)
                if header.fmt[place] in _FLAC:
                    file.read(frames - 1, frames)
            except SourceError as error:
                if self.index in own:
                    raise
                self.faults.append(self._loss(file, error))
            else:
                files.append(file)
        return _Segment(frames or 0, files, per_frame)

    def _places(self, names: Sequence[str], by_name: bool) -> dict[int, int]:
        """Where each lead is among a segment's channels, if it is there."""
        if not by_name:
            return {index: index for index in self.leads.channels if index < len(names)}
        places = {}
        for index in self.leads.channels:
            name = self.names[index]
            namesakes = [place for place, each in enumerate(names) if each == name]
            if (earlier := self.names[:index].count(name)) < len(namesakes):
                places[index] = namesakes[earlier]
        return places

    def _loss(self, file: _File, error: SourceError) -> str:
        names = ", ".join(self.names[index] or f"channel {index}" for index in file.channels)
        return f"{error}; playing without {names}"


class _SegmentReader:
    """One pass over a segment. It keeps the files that can only be read whole."""

    def __init__(self, segment: _Segment) -> None:
        self.files = list(segment.files)
        self._per_frame = segment.per_frame
        self._wholes: dict[int, NDArray[np.float32]] = {}

    def read(self, file: _File, first: int, last: int) -> dict[int, NDArray[np.float32]]:
        if not file.whole:
            return file.read(first, last)
        if not file.channels.keys() <= self._wholes.keys():
            self._wholes |= file.read(0, None)
        return {
            index: self._wholes[index][first * self._per_frame[at] : last * self._per_frame[at]]
            for index, at in file.channels.items()
        }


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
