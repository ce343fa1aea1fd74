"""Fit the network that recognises AF, on the tuning half of the patients."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from detectors.af import WEIGHTS, WINDOW, interval_features
from monitor.training.aliases import Array
from monitor.training.command import parse_folders, save_weights
from monitor.training.halves import Record, read_record, record_paths
from monitor.training.small_models import fit_tanh_network

# Beats between examples. The short records of mitdb hold most of the ectopy, so they are dense.
STRIDES = {"afdb": 32, "mitdb": 8, "nsr2db": 320, "chf2db": 200}


def examples(record: Record, stride: int) -> Iterator[tuple[Array, bool]]:
    beats, rhythms = record.beats, record.rhythms
    intervals = np.array([beat.interval for beat in beats])
    for end in range(WINDOW, len(beats), stride):
        t = beats[end - 1].t
        note = next((note for start, stop, note in rhythms if start <= t < stop), "")
        if note != "(AFL":
            yield interval_features(intervals[end - WINDOW : end]), note == "(AFIB"


def erratic_sinus(count: int = 3000) -> Iterator[tuple[Array, bool]]:
    """Simulated resting rhythms that vary at random, though less than AF. Few patients show one."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        noise = lfilter([1], [1, -rng.uniform(-0.2, 0.7)], rng.normal(size=WINDOW))
        breathing = rng.uniform(0, 1.5) * np.sin(np.arange(WINDOW) * 2 * np.pi / rng.uniform(3, 7))
        shape = (noise + breathing) / (noise + breathing).std()
        mean_s = rng.uniform(0.65, 1.3)
        yield interval_features(mean_s * (1 + rng.uniform(0.03, 0.11) * shape)), False


def main(data: Path) -> None:
    rows = [
        row
        for database, stride in STRIDES.items()
        for path in record_paths(data, database, "tuning")
        for row in examples(read_record(path), stride)
    ]
    rows += erratic_sinus()
    features, is_af = map(np.array, zip(*rows, strict=True))
    save_weights(fit_tanh_network(features, is_af, 12, 0.1), WEIGHTS, "af", ".5f")
    print(f"fitted on {len(rows)} windows, {is_af.sum()} of them AF")


if __name__ == "__main__":
    main(*parse_folders(__doc__))
