"""One connection to an outlet. pylsl's errors, such as a lost stream, are all `RuntimeError`."""

from __future__ import annotations

import contextlib
import math
import socket
import time
from typing import Any
from xml.etree.ElementTree import ParseError

from sources.base import SourceError
from sources.devices.lsl.library import load
from sources.playback.channels import printable
from sources.playback.limits import MAX_CHANNELS
from sources.playback.xdf_file import Stream, describe_stream

MARKER_TYPES = ("markers", "marker", "events")

_ANSWER_S, _PING_S, _SYNC_S = 2.0, 0.7, 3.0
_MOST_VALUES = 1 << 16
_BUFFERED_SAMPLES, _BUFFERED_S = 1 << 20, 3600


def is_markers(kind: str, is_text: bool, rate_hz: float) -> bool:
    return is_text or (kind.casefold() in MARKER_TYPES and not rate_hz)


def holds_markers(info: Any) -> bool:
    return is_markers(info.type(), info.channel_format() == load().cf_string, info.nominal_srate())


def name_of(info: Any) -> str:
    return printable(info.name())[:200]


class Inlet:
    """It does not recover by itself, so that an outlet which has closed is known at once."""

    def __init__(self, info: Any) -> None:
        self.info = info
        # liblsl counts this in seconds, or in hundreds of samples if there is no rate.
        room = min(_BUFFERED_SAMPLES / (info.nominal_srate() or 100), _BUFFERED_S)
        self._inlet = load().StreamInlet(info, math.ceil(room), recover=False, as_numpy=True)
        self._most = max(_MOST_VALUES // max(info.channel_count(), 1), 1)
        self._opened_at = time.monotonic()
        self._correction_s: float | None = None

    def describe(self, key: int) -> Stream:
        try:
            return describe_stream(key, self._inlet.info(_ANSWER_S).as_xml().encode())
        except (ParseError, ValueError, KeyError):
            raise SourceError(
                f"lsl:{name_of(self.info)} has a description that cannot be read, "
                f"or over {MAX_CHANNELS} channels"
            ) from None

    def open(self) -> None:
        # Markers are dated as they come, so another computer's clock must be known by then.
        if holds_markers(self.info) and self.info.hostname() != socket.gethostname():
            with contextlib.suppress(RuntimeError):
                self._correction_s = self._inlet.time_correction(_ANSWER_S)
        self._inlet.open_stream(_ANSWER_S)

    def answers(self) -> bool:
        """A computer that has left the network closes nothing, so its outlet has to be asked."""
        try:
            load().StreamInlet(self.info, 1, recover=False).info(_PING_S)
        except RuntimeError:
            return False
        return True

    def pull(self) -> Any:
        """The samples that have come, and their stamps."""
        return self._inlet.pull_chunk(max_samples=self._most)

    def correction_s(self) -> float | None:
        """What takes its stamps to this computer's clock; None while that is being measured.

        A firewall can keep it from being measured, and it is then taken as 0.
        """
        with contextlib.suppress(RuntimeError):
            self._correction_s = self._inlet.time_correction(0.0)
        is_overdue = time.monotonic() - self._opened_at > _SYNC_S
        return 0.0 if self._correction_s is None and is_overdue else self._correction_s
