"""A bleak backend that runs bumble's Bluetooth host on a virtual strap's socket."""

from __future__ import annotations

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator, Awaitable, Iterator
from typing import Any, TypeVar, cast

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient, NotifyCallback
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_str

from sources.base import SourceError
from sources.extras import needing

with needing("bumble", "a virtual strap", "bluetooth"):
    from bumble.core import UUID, AdvertisingData, BaseBumbleError
    from bumble.device import Advertisement, Device, Peer
    from bumble.hci import Address
    from bumble.transport.unix import open_unix_client_transport

_MTU = 247

T = TypeVar("T")


@contextlib.asynccontextmanager
async def _host(socket: str) -> AsyncIterator[Device]:
    try:
        transport = await open_unix_client_transport(socket)
    except OSError:
        raise SourceError(
            f"no virtual strap is at '{socket}'; start one with `cardiomon emulate`"
        ) from None
    async with transport:
        device = Device.with_hci("cardiomon", Address.generate_static_address(), *transport)
        await _attempt(device.power_on())
        yield device


async def _attempt(operation: Awaitable[T]) -> T:
    """With bleak's errors. bumble cancels what is under way when a connection ends."""
    try:
        return await operation
    except BaseBumbleError as error:
        raise BleakError(str(error).strip().partition("\n")[0]) from None
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise BleakError("the connection has ended") from None


def _spelt(key: UUID) -> str:
    return normalize_uuid_str(str(uuid.UUID(bytes=key.to_bytes(force_128=True)[::-1])))


class VirtualScanner(BaseBleakScanner):
    def __init__(self, callback: Any, services: Any, mode: str, *, socket: str, **_: Any) -> None:
        super().__init__(callback, services)
        self._socket, self._stack = socket, contextlib.AsyncExitStack()

    async def start(self) -> None:
        self.seen_devices = {}
        async with contextlib.AsyncExitStack() as stack:
            device = await stack.enter_async_context(_host(self._socket))
            device.on(device.EVENT_ADVERTISEMENT, self._on_advertisement)
            await _attempt(device.start_scanning())
            self._stack = stack.pop_all()

    async def stop(self) -> None:
        await self._stack.aclose()

    def _on_advertisement(self, heard: Advertisement) -> None:
        name = heard.data.get(AdvertisingData.Type.COMPLETE_LOCAL_NAME)
        listed = heard.data.get(AdvertisingData.Type.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS)
        services, address = list(map(_spelt, listed or ())), heard.address.to_string(False)
        data = AdvertisementData(name, {}, {}, services, None, heard.rssi, ())
        if self.is_allowed_uuid(services):
            device = self.create_or_update_device(address, address, name, None, data)
            self.call_detection_callbacks(device, data)


class VirtualClient(BaseBleakClient):
    """Only as much as a strap needs: no pairing, and no descriptors."""

    def __init__(self, device: BLEDevice | str, *, socket: str, **options: Any) -> None:
        super().__init__(device, **options)
        self._socket, self._stack = socket, contextlib.AsyncExitStack()
        self._peer: Peer | None = None

    @property
    def mtu_size(self) -> int:
        return _MTU

    @property
    def is_connected(self) -> bool:
        return self._peer is not None

    async def connect(self, pair: bool, **_: Any) -> None:
        async with contextlib.AsyncExitStack() as stack, asyncio.timeout(self._timeout):
            device = await stack.enter_async_context(_host(self._socket))
            connection = await _attempt(device.connect(Address(self.address)))
            connection.on(connection.EVENT_DISCONNECTION, self._on_disconnection)
            self._peer = peer = Peer(connection)
            await _attempt(peer.request_mtu(_MTU))
            self.services = BleakGATTServiceCollection()
            for proxy in await _attempt(peer.discover_services()):
                service = BleakGATTService(proxy, proxy.handle, _spelt(proxy.uuid))
                self.services.add_service(service)
                for each in await _attempt(proxy.discover_characteristics()):
                    self.services.add_characteristic(_characteristic(each, service))
            self._stack = stack.pop_all()

    async def disconnect(self) -> None:
        async with self._stack:
            if self._peer:
                await _attempt(self._peer.connection.disconnect())

    async def read_gatt_char(self, characteristic: BleakGATTCharacteristic, **_: Any) -> bytearray:
        return bytearray(await _attempt(characteristic.obj.read_value()))

    async def write_gatt_char(
        self, characteristic: BleakGATTCharacteristic, data: Any, response: bool
    ) -> None:
        await _attempt(characteristic.obj.write_value(bytes(data), response))

    async def start_notify(
        self, characteristic: BleakGATTCharacteristic, callback: NotifyCallback, **_: Any
    ) -> None:
        await _attempt(characteristic.obj.subscribe(lambda data: callback(bytearray(data))))

    async def stop_notify(self, characteristic: BleakGATTCharacteristic) -> None:
        await _attempt(characteristic.obj.unsubscribe())

    async def _refuse(self, *_: Any, **__: Any) -> Any:
        raise BleakError("a virtual strap has no pairing and no descriptors")

    pair = unpair = read_gatt_descriptor = write_gatt_descriptor = _refuse

    def _on_disconnection(self, reason: int) -> None:
        self._peer = None
        if self._disconnected_callback:
            self._disconnected_callback()


def _characteristic(proxy: Any, service: BleakGATTService) -> BleakGATTCharacteristic:
    names: Iterator[str] = (each.name.lower().replace("_", "-") for each in proxy.properties)
    return BleakGATTCharacteristic(
        proxy, proxy.handle, _spelt(proxy.uuid), cast(Any, list(names)), lambda: _MTU - 3, service
    )
