"""Publishes each stream's beats, readings and alerts as Lab Streaming Layer outlets."""

from __future__ import annotations

import math
import platform
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import msgspec

from detectors.outputs import Reading
from monitor.engine import Item
from monitor.session.lines import json_row
from monitor.session.stream import Stream
from sources.base import SourceError
from sources.devices.lsl.library import OWN_SOURCE_ID, load
from sources.events import REGIMES, Beat, Note, Samples, StreamInfo, Tick

OPEN_TO_ALL = "publishing over LSL, which has no keys: anyone on the network can read it"
MAX_STREAMS = 16
"""Each has four outlets, and each outlet its own threads and sockets."""

_BEAT_CHANNELS = {"RR": "ms", "site": "", "APD": "ms", "t": "s"}
_READING_CHANNELS = {
    "heart_rate": "bpm",
    **dict.fromkeys(("regime", "skewness", "benford_ks", "lyapunov"), ""),
    **dict.fromkeys(("entropy_delta", "irregularity", "instability"), ""),
    "t": "s",
}
_MEMORY_S = 30.0
_SLIP_S = 1.0
_LINGER_S = 0.5


class LslClock:
    """Takes stream time to the LSL clock. Data is never early, so the promptest gives the tie."""

    def __init__(self) -> None:
        self._speed = 1.0
        self._origins: deque[tuple[float, float]] = deque()
        """When data came, and the stream's start by that. Each start is later than the last."""

    def observe(self, now_s: float, t: float, speed: float, can_wait: bool) -> None:
        """Stream time `t` has just come. A source that `can_wait` may never catch up."""
        origins, origin_s = self._origins, now_s - t / speed
        if speed != self._speed or (can_wait and origins and origin_s > origins[0][1] + _SLIP_S):
            origins.clear()
        self._speed = speed
        while origins and origins[-1][1] >= origin_s:
            origins.pop()
        origins.append((now_s, origin_s))
        while origins[0][0] < now_s - _MEMORY_S:
            origins.popleft()

    def forget(self) -> None:
        self._origins.clear()

    def stamp_s(self, t: float, now_s: float) -> float:
        return min(self._origins[0][1] + t / self._speed, now_s) if self._origins else now_s


class _Outlet:
    def __init__(self, stream: Stream, part: str, kind: str, units: Mapping[str, str]) -> None:
        """Without `units` it has one channel of text."""
        # Slow to import, and every dashboard loads this module.
        from importlib.metadata import version

        pylsl = load()
        info = pylsl.StreamInfo(
            f"cardiomon-{stream.name}-{part}",
            kind,
            len(units) or 1,
            pylsl.IRREGULAR_RATE,
            pylsl.cf_double64 if units else pylsl.cf_string,
            f"{OWN_SOURCE_ID}{platform.node()}/{stream.name}/{part}",
        )
        channels = info.desc().append_child("channels")
        for label, unit in (units or {"JSON": ""}).items():
            channel = channels.append_child("channel").append_child_value("label", label)
            if unit:
                channel.append_child_value("unit", unit)
            if label == "regime":
                channel.append_child_value("values", " ".join(REGIMES))
        about = info.desc().append_child("acquisition")
        about.append_child_value("manufacturer", "cardiomon")
        about.append_child_value("version", version("cardiomon"))
        about.append_child_value("stream", stream.name)
        about.append_child_value("note", "For research. Not a medical device.")
        try:
            self.outlet = pylsl.StreamOutlet(info)
        except RuntimeError:
            raise SourceError("--lsl cannot open an outlet; check the network's settings") from None
        self._last_s = 0.0

    def push(self, sample: list[Any], stamp_s: float) -> None:
        # Readers of XDF expect stamps in order.
        self._last_s = max(self._last_s, stamp_s)
        self.outlet.push_sample(sample, self._last_s)


class _StreamOutlets:
    def __init__(self, stream: Stream) -> None:
        self._beats = _Outlet(stream, "beats", "RR", _BEAT_CHANNELS)
        self._readings = _Outlet(stream, "readings", "Readings", _READING_CHANNELS)
        self._others = _Outlet(stream, "other-readings", "Readings", {})
        self._alerts = _Outlet(stream, "alerts", "Markers", {})
        self._latest = dict.fromkeys(_READING_CHANNELS, math.nan)
        self._has_news = False
        self._clock = LslClock()

    @property
    def is_watched(self) -> bool:
        outlets = (self._beats, self._readings, self._others, self._alerts)
        return any(each.outlet.have_consumers() for each in outlets)

    def push(self, stream: Stream, items: list[Item], speed: float) -> None:
        self._now_s = load().local_clock()
        self._set_clock(stream, items, speed)
        for item in items:
            if type(item) is Beat:
                times_s = (item.interval or math.nan, item.apd or math.nan)
                sample = [1000 * times_s[0], item.site, 1000 * times_s[1], item.t]
                self._beats.push(sample, self._stamp_s(item.t))
            elif type(item) is Reading and item.name in self._latest and item.name != "t":
                if item.t != self._latest["t"]:
                    self._push_readings()
                self._latest[item.name] = math.nan if item.value is None else item.value
                self._latest["t"], self._has_news = item.t, True
            elif row := json_row(stream.name, item):
                outlet = self._others if type(item) is Reading else self._alerts
                outlet.push([msgspec.json.encode(row).decode()], self._stamp_s(item.t))
        self._push_readings()

    def _set_clock(self, stream: Stream, items: list[Item], speed: float) -> None:
        newest_s = -math.inf
        for item in items:
            if type(item) is StreamInfo:
                newest_s = -math.inf
                self._clock.forget()
            elif type(item) is Samples:
                newest_s = max(newest_s, item.end_s - 1 / item.rate_hz)
            elif isinstance(item, Beat | Tick):
                newest_s = max(newest_s, item.known_at)
        # A publisher elsewhere does not say its speed.
        speed = speed if stream.link.acknowledges and not stream.info.live else 1.0
        if not 0 < speed < math.inf:
            self._clock.forget()
        elif newest_s > -math.inf:
            # The detectors' time is no part of the delay, and only our own sources share our clock.
            waited_s = time.time() - stream.published if stream.link.acknowledges else 0.0
            sent_s = self._now_s - (waited_s if 0 < waited_s < _MEMORY_S else 0.0)
            self._clock.observe(sent_s, newest_s, speed, not stream.info.live)

    def _push_readings(self) -> None:
        if self._has_news:
            self._readings.push(list(self._latest.values()), self._stamp_s(self._latest["t"]))
            self._has_news = False

    def _stamp_s(self, t: float) -> float:
        return self._clock.stamp_s(t, self._now_s)


class LslOutlets:
    def __init__(self, streams: int, speed: Callable[[], float]) -> None:
        """It checks that so many can be published. Nothing is on the network until `open`."""
        if streams > MAX_STREAMS:
            raise SourceError(f"--lsl publishes at most {MAX_STREAMS} streams, not {streams}")
        load()
        self._speed, self._lock = speed, threading.Lock()
        self._outlets: dict[str, _StreamOutlets | None] = {}

    def open(self, streams: Iterable[Stream]) -> None:
        """Before their first event, so that a recorder can find them in time."""
        for stream in streams:
            self._outlets_of(stream)

    def emit(self, stream: Stream, items: list[Item]) -> None:
        if outlets := self._outlets_of(stream):
            outlets.push(stream, items, self._speed())

    def close(self) -> None:
        # liblsl drops what it has not sent, and cannot say whether it has.
        if any(each and each.is_watched for each in self._outlets.values()):
            time.sleep(_LINGER_S)
        self._outlets = dict.fromkeys(self._outlets)

    def _outlets_of(self, stream: Stream) -> _StreamOutlets | None:
        with self._lock:
            if stream.name not in self._outlets:
                has_room = len(self._outlets) < MAX_STREAMS
                self._outlets[stream.name] = _StreamOutlets(stream) if has_room else None
                if not has_room:
                    text = f"--lsl publishes only the first {MAX_STREAMS} streams"
                    stream.announce(Note(stream.engine.now, text))
            return self._outlets[stream.name]
