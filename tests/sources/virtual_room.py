"""Virtual straps in a thread of their own, which a test can put in and out of range."""

import asyncio
import contextlib
import struct
import threading

import numpy as np
from bumble.link import LocalLink

from sources import SourceOptions, open_source
from sources.devices.bluetooth.packets import HEART_RATE, POLAR_DATA
from sources.devices.bluetooth.virtual.encoders import MODELS, Notification
from sources.devices.bluetooth.virtual.strap import VirtualStrap, serve
from tests.sources.made_ecg import INTERVALS_MS, millivolts
from tests.sources.made_packets import packets_of
from tests.support import PATIENCE_S, wait_for

STEPS = np.round(INTERVALS_MS * 1.024).astype(int)


def heart_rate(seconds, flags=0x06):
    """The made ECG's intervals, in packets that are written here from the specification."""
    return [
        Notification(
            t,
            HEART_RATE,
            struct.pack(
                f"<BB{len(each)}H", flags | 0x10 * bool(each), 70, *(round(1024 * s) for s in each)
            ),
        )
        for t, each in packets_of(STEPS / 1024, "timer")[:seconds]
    ]


def ecg(seconds, start=lambda t: np.where(t < 1, 8191, 0)):
    """The made ECG at an H10's true rate. Where `start` is not 0, it takes the ECG's place."""
    t = np.arange(round(seconds * 130.17) // 73 * 73) / 130.17
    values = np.where(start(t), start(t), 1000 * millivolts(t)).astype("<i4")
    rows = values.view(np.uint8).reshape(-1, 73, 4)[:, :, :3]
    return [
        Notification(
            end, POLAR_DATA, struct.pack("<BQB", 0, 10**17 + int(end * 1e9), 0) + row.tobytes()
        )
        for end, row in zip(t[72::73], rows, strict=True)
    ]


class Room:
    def __init__(self, socket):
        self.socket, self._link, self._straps = str(socket), LocalLink(), []
        self._loop, self._in_range = asyncio.new_event_loop(), contextlib.AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.come_back()

    def do(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_S)

    def add(self, model, **changes):
        async def switch_on():
            strap = VirtualStrap(self._link, MODELS[model]._replace(**changes))
            await strap.switch_on()
            return strap

        self._straps.append(self.do(switch_on()))
        return self._straps[-1]

    def play(self, strap, notifications):
        """All at once, as soon as someone has subscribed to the heart rate."""

        async def when_subscribed():
            subscribers = strap.device.gatt_server.subscribers
            handle = strap.characteristics[HEART_RATE].handle
            while not any(handle in each for each in subscribers.values()):
                await asyncio.sleep(0.01)
            await strap.play(notifications, speed=np.inf)

        return asyncio.run_coroutine_threadsafe(when_subscribed(), self._loop)

    def address(self, name=""):
        return f"ble:{name}?radio={self.socket}"

    def open(self, name="", told=None, **options):
        notify = (told if told is not None else []).append
        return open_source(self.address(name), SourceOptions(**options), notify)

    def leave(self):
        self.do(self._in_range.aclose())
        wait_for(lambda: not any(strap.device.connections for strap in self._straps))

    def come_back(self):
        self.do(self._in_range.enter_async_context(serve(self._link, self.socket)))

    def close(self):
        async def cancel_all():
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()

        self.leave()
        self.do(cancel_all())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
