"""The layout of a recording. Later versions must go on reading every earlier one."""

from __future__ import annotations

from typing import Any

from msgspec import Raw, Struct

from sources.events import Mark, Seconds, StreamInfo

VERSION = 1
PROFILE = "cardiomon"
EVENTS, OUTPUTS, READINGS, ALERTS, MARKS = "events", "outputs", "readings", "alerts", "marks"
INDEX = "index"
"""Of the attachment that a finished recording has for each stream: JSON lines, an `IndexHead`
and then the stream's stretches."""
HEADER_KEY = "stream"
VERSION_KEY = "format_version"
STRETCH_S = 60.0
REPLAY_TOPIC = "replay"
"""Starts the topic of the notes that compare a replay with its recording."""
EMPTY_LIST = Raw(b"[]")

Place = tuple[int, int]
"""Where a message is: its chunk's offset in the file, and its own in the unpacked chunk."""


def topic(stream: str, kind: str) -> str:
    return f"/{stream}/{kind}"


class StreamHeader(Struct, frozen=True, omit_defaults=True):
    """Stored as JSON in the metadata of a stream's events channel, under `HEADER_KEY`."""

    name: str
    detectors: dict[str, dict[str, Any]]
    """Each detector that ran, in order, with all of its settings."""
    code: str = ""
    """A digest of their code. Empty if it is unknown, or if one of them was a user's."""


class IndexHead(Struct, frozen=True):
    offset: int
    """Of the attachment itself. A tool that rewrites the file moves it, and every `Place`."""
    end_s: Seconds
    restarts: bool
    """The stream has a second `StreamInfo`, so it may go over the same time again."""


class Stretch(Struct, kw_only=True, omit_defaults=True):
    """About a minute of a stream. It says nothing of time that the stream goes over again."""

    t: Seconds
    place: Place = (0, 0)
    """Where to start reading."""
    info: StreamInfo | None = None
    """The one in force at `t`; None at the very start."""
    marks: list[Mark] = []
    alerts: Raw = EMPTY_LIST
    """A JSON list of the detectors' outputs that holds at least their alerts."""
