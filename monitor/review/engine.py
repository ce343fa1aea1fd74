"""An engine that can give the results of an earlier run of the same stream, in place of its own.

That is how a recording is replayed as recorded, and how a jump shows an unbroken run's results.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, cast

from msgspec.structs import replace

from detectors.base import Detector
from detectors.outputs import Reading
from monitor.engine import RESTARTED, Chain, Engine, Item, Result
from monitor.review.standing import Standing
from sources.events import Beat, Connection, Event, Frame, Quality, Samples, StreamInfo, Therapy

HISTORY_S = 600.0
_HISTORY_ITEMS = 60_000
_BEATS_FOR_VIEWS = 1000
_SAME_TIME_S = 1e-6
"""A source that starts elsewhere rounds the same times differently."""
_SENSED = (Beat, Quality)
"""Sensing learns as it goes, so after a seek it finds others than those that led to the results."""


class EarlierRun(Protocol):
    @property
    def failure(self) -> str:
        """Why its items stop short, if they do."""

    def items(self, from_s: float) -> Iterator[Item]:
        """Events and results from some time before `from_s`, after what was in force then."""


class History(NamedTuple):
    """What led up to a start in the middle of a run."""

    since_s: float
    items: list[Item]


class ReviewEngine(Engine):
    def __init__(self, chain: Chain, treat: Callable[[Therapy], None] = lambda _: None) -> None:
        super().__init__(chain, treat)
        self.earlier: EarlierRun | None = None
        """Takes over at the next `StreamInfo`. With None, the detectors do."""
        self.history: History | None = None
        """Of the latest `StreamInfo`."""
        self._whole_chain = chain
        self._run: EarlierRun | None = None
        self._items: Iterator[Item] = iter(())
        self._next: Item | None = None
        self._given = Standing()

    @property
    def is_repeating(self) -> bool:
        return self._run is not None

    def step(self, event: Event) -> list[Item]:
        if type(event) is StreamInfo:
            return [event, *self._start(event)]
        if self._run is None or type(event) is Samples:
            return [event, *self.process(event)]
        self.now = max(self.now, event.known_at)
        before, after = self._take_until(event)
        items = self._give(before)
        if type(event) not in _SENSED:
            own = self.process(event)
            # The earlier run cannot know that the link to the source has failed now.
            items += [event, *(own if type(event) is Connection and after is None else ())]
        items += self._give(after or [])
        if self._next is None and self._run.failure:
            self.earlier = None
            items += self._start(replace(self.info, t=self.now))
        return items

    def _start(self, info: StreamInfo) -> list[Item]:
        self.history = None
        if (
            self._run
            and self._run is self.earlier
            and type(self._next) is StreamInfo
            and self._next.t == info.t
        ):
            # The earlier run restarted here too.
            self._given = Standing()
            self._next = next(self._items, None)
            self.process(info)
            return self._give(self._take_until(info)[0])
        results: list[Item] = [*self._given.withdraw(self.now, RESTARTED)]
        self._run = run = self.earlier
        if run is None:
            self._chain, self._set_aside = self._whole_chain, {}
            return [*results, *self.process(info)]
        # Panels draw snapshots of some detectors, so those go on, unheard.
        self._chain = [each for each in self._whole_chain if each[0].view is not Detector.view]
        nowhere = cast(Any, deque(maxlen=0))
        self._set_aside = dict.fromkeys(range(len(self._chain)), nowhere)
        history, standing = self._read_until(run, info.t)
        own = self.process(replace(info, t=history.since_s))
        self._warm_up(history)
        self.info, self.now, self.history = info, info.t, history
        return [*results, *own, *self._give([*standing.results()])]

    def _read_until(self, run: EarlierRun, start_s: float) -> tuple[History, Standing]:
        standing, recent = Standing(), deque[Item]()
        since_s, self._next = start_s, None
        self._items = run.items(start_s - HISTORY_S)
        for item in self._items:
            if type(item) is StreamInfo:
                since_s, standing = min(item.t, start_s), Standing()
                recent.clear()
            elif type(item) in (Samples, Frame):
                continue
            elif not isinstance(item, Result) and item.known_at >= start_s:
                self._next = item
                break
            else:
                recent.append(item)
                if len(recent) > _HISTORY_ITEMS:
                    standing.add([oldest := recent.popleft()])
                    since_s = max(since_s, min(oldest.t, start_s))
        items: list[Item] = [*standing.items(), *recent]
        standing.add(recent)
        return History(since_s, items), standing

    def _warm_up(self, history: History) -> None:
        beats = [item for item in history.items if type(item) is Beat]
        for beat in beats[-_BEATS_FOR_VIEWS:] if self._chain else ():
            self.process(beat)

    def _take_until(self, event: Event) -> tuple[list[Item], list[Item] | None]:
        """The beats and results up to now: before this event, and after it if that run had it."""
        before: list[Item] = []
        taken, item = before, self._next
        while item is not None and type(item) is not StreamInfo:
            if isinstance(item, Result):
                taken.append(item)
            elif type(item) is Samples:
                pass
            elif item.known_at > self.now + _SAME_TIME_S:
                break
            elif type(item) in _SENSED:
                taken.append(item)
            elif item.known_at >= self.now - _SAME_TIME_S:
                if taken is not before or type(item) is not type(event):
                    break
                taken = []
            item = next(self._items, None)
        self._next = item
        return before, None if taken is before else taken

    def _give(self, items: list[Item]) -> list[Item]:
        self._given.add(items)
        for item in items:
            if type(item) is Reading:
                self.share(item)
            elif isinstance(item, _SENSED):
                self.process(item)
        return items
