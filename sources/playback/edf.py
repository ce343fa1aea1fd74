"""Playback of the ECG in an EDF, EDF+ or BDF file. The patient's details are never read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import edfio
import numpy as np

from sources.base import SourceError
from sources.playback.channel_source import ChannelSource, Contents, Floats, Read, read_exactly
from sources.playback.channels import printable
from sources.playback.edf_annotations import read_timeline
from sources.playback.leads import Channel, choose_leads
from sources.playback.limits import MAX_CHANNELS, MAX_LOADED_BYTES, check_rate

MINIMUM_IS_MISSING = "digital minimum = no sample"
"""EDF has no invalid sample. `export` defines one, by starting the transducer field with this."""

_BLOCK = 256
_KIND, _RECORDS, _SIGNALS = slice(192, 197), slice(236, 244), slice(252, 256)
_HEADER_BYTES = slice(184, 192)
_LABEL_BYTES, _BYTES_BEFORE_COUNTS = 16, 216


class _Records:
    """Hands edfio a few data records at a time, since it would load all of a BDF file."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        start = file.read(_BLOCK)
        self._bdf = start.startswith(b"\xffBIOSEMI")
        if len(start) < _BLOCK or not (self._bdf or start[:8].strip() == b"0"):
            raise ValueError("it does not start with an EDF header")
        count = int(start[_SIGNALS])
        if not 0 < count <= MAX_CHANNELS:
            raise ValueError(f"it has {count} channels, and the limit is {MAX_CHANNELS}")
        fields = file.read(_BLOCK * count)
        if len(fields) < _BLOCK * count:
            raise ValueError("its header is truncated")
        self._header = start + fields
        counts = fields[_BYTES_BEFORE_COUNTS * count :]
        sizes = [int(counts[8 * i : 8 * i + 8]) * (3 if self._bdf else 2) for i in range(count)]
        labels = [fields[_LABEL_BYTES * i : _LABEL_BYTES * (i + 1)] for i in range(count)]
        notes = [i for i, label in enumerate(labels) if label[1:].startswith(b"DF Annotations")]
        self._notes = [(len(self._header) + sum(sizes[:i]), sizes[i]) for i in notes]
        self.interrupted = bool(notes) and start[_KIND].endswith(b"+D")
        if min(sizes) < 0 or int(start[_HEADER_BYTES]) != len(self._header):
            raise ValueError("the sizes in its header do not add up")
        self.size = sum(sizes)
        if not 0 < self.size <= MAX_LOADED_BYTES:
            limit = f"{MAX_LOADED_BYTES >> 20} MiB"
            raise ValueError(f"a data record has {self.size} bytes, and the limit is {limit}")
        self.stored, self._spare = divmod(size - len(self._header), self.size)
        if not self.stored:
            raise ValueError("it is truncated, with no whole data record")
        # A recorder that was cut off leaves -1 for the number of records.
        self._promised = int(start[_RECORDS])
        self.count = min(self._promised, self.stored) if self._promised > 0 else self.stored

    def missing(self, record_s: float) -> str:
        if (lost := self._promised - self.count) > 0:
            return f"{lost} of {self._promised} data records ({lost * record_s:.6g} s) are missing"
        return "its last data record is incomplete" if self._spare and self._promised <= 0 else ""

    def read(self, file: BinaryIO, first: int, count: int) -> edfio.Edf | edfio.Bdf:
        header = bytearray(self._header)
        header[_RECORDS] = b"%-8d" % count
        data = read_exactly(file, len(header) + first * self.size, count * self.size)
        read = edfio.read_bdf if self._bdf else edfio.read_edf
        return read(bytes(header) + data, header_encoding="latin-1")

    def annotation_bytes(self, file: BinaryIO) -> Iterator[bytes]:
        """Of each data record, since any of them may hold an annotation of any time."""
        for at in range(0, self.count * self.size if self._notes else 0, self.size):
            yield b"\0".join([read_exactly(file, at + first, size) for first, size in self._notes])


def _has_range(signal: edfio.EdfSignal | edfio.BdfSignal) -> bool:
    """Without one, its numbers cannot be scaled."""
    try:
        digital = signal.digital_max - signal.digital_min
        return bool(digital and signal.physical_max - signal.physical_min)
    except ValueError:
        return False


def _values(signal: edfio.EdfSignal | edfio.BdfSignal) -> Floats:
    if signal.transducer_type.startswith(MINIMUM_IS_MISSING):
        return np.where(signal.digital == signal.digital_min, np.nan, signal.data)
    return signal.data


class EdfSource(ChannelSource):
    format_name = "EDF"

    def _inspect(self, file: BinaryIO) -> Contents:
        where = str(self._path)
        self._records = records = _Records(file, self._path.stat().st_size)
        signals = records.read(file, 0, 1).signals
        if not signals:
            raise SourceError(f"{where} holds annotations, and no signal")
        channels = [
            Channel(printable(each.label), each.physical_dimension, each.sampling_frequency)
            for each in signals
        ]
        leads = choose_leads(channels, self._options.channel, where)
        first = signals[leads.ecg[0]]
        unscaled = [index for index in leads.channels if not _has_range(signals[index])]
        if leads.ecg[0] in unscaled:
            raise ValueError(f"channel {leads.ecg[0]} has an empty range")
        rate_hz = check_rate(first.sampling_frequency, where)
        record_s = first.samples_per_data_record / rate_hz
        runs, marks, notices = read_timeline(
            records.annotation_bytes(file), record_s, 0.5 / rate_hz, interrupted=records.interrupted
        )
        notices += [f"channel {index} has an empty range; playing without it" for index in unscaled]
        if records.stored > records.count:
            counted = f"the {records.count} that its header counts"
            notices.append(f"it holds {records.stored} data records; playing {counted}")
        return Contents(
            channels=channels,
            leads=leads.without(unscaled),
            frames=records.count,
            frame_bytes=records.size,
            samples_per_frame=first.samples_per_data_record,
            runs=runs,
            marks=marks,
            notices=notices,
            missing=records.missing(record_s),
        )

    def _reader(self) -> Read:
        return self._read

    def _read(self, file: BinaryIO, first: int, count: int) -> list[Floats]:
        signals = self._records.read(file, first, count).signals
        leads = [_values(signals[channel]) for channel in self.contents.leads.channels]
        if first + count == self._records.count and len({len(each) for each in leads}) == 1:
            # Missing samples that only make up the last data record are no gap.
            last = np.array(leads)[:, -(len(leads[0]) // count) :]
            spare = int(np.isnan(last).all(axis=0)[::-1].argmin())
            return [each[: len(each) - spare] for each in leads]
        return leads
