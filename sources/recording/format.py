"""The layout of a recording. Later versions must go on reading every earlier one."""

from __future__ import annotations

from typing import Any

from msgspec import Struct

VERSION = 1
PROFILE = "cardiomon"
EVENTS, OUTPUTS = "events", "outputs"


class StreamHeader(Struct, frozen=True):
    """Stored as JSON in the metadata of a stream's events channel, under `HEADER_KEY`."""

    name: str
    detectors: dict[str, dict[str, Any]]
    """Each detector that ran, in order, with all of its settings."""


HEADER_KEY = "stream"
VERSION_KEY = "format_version"
