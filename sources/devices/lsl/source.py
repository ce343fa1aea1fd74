"""An LSL stream as a live source: an ECG or intervals, with the markers beside it as marks."""

from __future__ import annotations

import dataclasses
import functools
import heapq
import math
from collections.abc import Sequence

import numpy as np

from sources.base import Notify, SourceError, SourceOptions
from sources.devices.address import parse_location
from sources.devices.decoder import Reading
from sources.devices.listener import Listener
from sources.devices.live import NO_BEATS_S, Arrival, LiveSource, check_kind
from sources.devices.lsl.connection import (
    Chunk,
    Following,
    Holds,
    LslConnection,
    Marker,
    Message,
    Opened,
    Synced,
    Waiting,
)
from sources.devices.lsl.decoders import IntervalDecoder, SampleDecoder, StampedDecoder
from sources.devices.lsl.inlet import is_markers
from sources.devices.lsl.library import load
from sources.devices.rate import RateWatch
from sources.devices.timeline import Words
from sources.events import Mark, Note, StreamInfo
from sources.playback.channels import describe_channel
from sources.playback.limits import check_rate
from sources.playback.marks import comment
from sources.playback.xdf_choice import choose, names_intervals
from sources.playback.xdf_file import Stream
from sources.scenario import Table

SILENT_S = 1.5

_FURTHEST_MARK_S = 3600.0
"""A marker that is further from now was stamped by another clock, and is dated by its arrival."""
_MOST_MARKS = 10_000
_NAMES_LISTED = 8


class Address(Table, frozen=True, kw_only=True):
    """`lsl:NAME?channel=C&markers=A,B`."""

    name: str
    channel: str | None = None
    markers: str | None = None


class LslSource(LiveSource):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        super().__init__(options)
        address = parse_location(location, Address, "lsl:", "name", channel=options.channel)
        if not address.name:
            raise SourceError("lsl: needs a stream's name; `cardiomon list --scan lsl` shows them")
        self._options, self._where, self._clock = options, f"lsl:{address.name}", load().local_clock
        check_kind(options, self._where)
        markers = None if address.markers is None else address.markers.split(",")
        connection = LslConnection(
            address.name, markers, functools.partial(_choose, address, options)
        )
        self._listener = Listener[Message](connection.pull_signal, connection.pull_markers)
        self._info = StreamInfo(0.0)
        self._decoder: StampedDecoder | None = None
        self._correction_s: float | None = None
        self._origin_s = math.nan
        """The stream's time 0, by this computer's LSL clock."""
        self._markers: list[Marker] = []
        """A heap of those that are not due yet."""
        self._is_open = False
        try:
            while not isinstance(message := self._listener.take(), Opened):
                if isinstance(message, Waiting):
                    others = ", ".join(message.others[:_NAMES_LISTED])
                    others = f"; on the network now: {others}" if others else ""
                    notify(f"waiting for the LSL stream '{address.name}'{others}")
            self._on_opened(message)
        except BaseException:
            self._close()
            raise
        notify(self._info.description)

    def _poll(self) -> Arrival:
        # All the readings so far have been played, so the two clocks can be compared.
        if self._decoder and self._correction_s is not None:
            origin_s = self._decoder.stamp_s + self._correction_s - self._now_s
            self._origin_s = self._origin_s if math.isnan(origin_s) else origin_s
        match message := self._listener.take():
            case Opened():
                self._on_opened(message)
            case Synced(correction_s):
                self._correction_s = correction_s
            case Chunk(stamps, values) if self._decoder:
                readings = self._decoder.feed(stamps, values)
                notes = self._rate.notes(self._decoder.stamp_s, readings)
                return Arrival(readings, self._decoder.is_heard, notes)
            case Marker() if len(self._markers) < _MOST_MARKS:
                self._is_open = True
                heapq.heappush(self._markers, self._dated(message))
            case Following(name):
                return Arrival(notes=[Note(0.0, f"the markers of {name} are shown as marks")])
        return self._pass_time() if self._is_open and not self._decoder else Arrival()

    def _on_opened(self, opened: Opened) -> None:
        """A stream that returns as it was carries on. One that has changed starts afresh."""
        stream, self._is_open, self._correction_s = opened.stream, True, None
        info = _describe(opened, self._options, self._where)
        self._rate = RateWatch(info.rate_hz or 0.0, "give --rate {}")
        if info == self._info:
            if self._decoder:
                self._decoder.reopen()
            return
        self.name, self._info, self._decoder = stream.name or "lsl", info, None
        self._words = Words(
            self.name, "the way", "intervals are missing", has_clock=True, nan_is_lead_off=False
        )
        if info.rate_hz:
            self._decoder = SampleDecoder(info.rate_hz)
        elif opened.holds == "intervals":
            unit = stream.labels[opened.column].unit
            self._decoder = IntervalDecoder(unit, self._options, self._where, bool(stream.rate_hz))

    def _pass_time(self) -> Arrival:
        """Markers alone have nothing to count, so their stream follows the clock."""
        if math.isnan(self._origin_s):
            self._origin_s = self._clock() - self._now_s
        passed_ms = round(1000 * (self._clock() - self._origin_s - self._now_s))
        return Arrival([Reading(math.nan, max(passed_ms, 0))], True)

    def _dated(self, marker: Marker) -> Marker:
        now_s = self._origin_s + self._status_s
        now_s = self._clock() if math.isnan(now_s) else now_s
        is_near = abs(marker.stamp_s - now_s) < _FURTHEST_MARK_S
        return marker if is_near else marker._replace(stamp_s=now_s)

    def _marks(self, until_s: float) -> Sequence[Mark]:
        marks = []
        while self._markers and (t := self._markers[0].stamp_s - self._origin_s) <= until_s:
            text = comment(t, heapq.heappop(self._markers).text).note
            marks.append(Mark(round(max(t, 0.0), 6), text))
        return marks

    def _silence(self, silent_s: float) -> str:
        if self._info.has_ecg:
            return f"the LSL stream {self.name} has gone silent" if silent_s > SILENT_S else ""
        return f"the LSL stream {self.name} sends no beats" if silent_s > NO_BEATS_S else ""

    def _on_loss(self) -> Sequence[Reading]:
        self._is_open = False
        return self._decoder.flush() if self._decoder else ()

    def _close(self) -> None:
        self._listener.stop()


def _choose(address: Address, options: SourceOptions, streams: Sequence[Stream]) -> Opened:
    """As in an XDF file, except that a stream's only channel needs no label."""
    is_alone = len(streams) == 1 and len(streams[0].labels) == 1
    if all(is_markers(each.type, each.dtype is None, each.rate_hz) for each in streams):
        if not (options.kind or any(map(names_intervals, streams))):
            return Opened(streams[0], 0, "markers")
        # Some bridges from straps send their intervals as markers, and even as text.
        streams = [dataclasses.replace(each, dtype=np.dtype(float)) for each in streams]
    where = f"lsl:{address.name}"
    choice = choose(streams, address.channel or ("0" if is_alone else None), where)
    holds: Holds = "ecg" if choice.is_ecg else "samples"
    opened = Opened(
        choice.stream, choice.columns[0], holds if choice.is_waveform(options) else "intervals"
    )
    _describe(opened, options, where)
    return opened


def _describe(opened: Opened, options: SourceOptions, where: str) -> StreamInfo:
    stream, column, holds = opened
    title, label = f"LSL stream {stream.name}", stream.labels[column]
    if holds == "markers":
        return StreamInfo(0.0, description=f"{title}, markers")
    if holds == "intervals":
        return StreamInfo(0.0, description=f"{title}, intervals in channel {column}")
    if not (rate_hz := options.rate_hz or stream.rate_hz):
        raise SourceError(f"{where} states no sampling rate; give --rate")
    channel = describe_channel(label.name, column, check_rate(rate_hz, where), holds == "ecg")
    unit = f", in {label.symbol}" if label.unit else ""
    leads = (label.name,) if label.name else ()
    return StreamInfo(0.0, "ecg", f"{title}, {channel}{unit}", rate_hz, label.symbol, leads=leads)
