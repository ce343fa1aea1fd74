"""Fits a small network of rectified units that answers yes-or-no questions from one lead or two.

For each question a lead gives log-odds and the logarithm of a weight, and the answer is the leads'
weighted mean. Some answers are unlabelled. scikit-learn's network can do neither.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from monitor.training.aliases import Array, Layers, Rng

_BATCH = 512


class Examples(NamedTuple):
    features: Array
    """Examples × leads × features."""
    labels: Array
    """Examples × questions. NaN is unlabelled."""


def fit(
    examples: Sequence[Examples],
    widths: Sequence[int],
    rng: Rng,
    *,
    epochs: int,
    start: Layers | None = None,
    decay: float = 0.02,
    jitter: float = 0.0,
) -> Layers:
    """Minimise cross-entropy with AdamW."""
    groups = _by_leads(examples)
    sample = groups[0].features[::7, 0].astype(np.float32)
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.05
    if start is None:
        sizes = (len(mean), *widths, 2 * groups[0].labels.shape[1])
        layers = [rng.normal(0, (1 / a) ** 0.5, (b, a + 1)) for a, b in pairwise(sizes)]
    else:
        layers = [_rescaled(start[0], -mean / spread, 1 / spread), *start[1:]]
    layers = [layer.astype(np.float32) for layer in layers]
    moments = [(np.zeros_like(layer), np.zeros_like(layer)) for layer in layers]
    shakes = jitter * rng.standard_normal((16 * _BATCH, len(mean)), np.float32)
    total = sum(len(group.labels) for group in groups)
    steps = epochs * total // _BATCH
    for step in range(steps):
        gradients = [np.zeros_like(layer) for layer in layers]
        for features, labels in groups:
            rows = rng.integers(len(labels), size=1 + _BATCH * len(labels) // total)
            inputs = features[rows].reshape(-1, len(mean))
            inputs -= mean
            inputs /= spread
            inputs += shakes[rng.integers(12 * _BATCH) :][: len(inputs)]
            _add_gradients(gradients, layers, inputs, labels[rows])
        rate = 4e-3 * min((step + 1) / 200, 1 - step / steps)
        for layer, gradient, (first, second) in zip(layers, gradients, moments, strict=True):
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient * gradient + 1e-16 - second)
            layer -= rate * (first / np.sqrt(second) + decay * layer)
        if step % 100 == 0:
            # Dead units decay towards denormal numbers, which are slow.
            for array in (*layers, *(first for first, _ in moments)):
                array[np.abs(array) < 1e-12] = 0
    return [_rescaled(layers[0], mean, spread), *layers[1:]]


def log_odds(layers: Layers, features: Array) -> Array:
    """Examples × questions."""
    outputs = _activations(layers, features.reshape(-1, features.shape[2]))[-1]
    odds, weights = _split(outputs, len(features))
    return np.asarray((odds * weights).sum(axis=1))


def _by_leads(examples: Sequence[Examples]) -> list[Examples]:
    groups = []
    for leads in sorted({each.features.shape[1] for each in examples}):
        alike = (each for each in examples if each.features.shape[1] == leads)
        features, labels = map(np.concatenate, zip(*alike, strict=True))
        groups.append(Examples(features, labels))
    return groups


def _rescaled(layer: Array, mean: Array, spread: Array) -> Array:
    """The layer that does to x what `layer` does to (x - mean) / spread."""
    weights = layer[:, :-1] / spread
    return np.column_stack((weights, layer[:, -1] - weights @ mean))


def _activations(layers: Layers, inputs: Array) -> list[Array]:
    values = [inputs]
    for layer in layers:
        total = values[-1] @ layer[:, :-1].T + layer[:, -1]
        values.append(total if layer is layers[-1] else np.maximum(total, 0, out=total))
    return values


def _split(outputs: Array, examples: int) -> tuple[Array, Array]:
    """Each lead's log-odds and its share of the weight, as examples × leads × questions."""
    odds, log_weights = np.split(outputs.reshape(examples, -1, outputs.shape[1]), 2, axis=2)
    return odds, softmax(log_weights, axis=1)


def _add_gradients(gradients: Layers, layers: Layers, inputs: Array, labels: Array) -> None:
    *values, outputs = _activations(layers, inputs)
    odds, weights = _split(outputs, len(labels))
    answer = (odds * weights).sum(axis=1, keepdims=True)
    share = np.nan_to_num(expit(np.clip(answer, -20, 20)) - labels[:, None]) * weights / _BATCH
    error = np.concatenate((share, share * (odds - answer)), axis=2).reshape(outputs.shape)
    for gradient, layer, value in zip(gradients[::-1], layers[::-1], values[::-1], strict=True):
        gradient[:, :-1] += error.T @ value
        gradient[:, -1] += error.sum(axis=0)
        if layer is not layers[0]:
            error = (error @ layer[:, :-1]) * (value > 0)
