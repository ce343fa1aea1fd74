"""Straps with a real GATT server, on a virtual radio that programs join through a socket."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable
from typing import Any

from sources.base import SourceError
from sources.devices.bluetooth import packets
from sources.devices.bluetooth.virtual.encoders import MODELS, Model, Notification
from sources.extras import needing

with needing("bumble", "a virtual strap", "bluetooth"):
    from bumble.att import AttributeValue
    from bumble.controller import Controller
    from bumble.core import AdvertisingData
    from bumble.device import Connection, Device
    from bumble.gatt import GATT_HEART_RATE_SERVICE, Characteristic, Service
    from bumble.hci import Address, HCI_ErrorCode
    from bumble.host import Host
    from bumble.link import LocalLink
    from bumble.ll import TerminateInd
    from bumble.transport.common import AsyncPipeSink, PacketParser

_ADVERTISE_EVERY_MS = 100
_INVALID_COMMAND, _ALREADY_SO = 1, 6
_PROPERTIES = Characteristic.Properties


class VirtualStrap:
    """Like most straps, it takes one connection at a time, and then stops advertising."""

    def __init__(self, link: LocalLink, model: Model) -> None:
        self.is_ecg_on = False
        self.commands: list[bytes] = []
        """What has been written to Polar's control point."""
        self._is_wanted = asyncio.Event()
        self.characteristics: dict[str, Characteristic[bytes]] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        controller = Controller(model.name, link=link)
        host = Host(controller, AsyncPipeSink(controller))
        self.device = Device(model.name, Address(model.address), host=host)
        self.device.on(Device.EVENT_CONNECTION, self._on_connection)
        heart_rate = self._characteristic(packets.HEART_RATE, _PROPERTIES.NOTIFY)
        heart_rate.on(Characteristic.EVENT_SUBSCRIPTION, lambda *_: self._is_wanted.set())
        battery = self._characteristic(packets.BATTERY, _PROPERTIES.READ, bytes([80]))
        self.device.add_service(Service(packets.HEART_RATE_SERVICE, [heart_rate]))
        self.device.add_service(Service(packets.BATTERY_SERVICE, [battery]))
        if model.has_ecg:
            control = self._characteristic(
                packets.POLAR_CONTROL,
                _PROPERTIES.WRITE | _PROPERTIES.INDICATE,
                AttributeValue(write=self._on_command),
            )
            data = self._characteristic(packets.POLAR_DATA, _PROPERTIES.NOTIFY)
            self.device.add_service(Service(packets.POLAR_SERVICE, [control, data]))

    async def switch_on(self) -> None:
        await self.device.power_on()
        services = AdvertisingData.Type.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS
        name = AdvertisingData.Type.COMPLETE_LOCAL_NAME
        parts = [(services, bytes(GATT_HEART_RATE_SERVICE)), (name, self.device.name.encode())]
        await self.device.start_advertising(
            auto_restart=True,
            advertising_data=bytes(AdvertisingData(parts)),
            advertising_interval_min=_ADVERTISE_EVERY_MS,
            advertising_interval_max=_ADVERTISE_EVERY_MS,
        )

    async def play(self, notifications: Iterable[Notification], speed: float = 1.0) -> None:
        """From the first subscription on. Like a heart, it does not wait for a lost listener."""
        await self._is_wanted.wait()
        origin = time.monotonic()
        for t, characteristic, data in notifications:
            await asyncio.sleep(max(origin + t / speed - time.monotonic(), 0))
            if characteristic != packets.POLAR_DATA or self.is_ecg_on:
                await self.device.notify_subscribers(self.characteristics[characteristic], data)

    def obey(self, command: bytes) -> int:
        """Returns Polar's error code."""
        if command not in (packets.START_ECG, packets.STOP_ECG):
            return _INVALID_COMMAND
        was_on, self.is_ecg_on = self.is_ecg_on, command == packets.START_ECG
        return _ALREADY_SO if was_on == self.is_ecg_on else 0

    def _characteristic(
        self, uuid: str, properties: Characteristic.Properties, value: Any = b""
    ) -> Characteristic[bytes]:
        self.characteristics[uuid] = Characteristic(uuid, properties, "READABLE,WRITEABLE", value)
        return self.characteristics[uuid]

    def _on_command(self, connection: Connection, command: bytes) -> None:
        self.commands.append(command)
        answer = packets.ANSWER + command[:2] + bytes([self.obey(command), 0])
        control = self.characteristics[packets.POLAR_CONTROL]
        task = asyncio.ensure_future(self.device.indicate_subscribers(control, answer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _on_connection(self, connection: Connection) -> None:
        connection.on(Connection.EVENT_DISCONNECTION, lambda _: setattr(self, "is_ecg_on", False))


class _Adapter(asyncio.Protocol):
    """Gives a program a Bluetooth controller of its own, and speaks HCI to it."""

    def __init__(self, link: LocalLink, others: set[asyncio.Transport]) -> None:
        self._link, self._others = link, others

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._others.add(transport)
        self._controller = Controller("adapter", host_sink=self, link=self._link)
        self._parser = PacketParser(self._controller)

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_packet(self, packet: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(packet)

    def connection_lost(self, error: Exception | None) -> None:
        for connection in self._controller.le_connections.values():
            connection.send_ll_control_pdu(TerminateInd(HCI_ErrorCode.CONNECTION_TIMEOUT_ERROR))
        self._link.remove_controller(self._controller)
        self._others.discard(self._transport)


@contextlib.asynccontextmanager
async def serve(link: LocalLink, socket: str) -> AsyncIterator[None]:
    """Keep the link's straps in range of whoever connects to the socket."""
    adapters: set[asyncio.Transport] = set()
    loop = asyncio.get_running_loop()
    try:
        server = await loop.create_unix_server(lambda: _Adapter(link, adapters), socket)
    except OSError as error:
        raise SourceError(f"cannot make the socket {socket}: {error.strerror or error}") from None
    try:
        yield
    finally:
        server.close()
        for transport in list(adapters):
            transport.close()


@contextlib.asynccontextmanager
async def emulate_strap(model: str, socket: str) -> AsyncIterator[VirtualStrap]:
    link = LocalLink()
    strap = VirtualStrap(link, MODELS[model])
    await strap.switch_on()
    async with serve(link, socket):
        yield strap
