"""Fit the network that warns of a period doubling.

The run-ups are all simulated. The stable rhythms are simulated too, or are the tuning half of the
healthy days. No culture is used.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from detectors.regimes.doubling import WEIGHTS, Doubling
from monitor.training.aliases import Array, Rng
from monitor.training.command import parse_folders, save_weights
from monitor.training.halves import read_record, record_paths
from monitor.training.small_models import fit_tanh_network
from monitor.training.strips import log_uniform

_SERIES = 1500
_HEALTHY_STRIDE = 10
_LATE = 0.6
"""A run-up is losing stability from this share of its length on. The rest is left out."""


def simulate(rng: Rng, doubles: bool) -> Array:
    """The normal form of a period doubling, x' = slope·x + x³, with noise and drift."""
    beats = int(rng.integers(80, 500))
    progress = np.linspace(0, 1, beats)
    first = rng.uniform(-0.6, 0.5)
    last = -1.0 if doubles else np.clip(first + rng.normal(0, 0.15), -0.6, 0.6)
    slopes = first + (last - first) * progress ** rng.uniform(0.5, 2)
    # What steepens the map also amplifies the noise in each beat.
    gain = log_uniform(rng, 1.0, 4.0) if doubles else log_uniform(rng, 0.7, 1.4)
    noise = log_uniform(rng, 0.003, 0.02) * gain**progress
    bend, x = log_uniform(rng, 0.5, 10), np.zeros(beats)
    for n, kick in enumerate((noise * rng.normal(size=beats))[1:].tolist(), 1):
        x[n] = np.clip(slopes[n] * x[n - 1] + bend * x[n - 1] ** 3 + kick, -0.3, 0.3)
    size = noise.mean()
    x += lfilter(
        [1], [1, -rng.uniform(0.8, 0.99)], rng.normal(0, rng.uniform(0, 0.7) * size, beats)
    )
    x += rng.normal(0, 0.1) * progress
    # An error in the time of one beat lengthens one interval and shortens the next.
    x += np.diff(rng.normal(0, rng.uniform(0, 0.6) * size, beats + 1))
    x += rng.normal(0, 0.1, beats) * (rng.random(beats) < rng.choice([0, 0.01]))
    return np.exp(x)


def measurements(intervals: Iterable[float]) -> Iterator[tuple[int, Array]]:
    doubling = Doubling()
    for interval in intervals:
        if doubling.add(interval):
            yield doubling.beats, doubling.features.copy()


def examples(data: Path) -> Iterator[tuple[Array, bool]]:
    rng = np.random.default_rng(0)
    for doubles in (True, False, True) * (_SERIES // 3):
        series = simulate(rng, doubles)
        for beat, features in measurements(series.tolist()):
            if not doubles or beat >= _LATE * len(series):
                yield features, doubles
    for path in record_paths(data, "nsr2db", "tuning"):
        intervals = (beat.interval for beat in read_record(path).beats if beat.interval)
        for index, (_, features) in enumerate(measurements(intervals)):
            if index % _HEALTHY_STRIDE == 0:
                yield features, False


def main(data: Path) -> None:
    features, labels = map(np.array, zip(*examples(data), strict=True))
    save_weights(fit_tanh_network(features, labels, 8, 0.1), WEIGHTS, "doubling", ".5f")
    print(f"fitted on {len(labels)} windows, {labels.sum()} of them in a run-up")


if __name__ == "__main__":
    main(*parse_folders(__doc__))
