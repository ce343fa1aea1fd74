"""The rate at which readings really arrive."""

from __future__ import annotations

from collections import deque

import numpy as np

_POINTS = 2000


class RateMeter:
    """Data can arrive late but never early, so the promptest arrivals give the rate."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, int]] = deque(maxlen=_POINTS)
        self._count = 0

    def add(self, wall_s: float, count: int) -> None:
        if count:
            self._count += count
            self._points.append((wall_s, self._count))

    @property
    def span_s(self) -> float:
        return self._points[-1][0] - self._points[0][0] if self._points else 0.0

    def rate_hz(self) -> float | None:
        if len(self._points) < 4 or not self.span_s:
            return None
        # The first arrival may hold a backlog.
        times, counts = np.array(self._points)[1:].T
        third, first, last = max(1, len(times) // 3), 0, len(times) - 1
        for _ in range(3):
            lag = times - counts * (times[last] - times[first]) / (counts[last] - counts[first])
            first, last = int(lag[:third].argmin()), len(lag) - third + int(lag[-third:].argmin())
        elapsed_s = times[last] - times[first]
        return float((counts[last] - counts[first]) / elapsed_s) if elapsed_s > 0 else None
