"""The readings and alerts that a recording holds."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import msgspec

import detectors
from detectors.base import settings_on
from detectors.outputs import Alert, Withheld
from detectors.registry import is_built_in
from monitor.engine import Chain, Item, Result
from monitor.review.overview import Overview, Summary, alerts_of
from sources.events import Event, Samples, StreamInfo
from sources.recording import container
from sources.recording import format as layout
from sources.recording.reader import Contents, read_contents
from sources.recording.replay import choose_streams
from sources.scenario import UNREADABLE

_RESULTS = msgspec.json.Decoder(list[Result])


def header_of(name: str, info: StreamInfo, chain: Chain) -> layout.StreamHeader:
    settings = {kind.name: settings_on(info, kind, own) for kind, own in chain}
    are_ours = all(is_built_in(kind) for kind, _ in chain)
    return layout.StreamHeader(name, settings, _code_digest() if are_ours and chain else "")


def encode_header(header: layout.StreamHeader) -> str:
    return msgspec.json.encode(header, enc_hook=str).decode()


@functools.cache
def _code_digest() -> str:
    """A version number would not do: it stays the same while the detectors are being changed."""
    folder, digest = Path(detectors.__file__).parent, hashlib.sha256()
    for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.json")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.lru_cache(maxsize=8)
def _stored_overview(contents: Contents, channel: int) -> Overview | None:
    """Kept, since a stream's engine and its review each open the run."""
    if (stored := contents.stored_index(channel, Summary)) and stored[1]:
        with contextlib.suppress(*UNREADABLE):
            return Overview(stored[1])
    return None


class StoredRun:
    """One stream of a recording, with its results."""

    failure = ""

    def __init__(self, spec: str, stream: str | None) -> None:
        self._contents = contents = read_contents(Path(spec))
        self._channel = choose_streams(contents, stream)[0]
        self.header = contents.streams[self._channel]

    @functools.cached_property
    def overview(self) -> Overview | None:
        """Only a finished recording has one, and older ones do not."""
        return _stored_overview(self._contents, self._channel)

    @property
    def restarts(self) -> bool:
        return self._contents.index(self._channel).restarts

    def is_repeated_by(self, chain: Chain, profile: str | None) -> bool:
        """Whether these detectors are known to give the stored results."""
        if not self.header.code or self.restarts:
            return False
        info = next(self._contents.events(self._channel), None)
        if not isinstance(info, StreamInfo) or profile not in (None, info.profile):
            return False
        return encode_header(header_of(self.header.name, info, chain)) == encode_header(self.header)

    def alerts(self) -> list[Alert]:
        try:
            return alerts_of(self._contents.index(self._channel).stretches)
        except UNREADABLE as error:
            raise container.damaged(self._contents.path, 0, error) from None

    def items(self, from_s: float) -> Iterator[Item]:
        """Events and results in their order, from some time before `from_s`.

        They start with what was in force then.
        """
        contents, place, now = self._contents, container.START, -math.inf
        if overview := self.overview:
            stretch = overview.summaries[overview.position_before(from_s)]
            if stretch.info:
                place, now = stretch.place, stretch.t
                yield from stretch.opening()
        outputs = contents.channel_of(self._channel, layout.OUTPUTS) or self._channel
        merger = _Merger(now)
        for channel, data in contents.messages({self._channel, outputs}, place):
            if channel == self._channel:
                yield from merger.merge([])
                merger.events = contents.decode_events(data)
            else:
                yield from merger.merge(contents.decode(_RESULTS, data))
        yield from merger.merge([])


class _Merger:
    """Events and what came of them are stored as two lists, and are put back together by time."""

    def __init__(self, now: float) -> None:
        self.events: list[Event] = []
        self._now = now

    def merge(self, results: list[Result]) -> list[Item]:
        events, self.events = self.events, []
        merged: list[Item] = []
        waiting = deque(results)
        for event in events:
            is_start = type(event) is StreamInfo
            if is_start or (type(event) is not Samples and event.known_at > self._now):
                while waiting and self._is_due(waiting[0], is_start):
                    merged.append(waiting.popleft())
                self._now = event.known_at
            merged.append(event)
        merged += waiting
        return merged

    def _is_due(self, result: Result, at_restart: bool) -> bool:
        if type(result) is Withheld:
            # It is dated ahead of the stream.
            return True
        # After a seek back, results that are earlier belong to what follows.
        return result.t == self._now if at_restart else result.t <= self._now
