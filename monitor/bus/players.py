"""The threads that give feeds their turns."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
from collections import OrderedDict
from collections.abc import Iterable

from monitor.bus.feed import Feed, Wait
from monitor.bus.publisher import Outlet, Publisher
from sources.registry import may_block

_STOP_S = 0.6
_BATCHES_A_STEP = 10


class Players:
    """Many feeds share a thread, since waking one costs more than playing a quarter of a second."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._players: dict[object, _Player] = {}

    def add(self, feed: Feed, spec: str, go: threading.Event) -> None:
        """The feed, which plays this SOURCE, starts when `go` is set."""
        key = go if feed.cadence.shares_threads and not may_block(spec) else feed
        if key not in self._players:
            self._players[key] = _Player(self._publisher, feed.cadence.step_s, go)
        self._players[key].add(feed)

    def start(self) -> None:
        for player in self._players.values():
            player.start()

    def stop(self) -> None:
        """Give sources a moment to close their devices and files."""
        running = [player for player in self._players.values() if player.is_alive()]
        for player in running:
            player.stop()
        deadline = time.monotonic() + _STOP_S
        for player in running:
            player.join(max(deadline - time.monotonic(), 0.0))


class _Player(threading.Thread):
    def __init__(self, publisher: Publisher, step_s: float, go: threading.Event) -> None:
        super().__init__(name="player", daemon=True)
        self._publisher, self._step_s, self._go = publisher, step_s, go
        self._feeds: list[Feed] = []
        self._woken: queue.SimpleQueue[Feed | None] = queue.SimpleQueue()
        self._due_at: OrderedDict[Feed, float] = OrderedDict()
        """Every wait is one step long, so the soonest is the first."""
        self._stopping = False

    def add(self, feed: Feed) -> None:
        feed.wake = self._woken.put
        self._feeds.append(feed)
        self._woken.put(feed)

    def stop(self) -> None:
        self._stopping = True
        self._woken.put(None)

    def run(self) -> None:
        self._go.wait()
        # Else the first would be running, and late, while the last was still starting.
        for feed in self._feeds if len(self._feeds) > 1 else ():
            if not self._stopping:
                feed.prepare()
        while not self._stopping:
            self._play(self._await_ready())
        for feed in self._feeds:
            feed.close()

    def _await_ready(self) -> Iterable[Feed]:
        ready: dict[Feed | None, None] = {}
        with contextlib.suppress(queue.Empty):
            ready[self._woken.get(timeout=self._idle_s())] = None
            while not self._woken.empty():
                ready[self._woken.get()] = None
        # Those that are nearly due come along, so that their messages leave together.
        soon = time.monotonic() + self._step_s / _BATCHES_A_STEP
        while self._due_at and next(iter(self._due_at.values())) <= soon:
            ready[self._due_at.popitem(last=False)[0]] = None
        return filter(None, ready)

    def _idle_s(self) -> float | None:
        if not self._due_at:
            return None
        return max(next(iter(self._due_at.values())) - time.monotonic(), 0.0)

    def _play(self, feeds: Iterable[Feed]) -> None:
        filled: list[Outlet] = []
        flush_at = time.monotonic() + self._step_s / _BATCHES_A_STEP
        for feed in feeds:
            if self._stopping:
                break
            self._due_at.pop(feed, None)
            wait, now = feed.take_turn(), time.monotonic()
            if wait is Wait.STEP:
                self._due_at[feed] = now + self._step_s
            elif wait is Wait.OTHERS:
                self._woken.put(feed)
            filled.append(feed.outlet)
            if now > flush_at:
                self._publisher.flush(filled)
                filled, flush_at = [], now + self._step_s / _BATCHES_A_STEP
        self._publisher.flush(filled)
