"""Fit the QRS detector's network.

The features depend on the detector's own earlier decisions, so examples are made in rounds, each
from strips run through a network that was fitted to the rounds before. The Challenges' records
have no beat labels. In the last two rounds those that the network is sure of take its own, and with
faults added they show it many more patients.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.training import composed, faults, network, strips
from monitor.training.aliases import Array, Layers, Rng
from monitor.training.command import parse_folders, save_weights
from monitor.training.network import Examples
from monitor.training.recordings import (
    CHALLENGES,
    Recording,
    read_database,
    read_noises,
    within,
)
from monitor.training.strips import Strip
from sources.sensing.finder import Signal
from sources.sensing.qrs import WEIGHTS, QrsFinder, pack_network
from sources.sensing.qrs.features import ENVELOPE_AT, FIRST_ENVELOPE
from sources.sensing.qrs.kernel import LOG_SCORES, LOG_STEP
from sources.sensing.qrs.state import (
    BEAT,
    FEATURES,
    HIDDEN,
    NARROW,
    NOISY,
    OUTPUTS,
    PACED,
    QUESTIONS,
    RATE_HZ,
    VENTRICULAR,
)

DATABASES = {"mitdb": 0.57, "svdb": 0.19, "cudb": 0.14, "qtdb": 0.04, "vfdb": 0.06}
"""Each database's share of the strips that are cut from recordings."""

_EARLY_ROUNDS, _LAST_ROUND = (1000, 2500, 5000), 9000  # strips
_MODEL_LABELLED = 0.22
_SURE = 2.0  # log-odds
_STRIP_S = 45
_TWO_LEADS = 0.45
_NEAR_S, _FAR_S = 0.04, 0.13
_CLEAN, _NOISY = 0.06, 0.13

Rows = list[tuple[Recording, Examples]]


def examples(data: Path) -> Rows:
    """Each strip's examples, with the recording that it came from."""
    rng = np.random.default_rng(0)
    packed, rows = pack_network(_threshold_rule()), Rows()

    def add_strips(count: int, model_labelled: Sequence[Recording] = ()) -> None:
        for _ in range(count):
            recording, leads = _strip(data, model_labelled, rng)
            rows.append((recording, _label(leads, *_candidates(leads, packed))))

    for count in _EARLY_ROUNDS:
        add_strips(count)
        packed = pack_network(fit(rows, epochs=5))
        del rows[:-4000]
    labelled = (
        _with_beats(each, packed) for name in CHALLENGES for each in read_database(data, name)
    )
    model_labelled = list(filter(None, labelled))
    add_strips(_LAST_ROUND, model_labelled)
    packed = pack_network(fit(rows, epochs=5))
    add_strips(_LAST_ROUND, model_labelled)
    return rows


def fit(rows: Sequence[tuple[Recording, Examples]], epochs: int = 10) -> Layers:
    rng = np.random.default_rng(0)
    return network.fit([row[1] for row in rows], (HIDDEN, NARROW), rng, epochs=epochs, jitter=0.05)


def _threshold_rule() -> Layers:
    """The first round's network accepts whatever reaches 45% of the beats' height."""
    shapes = ((HIDDEN, FEATURES + 1), (NARROW, HIDDEN + 1), (OUTPUTS, NARROW + 1))
    first, second, third = map(np.zeros, shapes)
    first[0, 0], first[0, -1], second[0, 0], third[0, 0] = 1, 10, 1, 5
    third[0, -1] = -5 * (10 + np.log(0.45))
    return [first, second, third]


def _with_beats(recording: Recording, packed: Array) -> Recording | None:
    """The recording with the network's beats as labels, if it is sure of nearly all of them."""
    leads = strips.cut(recording, np.random.default_rng(0), 1e4, len(recording.channels), 0.0)
    finder = QrsFinder(Signal(recording.rate_hz, len(leads)), packed)
    log = finder.candidates(strips.table(leads))
    scores = log[:, 0, LOG_SCORES:]
    is_beat = scores[:, BEAT] > 0
    doubts = (np.abs(scores[:, BEAT]) < _SURE) | (scores[:, NOISY] > 0)
    if is_beat.sum() < 10 or doubts.sum() > 0.04 * is_beat.sum():
        return None
    steps = np.ma.masked_equal(log[is_beat, :, LOG_STEP], 0).mean(axis=1).data
    ventricular = scores[is_beat, VENTRICULAR]
    is_normal = (ventricular < -_SURE) | (recording.verdict == "normal")
    symbols = np.where(is_normal, "N", np.where(ventricular > _SURE, "V", "Q"))
    times = _times(steps, finder, recording.rate_hz)
    return replace(recording, times=times, symbols=symbols, subtypes=np.zeros(len(times)))


def _strip(
    data: Path, model_labelled: Sequence[Recording], rng: Rng
) -> tuple[Recording, list[Strip]]:
    choice, count = rng.random(), 1 + (rng.random() < _TWO_LEADS)
    database = rng.choice(list(DATABASES), p=list(DATABASES.values()))
    if choice < 0.3 and database not in ("mitdb", "svdb"):
        database = "mitdb"
    recording = strips.pick(rng, read_database(data, str(database)))
    if model_labelled and choice > 1 - _MODEL_LABELLED:
        recording = strips.pick(rng, model_labelled)
        count = min(count, len(recording.channels))
    if choice < 0.03:
        leads = composed.empty(_STRIP_S / 2, count)
    elif choice < 0.045:
        leads = [composed.merged(_STRIP_S, rng, rng)]
    elif choice < 0.065:
        leads = [composed.fibrillate(strips.cut(recording, rng, _STRIP_S, 1)[0], rng, rng)]
    elif choice < 0.3:
        leads = composed.compose(recording, rng, _STRIP_S, count)
    else:
        leads = strips.cut(recording, rng, _STRIP_S, count)
    return recording, faults.distort(leads, read_noises(data), rng, noisy_share=0.4)


def _candidates(leads: Sequence[Strip], packed: Array) -> tuple[Array, Array]:
    """Each candidate's features and time in each lead. A lead without a say repeats another."""
    rate_hz = leads[0].rate_hz
    finder = QrsFinder(Signal(rate_hz, len(leads)), packed)
    log = finder.candidates(strips.table(leads))
    log = np.where(log[:, :, LOG_STEP, None] > 0, log, log[:, ::-1])
    return log[:, :, :FEATURES], _times(log[:, :, LOG_STEP], finder, rate_hz)


def _times(steps: Array, finder: QrsFinder, rate_hz: float) -> Array:
    """The finder's steps as seconds in the strip, without its filters' delay."""
    return np.asarray((steps + 1) / RATE_HZ - finder.delay_samples / rate_hz)


def _label(leads: Sequence[Strip], features: Array, times: Array) -> Examples:
    """Whether each candidate is a beat, ventricular, in noise and paced."""
    strip, t = leads[0], times.mean(axis=1)
    labels = np.full((len(t), QUESTIONS), np.nan, np.float32)
    seconds = np.clip(t.astype(int), 0, len(strip.noise) - 1)
    noises = np.column_stack([lead.noise[seconds] for lead in leads])
    cleanest = np.arange(len(t)), noises.argmin(axis=1)
    if strip.beats_known:
        _label_beats(strip, features[cleanest], times[cleanest], labels)
    else:
        is_tall = features[cleanest][:, 0] > np.log(0.7)
        labels[is_tall & within(t, strip.tachycardia, -0.3), VENTRICULAR:] = 1, np.nan, 0
        labels[within(t, strip.standstill, -0.2), BEAT] = 0
    fibrillating = within(t, strip.fibrillation, 0.2)
    labels[fibrillating] = np.nan, 1, np.nan, 0
    noise = noises[cleanest]
    labels[(noise < _CLEAN) & ~within(t, strip.unreadable), NOISY] = 0
    labels[(noise > _NOISY) & ~fibrillating, NOISY] = 1
    return Examples(np.ascontiguousarray(features), labels)


def _label_beats(strip: Strip, features: Array, t: Array, labels: Array) -> None:
    beats = np.concatenate(([-9], strip.beats, [1e9]))
    nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, t)
    distance = np.abs(t - beats[nearest])
    # A ripple beside a taller QRS complex is no beat, although it is near one.
    column = np.abs((beats[nearest] - t)[:, None] * RATE_HZ - ENVELOPE_AT).argmin(axis=1)
    is_ripple = features[np.arange(len(t)), FIRST_ENVELOPE + column] ** 2 > 1.7
    is_ripple &= distance > _NEAR_S
    labels[(distance > _FAR_S) | is_ripple, BEAT] = 0
    # A wide beat may have no candidate near its label; then the closest will do.
    closest = np.full(len(beats), np.inf)
    np.minimum.at(closest, nearest, distance)
    is_beat = (distance < _NEAR_S) | ((distance == closest[nearest]) & (distance < _FAR_S))
    is_beat &= ~is_ripple
    labels[is_beat, BEAT] = 1
    labels[is_beat, VENTRICULAR] = strip.ventricular[nearest[is_beat] - 1]
    labels[is_beat, PACED] = strip.paced[nearest[is_beat] - 1]


if __name__ == "__main__":
    save_weights(fit(examples(*parse_folders(__doc__))), WEIGHTS, "qrs")
