"""Sets of stream times."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

Span = tuple[float, float]


class Spans:
    """Stretches of time [start, end), in order. Those that touch or overlap are joined."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._starts: list[float] = []
        self._ends: list[float] = []
        for start, end in sorted(spans):
            if self._ends and start <= self._ends[-1]:
                self._ends[-1] = max(self._ends[-1], end)
            elif end > start:
                self._starts.append(start)
                self._ends.append(end)

    def __iter__(self) -> Iterator[Span]:
        return zip(self._starts, self._ends, strict=True)

    def __len__(self) -> int:
        return len(self._starts)

    def __or__(self, other: Spans) -> Spans:
        return Spans([*self, *other])

    def __invert__(self) -> Spans:
        return Spans(zip([-math.inf, *self._ends], [*self._starts, math.inf], strict=True))

    def __and__(self, other: Spans) -> Spans:
        return ~(~self | ~other)

    def __sub__(self, other: Spans) -> Spans:
        return ~(~self | other)

    def __contains__(self, t: float) -> bool:
        return bisect.bisect_right(self._starts, t) > bisect.bisect_right(self._ends, t)

    @property
    def seconds(self) -> float:
        return math.fsum(end - start for start, end in self)

    def first_within(self, start: float, end: float) -> float | None:
        """The start of the first stretch that overlaps this one."""
        index = bisect.bisect_right(self._ends, start)
        return self._starts[index] if index < len(self) and self._starts[index] < end else None

    def overlaps(self, start: float, end: float) -> bool:
        return self.first_within(start, end) is not None

    def covers(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        started = np.searchsorted(self._starts, times, "right")
        return started > np.searchsorted(self._ends, times, "right")

    def lasting(self, seconds: float) -> Spans:
        return Spans(span for span in self if span[1] - span[0] >= seconds)
