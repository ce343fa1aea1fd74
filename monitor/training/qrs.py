"""Fit the QRS detector's network.

The features depend on the detector's own earlier decisions, so fitting goes in rounds, each on
strips run through the previous round's network.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from monitor.training import faults, network, strips
from monitor.training.aliases import Array, Layers, Rng
from monitor.training.command import parse_folders, save_weights
from monitor.training.recordings import Recording, read_database, read_noises, within
from monitor.training.strips import Strip
from sources.sensing.qrs import WEIGHTS, QrsFinder, pack_network
from sources.sensing.qrs.features import ENVELOPE_AT, FIRST_ENVELOPE
from sources.sensing.qrs.state import FEATURES, HIDDEN, NARROW, OUTPUTS, RATE_HZ

DATABASES = {"mitdb": 0.76, "cudb": 0.12, "qtdb": 0.06, "vfdb": 0.06}
"""Each database's share of the strips that are cut from recordings."""

_ROUNDS = ((1000, 3), (3000, 3), (9000, 7))  # strips and epochs
_STRIP_S = 50
_NEAR_S, _FAR_S = 0.04, 0.13
_CLEAN, _NOISY = 0.06, 0.13


def fit(data: Path, keep: Callable[[Recording], bool] = lambda recording: True) -> Layers:
    rng = np.random.default_rng(0)
    pools = {name: list(filter(keep, read_database(data, name))) for name in DATABASES}
    layers, start = _threshold_rule(), None
    rows: list[tuple[Array, Array]] = []
    for count, epochs in _ROUNDS:
        packed = pack_network(layers)
        rows = rows[-3000:] + [_examples(_strip(pools, data, rng), packed) for _ in range(count)]
        features, labels = (np.concatenate(each) for each in zip(*rows, strict=True))
        layers = start = network.fit(
            features, labels, (HIDDEN, NARROW), rng, epochs=epochs, start=start, jitter=0.05
        )
    return layers


def _threshold_rule() -> Layers:
    """The first round's network accepts whatever reaches 45% of the beats' height."""
    shapes = ((HIDDEN, FEATURES + 1), (NARROW, HIDDEN + 1), (OUTPUTS, NARROW + 1))
    first, second, third = map(np.zeros, shapes)
    first[0, 0], first[0, -1], second[0, 0], third[0, 0] = 1, 10, 1, 5
    third[0, -1] = -5 * (10 + np.log(0.45))
    return [first, second, third]


def _strip(pools: Mapping[str, list[Recording]], data: Path, rng: Rng) -> Strip:
    choice = rng.random()
    if choice < 0.03:
        strip = strips.empty(_STRIP_S / 2)
    elif choice < 0.28:
        strip = strips.compose(strips.pick(rng, pools["mitdb"]), rng, _STRIP_S)
    else:
        database = rng.choice(list(DATABASES), p=list(DATABASES.values()))
        strip = strips.cut(strips.pick(rng, pools[database]), rng, _STRIP_S)
    return faults.distort(strip, read_noises(data), rng, noisy_share=0.4)


def _examples(strip: Strip, packed: Array) -> tuple[Array, Array]:
    """Each candidate's features, and whether it is a beat, a ventricular beat and in noise."""
    log = QrsFinder(strip.rate_hz, packed).candidates(np.frombuffer(strip.signal.tobytes(), "f4"))
    features, t = log[:, :-1], log[:, -1] / RATE_HZ
    labels = np.full((len(t), OUTPUTS), np.nan, np.float32)
    if strip.beats_known:
        beats = np.concatenate(([-9], strip.beats, [1e9]))
        nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, t)
        distance = np.abs(t - beats[nearest])
        # A ripple beside a taller QRS complex is no beat, although it is near one.
        column = np.abs((beats[nearest] - t)[:, None] * RATE_HZ - ENVELOPE_AT).argmin(axis=1)
        is_ripple = features[np.arange(len(t)), FIRST_ENVELOPE + column] ** 2 > 1.7
        is_ripple &= distance > _NEAR_S
        labels[(distance > _FAR_S) | is_ripple, 0] = 0
        # A wide beat may have no candidate near its label; then the closest will do.
        closest = np.full(len(beats), np.inf)
        np.minimum.at(closest, nearest, distance)
        is_beat = (distance < _NEAR_S) | ((distance == closest[nearest]) & (distance < _FAR_S))
        is_beat &= ~is_ripple
        labels[is_beat, 0] = 1
        labels[is_beat, 1] = strip.ventricular[nearest[is_beat] - 1]
    else:
        is_tall = features[:, 0] > np.log(0.7)
        labels[is_tall & within(t, strip.tachycardia, -0.3), 1] = 1
    fibrillating = within(t, strip.fibrillation, 0.2)
    labels[fibrillating, :2] = np.nan, 1
    noise = strip.noise[np.minimum(t.astype(int), len(strip.noise) - 1)]
    labels[(noise < _CLEAN) & ~within(t, strip.unreadable), 2] = 0
    labels[(noise > _NOISY) & ~fibrillating, 2] = 1
    return features.copy(), labels


if __name__ == "__main__":
    save_weights(fit(parse_folders(__doc__)[0]), WEIGHTS, "qrs")
