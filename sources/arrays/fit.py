"""The beat-to-beat intervals in a FIT file from a Garmin or another sports watch."""

from __future__ import annotations

import math
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sources.arrays.source import ArraySource
from sources.arrays.variables import LoadedArray, Variables
from sources.base import SourceError, SourceOptions
from sources.extras import needing
from sources.playback.limits import MAX_FIT_BYTES

_SECONDS = {"hrv": 1.0, "beat_intervals": 1e-3}
"""The messages that hold intervals, and the unit of each."""
_FEWEST_STAMPS = 10
_NAME = "intervals (s)"


class FitSource(ArraySource):
    form = "a FIT file"

    @staticmethod
    def fill(path: Path, variables: Variables, options: SourceOptions) -> None:
        with needing("fitdecode", "a FIT file"):
            import fitdecode
        if variables.stored_bytes > MAX_FIT_BYTES:
            raise SourceError(f"it is over {MAX_FIT_BYTES >> 20} MiB, the limit for a FIT file")
        log = _Log()
        # fitdecode passes on whatever a damaged definition makes Python raise.
        damage = (fitdecode.FitError, ValueError, LookupError, TypeError, ArithmeticError)
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                fitdecode.FitReader(
                    path, processor=None, check_crc=fitdecode.CrcCheck.READONLY
                ) as file,
            ):
                for frame in file:
                    if frame.frame_type == fitdecode.FIT_FRAME_DATA:
                        log.add(frame)
                    elif frame.frame_type == fitdecode.FIT_FRAME_CRC and not frame.matched:
                        variables.fault = "its checksum is wrong, so some intervals may be too"
        except (*damage, AssertionError, AttributeError, struct.error) as error:
            if not log.rows:
                raise ValueError(error) from None
            variables.fault = "it is cut short or damaged, and is played up to there"
        if not (rows := log.rows.get("hrv") or log.rows.get("beat_intervals")):
            raise SourceError(
                "it holds no beat-to-beat intervals; turn on the watch's HRV logging, "
                "and wear a chest strap"
            )
        intervals_s, stamps_s = np.array(rows).T
        variables.arrays[_NAME] = LoadedArray(intervals_s)
        # Some watches write all their intervals at the end, with no times among them.
        if len(np.unique(stamps_s[~np.isnan(stamps_s)])) >= _FEWEST_STAMPS:
            variables.clocks[_NAME] = ("time (s)", LoadedArray(stamps_s))


class _Log:
    """Intervals have no time of their own, so the first after each timed message gets its time."""

    def __init__(self) -> None:
        self.rows: dict[str, list[tuple[float, float]]] = {}
        self._stamp_s = math.nan

    def add(self, message: Any) -> None:
        if message.name in ("record", "event", "beat_intervals"):
            stamp = message.get_value("timestamp", fallback=None, raw_value=True)
            self._stamp_s = float(stamp) if isinstance(stamp, int) else math.nan
        if unit_s := _SECONDS.get(message.name):
            times = message.get_value("time", fallback=None)
            for each in times if isinstance(times, tuple) else (times,):
                if isinstance(each, int | float):
                    self.rows.setdefault(message.name, []).append((each * unit_s, self._stamp_s))
            self._stamp_s = math.nan
