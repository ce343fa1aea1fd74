"""Fit the network that tells VF and VT by waveform."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter

from detectors.rhythm.waveform import FEATURES, HIDDEN, OUTPUTS, WEIGHTS, WaveformJudge
from monitor.training import faults, network, strips
from monitor.training.aliases import Array, Layers, Rng
from monitor.training.command import parse_folders, save_weights
from monitor.training.recordings import Recording, read_database, read_noises, within
from monitor.training.strips import Strip

_DATABASES = {"mitdb": 0.45, "cudb": 0.3, "vfdb": 0.22, "qtdb": 0.03}
_STRIPS, _STRIP_S, _EPOCHS = 12000, 40, 4
_BLANK = [np.zeros((HIDDEN, FEATURES + 1)), np.zeros((OUTPUTS, HIDDEN + 1))]


def examples(data: Path) -> list[tuple[Recording, Array, Array]]:
    """For each strip: the recording that it came from, its features and its labels."""
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(_STRIPS):
        database = rng.choice(list(_DATABASES), p=list(_DATABASES.values()))
        recording = strips.pick(rng, read_database(data, str(database)))
        strip = _strip(recording, rng)
        faults.distort(strip, read_noises(data), rng, noisy_share=0.25, stretch=1.15)
        rows.append((recording, *_label(strip)))
    return rows


def fit(rows: Sequence[tuple[Recording, Array, Array]]) -> Layers:
    rng = np.random.default_rng(0)
    features, labels = np.concatenate([r[1] for r in rows]), np.concatenate([r[2] for r in rows])
    return network.fit(features, labels, (HIDDEN,), rng, epochs=_EPOCHS, decay=0.3, jitter=0.7)


def _strip(recording: Recording, rng: Rng) -> Strip:
    choice = rng.random()
    if recording.database == "mitdb" and choice < 0.4:
        if choice < 0.06:
            return strips.empty(_STRIP_S)
        if choice > 0.38:
            return _drift(rng)
        if choice < 0.11:
            return _drawn_fibrillation(strips.cut(recording, rng, _STRIP_S), rng)
        if choice < 0.16:
            return _drawn_wide_rhythm(rng)
        return strips.compose(recording, rng, _STRIP_S)
    episodes = recording.fibrillation if choice < 0.8 else recording.rhythm("VT")
    if len(episodes) and choice > 0.4:
        start_s, end_s = episodes[rng.integers(len(episodes))]
        start_s = rng.uniform(start_s - 0.8 * _STRIP_S, end_s - 0.2 * _STRIP_S)
        return strips.cut(recording, rng, _STRIP_S, min(start_s, recording.duration_s - _STRIP_S))
    return strips.cut(recording, rng, _STRIP_S)


def _drawn_fibrillation(strip: Strip, rng: Rng) -> Strip:
    """Turn the end of a strip into a wave whose frequency and size wander, as in a simulation."""
    start_s = rng.uniform(0, _STRIP_S / 2)
    t = strip.times[strip.times >= start_s]
    wander = lfilter(*butter(2, 1.0, fs=strip.rate_hz), rng.normal(size=(2, len(t))))
    wander *= rng.uniform(0, 1) / wander.std()
    phase = 2 * np.pi * np.cumsum(rng.uniform(3.5, 8) * (1 + 0.2 * wander[0])) / strip.rate_hz
    wave = (1 + 0.5 * wander[1]) * (np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + 1))
    size = np.ptp(strip.signal) * strips.log_uniform(rng, 0.08, 0.6)
    strip.signal[-len(t) :] = strip.signal[-len(t)] + size * wave
    kept = strip.beats < start_s
    strip.beats, strip.ventricular = strip.beats[kept], strip.ventricular[kept]
    strip.fibrillation = np.array([[start_s, 2.0 * _STRIP_S]])
    return strip


def _drift(rng: Rng) -> Strip:
    """An electrode that picks up no heart wanders at random."""
    strip = strips.empty(_STRIP_S)
    band = butter(rng.integers(1, 3), strips.log_uniform(rng, 0.05, 1.5), fs=strip.rate_hz)
    strip.signal = lfilter(*band, rng.normal(size=len(strip.signal)))
    strip.signal *= strips.log_uniform(rng, 1, 30) / strip.signal.std()
    return strip


def _drawn_wide_rhythm(rng: Rng) -> Strip:
    """Complexes so wide that they merge into a wave, but too slow to be flutter."""
    strip, cycle_s = strips.empty(_STRIP_S), rng.uniform(0.38, 0.8)
    beats = np.cumsum(cycle_s * (1 + rng.normal(0, rng.uniform(0, 0.12), 120)))
    phase = 2 * np.pi * np.interp(strip.times, [0, *beats], np.arange(121))
    fall = rng.uniform(0.15, 0.6)
    for k in range(1, 7):
        strip.signal += (
            fall ** (k - 1) * rng.uniform(0.5, 1.5) * np.sin(k * phase + rng.uniform(0, 7))
        )
    strip.signal *= np.interp(strip.times, beats, 1 + rng.normal(0, rng.uniform(0, 0.2), 120))
    strip.beats = beats[beats < _STRIP_S]
    strip.ventricular = np.ones(len(strip.beats))
    if cycle_s < 0.6:
        strip.tachycardia = np.array([[-1.0, 2 * _STRIP_S]])
    return strip


def _label(strip: Strip) -> tuple[Array, Array]:
    judge, features = WaveformJudge(strip.rate_hz, _BLANK), []
    seconds = np.arange(1, int(len(strip.signal) / strip.rate_hz))
    for part in np.split(strip.signal, np.ceil(seconds * strip.rate_hz).astype(int) + 1)[:-1]:
        judge.feed(part.tobytes())
        features.append(judge.features)
    # A label is for the middle of the last second, and is left out near a change of rhythm.
    t, labels = seconds - 0.5, np.zeros((len(seconds), OUTPUTS), np.float32)
    noise = strip.noise[seconds - 1]
    labels[within(t, np.add(strip.tachycardia, [0, 1])) | within(t, strip.fibrillation)] = np.nan
    labels[within(t, np.add(strip.tachycardia, [1.5, 0])) & (noise < 0.2), 1] = 1
    labels[within(t, np.add(strip.fibrillation, [0.8, 0])) & (noise < 0.2)] = 1
    # VT that is slower than flutter is not to be called fibrillation.
    beats = np.searchsorted(strip.beats, seconds) - np.searchsorted(strip.beats, seconds - 2)
    is_slow = (beats <= 6) & (beats > 0) & ~within(t, strip.fibrillation, 2)
    labels[is_slow, 0] = 0
    # cudb leaves most VT unlabelled, and vfdb's noise may hide any rhythm.
    if len(strip.beats) and np.isnan(strip.ventricular).mean() > 0.5:
        labels[(beats > 3) & (labels[:, 1] == 0), 1] = np.nan
    if not strip.beats_known:
        labels[within(t, strip.unreadable)] = np.nan
    return np.array(features[1:]), labels[1:]


if __name__ == "__main__":
    save_weights(fit(examples(*parse_folders(__doc__))), WEIGHTS, "waveform")
