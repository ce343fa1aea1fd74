"""Finds straps with the computer's radio, or a virtual one, and says what its faults mean."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import Any

from sources.base import SourceError
from sources.devices.bluetooth.packets import HEART_RATE_SERVICE
from sources.extras import needing
from sources.playback.channels import printable
from sources.scenario import Table

with needing("bleak", "a Bluetooth strap", "bluetooth"):
    import bleak
    from bleak.backends.device import BLEDevice
    from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError

from sources.devices.address import parse_location

SCAN_S = 8.0
OTHERS_S = 2.5
"""Once one strap has been heard, any other gets this long."""
FAULTS = (BleakError, OSError, EOFError)
"""What bleak and the system beneath it raise. A timeout is an `OSError`."""

_NO_ADAPTER = "this computer has no Bluetooth Low Energy adapter; plug one in"
_OFF = "Bluetooth is off; turn it on in the system's settings, or with `bluetoothctl power on`"
_NO_SERVICE = "no Bluetooth service is running; on Linux, try `sudo systemctl start bluetooth`"
_DENIED = (
    "no permission to use Bluetooth; allow it for this terminal in the system's privacy settings, "
    "or on Linux join the group `bluetooth` and log in again"
)
_UNAVAILABLE = {
    "NO_BLUETOOTH": _NO_ADAPTER,
    "NO_BLE_CENTRAL_ROLE": _NO_ADAPTER,
    "POWERED_OFF": _OFF,
}
_DBUS_ERRORS = {
    "NotReady": _OFF,
    "AccessDenied": _DENIED,
    "NotAuthorized": _DENIED,
} | dict.fromkeys(("ServiceUnknown", "NameHasNoOwner", "NoSuchUnit", "TimedOut"), _NO_SERVICE)


class Address(Table, frozen=True, kw_only=True):
    """`ble:NAME?radio=PATH`."""

    name: str
    """A strap's address, its name or a part of that; empty for any."""
    radio: str | None = None
    """The socket of a virtual strap, which is then the only one in range."""


def name_of(device: BLEDevice) -> str:
    return printable(device.name or "") or device.address


class Radio:
    def __init__(self, location: str) -> None:
        address = parse_location(location, Address, "ble:", "name")
        self._wanted = address.name.strip()
        self._backend: dict[str, Any] = {}
        self._client_backend: dict[str, Any] = {}
        if address.radio is not None:
            from sources.devices.bluetooth.virtual.backend import VirtualClient, VirtualScanner

            self._backend = {"backend": VirtualScanner, "socket": address.radio}
            self._client_backend = self._backend | {"backend": VirtualClient}

    def client(self, device: BLEDevice, **options: Any) -> bleak.BleakClient:
        return bleak.BleakClient(device, **options, **self._client_backend)

    async def find(self) -> BLEDevice:
        """The one strap that the address can mean. From then on, only that one."""
        found = await self.scan(until_found=True)
        exact = [each for each in found if self._is_exactly(each)]
        fitting = exact or [each for each in found if self._fits(each)]
        listed = ", ".join(f"{name_of(each)} ({each.address})" for each in fitting or found)
        if len(fitting) > 1:
            raise SourceError(
                f"several straps are in range: {listed}; add a name or address to ble:"
            )
        if not fitting:
            named = f" '{self._wanted}'" if self._wanted else ""
            raise SourceError(
                f"no strap{named} is in range{f', only {listed}' if found else ''}; wet it and "
                "wear it, and disconnect any app, phone or watch that holds it"
            )
        self._wanted = fitting[0].address
        return fitting[0]

    async def scan(self, until_found: bool = False) -> list[BLEDevice]:
        # Unfiltered, since a device may leave its services out of what it advertises.
        scanner, ends_at = bleak.BleakScanner(**self._backend), time.monotonic() + SCAN_S
        with explaining():
            async with scanner:
                found = {each.address: each for each in await self._connected()}
                while time.monotonic() < ends_at:
                    await asyncio.sleep(0.05)
                    for device, heard in scanner.discovered_devices_and_advertisement_data.values():
                        if HEART_RATE_SERVICE in heard.service_uuids or self._is_exactly(device):
                            found[device.address] = device
                    if until_found and any(map(self._is_exactly, found.values())):
                        break
                    if any(map(self._fits, found.values())):
                        ends_at = min(ends_at, time.monotonic() + OTHERS_S)
        return sorted(found.values(), key=name_of)

    async def _connected(self) -> list[BLEDevice]:
        """A strap that this computer holds does not advertise, but it can be shared."""
        if not self._backend:
            with contextlib.suppress(*FAULTS, NotImplementedError):
                adapter = await bleak.BleakAdapter.get()
                return await adapter.get_connected_devices([HEART_RATE_SERVICE])
        return []

    def _is_exactly(self, device: BLEDevice) -> bool:
        return self._wanted.casefold() in (device.address.casefold(), name_of(device).casefold())

    def _fits(self, device: BLEDevice) -> bool:
        return self._wanted.casefold() in name_of(device).casefold()


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    """Turn a fault of the radio into one line that says what to do."""
    try:
        yield
    except FAULTS as error:
        advice = ""
        if isinstance(error, BleakBluetoothNotAvailableError):
            is_denied = error.reason.name.startswith("DENIED")
            advice = _DENIED if is_denied else _UNAVAILABLE.get(error.reason.name, "")
        elif isinstance(error, BleakDBusError):
            advice = _DBUS_ERRORS.get(error.dbus_error.rpartition(".")[2], "")
        elif isinstance(error, PermissionError):
            advice = _DENIED
        elif isinstance(error, FileNotFoundError | ConnectionRefusedError):
            advice = _NO_SERVICE
        fallback = f"Bluetooth failed: {describe(error)}; turn it off and on again"
        raise SourceError(advice or fallback) from None


def describe(error: BaseException) -> str:
    return printable(str(error)).rstrip(".") or "no answer"


def list_straps(location: str) -> dict[str, str]:
    """The SOURCE of each strap in range, and its name."""
    found = asyncio.run(Radio(location).scan())
    query = "".join(location.partition("?")[1:])
    return {f"ble:{each.address}{query}": name_of(each) for each in found}
