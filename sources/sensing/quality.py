"""Finds invalid samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sources.events import QualityState


class QualityMeter:
    def __init__(self, rate_hz: float, state: QualityState = "good") -> None:
        self.state = state
        self._count, self._invalid = 0, False

    def feed(self, values: NDArray[np.float32]) -> list[tuple[int, QualityState | None]]:
        """Each change of state with its sample count. None is the start of invalid samples."""
        invalid = np.concatenate(([self._invalid], ~np.isfinite(values)))
        starts = np.flatnonzero(invalid[1:] & ~invalid[:-1]) + self._count
        self._count, self._invalid = self._count + len(values), invalid[-1]
        return [(start, None) for start in starts.tolist()]
