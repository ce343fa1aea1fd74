"""A Bluetooth strap as a live source: a Polar H10's ECG, or any strap's intervals."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from sources.base import Notify, SourceError, SourceOptions
from sources.devices.bluetooth import packets
from sources.devices.bluetooth.connection import (
    Connected,
    Found,
    Message,
    Notified,
    StrapConnection,
)
from sources.devices.bluetooth.ecg import EcgDecoder
from sources.devices.bluetooth.radio import Radio
from sources.devices.decoder import Reading
from sources.devices.interval_clock import IntervalClock
from sources.devices.listener import Listener
from sources.devices.live import NO_BEATS_S, Arrival, DeviceLost, LiveSource, check_kind
from sources.devices.timeline import Words
from sources.events import Note, StreamInfo

SILENT_S = 3.5
"""Longer than two lost packets in a row."""
NO_ECG_S = 6.0
"""After this long without a frame, the intervals take the ECG's place until it comes."""
FIRST_DATA_S = 20.0

_RATES_ALONE = 12
"""Packets. A strap may give a rate for some seconds before its first interval."""
_LOW_BATTERY_PERCENT = 15


class StrapSource(LiveSource):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        super().__init__(options)
        check_kind(options, f"ble:{location}")
        self._needs_ecg = options.kind == "ecg"
        self._listener = Listener[Message](StrapConnection(Radio(location), options.kind != "rr"))
        self.name, self._info = "", StreamInfo(0.0)
        self._ecg, self._intervals = EcgDecoder(), IntervalClock(self._cycle_scale)
        self._ecg_at_s = self._notified_at_s = -math.inf
        self._connected_at_s, self._rates_alone = math.inf, 0.0
        self._is_off_skin = False
        notify("looking for a strap")
        try:
            self._await_data(notify)
        except BaseException:
            self._close()
            raise
        notify(self._info.description)

    def _await_data(self, notify: Notify) -> None:
        """What the strap gives is known only once it has given some."""
        while time.monotonic() < self._connected_at_s + FIRST_DATA_S:
            was_found = bool(self.name)
            try:
                arrival = self._poll()
            except DeviceLost:
                continue
            if self.name and not was_found:
                notify(f"connecting to {self.name}")
            if arrival.readings or arrival.notes:
                self._early.append(arrival)
            if arrival.readings:
                return
        if self._rates_alone > 1:
            raise self._only_a_rate()
        raise SourceError(f"{self.name} sends no beats; wet its electrodes, and wear it")

    def _poll(self) -> Arrival:
        match self._listener.take():
            case Found(name):
                self.name = name
                self._words = Words(name, "the radio link", "intervals are missing", has_clock=True)
            case Connected(at_s, has_ecg, refusal):
                return self._on_connected(at_s, has_ecg, refusal)
            case Notified(_, packets.BATTERY, data) if data and data[0] <= 100:
                return Arrival(notes=self._battery_notes(data[0]))
            case Notified(at_s, packets.POLAR_DATA, data):
                if frame := packets.parse_ecg_frame(data):
                    return self._on_frame(at_s, frame)
            case Notified(at_s, packets.HEART_RATE, data):
                if packet := packets.parse_heart_rate(data):
                    return self._on_heart_rate(at_s, packet)
        return Arrival()

    def _on_connected(self, at_s: float, has_ecg: bool, refusal: str) -> Arrival:
        is_first = self._connected_at_s == math.inf
        self._connected_at_s = min(self._connected_at_s, at_s)
        self._ecg_at_s = at_s if has_ecg else -math.inf
        if is_first and self._needs_ecg and not has_ecg:
            raise SourceError(
                f"{self.name} gives no ECG ({refusal or 'it has none'}); drop --kind ecg"
            )
        text = f"it gives no ECG ({refusal}), so its intervals are used"
        return Arrival(notes=[Note(0.0, text)] if refusal else [])

    def _on_frame(self, at_s: float, frame: packets.EcgFrame) -> Arrival:
        self._ecg_at_s = self._notified_at_s = at_s
        if not self._info.has_ecg:
            self._ecg, description = EcgDecoder(), f"{self.name}, ECG at 130 Hz"
            self._info = StreamInfo(0.0, "ecg", description, packets.ECG_RATE_HZ, "µV")
        readings = self._ecg.feed(frame)
        if self._is_off_skin:
            readings = [Reading(math.nan, lost) for _, lost in readings]
        return Arrival(readings, True)

    def _on_heart_rate(self, at_s: float, packet: packets.HeartRate) -> Arrival:
        self._notified_at_s, self._is_off_skin = at_s, packet.in_contact is False
        if at_s < self._ecg_at_s + NO_ECG_S:
            return Arrival()
        if not self._info.resolution_s:
            self._intervals = IntervalClock(self._cycle_scale)
            description = f"{self.name}, intervals"
            self._info = StreamInfo(0.0, "beats", description, resolution_s=packets.INTERVAL_STEP_S)
        if self._is_off_skin:
            return Arrival(self._intervals.idle(at_s), True, attached=False)
        self._rates_alone += -math.inf if packet.intervals_s else bool(packet.rate_bpm)
        if self._rates_alone >= _RATES_ALONE:
            raise self._only_a_rate()
        readings = self._intervals.add(at_s, packet.intervals_s)
        return Arrival(readings, bool(packet.intervals_s))

    def _only_a_rate(self) -> SourceError:
        return SourceError(
            f"{self.name} sends only a heart rate, which is an average, and no intervals "
            "between beats; use a chest strap"
        )

    def _battery_notes(self, percent: int) -> list[Note]:
        notes = [Note(0.0, f"battery {percent}%", "battery")]
        if percent <= _LOW_BATTERY_PERCENT:
            notes.append(Note(0.0, "the battery is low", "low battery"))
        return notes

    def _silence(self, silent_s: float) -> str:
        if min(silent_s, time.monotonic() - self._notified_at_s) > SILENT_S:
            return f"{self.name} has gone silent; it may be out of range"
        if self._info.has_ecg:
            return f"{self.name} has stopped its ECG" if silent_s > SILENT_S else ""
        if silent_s > NO_BEATS_S:
            return f"{self.name} sends no beats; check that it is wet, and on the skin"
        return ""

    def _on_loss(self) -> Sequence[Reading]:
        self._ecg.restart()
        return () if self._info.has_ecg else self._intervals.interrupt()

    def _close(self) -> None:
        self._listener.stop()
