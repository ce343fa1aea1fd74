"""Fit the network that tells VF, VT and standstill by waveform."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter

from detectors.rhythm.waveform import WEIGHTS, WaveformJudge
from detectors.rhythm.waveform_kernel import HIDDEN, NARROW, NETWORK, QUESTIONS, STILL, VF, VT
from monitor.training import composed, faults, network, strips
from monitor.training.aliases import Array, Layers, Rng
from monitor.training.command import parse_folders, save_weights
from monitor.training.network import Examples
from monitor.training.recordings import (
    CHALLENGES,
    HANDHELD,
    ICU,
    Recording,
    read_database,
    read_noises,
    within,
)
from monitor.training.strips import Strip
from sources.events import Samples

_DATABASES = {"mitdb": 0.35, "svdb": 0.08, "cudb": 0.2, "vfdb": 0.18, ICU: 0.13, HANDHELD: 0.06}
_STRIPS, _STRIP_S, _EPOCHS = 20000, 40, 10
_TWO_LEADS = 0.5
_ALARM_S = 11
"""What set off a bedside alarm lies within this many seconds before it."""
_BLANK = np.zeros(1, NETWORK)
_TRUE_VT = "Ventricular_Tachycardia True alarm"
_RUN_COPIES = 4


def examples(data: Path) -> list[tuple[Recording, Examples]]:
    """Each strip's examples, with the recording that it came from."""
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(_STRIPS):
        database = rng.choice(list(_DATABASES), p=list(_DATABASES.values()))
        recording = strips.pick(rng, read_database(data, str(database)))
        count = 1 + (rng.random() < _TWO_LEADS)
        if database in CHALLENGES:
            rows.append((recording, _from_challenge(recording, count, rng)))
        else:
            leads = _strip(recording, count, rng)
            faults.distort(leads, read_noises(data), rng, noisy_share=0.25, stretch=1.15)
            rows.append((recording, Examples(_features(leads), _labels(leads))))
    return rows


def fit(rows: Sequence[tuple[Recording, Examples]]) -> Layers:
    """A true alarm does not say which seconds held the VT, so a first fit picks the likeliest."""
    rng, known = np.random.default_rng(0), [row[1] for row in rows]
    first = network.fit(known, (HIDDEN, NARROW), rng, epochs=2, decay=0.3, jitter=0.6)
    for recording, (features, _) in rows:
        if recording.verdict == _TRUE_VT and features.shape[1] > 1:
            last = features[-_ALARM_S:]
            likeliest = last[[network.log_odds(first, last)[:, VT].argmax()] * _RUN_COPIES]
            known.append(Examples(likeliest, np.array([[np.nan, 1, 0]] * _RUN_COPIES, "f4")))
    return network.fit(known, (HIDDEN, NARROW), rng, epochs=_EPOCHS, decay=0.1, jitter=0.55)


def _from_challenge(recording: Recording, count: int, rng: Rng) -> Examples:
    """The end of a record, which has one label. It mostly says what the seconds are not."""
    verdict = recording.verdict
    start_s = recording.duration_s - _STRIP_S - rng.uniform(0, 1)
    leads = strips.cut(recording, rng, _STRIP_S + 1, count, max(start_s, rng.uniform(0, 0.5)))
    factor = strips.log_uniform(rng, 0.92, 1.08)
    for strip in leads:
        strip.stretch(factor)
    features = _features(leads)
    labels = np.full((len(features), QUESTIONS), np.nan, np.float32)
    if recording.database == HANDHELD:
        labels[:] = {"other": (0, np.nan, np.nan), "noisy": (0, 0, np.nan)}.get(verdict, 0)
    elif not (verdict.startswith("Ventricular") and "True" in verdict):
        labels[:, VF] = 0
        if verdict.startswith(("Ventricular_Tachycardia False", "Asystole False", "Tachy")):
            labels[-_ALARM_S:, VT] = 0
        if verdict.startswith("Asystole False") and count > 1:
            labels[-_ALARM_S:, STILL] = 0
    return Examples(features, labels)


def _strip(recording: Recording, count: int, rng: Rng) -> list[Strip]:
    choice = rng.random()
    if recording.database in ("mitdb", "svdb") and choice < 0.45:
        seed = rng.integers(1 << 32)
        if choice < 0.05:
            return composed.empty(_STRIP_S, count)
        if choice > 0.43:
            return [_drift(rng) for _ in range(count)]
        if choice < 0.1:
            leads = strips.cut(recording, rng, _STRIP_S, count)
            return [composed.fibrillate(lead, rng, np.random.default_rng(seed)) for lead in leads]
        if choice < 0.15:
            return [
                composed.merged(_STRIP_S, rng, np.random.default_rng(seed)) for _ in range(count)
            ]
        return composed.compose(recording, rng, _STRIP_S, count)
    episodes = recording.fibrillation if choice < 0.8 else recording.rhythm("VT")
    if len(episodes) and choice > 0.4:
        start_s, end_s = episodes[rng.integers(len(episodes))]
        start_s = rng.uniform(start_s - 0.8 * _STRIP_S, end_s - 0.2 * _STRIP_S)
        start_s = min(start_s, recording.duration_s - _STRIP_S)
        return strips.cut(recording, rng, _STRIP_S, count, start_s)
    return strips.cut(recording, rng, _STRIP_S, count)


def _drift(rng: Rng) -> Strip:
    """An electrode that picks up no heart wanders at random."""
    (strip,) = composed.empty(_STRIP_S, 1)
    band = butter(rng.integers(1, 3), strips.log_uniform(rng, 0.05, 1.5), fs=strip.rate_hz)
    strip.signal = lfilter(*band, rng.normal(size=len(strip.signal)))
    strip.signal *= strips.log_uniform(rng, 1, 30) / strip.signal.std()
    return strip


def _seconds(strip: Strip) -> Array:
    """When the judge gives its verdicts."""
    return np.arange(2, int(len(strip.signal) / strip.rate_hz))


def _features(leads: Sequence[Strip]) -> Array:
    rate_hz = leads[0].rate_hz
    judge, features = WaveformJudge(rate_hz, range(len(leads)), network=_BLANK), []
    ends = np.ceil(_seconds(leads[0]) * rate_hz).astype(int) + 1
    for part in np.split(strips.table(leads), ends)[:-1]:
        judge.feed(Samples.of(0, rate_hz, *part.T))
        features.append(judge.features)
    return np.array(features)


def _labels(leads: Sequence[Strip]) -> Array:
    # A label is for the middle of the last second, and is left out near a change of rhythm.
    strip, seconds = leads[0], _seconds(leads[0])
    t, labels = seconds - 0.5, np.zeros((len(seconds), QUESTIONS), np.float32)
    noise = np.min([lead.noise[seconds - 1] for lead in leads], axis=0)
    is_near = within(t, np.add(strip.tachycardia, [0, 1])) | within(t, strip.fibrillation)
    labels[is_near, :STILL] = np.nan
    labels[within(t, np.add(strip.tachycardia, [1.1, 0])) & (noise < 0.2), VT] = 1
    labels[within(t, np.add(strip.fibrillation, [0.8, 0])) & (noise < 0.2), :STILL] = 1
    # VT that is slower than flutter is not to be called fibrillation.
    beats = np.searchsorted(strip.beats, seconds) - np.searchsorted(strip.beats, seconds - 2)
    is_slow = (beats <= 6) & (beats > 0) & ~within(t, strip.fibrillation, 2)
    labels[is_slow, VF] = 0
    is_resting = ~within(t, strip.fibrillation, 1) & ~within(t, strip.hidden, 1) & (beats == 0)
    labels[(is_resting & strip.beats_known) | within(t, strip.standstill), STILL] = np.nan
    labels[within(t, np.add(strip.standstill, [1.5, -0.5])) & (noise < 0.08), STILL] = 1
    labels[(noise > 0.15) & (noise < 1), STILL] = 0
    # cudb leaves most VT unlabelled, and vfdb's noise may hide any rhythm.
    if len(strip.beats) and np.isnan(strip.ventricular).mean() > 0.5:
        labels[(beats > 3) & (labels[:, VT] == 0), VT] = np.nan
    if not strip.beats_known:
        labels[within(t, strip.unreadable)] = np.nan
    return labels


if __name__ == "__main__":
    save_weights(fit(examples(*parse_folders(__doc__))), WEIGHTS, "waveform")
