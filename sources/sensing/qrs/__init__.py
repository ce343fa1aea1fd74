"""A causal QRS detector that also labels ventricular beats and notices motion noise.

Each peak of the slope's envelope is a candidate. 220 ms later a small network judges it by its
shape, its size and timing against earlier beats, and its likeness to them. If a beat is overdue,
the best rejected candidate is judged again (the search-back of Pan and Tompkins, IEEE Trans Biomed
Eng 32:230, 1985). `python -m monitor.training.qrs` fits the network.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sources.base import SourceError
from sources.sensing.finder import Detection, Noise
from sources.sensing.qrs import filters, kernel
from sources.sensing.qrs.state import FEATURES, NETWORK, RATE_HZ, STATE

WEIGHTS = Path(__file__).with_name("weights.json")
LOWEST_RATE_HZ = 40

_SPARE_ROWS = 64
_NO_LOG = np.empty((0, FEATURES + 1), np.float32)


def pack_network(layers: Sequence[ArrayLike]) -> NDArray[np.void]:
    return np.array([tuple(map(np.transpose, layers))], NETWORK)


@functools.cache
def fitted_network() -> NDArray[np.void]:
    return pack_network(json.loads(WEIGHTS.read_bytes())["layers"])


class QrsFinder:
    resolution_s = 0.0

    def __init__(self, rate_hz: float, network: NDArray[np.void] | None = None) -> None:
        if rate_hz < LOWEST_RATE_HZ:
            raise SourceError(
                f"beats cannot be found at {rate_hz:g} Hz; an ECG needs {LOWEST_RATE_HZ} Hz or more"
            )
        self._network = fitted_network() if network is None else network
        self._samples_per_step = rate_hz / RATE_HZ
        sections = filters.design(rate_hz)
        self._delay = 1 + filters.delay_samples(sections, rate_hz)
        self._state = state = np.zeros(1, STATE)
        state["sections"][0, :, :5] = sections
        state["samples_per_step"], state["previous"] = self._samples_per_step, np.nan
        state["rr"] = state["last_rr"] = 0.8 * RATE_HZ
        self._found = np.empty((_SPARE_ROWS, 3))

    def feed(self, values: NDArray[np.float32]) -> list[Detection | Noise]:
        rows = self._scan(values, _NO_LOG)
        results: list[Detection | Noise] = []
        for step, count, what in self._found[:rows].tolist() if rows else ():
            if what >= kernel.NOISE_ENDS:
                results.append(Noise(int(count), what == kernel.NOISE_STARTS))
            else:
                position = max(0.0, (step + 1) * self._samples_per_step - self._delay)
                results.append((position, int(count), "ventricular" if what else "normal"))
        return results

    def candidates(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """For fitting: feed samples, and get each candidate's features followed by its step."""
        log = np.empty((self._most_rows(values), FEATURES + 1), np.float32)
        self._state["logged"] = 0
        self._scan(values, log)
        return log[: self._state["logged"][0]]

    def _most_rows(self, values: NDArray[np.float32]) -> int:
        return int(len(values) / self._samples_per_step) // 2 + _SPARE_ROWS

    def _scan(self, values: NDArray[np.float32], log: NDArray[np.float32]) -> int:
        if len(self._found) < (rows := self._most_rows(values)):
            self._found = np.empty((rows, 3))
        return kernel.scan(values, self._state, self._network, self._found, log)
