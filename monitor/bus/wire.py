"""The wire format: one ZeroMQ frame holds one message, in MessagePack or JSON."""

from __future__ import annotations

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from detectors.outputs import Alert, Reading
from sources.events import Command, Event, Mark, Seconds, StreamInfo

VERSION = 1
MAX_MESSAGE_BYTES = 8 << 20

SUBSCRIBE = b"\x01"
"""What an XSUB socket sends to receive everything."""


class Message(Struct, kw_only=True, omit_defaults=True):
    """Some events of one stream. With none, it is a heartbeat."""

    v: int
    stream: Annotated[str, Meta(min_length=1, max_length=200)]
    seq: Annotated[int, Meta(ge=0)]
    session: str = ""
    """Differs each time the publisher starts."""
    info: StreamInfo | None = None
    """The stream as it stood before these events, for subscribers that join late."""
    events: list[Event] = []
    outputs: list[Reading | Alert] = []
    """What a publishing monitor made of the events."""
    marks: list[Mark] = []
    """Apart from the events, since an older subscriber skips a message with an unknown event."""
    others: int = 0
    """How many more of the publisher's streams have yet to end."""
    waits: bool = False
    """The publisher holds back for a subscriber that stops reading."""
    sent: float = 0.0
    """Unix time, for measuring latency."""


class _Control(Struct, frozen=True, tag_field="type", tag=str.lower):
    """Travels up the same connection as the data, so the same keys guard it."""

    stream: str


class Ack(_Control, frozen=True):
    """The monitor has processed the stream up to this message and stream time."""

    seq: int
    t: float


class Pace(_Control, frozen=True):
    speed: Annotated[float, Meta(ge=0)]
    """A multiple of real time: 0 pauses, and infinity is as fast as it can go."""


class Seek(_Control, frozen=True):
    t: Seconds


class Hurry(_Control, frozen=True):
    """Play as fast as possible up to this stream time, even if paused."""

    t: Seconds


class Treat(_Control, frozen=True):
    command: Command


Control = Ack | Pace | Seek | Hurry | Treat


class Rejected(ValueError):
    """A frame to count and skip. Its argument is the kind of fault."""


class _Versioned(Struct):
    v: int


encode = msgspec.msgpack.encode
_from_msgpack = msgspec.msgpack.Decoder(Message).decode
_from_json = msgspec.json.Decoder(Message).decode
_control_from_msgpack = msgspec.msgpack.Decoder(Control).decode
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)


def decode(frame: bytes) -> Message:
    if len(frame) > MAX_MESSAGE_BYTES:
        raise Rejected("oversized")
    is_json = frame[:64].lstrip().startswith(b"{")
    try:
        message = _from_json(frame) if is_json else _from_msgpack(frame)
    except _UNREADABLE:
        raise Rejected(_fault_of(frame, is_json)) from None
    if message.v != VERSION:
        raise Rejected(_fault_of(frame, is_json))
    return message


def decode_control(frame: bytes) -> Control | None:
    try:
        control: Control = _control_from_msgpack(frame)
    except _UNREADABLE:
        return None
    return control


def _fault_of(frame: bytes, is_json: bool) -> str:
    try:
        version = (msgspec.json if is_json else msgspec.msgpack).decode(frame, type=_Versioned).v
    except _UNREADABLE:
        return "malformed"
    return "future-version" if version > VERSION else "malformed"
