"""A record as the notifications that each kind of strap would send, and when."""

from __future__ import annotations

import heapq
import itertools
import math
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from sources.base import SourceError
from sources.devices.bluetooth import packets
from sources.devices.encoders import Waveform, intervals_of
from sources.events import Event, Lead


class Model(NamedTuple):
    name: str
    address: str
    description: str
    has_ecg: bool = False


MODELS = {
    "h10": Model("Virtual H10", "F0:00:00:00:00:01", "A Polar H10, with its ECG", True),
    "strap": Model("Virtual strap", "F0:00:00:00:00:02", "A plain Bluetooth strap, with intervals"),
}

_TRUE_RATE_HZ = 130.17
_FRAME_SAMPLES = 73
_RAIL_S, _RAIL_UV = 1.0, 2**13 - 1
_EPOCH_NS = 599_616_000 * 10**9
"""An H10 that has not been given the time starts at 1 January 2019, and counts from 2000."""


class Notification(NamedTuple):
    t: float
    characteristic: str
    data: bytes


def encode(model: str, play: Callable[[], Iterable[Event]], loop: bool) -> Iterator[Notification]:
    """`play` gives the record's events, each time that it is called."""
    start_s = 0.0
    while True:
        parts, last = [_heart_rate(play(), start_s)], None
        if MODELS[model].has_ecg:
            try:
                parts.append(_ecg(Waveform(play()), start_s))
            except SourceError:
                raise SourceError("this record has no ECG to play; use --device strap") from None
        for last in heapq.merge(*parts):
            yield last
        if not (loop and last):
            return
        start_s = last.t


def _heart_rate(events: Iterable[Event], start_s: float) -> Iterator[Notification]:
    """A packet a second. A lead that is off in the record is lost contact."""
    second, rate_bpm = 1, 0
    steps: list[int] = []
    contact: dict[float, bool] = {-math.inf: True}

    def noting_contact() -> Iterator[Event]:
        origin_s = None
        for event in events:
            origin_s = event.t if origin_s is None else origin_s
            if isinstance(event, Lead):
                contact[event.t - origin_s] = event.attached
            yield event

    def packet() -> Notification:
        is_on = contact[max(t for t in contact if t <= second)]
        flags = packets.REPORTS_CONTACT | packets.IN_CONTACT * is_on
        flags |= packets.HAS_INTERVALS * bool(steps)
        data = struct.pack(f"<BB{len(steps)}H", flags, min(rate_bpm, 255) * is_on, *steps)
        return Notification(start_s + second, packets.HEART_RATE, data)

    for t, count in intervals_of(noting_contact(), packets.INTERVAL_STEP_S):
        while second < t:
            yield packet()
            second, steps = second + 1, []
        if 0 < count < 0xFFFF:
            steps.append(count)
            rate_bpm = round(60 / (count * packets.INTERVAL_STEP_S))
    if steps:
        yield packet()


def _ecg(wave: Waveform, start_s: float) -> Iterator[Notification]:
    """Invalid samples are on the rail, as is the first second."""
    for first in itertools.count(0, _FRAME_SAMPLES):
        body = bytearray()
        for index in range(first, first + _FRAME_SAMPLES):
            if (mv := wave.at(t := index / _TRUE_RATE_HZ)) is None:
                return
            is_railed = math.isnan(mv) or start_s + t < _RAIL_S
            value = _RAIL_UV if is_railed else round(min(max(1000 * mv, -_RAIL_UV), _RAIL_UV))
            body += value.to_bytes(3, "little", signed=True)
        head = packets.FRAME_HEAD.pack(0, _EPOCH_NS + round(1e9 * (start_s + t)), 0)
        yield Notification(start_s + t, packets.POLAR_DATA, head + body)
