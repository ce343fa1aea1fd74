"""What the monitor and a host send each other through pipes: lists of requests, and of replies."""

from __future__ import annotations

from typing import Any

import msgspec
from msgspec import Struct

from monitor.engine import Result
from monitor.plan import DetectorPlan
from sources.events import Event, StreamInfo, Therapy


class Opening(Struct, frozen=True):
    detectors: DetectorPlan
    resumed: StreamInfo | None = None
    """Where to take up a stream whose earlier host has died."""


class Request(Struct, array_like=True, gc=False):
    """The events of one message. Each request gets one reply, in order within its stream."""

    stream: int
    events: list[Event]
    wants_views: bool = False
    opening: Opening | None = None
    """Comes with a stream's first request."""


class Views(Struct, frozen=True):
    packed: dict[str, Any]
    reporters: dict[str, str]


class Reply(Struct, array_like=True, gc=False):
    stream: int
    results: list[list[Result]]
    """A list for each event."""
    now: float
    therapy: list[Therapy] = []
    """To be sent to the stream's source."""
    views: Views | None = None


encode = msgspec.msgpack.encode
decode_requests = msgspec.msgpack.Decoder(list[Request]).decode
decode_replies = msgspec.msgpack.Decoder(list[Reply]).decode
