"""A small fitted classifier whose weights are plain data."""

from __future__ import annotations

import functools
from importlib.resources import files

import msgspec
import numpy as np
from numpy.typing import NDArray


class Weights(msgspec.Struct, frozen=True):
    """The JSON file: one row of `hidden` for each feature, one column for each hidden unit."""

    hidden: list[list[float]]
    hidden_bias: list[float]
    output: list[float]
    output_bias: float


class Network:
    """One hidden layer of tanh units."""

    def __init__(self, weights: Weights) -> None:
        self._hidden = np.array(weights.hidden)
        self._hidden_bias = np.array(weights.hidden_bias)
        self._output = np.array(weights.output)
        self._output_bias = weights.output_bias

    def log_odds(self, features: NDArray[np.float64]) -> float:
        units = np.tanh(features.dot(self._hidden) + self._hidden_bias)
        return float(units.dot(self._output)) + self._output_bias


@functools.cache
def load_network(package: str, name: str) -> Network:
    return Network(msgspec.json.decode(files(package).joinpath(name).read_bytes(), type=Weights))
