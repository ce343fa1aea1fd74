"""A causal QRS detector for one lead or several. It labels beats, and notices motion noise.

Each peak of the slope's envelope, in any lead, is a candidate. A quarter of a second later a small
network judges it in every lead by its shape, its size and timing against earlier beats, and its
likeness to them, and says how much that lead's answer should weigh. If a beat is overdue, the best
rejected candidate is judged again (the search-back of Pan and Tompkins, IEEE Trans Biomed Eng
32:230, 1985). `python -m monitor.training.qrs` fits the network.
"""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sources.base import SourceError
from sources.sensing.compiled import call
from sources.sensing.finder import Detection, Label, Noise, Signal
from sources.sensing.qrs import filters, kernel, pacing
from sources.sensing.qrs.state import LEAD, NETWORK, RATE_HZ, RING, SHARED, SKEW

WEIGHTS = Path(__file__).with_name("weights.json")
LOWEST_RATE_HZ = 40

_SPARE_ROWS = 64
_CACHE_LINE = 64
_NO_LOG = np.empty((0, 1, kernel.LOG_COLUMNS), np.float32)
_LABELS: dict[float, Label] = {
    kernel.NORMAL_BEAT: "normal",
    kernel.VENTRICULAR_BEAT: "ventricular",
    kernel.PACED_BEAT: "paced",
}
_TINY_MV = 0.7
"""The envelope of a QRS complex of about 0.1 mV. A smaller wave must be plainly a beat to count."""


def pack_network(layers: Sequence[ArrayLike]) -> NDArray[np.void]:
    # Weights that straddle cache lines take twice as long to fetch.
    memory = np.empty(NETWORK.itemsize + _CACHE_LINE, np.uint8)
    network = memory[-memory.ctypes.data % _CACHE_LINE :][: NETWORK.itemsize].view(NETWORK)
    network[0] = tuple(map(np.transpose, layers))
    return network


@functools.cache
def fitted_network() -> NDArray[np.void]:
    return pack_network(json.loads(WEIGHTS.read_bytes())["layers"])


class QrsFinder:
    resolution_s = 0.0

    def __init__(self, signal: Signal, network: NDArray[np.void] | None = None) -> None:
        rate_hz, tempo = signal.rate_hz, signal.tempo
        if rate_hz < LOWEST_RATE_HZ * tempo:
            raise SourceError(
                f"beats cannot be found at {rate_hz:g} Hz; "
                f"an ECG needs {LOWEST_RATE_HZ * tempo:g} Hz or more"
            )
        self._network = fitted_network() if network is None else network
        self._samples_per_step = rate_hz / tempo / RATE_HZ
        sections = filters.design(rate_hz, tempo)
        span = min(pacing.span_samples(rate_hz / tempo), RING // 10)
        self.delay_samples = 1 + filters.delay_samples(sections) + pacing.DELAY_SPANS * span
        self._shared = shared = np.zeros(1, SHARED)
        shared["samples_per_step"], shared["span"] = self._samples_per_step, span
        shared["skew"] = SKEW if signal.leads > 1 else 0
        shared["delay_samples"] = self.delay_samples
        shared["roughness_gain"] = pacing.roughness_gain(span)
        shared["smallest"] = _TINY_MV * signal.millivolt
        self._leads = leads = np.zeros(signal.leads, LEAD)
        shared["sections"], leads["previous"] = sections, np.nan
        leads["rr"] = leads["last_rr"] = 0.8 * RATE_HZ

    def feed(self, values: NDArray[np.float32]) -> list[Detection | Noise]:
        found = np.empty((self._most_rows(values), 3))
        rows = call(kernel.scan, values, self._shared, self._leads, self._network, found, _NO_LOG)
        if not rows:
            return []
        return [
            (position, int(count), _LABELS[what])
            if what in _LABELS
            else Noise(int(count), what == kernel.NOISE_STARTS)
            for position, count, what in found[:rows].tolist()
        ]

    def candidates(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """For fitting: feed samples, and get candidates × leads × `kernel.LOG_COLUMNS`."""
        found = np.empty((self._most_rows(values), 3))
        log = np.empty((len(found), len(self._leads), kernel.LOG_COLUMNS), np.float32)
        self._shared["logged"] = 0
        call(kernel.scan, values, self._shared, self._leads, self._network, found, log)
        return log[: self._shared["logged"][0]]

    def _most_rows(self, values: NDArray[np.float32]) -> int:
        return int(len(values) / self._samples_per_step) // 2 + _SPARE_ROWS
