"""Small fitted networks, whose weights are plain JSON that names the command which fits them."""

from __future__ import annotations

import functools
import json
import math
from pathlib import Path

import numpy as np

from detectors.compiled import summing_kernel
from detectors.indicators.series import Floats


@functools.cache
def read_layers(path: Path) -> list[Floats]:
    """A matrix for each layer, with a row for each unit: its weights, then its bias."""
    return [np.array(layer) for layer in json.loads(path.read_bytes())["layers"]]


class Network:
    """One hidden layer of tanh units, and one output."""

    def __init__(self, path: Path) -> None:
        self._hidden, self._output = read_layers(path)
        # Compile or load the kernel now, rather than in the middle of a stream.
        self.log_odds(np.zeros(self._hidden.shape[1] - 1))

    def log_odds(self, features: Floats) -> float:
        if len(features) != self._hidden.shape[1] - 1:
            raise ValueError(f"the network was not fitted to {len(features)} features")
        return _log_odds(self._hidden, self._output, features)


@summing_kernel
def _log_odds(hidden: Floats, output: Floats, features: Floats) -> float:
    log_odds = output[0, -1]
    for unit in range(len(hidden)):
        total = hidden[unit, -1]
        for index in range(len(features)):
            total += hidden[unit, index] * features[index]
        log_odds += output[0, unit] * math.tanh(total)
    return float(log_odds)
