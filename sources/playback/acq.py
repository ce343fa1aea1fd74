"""Playback of the ECG in a BIOPAC AcqKnowledge file. Its journal is never passed on."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from sources.events import Annotation
from sources.playback.acq_headers import read_headers
from sources.playback.acq_samples import Interleaved, Packed, Stored
from sources.playback.channel_source import ChannelSource, Contents, Floats, Read, Run
from sources.playback.channels import is_lead_name, list_channels, no_ecg, printable, several
from sources.playback.leads import Channel, Leads, choose_leads, ecg_channels
from sources.playback.limits import MAX_LOADED_BYTES, check_rate
from sources.playback.marks import comment

_MAX_COMPRESSION = 200
"""No signal packs this well, so a long channel that does is refused without being unpacked."""
_SEGMENT = re.compile(r"Segment \d+")


class AcqSource(ChannelSource):
    format_name = "a BIOPAC file"

    def _inspect(self, file: BinaryIO) -> Contents:
        reader = read_headers(file)
        described, size = reader.datafile.channels, file.seek(0, os.SEEK_END)
        self._stored = [Stored(c.dtype, c.point_count, c.frequency_divider) for c in described]
        self._scales = [(each.raw_scale_factor, each.raw_offset) for each in described]
        self._offset = reader.data_start_offset
        self._packed = [
            (each.compressed_data_offset, each.compressed_data_len)
            for each in reader.channel_compression_headers
        ]
        sizes = [each.length for each in self._stored] + [n for pair in self._packed for n in pair]
        if min(sizes) < 0 or min(each.divider for each in self._stored) < 1:
            raise ValueError("a size in its headers is negative")
        channels = [
            Channel(printable(each.name), printable(each.units), each.samples_per_second)
            for each in described
        ]
        leads = _choose(channels, self._options.channel, str(self._path))
        first = self._stored[leads.ecg[0]]
        rate_hz = check_rate(channels[leads.ecg[0]].rate_hz, str(self._path))

        self._lengths = {index: self._whole_samples(file, index, size) for index in leads.channels}
        frames = self._lengths[leads.ecg[0]]
        empty = [index for index in leads.channels[1:] if not self._lengths[index]]
        notices = [f"channel {index} holds no samples; playing without it" for index in empty]
        if reader.datafile.event_markers is None and frames == first.length:
            notices.append("its markers are damaged or too many, and are left out")
        marks, joins = _read_markers(reader.datafile.event_markers or (), first.divider, rate_hz)
        runs = [Run(at, at / rate_hz, "a new segment was appended") for at in joins if at < frames]
        lost_s = (first.length - frames) / rate_hz
        return Contents(
            channels=channels,
            leads=leads.without(empty),
            frames=frames,
            frame_bytes=sum(each.dtype.itemsize / each.divider for each in self._stored)
            * first.divider,
            runs=[Run(), *runs],
            marks=marks,
            notices=notices,
            missing=f"{lost_s:.6g} s of {first.length / rate_hz:.6g} are missing" if lost_s else "",
        )

    def _whole_samples(self, file: BinaryIO, index: int, file_size: int) -> int:
        stored = self._stored[index]
        if not self._packed:
            return Interleaved(self._stored, index, self._offset).whole_samples(file_size)
        offset, size = self._packed[index]
        if not size or offset >= file_size:
            return 0
        claimed = stored.length * stored.dtype.itemsize
        if claimed > max(MAX_LOADED_BYTES, _MAX_COMPRESSION * min(size, file_size)):
            raise ValueError(f"channel {index} claims {claimed >> 20} MiB, too much for its size")
        return Packed(stored, offset, size).whole_samples(file)

    def _reader(self) -> Read:
        played = self.contents.leads.channels
        readers: dict[int, Packed | Interleaved] = {
            index: Packed(self._stored[index], *self._packed[index])
            if self._packed
            else Interleaved(self._stored, index, self._offset)
            for index in played
        }

        def read_lead(file: BinaryIO, index: int, frames: np.ndarray) -> Floats:
            """At each of the first lead's samples, the latest one that this lead had."""
            wanted = frames * self._stored[played[0]].divider // self._stored[index].divider
            wanted, values = wanted[wanted < self._lengths[index]], np.full(len(frames), np.nan)
            if len(wanted):
                raw = readers[index].read(file, int(wanted[0]), int(wanted[-1] - wanted[0]) + 1)
                scale, offset = self._scales[index]
                values[: len(wanted)] = raw[wanted - wanted[0]] * scale + offset
            return values

        def read(file: BinaryIO, first: int, count: int) -> list[Floats]:
            frames = np.arange(first, first + count, dtype=np.int64)
            return [read_lead(file, index, frames) for index in played]

        return read


def _choose(channels: Sequence[Channel], wanted: str | None, where: str) -> Leads:
    """Several ECGs may be of several people, unless each is named for a lead of its own."""
    if wanted is None:
        names, ecgs = [each.name for each in channels], ecg_channels(channels)
        if not ecgs:
            raise no_ecg(where, list_channels(names))
        if len(ecgs) > 1 and len({_lead_in(names[index]) for index in ecgs} - {""}) < len(ecgs):
            raise several(where, names, ecgs)
    return choose_leads(channels, wanted, where)


def _lead_in(name: str) -> str:
    return next(filter(is_lead_name, re.findall(r"\w+", name.lower())), "")


def _read_markers(
    markers: Sequence[Any], divider: int, rate_hz: float
) -> tuple[list[Annotation], list[int]]:
    """The comments, and the first lead's samples at which recording began again after a stop."""
    marks, joins = [], set()
    # AcqKnowledge 5 can shift all markers back when it compresses, and they then wrap round.
    origin = markers[0].sample_index if markers and markers[0].type_code == "apnd" else 0
    for marker in markers:
        tick = marker.sample_index
        tick = tick if 0 <= origin < 1 << 31 else (tick - origin) % (1 << 32)
        # In a file that an older version began, only the text tells the kind.
        if marker.type_code == "apnd" or _SEGMENT.fullmatch(marker.text):
            joins.add(-(-tick // divider))
        elif text := marker.text or marker.type_code:
            marks.append(comment(tick / divider / rate_hz, text))
    return sorted(marks, key=lambda mark: mark.t), sorted(at for at in joins if at > 0)
