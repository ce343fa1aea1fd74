"""Keeps a connection to one strap, and passes on what it sends."""

from __future__ import annotations

import asyncio
import contextlib
import threading
import time
from typing import TYPE_CHECKING, NamedTuple

from sources.base import SourceError
from sources.devices.bluetooth import packets
from sources.devices.bluetooth.radio import FAULTS, Radio, describe, name_of
from sources.devices.listener import Post
from sources.devices.live import DeviceLost

if TYPE_CHECKING:
    from bleak import BleakClient
    from bleak.backends.device import BLEDevice

CONNECT_S = 20.0
ANSWER_S = 5.0
DEAD_S = 15.0
"""A connection that has brought nothing for this long is made afresh."""

_ATTEMPTS = 3
_RETRY_S = 0.5
_BATTERY_EVERY_S = 60.0
_GOODBYE_S = 1.2
_ALREADY_STARTED = 6
_REFUSALS = {2: "it has none", 3: "it has none", 10: "the connection's packets are too small"}


class Found(NamedTuple):
    name: str


class Connected(NamedTuple):
    at_s: float
    """By `time.monotonic`, as are the others."""
    has_ecg: bool
    refusal: str
    """Why a strap that may have an ECG will not give it."""


class Notified(NamedTuple):
    at_s: float
    characteristic: str
    data: bytes


Message = Found | Connected | Notified


class StrapConnection:
    """A `Listener`'s job. Faults are final until the first connection, and losses after it."""

    def __init__(self, radio: Radio, wants_ecg: bool) -> None:
        self._radio, self._wants_ecg = radio, wants_ecg
        self._has_connected = False

    def __call__(self, post: Post[Message], stopping: threading.Event) -> None:
        self._post = post
        asyncio.run(self._run_until(stopping))

    async def _run_until(self, stopping: threading.Event) -> None:
        task = asyncio.create_task(self._keep_connected())
        while not (stopping.is_set() or task.done()):
            await asyncio.wait([task], timeout=0.05)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    async def _keep_connected(self) -> None:
        if not self._has_connected:
            await self._connect_first()
        while True:
            await asyncio.sleep(_RETRY_S)
            # A link that breaks at a bad moment can raise anything, and a night's run must go on.
            with contextlib.suppress(Exception):
                await self._listen(await self._radio.find())

    async def _connect_first(self) -> None:
        device = await self._radio.find()
        self._post(Found(name_of(device)))
        for _ in range(_ATTEMPTS):
            try:
                return await self._listen(device)
            except Exception as error:
                if self._has_connected:
                    return None
                if not isinstance(error, FAULTS):
                    raise
                cause = describe(error)
            await asyncio.sleep(_RETRY_S)
        raise SourceError(
            f"cannot connect to {name_of(device)} ({cause}); bring it closer, and disconnect any "
            "app, phone or watch that holds it"
        )

    async def _listen(self, device: BLEDevice) -> None:
        """Until the connection ends."""
        client, name = self._radio.client(device, timeout=CONNECT_S), name_of(device)
        self._is_ecg_asked = False
        try:
            await client.connect()
            if not client.services.get_characteristic(packets.HEART_RATE):
                raise SourceError(f"{name} has no Heart Rate service, so it is not a strap")
            is_polar = self._wants_ecg and client.services.get_service(packets.POLAR_SERVICE)
            refusal = await self._start_ecg(client) if is_polar else ""
            await self._subscribe(client, packets.HEART_RATE)
            self._has_connected, self._heard_at = True, time.monotonic()
            self._post(Connected(self._heard_at, bool(is_polar) and not refusal, refusal))
            await self._watch(client)
            self._post(DeviceLost(f"{name} is out of range, or has switched itself off"))
        finally:
            await self._let_go(client)

    async def _subscribe(self, client: BleakClient, characteristic: str) -> None:
        def pass_on(_: object, data: bytearray) -> None:
            self._heard_at = time.monotonic()
            self._post(Notified(self._heard_at, characteristic, bytes(data)))

        await asyncio.wait_for(client.start_notify(characteristic, pass_on), CONNECT_S)

    async def _start_ecg(self, client: BleakClient) -> str:
        """Why it will not, if so."""
        answers: asyncio.Queue[bytearray] = asyncio.Queue()
        expected = packets.ANSWER + packets.START_ECG[:2]
        try:
            async with asyncio.timeout(ANSWER_S):
                await client.start_notify(
                    packets.POLAR_CONTROL, lambda _, data: answers.put_nowait(data)
                )
                await self._subscribe(client, packets.POLAR_DATA)
                self._is_ecg_asked = True
                await client.write_gatt_char(packets.POLAR_CONTROL, packets.START_ECG, True)
                while len(answer := await answers.get()) < 4 or answer[:3] != expected:
                    pass
        except FAULTS as error:
            if not client.is_connected:
                raise
            return f"{describe(error)}; it may need to be paired first"
        if answer[3] in (0, _ALREADY_STARTED):
            return ""
        self._is_ecg_asked = False
        return _REFUSALS.get(answer[3], f"error {answer[3]}; another app may be using it")

    async def _watch(self, client: BleakClient) -> None:
        battery_due_at = 0.0
        while client.is_connected and time.monotonic() - self._heard_at < DEAD_S:
            if time.monotonic() > battery_due_at:
                battery_due_at = time.monotonic() + _BATTERY_EVERY_S
                # Not every strap has a battery level.
                with contextlib.suppress(*FAULTS):
                    level = await asyncio.wait_for(client.read_gatt_char(packets.BATTERY), ANSWER_S)
                    self._post(Notified(time.monotonic(), packets.BATTERY, bytes(level)))
            await asyncio.sleep(0.1)

    async def _let_go(self, client: BleakClient) -> None:
        """An H10 whose ECG is left running does not go to sleep, and drains its battery."""
        if self._is_ecg_asked and client.is_connected:
            with contextlib.suppress(*FAULTS):
                stop = client.write_gatt_char(packets.POLAR_CONTROL, packets.STOP_ECG, True)
                await asyncio.wait_for(stop, _GOODBYE_S)
        with contextlib.suppress(*FAULTS):
            await asyncio.wait_for(client.disconnect(), _GOODBYE_S)
