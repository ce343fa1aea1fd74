"""A Polar H10's frames as evenly spaced samples, timed by the strap's own stamps.

It samples at about 130.17 Hz, and each strap a little differently. Counting at 130 Hz would be
5 s out after an hour, so the samples are interpolated at exactly that rate.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from sources.devices.bluetooth.packets import ECG_RATE_HZ, EcgFrame
from sources.devices.decoder import UNKNOWN, Reading

_TAPS = np.arange(-5, 7)
"""Of Lanczos interpolation. A straight line would shrink each R peak by a different amount."""
_MEMORY_FRAMES = 30
"""The clock is a line through about this many stamps, so that their jitter moves no beat."""
_REPEAT_S = 1.0
"""A frame that is no older than this has been sent twice."""
_RAIL_UV = 5000
_LONGEST_RAIL_S = 3.0


class EcgDecoder:
    def __init__(self) -> None:
        self._origin_ns: int | None = None
        self._last_s, self._period_s, self._fitted = 0.0, 1 / ECG_RATE_HZ, 0
        """The newest sample's time since the first one's, the step, and the stamps behind them."""
        self._values = self._times_s = np.empty(0)
        self._next = self._lost = 0
        """The number of the next even sample, and how many are missing before it."""
        self.restart()

    def restart(self) -> None:
        """The measurement has been started, so the amplifier may be on its rail again."""
        self._settling = round(_LONGEST_RAIL_S * ECG_RATE_HZ)

    def feed(self, frame: EcgFrame) -> list[Reading]:
        values = np.array(frame.microvolts, float)
        if self._origin_ns is not None:
            ahead_s = (frame.last_ns - self._origin_ns) / 1e9 - self._last_s
            if -_REPEAT_S < ahead_s < self._period_s / 2:
                return []
        is_continued = self._advance_clock(frame.last_ns, len(values))
        times_s = self._last_s - self._period_s * np.arange(len(values))[::-1]
        if railed := self._count_railed(frame.microvolts):
            values, times_s, is_continued = values[railed:], times_s[railed:], False
        if not is_continued:
            self._values = self._times_s = np.empty(0)
        self._values = np.append(self._values, values)
        self._times_s = np.append(self._times_s, times_s)
        return self._even_samples()

    def _advance_clock(self, last_ns: int, count: int) -> bool:
        """False if samples are missing before these."""
        span_s = count * self._period_s
        if self._origin_ns is not None:
            error_s = (last_ns - self._origin_ns) / 1e9 - self._last_s - span_s
            if abs(error_s) < span_s / 2:
                # The gains of a least-squares line through the last n stamps.
                n = self._fitted = min(self._fitted + 1, _MEMORY_FRAMES)
                self._last_s += span_s + error_s * 2 * (2 * n - 1) / (n * (n + 1))
                period_s = self._period_s + error_s / count * 6 / (n * (n + 1))
                self._period_s = min(max(period_s, 0.98 / ECG_RATE_HZ), 1.02 / ECG_RATE_HZ)
                return True
            if error_s > 0:
                self._last_s += span_s + error_s
                return False
            self._lost = UNKNOWN
        self._next, self._fitted, self._last_s = 0, 1, span_s - self._period_s
        self._origin_ns = last_ns - round(1e9 * self._last_s)
        return False

    def _count_railed(self, values: list[int]) -> int:
        """The samples at the start that are pinned, or far larger than any ECG."""
        if not self._settling:
            return 0
        pinned = len(list(itertools.takewhile(values[0].__eq__, values)))
        large = [at + 1 for at, value in enumerate(values) if abs(value) >= _RAIL_UV]
        count = min(max([pinned if pinned > 4 else 0, *large]), self._settling)
        self._settling = self._settling - count if count == len(values) else 0
        return count

    def _even_samples(self) -> list[Reading]:
        reach = _TAPS[-1]
        if len(self._values) <= len(_TAPS):
            return []
        first = max(self._next, math.ceil(self._times_s[0] * ECG_RATE_HZ - 1e-6))
        end = math.ceil(self._times_s[-reach] * ECG_RATE_HZ)
        places = np.interp(
            np.arange(first, end) / ECG_RATE_HZ, self._times_s, np.arange(len(self._values))
        )
        readings = [Reading(value) for value in _interpolate(self._values, places).tolist()]
        if readings:
            readings[0] = Reading(readings[0].value, self._lost or first - self._next)
            self._next, self._lost = end, 0
        self._values, self._times_s = self._values[-len(_TAPS) :], self._times_s[-len(_TAPS) :]
        return readings


def _interpolate(values: NDArray[np.float64], places: NDArray[np.float64]) -> NDArray[np.float64]:
    at = np.floor(places).astype(int)[:, None] + _TAPS
    distances = places[:, None] - at
    weights = np.sinc(distances) * np.sinc(distances / _TAPS[-1])
    # Relative to the nearest sample, so that a flat line stays exactly flat.
    nearest = values[np.round(places).astype(int)]
    changes = values.take(at, mode="clip") - nearest[:, None]
    return np.asarray(nearest + (weights * changes).sum(axis=1) / weights.sum(axis=1))
