"""Electrodes from the formats whose readers give leads: WFDB, EDF and text."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Event, Samples
from sources.measured.electrodes.source import Electrodes, ElectrodeSource
from sources.measured.footage import Block, Footage, Items, valid_values
from sources.playback.leads import EVERY_CHANNEL


def open_wfdb(location: str, options: SourceOptions, notify: Notify) -> Source:
    from sources.playback.wfdb_header import read_header
    from sources.playback.wfdb_record import record_path
    from sources.playback.wfdb_signal import WfdbSignal

    record = record_path(location)
    signal = WfdbSignal(record, read_header(record), EVERY_CHANNEL)
    for fault in signal.faults[:1]:
        notify(fault.text)
    channels = signal.leads.channels
    footage = _footage(signal.chunks, signal.rate_hz, len(channels), signal.end_s)
    electrodes = Electrodes(footage, signal.names, channels, signal.unit)
    return _open(location, record.name, electrodes, options, notify)


def open_edf(location: str, options: SourceOptions, notify: Notify) -> Source:
    from sources.playback.edf import EdfSource

    file = EdfSource(location, replace(options, channel=EVERY_CHANNEL), lambda text: None)
    contents = file.contents
    for notice in (*contents.notices, *filter(None, [contents.missing])):
        notify(f"{file.name}: {notice}")
    channels, names = contents.leads.channels, [each.name for each in contents.channels]
    first = contents.channels[channels[0]]
    footage = _footage(file.unsensed, first.rate_hz, len(channels), file.end_s)
    return _open(
        location, file.name, Electrodes(footage, names, channels, first.unit), options, notify
    )


def open_text(location: str, options: SourceOptions, notify: Notify) -> Source:
    from sources.text.electrodes import ElectrodeText

    if not Path(location).is_file():
        raise SourceError(f"{location}: electrodes are read from a file, and not from a pipe")
    file = ElectrodeText(location, options, lambda text: None)
    footage = _footage(file.unsensed, file.rate_hz, len(file.channels), file.end_s)
    electrodes = Electrodes(footage, file.names, file.channels, file.unit)
    return ElectrodeSource(file.name, electrodes, options, notify, location)


def _open(
    location: str, name: str, electrodes: Electrodes, options: SourceOptions, notify: Notify
) -> Source:
    if options.rate_hz not in (None, electrodes.footage.rate_hz):
        notify(f"{name}: --rate is ignored, since the header states the rate")
    return ElectrodeSource(name, electrodes, options, notify, location)


def _footage(
    events: Callable[[float], Iterable[Event]], rate_hz: float, count: int, end_s: float | None
) -> Footage:
    def read(first: int) -> Items:
        expected = first
        for event in events(first / rate_hz):
            if isinstance(event, Samples):
                # A file's clock may step back after a hole, and the samples' count may not.
                at = max(round(event.t * rate_hz), expected)
                leads = np.frombuffer(b"".join((event.data, *event.others)), "<f4")
                yield (block := Block(at, valid_values(leads.reshape(count, -1).T)))
                expected = block.end
            else:
                yield event

    return Footage(read, rate_hz, (count,), end_s)
