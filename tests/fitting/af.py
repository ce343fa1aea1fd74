"""Fit detectors/af.json on the tuning half of the patients: python -m tests.fitting.af"""

import argparse

import msgspec
import numpy as np
from scipy.signal import lfilter
from sklearn.neural_network import MLPClassifier

from detectors.af import WINDOW, interval_features
from detectors.network import Weights
from tests.fitting.halves import read_record, record_paths
from tests.support import DATA, ROOT

# Beats between examples. The short records of mitdb hold most of the ectopy, so they are dense.
STRIDES = {"afdb": 32, "mitdb": 8, "nsr2db": 320, "chf2db": 200}


def examples(record, stride):
    beats, rhythms = record.beats, record.rhythms
    intervals = np.array([beat.interval for beat in beats])
    for end in range(WINDOW, len(beats), stride):
        t = beats[end - 1].t
        note = next((note for start, stop, note in rhythms if start <= t < stop), "")
        if note != "(AFL":
            yield interval_features(intervals[end - WINDOW : end]), note == "(AFIB"


def erratic_sinus(count=3000):
    """Simulated resting rhythms that vary at random, though less than AF. Few patients show one."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        noise = lfilter([1], [1, -rng.uniform(-0.2, 0.7)], rng.normal(size=WINDOW))
        breathing = rng.uniform(0, 1.5) * np.sin(np.arange(WINDOW) * 2 * np.pi / rng.uniform(3, 7))
        shape = (noise + breathing) / (noise + breathing).std()
        mean_s = rng.uniform(0.65, 1.3)
        yield interval_features(mean_s * (1 + rng.uniform(0.03, 0.11) * shape)), False


def fit(features, is_af):
    """The scaling of the features is folded into the first layer."""
    mean, sd = features.mean(axis=0), features.std(axis=0)
    model = MLPClassifier(12, "tanh", alpha=0.1, learning_rate_init=0.005, random_state=0)
    model.fit((features - mean) / sd, is_af)
    hidden = model.coefs_[0] / sd[:, None]
    return Weights(
        hidden=hidden.round(5).tolist(),
        hidden_bias=(model.intercepts_[0] - mean @ hidden).round(5).tolist(),
        output=model.coefs_[1][:, 0].round(5).tolist(),
        output_bias=round(float(model.intercepts_[1][0]), 5),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=DATA)
    data = parser.parse_args().data
    rows = [
        row
        for database, stride in STRIDES.items()
        for path in record_paths(data, database, "tuning")
        for row in examples(read_record(path), stride)
    ]
    rows += erratic_sinus()
    features, is_af = map(np.array, zip(*rows, strict=True))
    (ROOT / "detectors" / "af.json").write_bytes(msgspec.json.encode(fit(features, is_af)) + b"\n")
    print(f"fitted on {len(rows)} windows, {is_af.sum()} of them AF")


if __name__ == "__main__":
    main()
