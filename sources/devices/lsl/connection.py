"""Keeps a connection to one LSL stream and to the markers beside it, and passes on what comes."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.base import SourceError
from sources.devices.listener import Post
from sources.devices.live import DeviceLost
from sources.devices.lsl.finder import Finder
from sources.devices.lsl.inlet import MARKER_TYPES, Inlet, holds_markers, name_of
from sources.devices.lsl.library import OWN_SOURCE_ID
from sources.playback.channels import printable
from sources.playback.marks import decode_text
from sources.playback.xdf_file import Stream

_FIRST_ANSWERS_S = 0.6
"""liblsl asks by multicast first, and asks known peers half a second later."""
_SEARCH_S = 1.0
_QUIET_S = 1.0
"""An outlet that has been quiet for this long is asked whether it is there."""
_GIVE_UP_S = 5.0
_BATCH_S, _RETRY_S = 0.01, 0.05
_MOST_MARKER_STREAMS = 32

Holds = Literal["ecg", "samples", "intervals", "markers"]
"""`samples` are read as an ECG, though nothing says that they are one."""


class Waiting(NamedTuple):
    others: list[str]
    """The names of the streams that are there."""


class Opened(NamedTuple):
    stream: Stream
    column: int
    holds: Holds


class Chunk(NamedTuple):
    stamps: NDArray[np.float64]
    values: NDArray[np.float64]


class Synced(NamedTuple):
    correction_s: float
    """What takes the signal's stamps to this computer's clock."""


class Marker(NamedTuple):
    stamp_s: float
    """By this computer's clock."""
    text: str


class Following(NamedTuple):
    """A stream of markers has been opened."""

    name: str


Message = Waiting | Opened | Chunk | Synced | Marker | Following


class LslConnection:
    """Two jobs for a `Listener`, since opening a stream of markers must not hold up the signal."""

    def __init__(
        self, name: str, markers: Sequence[str] | None, choose: Callable[[Sequence[Stream]], Opened]
    ) -> None:
        """`markers` names the streams of markers to follow. With None, they all are."""
        self._name, self._markers, self._choose = name, markers, choose
        self._finder = Finder(name)

    def pull_signal(self, post: Post[Message], stopping: threading.Event) -> None:
        finder, tell_at = self._finder, time.monotonic() + _SEARCH_S
        finder.start()
        try:
            stopping.wait(_FIRST_ANSWERS_S)
            while not stopping.wait(_RETRY_S):
                if found := finder.fitting():
                    with contextlib.suppress(RuntimeError):
                        self._follow(*self._open(found, post), post, stopping)
                elif time.monotonic() > tell_at and not finder.chosen:
                    post(Waiting(sorted(set(map(name_of, finder.visible())))))
                    tell_at = math.inf
        finally:
            finder.stop()

    def _open(self, found: list[Any], post: Post[Message]) -> tuple[Inlet, int | None]:
        """The inlet, and any signal's channel. One name may have streams of several types."""
        signals = [info for info in found if not holds_markers(info)] or found
        if len({info.type() for info in signals}) < len(signals):
            listed = ", ".join(printable(f"{e.source_id()} on {e.hostname()}") for e in signals)
            raise SourceError(
                f"several LSL streams are named '{self._name}' ({listed}); give lsl:SOURCE_ID"
            )
        inlets = list(map(Inlet, signals))
        opened = self._choose([inlet.describe(key) for key, inlet in enumerate(inlets)])
        inlet = inlets[opened.stream.id]
        inlet.open()
        self._finder.chosen = inlet.info
        post(opened)
        return inlet, None if opened.holds == "markers" else opened.column

    def _follow(
        self, inlet: Inlet, column: int | None, post: Post[Message], stopping: threading.Event
    ) -> None:
        """Until the outlet closes or is replaced. Through a stall, its backlog may yet arrive."""
        gone, is_gone = f"the LSL stream {name_of(inlet.info)} has gone", False
        heard_at, checked_at, correction_s = time.monotonic(), -math.inf, None
        with contextlib.suppress(RuntimeError):
            while not stopping.wait(_BATCH_S):
                now = time.monotonic()
                if _pass_on(inlet, column, post):
                    heard_at, is_gone = now, False
                elif now > heard_at + (_GIVE_UP_S if is_gone else _QUIET_S):
                    if is_gone or self._finder.has_successor():
                        break
                    if is_gone := not inlet.answers():
                        post(DeviceLost(gone))
                    heard_at = now
                if correction_s is None or now > checked_at + _SEARCH_S:
                    checked_at = now
                    if (correction_s := inlet.correction_s()) is not None:
                        post(Synced(correction_s))
                    if not is_gone:
                        self._finder.note_namesakes()
                    elif self._finder.has_successor():
                        break
        post(DeviceLost(gone))

    def pull_markers(self, post: Post[Message], stopping: threading.Event) -> None:
        inlets: dict[str, Inlet] = {}
        looked_at = -math.inf
        while not stopping.wait(_RETRY_S if not inlets else _BATCH_S):
            for uid, inlet in list(inlets.items()):
                try:
                    _pass_on(inlet, None, post)
                except RuntimeError:
                    del inlets[uid]
            if time.monotonic() > looked_at + _RETRY_S:
                for info in filter(self._wants_markers, self._finder.visible()):
                    if info.uid() not in inlets and len(inlets) < _MOST_MARKER_STREAMS:
                        with contextlib.suppress(RuntimeError):
                            (inlet := Inlet(info)).open()
                            inlets[info.uid()] = inlet
                            post(Following(name_of(info)))
                looked_at = time.monotonic()

    def _wants_markers(self, info: Any) -> bool:
        chosen = self._finder.chosen
        if not chosen or holds_markers(chosen) or not holds_markers(info):
            return False
        if self._markers is not None:
            return info.name() in self._markers
        is_ours = info.source_id().startswith(OWN_SOURCE_ID)
        return info.type().casefold() in MARKER_TYPES and not is_ours


def _pass_on(inlet: Inlet, column: int | None, post: Post[Message]) -> bool:
    """Whether anything has come. Without a `column`, it is taken as markers."""
    samples, stamps = inlet.pull()
    if column is None:
        correction_s = inlet.correction_s() or 0.0
        for sample, stamp_s in zip(samples.tolist(), stamps.tolist(), strict=True):
            post(Marker(stamp_s + correction_s, " ".join(map(_word, sample))))
    elif len(stamps):
        post(Chunk(stamps.copy(), _numbers(samples[:, column])))
    return bool(len(stamps))


def _numbers(values: NDArray[Any]) -> NDArray[np.float64]:
    """NaN for any text that is not one."""
    numbers = np.full(len(values), math.nan)
    try:
        numbers[:] = values
    except ValueError:
        for at, text in enumerate(values):
            with contextlib.suppress(ValueError):
                numbers[at] = float(text)
    return numbers


def _word(value: bytes | float) -> str:
    return decode_text(value) if isinstance(value, bytes) else f"{value:.12g}"
