"""Publishes a monitor's streams again, with its readings and alerts."""

from __future__ import annotations

import threading

from detectors.outputs import Withheld
from monitor.bus.publisher import Outlet, Publisher
from monitor.bus.security import Keys
from monitor.engine import Item
from monitor.session.stream import Stream


class Relay:
    def __init__(self, address: str, keys: Keys) -> None:
        self._publisher = Publisher()
        try:
            self._publisher.bind(address, keys)
        except BaseException:
            self._publisher.close(flush=False)
            raise
        self._outlets: dict[str, Outlet] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="relay", daemon=True)
        self._thread.start()

    def emit(self, stream: Stream, items: list[Item]) -> None:
        if stream.name not in self._outlets:
            self._outlets[stream.name] = self._publisher.outlet(stream.name)
        outlet = self._outlets[stream.name]
        outlet.pending.extend(item for item in items if not isinstance(item, Withheld))
        outlet.flush()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        self._publisher.serve(self._closing.is_set)
        self._publisher.close(flush=True)
