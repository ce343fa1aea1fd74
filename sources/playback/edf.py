"""Playback of the ECG in an EDF, EDF+ or BDF file. The patient's details are never read."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import edfio

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, Gap, Samples, StreamInfo
from sources.playback.channels import describe_channel
from sources.playback.leads import Channel, choose_leads, frames_per_chunk, hold
from sources.playback.limits import LONGEST_HOLE_S, MAX_CHANNELS, check_rate
from sources.profiles import DEFAULT_PROFILE
from sources.sensing import sense
from sources.streams import split_samples

_CHUNK_BYTES = 1 << 21
_BLOCK = 256
_KIND, _RECORDS, _SIGNALS = slice(192, 197), slice(236, 244), slice(252, 256)
_HEADER_BYTES = slice(184, 192)
_LABEL_BYTES, _BYTES_BEFORE_COUNTS = 16, 216
_ONSET = re.compile(rb"[-+]\d+(\.\d*)?(?=\x14\x14)")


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
        interrupted = bool(notes) and start[_KIND].endswith(b"+D")
        self._onset_at = sum(sizes[: notes[0]]) if interrupted else None
        if min(sizes) < 0 or int(start[_HEADER_BYTES]) != len(self._header):
            raise ValueError("the sizes in its header do not add up")
        self.size = sum(sizes)
        stored, promised = (size - len(self._header)) // self.size, int(start[_RECORDS])
        if stored < max(promised, 1):
            raise ValueError(f"it is truncated, with {stored} of {promised} data records")
        # A recorder that was cut off leaves -1 for the number of records.
        self.count = promised if promised > 0 else stored

    def read(self, file: BinaryIO, first: int, count: int) -> edfio.Edf | edfio.Bdf:
        part = bytearray(self._header)
        part[_RECORDS] = b"%-8d" % count
        file.seek(len(part) + first * self.size)
        part += file.read(count * self.size)
        if len(part) < len(self._header) + count * self.size:
            raise ValueError("it has been truncated")
        read = edfio.read_bdf if self._bdf else edfio.read_edf
        return read(bytes(part), header_encoding="latin-1")

    def runs(self, file: BinaryIO, record_s: float, slack_s: float) -> list[tuple[int, float]]:
        """The first record of each unbroken stretch, and its stream time."""
        runs, previous = [(0, 0.0)], math.nan
        for index in range(self.count if self._onset_at is not None else 0):
            file.seek(len(self._header) + index * self.size + (self._onset_at or 0))
            if not (match := _ONSET.match(file.read(40))):
                raise ValueError(f"data record {index} has no time")
            hole_s, previous = float(match[0]) - previous - record_s, float(match[0])
            if hole_s < -slack_s:
                raise ValueError(f"data record {index} starts before the one ahead of it ends")
            if hole_s > slack_s:
                first, t = runs[-1]
                runs.append((index, t + (index - first) * record_s + min(hole_s, LONGEST_HOLE_S)))
        return runs


def _has_range(signal: edfio.EdfSignal | edfio.BdfSignal) -> bool:
    """Without one, its numbers cannot be scaled."""
    try:
        digital = signal.digital_max - signal.digital_min
        return bool(digital and signal.physical_max - signal.physical_min)
    except ValueError:
        return False


class EdfSource(Source):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        self._path, self._sensing = Path(location), options.sensing
        self.name = self._path.stem
        self._profile = options.profile or DEFAULT_PROFILE
        with self._open() as file:
            self._records = _Records(file, self._path.stat().st_size)
            edf = self._records.read(file, 0, 1)
            if not edf.signals:
                raise SourceError(f"{location} holds annotations, and no signal")
            channels = [
                Channel(each.label, each.physical_dimension, each.sampling_frequency)
                for each in edf.signals
            ]
            leads = choose_leads(channels, options.channel, location)
            first, signal = leads.ecg[0], edf.signals[leads.ecg[0]]
            unscaled = [index for index in leads.channels if not _has_range(edf.signals[index])]
            if first in unscaled:
                raise ValueError(f"channel {first} has an empty range")
            self._rate_hz = check_rate(signal.sampling_frequency, location)
            self._record_s = signal.samples_per_data_record / self._rate_hz
            self._runs = self._records.runs(file, self._record_s, 0.5 / self._rate_hz)
        self._unit, self._names = signal.physical_dimension, edf.labels
        self._leads = leads.without(unscaled)
        self._description = describe_channel(signal.label, first, self._rate_hz)
        if options.rate_hz not in (None, self._rate_hz):
            notify(f"{self.name}: --rate is ignored, since the header states the rate")
        notify(f"{self.name}: {self._description}{self._leads.describe_further(self._names)}")
        for index in unscaled:
            notify(f"{self.name}: channel {index} has an empty range; playing without it")

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        return sense(self._unsensed(start_s), self._sensing)

    def _unsensed(self, start_s: float) -> Iterator[Event]:
        runs, record_s, total = self._runs, self._record_s, self._records.count
        channels = self._leads.channels
        yield StreamInfo(
            start_s,
            profile=self._profile,
            kind="ecg",
            description=self._description,
            rate_hz=self._rate_hz,
            unit=self._unit,
            end_s=runs[-1][1] + (total - runs[-1][0]) * record_s,
            seekable=True,
            leads=tuple(self._names[channel] for channel in channels),
            pulse_leads=self._leads.pulse_leads,
        )
        step = frames_per_chunk(record_s, self._rate_hz, len(channels))
        step = max(1, min(step, _CHUNK_BYTES // self._records.size))
        for at in range(max(0, bisect_right(runs, start_s, key=lambda run: run[1]) - 1), len(runs)):
            first, origin_s = runs[at]
            end = runs[at + 1][0] if at + 1 < len(runs) else total
            for index in range(first + max(0, int((start_s - origin_s) / record_s)), end, step):
                with self._open() as file:
                    signals = self._records.read(file, index, min(step, end - index)).signals
                    stored = [signals[channel].data for channel in channels]
                leads = (hold(values, len(stored[0])) for values in stored)
                chunk = Samples.of(origin_s + (index - first) * record_s, self._rate_hz, *leads)
                if rest := split_samples(chunk, start_s)[1]:
                    yield rest
            if end < total:
                stop_s = origin_s + (end - first) * record_s
                yield Gap(max(start_s, stop_s), "the recording was interrupted")

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        try:
            with self._path.open("rb") as file:
                yield file
        except SourceError:
            raise
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}") from None
        except (ValueError, ArithmeticError, IndexError) as error:
            raise SourceError(f"{self._path} cannot be read as EDF: {error}") from None
