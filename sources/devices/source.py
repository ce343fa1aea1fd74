"""A serial device as a live source, which outlasts noise, silence and unplugging."""

from __future__ import annotations

import time
from collections.abc import Sequence

from sources.base import Notify, SourceError, SourceOptions
from sources.devices.address import parse_address
from sources.devices.decoder import Reading
from sources.devices.live import NO_BEATS_S, Arrival, DeviceLost, LiveSource
from sources.devices.ports import Port, Starter
from sources.devices.probe import Probe, bauds_to_try
from sources.devices.rate import RateWatch
from sources.devices.timeline import Words
from sources.events import StreamInfo

SILENT_S = 1.5

_BATCH_S = 0.02
_RETRY_S = 0.2


class SerialSource(LiveSource):
    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        address = parse_address(location, options)
        super().__init__(options)
        self._path = address.port
        port = Port(address.port, bauds_to_try(address)[0])
        probe = Probe(port, address, self._cycle_scale)
        try:
            notify(f"listening to {address.port}")
            self._device = device = probe.identify()
        except BaseException:
            probe.starter.stop()
            port.close()
            raise
        self.name, self._baud = address.device or device.format.name, port.baud
        self._port: Port | None = port
        self._starter = probe.starter
        description = f"{device.format.name} on {address.port} at {port.baud} baud"
        if device.rate_hz:
            channel = f"channel {device.channel} of {device.channels}, " * (device.channels > 1)
            description += f", {channel}{device.rate_hz:g} Hz ({device.rate_origin})"
        notify(description if address.device else f"recognised {description}")
        self._words = Words(address.port, "the serial link", "the sensor lost the pulse")
        self._info = StreamInfo(
            0.0,
            kind="ecg" if device.rate_hz else "beats",
            description=description,
            rate_hz=device.rate_hz or None,
            unit=device.format.unit,
            resolution_s=0.0 if device.rate_hz else 0.001,
        )
        self._listen_afresh()
        self._is_noisy = self._is_awaited = False
        self._early.append(Arrival(self._decoder.feed(bytes(probe.heard)), True))

    def _listen_afresh(self) -> None:
        self._decoder = self._device.decoder()
        self._rate = RateWatch(self._device.rate_hz, "add rate={} to the address")

    def _poll(self) -> Arrival:
        try:
            data, frames = self._read(), self._decoder.frames
            readings = self._decoder.feed(data)
            is_heard = self._decoder.frames > frames
            self._is_awaited &= not is_heard
            if self._is_awaited:
                self._starter.advance(data)
        except SourceError as error:
            if self._is_awaited:
                time.sleep(_RETRY_S)
            raise DeviceLost(str(error)) from None
        self._is_noisy = not is_heard and (self._is_noisy or bool(data))
        return Arrival(readings, is_heard, self._rate.notes(time.monotonic(), readings))

    def _silence(self, silent_s: float) -> str:
        if silent_s <= (SILENT_S if self._device.rate_hz else NO_BEATS_S):
            return ""
        if not self._device.rate_hz:
            return f"{self._path} sends no beats; check that the sensor is on the skin"
        if self._is_noisy:
            return f"{self._path} sends only noise; check the cable and the baud rate"
        return f"{self._path} has gone silent; check the cable and the power"

    def _on_loss(self) -> Sequence[Reading]:
        self._listen_afresh()
        self._is_awaited = True
        if self._port:
            self._starter.rearm()
        return ()

    def _read(self) -> bytes:
        time.sleep(_BATCH_S)
        if self._port is None:
            self._port = Port(self._path, self._baud)
            self._starter = Starter(self._port, self._device.format.commands)
            self._is_awaited = True
        try:
            return self._port.read()
        except SourceError:
            self._close()
            raise

    def _close(self) -> None:
        if self._port:
            self._starter.stop()
            self._port.close()
            self._port = None
