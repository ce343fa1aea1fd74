"""Small fitted networks, whose weights are plain JSON that names the command which fits them."""

from __future__ import annotations

import functools
import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


@functools.cache
def read_layers(path: Path) -> list[NDArray[np.float64]]:
    """A matrix for each layer, with a row for each unit: its weights, then its bias."""
    return [np.array(layer) for layer in json.loads(path.read_bytes())["layers"]]


class Network:
    """One hidden layer of tanh units, and one output."""

    def __init__(self, path: Path) -> None:
        hidden, (output,) = read_layers(path)
        self._hidden, self._hidden_bias = hidden[:, :-1].T.copy(), hidden[:, -1].copy()
        self._output, self._output_bias = output[:-1].copy(), float(output[-1])

    def log_odds(self, features: NDArray[np.float64]) -> float:
        units = np.tanh(features.dot(self._hidden) + self._hidden_bias)
        return float(units.dot(self._output)) + self._output_bias
