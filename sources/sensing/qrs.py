"""A causal QRS detector: peaks of the slope's envelope against adaptive levels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sources.base import SourceError
from sources.sensing.finder import Detection

RATE_HZ = 200
_MASK = 1023
_STATE = np.dtype(
    [(name, "i8") for name in ("count", "n", "cursor", "last", "spare")]
    + [(name, "f8") for name in ("step", "held", "sum", "level", "noise", "rr", "height")]
)


class QrsFinder:
    resolution_s = 0.0

    def __init__(self, rate_hz: float) -> None:
        if rate_hz < 40:
            raise SourceError(f"{rate_hz:g} Hz is too slow to find beats in; 50 Hz is needed")
        self._state = np.zeros(1, _STATE)
        self._state["step"], self._state["held"], self._state["rr"] = rate_hz / RATE_HZ, np.nan, 200
        self._state["last"] = -100
        self._rings = np.zeros((4, _MASK + 1))

    def feed(self, values: NDArray[np.float32]) -> list[Detection]:
        out = np.empty((len(values) // 8 + 32, 2))
        found = _scan(values, self._state, self._rings, out)
        return [(at, int(count), "unknown") for at, count in out[:found].tolist()]


@njit(cache=True, nogil=True)
def _scan(values: Any, state: Any, rings: Any, out: Any) -> int:
    s = state[0]
    raw, wave, slope, envelope = rings[0], rings[1], rings[2], rings[3]
    found = 0
    for value in values:
        change = value - s.held
        change = change if math.isfinite(change) else 0.0
        s.held = value
        s.count += 1
        at = s.count - 1.0
        while (s.n + 1) * s.step <= s.count:
            n = s.n
            s.sum += change * ((n + 1) * s.step - at)
            at = (n + 1) * s.step
            raw[n & _MASK] = 0.985 * raw[(n - 1) & _MASK] + s.sum
            s.sum = 0.0
            s.n += 1
            total = 0.0
            for k in range(4):
                total += raw[(n - k) & _MASK] + raw[(n - k - 1) & _MASK]
            wave[(n - 2) & _MASK] = total
            slope[(n - 4) & _MASK] = (total - wave[(n - 6) & _MASK]) ** 2
            total = 0.0
            for k in range(-11, 12):
                total += (12 - abs(k)) * slope[(n - 15 + k) & _MASK]
            envelope[(n - 15) & _MASK] = math.sqrt(total)
            if n < 400:
                s.level = max(s.level, math.sqrt(total))
                continue
            while s.cursor <= n - 48:
                c = s.cursor
                s.cursor += 1
                height = envelope[c & _MASK]
                beat = 0
                threshold = s.noise + 0.3 * (s.level - s.noise)
                if height > envelope[(c - 1) & _MASK] and height >= envelope[(c + 1) & _MASK]:
                    top = 0.0
                    for k in range(-25, 34):
                        top = max(top, envelope[(c + k) & _MASK])
                    if height >= top and c - s.last > 42:
                        if c - s.last < 72 and height < 0.55 * s.height:
                            pass
                        elif height > threshold:
                            beat = c
                        else:
                            s.noise += 0.125 * (height - s.noise)
                            if not s.spare or height > envelope[s.spare & _MASK]:
                                s.spare = c
                if not beat and s.spare and c - s.last > 1.6 * s.rr:
                    if envelope[s.spare & _MASK] > 0.4 * threshold:
                        beat = s.spare
                    s.spare = 0
                if beat:
                    s.height = envelope[beat & _MASK]
                    s.level += 0.125 * (min(s.height, 2 * s.level + 1e-30) - s.level)
                    s.rr += 0.125 * (min(beat - s.last, 300) - s.rr)
                    s.last, s.spare = beat, 0
                    weight = moment = 0.0
                    for k in range(-11, 12):
                        weight += slope[(beat + k) & _MASK]
                        moment += k * slope[(beat + k) & _MASK]
                    out[found, 0] = max(0.0, (beat + moment / weight + 0.5) * s.step - 1)
                    out[found, 1] = s.count
                    found += 1

        s.sum += change * (s.count - at)
    return found
