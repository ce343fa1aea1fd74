"""Fits a small network of rectified units with several yes-or-no outputs, some of them unlabelled.

scikit-learn's has no way to leave one output of a row unlabelled.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from monitor.training.aliases import Array, Layers, Rng

_BATCH = 512


def fit(
    features: Array,
    labels: Array,
    widths: Sequence[int],
    rng: Rng,
    *,
    epochs: int,
    start: Layers | None = None,
    decay: float = 0.02,
    jitter: float = 0.0,
) -> Layers:
    """Minimise cross-entropy with AdamW. A NaN label is left out."""
    mean, spread = features[::7].mean(axis=0), features[::7].std(axis=0) + 1e-3
    if start is None:
        sizes = (features.shape[1], *widths, labels.shape[1])
        layers = [rng.normal(0, (1 / a) ** 0.5, (b, a + 1)) for a, b in pairwise(sizes)]
    else:
        layers = [_rescaled(start[0], -mean / spread, 1 / spread), *start[1:]]
    layers = [layer.astype(np.float32) for layer in layers]
    moments = [(np.zeros_like(layer), np.zeros_like(layer)) for layer in layers]
    shakes = jitter * rng.standard_normal((16 * _BATCH, features.shape[1]), np.float32)
    batches = len(features) // _BATCH
    steps = epochs * batches
    for step in range(steps):
        if step % batches == 0:
            order = rng.permutation(len(features))[: batches * _BATCH].reshape(batches, _BATCH)
        rows = order[step % batches]
        inputs = (features[rows] - mean) / spread + shakes[rng.integers(15 * _BATCH) :][:_BATCH]
        rate = 4e-3 * min((step + 1) / 200, 1 - step / steps)
        gradients = _gradients(layers, inputs, labels[rows])
        for layer, gradient, (first, second) in zip(layers, gradients, moments, strict=True):
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient * gradient + 1e-16 - second)
            layer -= rate * (first / np.sqrt(second) + decay * layer)
        if step % 100 == 0:
            # Dead units decay towards denormal numbers, which are slow.
            for array in (*layers, *(first for first, _ in moments)):
                array[np.abs(array) < 1e-12] = 0
    return [_rescaled(layers[0], mean, spread), *layers[1:]]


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


def _gradients(layers: Layers, inputs: Array, labels: Array) -> Layers:
    *values, scores = _activations(layers, inputs)
    error = np.nan_to_num(expit(np.clip(scores, -20, 20)) - labels) / len(labels)
    gradients = []
    for layer, value in zip(layers[::-1], values[::-1], strict=True):
        gradients.append(np.column_stack((error.T @ value, error.sum(axis=0))))
        if layer is not layers[0]:
            error = (error @ layer[:, :-1]) * (value > 0)
    return gradients[::-1]
