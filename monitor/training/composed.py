"""Strips of rhythms that the recordings lack, composed beat by beat or drawn."""

from __future__ import annotations

import numpy as np
from scipy.signal import butter, lfilter

from monitor.training.aliases import Array, Rng
from monitor.training.recordings import Recording
from monitor.training.strips import Strip, bump, directions, log_uniform, project

_RATE_HZ = 360
_MOST_BEATS = 140
_BEFORE, _AFTER = 108, 200
_T = np.arange(-_BEFORE, _AFTER) / _RATE_HZ


def _recorded_beats(recording: Recording, lead: Array, ventricular: bool, rng: Rng) -> Array | None:
    """Some of a patient's beats, tapered so that they can be added up at any spacing."""
    times, symbols = recording.beats
    kinds = ["V"] if ventricular else ["N", "L", "R"]
    room = np.diff(times, prepend=times[0], append=times[-1])
    usable = np.flatnonzero(np.isin(symbols, kinds) & (room[1:] > 0.62) & (room[:-1] > 0.4))
    if len(usable) < 3:
        return None
    first = rng.integers(max(1, len(usable) - 8))
    rise_s = -0.13 if ventricular else -0.28
    taper = np.interp(_T, [rise_s, rise_s + 0.05, 0.4, 0.52], [0, 1, 1, 0])
    beats = []
    for t in times[usable[first : first + 8]]:
        index = np.rint((t + _T) * recording.rate_hz).astype(int)
        beat = project(lead, recording.channels.take(index, axis=1, mode="clip"))
        ends = np.interp([rise_s + 0.03, 0.48], _T, beat)
        beats.append(taper * (beat - np.interp(_T, [rise_s + 0.03, 0.48], ends)))
    scaled: Array = np.array(beats) / np.ptp(beats, axis=1).mean()
    return scaled


def _drawn_beats(ventricular: bool, rng: Rng) -> Array:
    """A beat made of Gaussian waves."""
    width = rng.uniform(0.02, 0.045) if ventricular else log_uniform(rng, 0.005, 0.02)
    beat = bump(_T, 0, width)
    beat -= rng.uniform(0, 0.25) * bump(_T, -rng.uniform(1.8, 3) * width, width)
    beat -= rng.uniform(0, 1) ** 2 * bump(_T, rng.uniform(1.8, 3) * width, width)
    if not ventricular and rng.random() < 0.3:
        beat += rng.uniform(-1, 1) * bump(_T, rng.uniform(3.5, 6) * min(width, 0.01), width)
    if ventricular:
        beat -= rng.uniform(0, 0.6) * bump(_T, rng.uniform(0.16, 0.3), rng.uniform(0.04, 0.08))
    else:
        beat += rng.uniform(-0.4, 0.7) * bump(_T, rng.uniform(0.18, 0.34), rng.uniform(0.035, 0.07))
        beat += rng.uniform(-0.05, 0.25) * bump(
            _T, -rng.uniform(0.13, 0.22), rng.uniform(0.017, 0.03)
        )
    return beat[None] / float(np.ptp(beat))


def _schedule(rng: Rng, duration_s: float) -> tuple[Array, Array, Array]:
    """Times and kinds (0 normal, 1 ventricular, 2 a lone P wave); spans of VT; of standstill."""
    t, beats, runs, stops = rng.uniform(0.1, 1), [], [], []
    resting_s = log_uniform(rng, 0.45, 1.4)
    rhythms = ["rest", "step", "irregular", "bigeminy", "vt", "pause", "block", "escape"]
    rhythm = rng.choice(rhythms[:5], p=[0.6, 0.2, 0.07, 0.04, 0.09])
    while t < duration_s:
        start_s, end_s = t, t + rng.uniform(4, 20)
        cycle_s = {"step": log_uniform(rng, 0.26, 2.6), "vt": log_uniform(rng, 0.23, 0.58)}.get(
            rhythm, resting_s
        )
        if rhythm == "escape":
            cycle_s = log_uniform(rng, 1.2, 4)
            t += cycle_s
        spread = 0.25 if rhythm == "irregular" else rng.choice([0, 0.01, 0.04])
        if rhythm == "vt" and rng.random() < 0.5:
            spread, end_s = rng.uniform(0, 0.12), t + cycle_s * rng.uniform(4.5, 10)
        if rhythm in ("pause", "block"):
            stops.append((start_s, end_s))
        if rhythm == "pause":
            t = end_s
        while t < end_s:
            beats.append((t, {"vt": 1, "escape": 1, "block": 2}.get(rhythm, 0)))
            if rhythm == "bigeminy" or (rhythm == "rest" and rng.random() < 0.03):
                beats.append((t + max(0.28, cycle_s * rng.uniform(0.5, 0.75)), 1))
                t += cycle_s
            t += max(0.22, cycle_s * np.exp(rng.normal(0, spread)))
        if rhythm == "vt":
            runs.append((start_s, t - cycle_s / 2))
            t += rng.uniform(0.1, 1)
        was_beating = rhythm in ("rest", "irregular")
        rhythm = rng.choice(rhythms, p=[0.28, 0.16, 0.08, 0.05, 0.22, 0.1, 0.05, 0.06])
        if rhythm == "vt" and was_beating:
            t = beats[-1][0] + max(0.3, cycle_s * rng.uniform(0.5, 1))
    return np.array(beats).T, np.reshape(runs, (-1, 2)), np.reshape(stops, (-1, 2))


def compose(recording: Recording, rng: Rng, duration_s: float, leads: int) -> list[Strip]:
    """Rhythms that the recordings lack, from a patient's beats or from drawn ones."""
    is_drawn, schedule = rng.random() < 0.3, _schedule(rng, duration_s)
    return [
        _compose_lead(recording, direction, is_drawn, schedule, rng, duration_s)
        for direction in directions(recording, rng, leads)
    ]


def _compose_lead(
    recording: Recording,
    lead: Array,
    is_drawn: bool,
    schedule: tuple[Array, Array, Array],
    rng: Rng,
    duration_s: float,
) -> Strip:
    normal, wide = (
        None if is_drawn else _recorded_beats(recording, lead, kind, rng) for kind in (False, True)
    )
    normal = _drawn_beats(False, rng) if normal is None else normal
    wide = _drawn_beats(True, rng) * rng.choice([-1, 1]) if wide is None else wide
    if is_drawn and rng.random() < 0.2:
        # The patient's usual beat may be a wide one too, as in bundle branch block.
        normal = _drawn_beats(True, rng)
    p_wave = rng.uniform(0.04, 0.2) * bump(_T, 0, rng.uniform(0.02, 0.03))
    shapes = (normal, wide * log_uniform(rng, 0.45, 2.8), p_wave[None])
    (times, kinds), runs, stops = schedule
    signal = np.zeros(int((duration_s + 30) * _RATE_HZ))
    for t, kind, cycle_s in zip(times, kinds, np.diff(times, prepend=-9), strict=True):
        beat = shapes[int(kind)][rng.integers(len(shapes[int(kind)]))]
        # Repolarisation shortens with the cycle.
        haste = max(1, (0.75 / cycle_s) ** 0.6)
        beat = np.interp(_T + (haste - 1) * np.maximum(_T - 0.06, 0), _T, beat, right=0)
        signal[round(t * _RATE_HZ) :][: len(_T)] += beat
    signal = signal[_BEFORE:][: int(duration_s * _RATE_HZ)]
    if not is_drawn or rng.random() < 0.8:
        signal += rng.normal(0, log_uniform(rng, 0.001, 0.025), len(signal))
    real = (kinds < 2) & (times < duration_s)
    return Strip(signal, _RATE_HZ, times[real], kinds[real], tachycardia=runs, standstill=stops)


def fibrillate(strip: Strip, rng: Rng, common: Rng) -> Strip:
    """Turn the end of a strip into a wave whose frequency and size wander, as in a simulation."""
    start_s = common.uniform(0, strip.times[-1] / 2)
    t = strip.times[strip.times >= start_s]
    wander = lfilter(*butter(2, 1.0, fs=strip.rate_hz), rng.normal(size=(2, len(t))))
    wander *= rng.uniform(0, 1) / wander.std()
    phase = 2 * np.pi * np.cumsum(common.uniform(3.5, 8) * (1 + 0.2 * wander[0])) / strip.rate_hz
    wave = (1 + 0.5 * wander[1]) * (np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + 1))
    size = np.ptp(strip.signal) * log_uniform(rng, 0.08, 0.6)
    strip.signal[-len(t) :] = strip.signal[-len(t)] + size * wave
    strip.drop_beats(start_s, np.inf)
    strip.fibrillation = np.array([[start_s, 2 * strip.times[-1]]])
    return strip


def merged(duration_s: float, rng: Rng, common: Rng) -> Strip:
    """Complexes so wide that they merge into a wave, but too slow to be flutter."""
    (strip,), cycle_s = empty(duration_s, 1), common.uniform(0.38, 0.8)
    beats = np.cumsum(cycle_s * (1 + common.normal(0, common.uniform(0, 0.12), _MOST_BEATS)))
    phase = 2 * np.pi * np.interp(strip.times, [0, *beats], np.arange(_MOST_BEATS + 1))
    fall = rng.uniform(0.15, 0.6)
    for k in range(1, 7):
        strip.signal += (
            fall ** (k - 1) * rng.uniform(0.5, 1.5) * np.sin(k * phase + rng.uniform(0, 7))
        )
    strip.signal *= np.interp(
        strip.times, beats, 1 + rng.normal(0, rng.uniform(0, 0.2), _MOST_BEATS)
    )
    # Each beat is placed on the steepest part of its cycle.
    cycle = (phase > 2 * np.pi) & (phase < 4 * np.pi)
    turn = phase[cycle][np.abs(np.gradient(strip.signal))[cycle].argmax()] / (2 * np.pi) % 1
    beats = np.interp(turn + np.arange(_MOST_BEATS), np.arange(_MOST_BEATS + 1), [0, *beats])
    strip.beats = beats[beats < duration_s]
    strip.ventricular, strip.paced = np.ones(len(strip.beats)), np.zeros(len(strip.beats))
    if cycle_s < 0.6:
        strip.tachycardia = np.array([[-1.0, 2 * duration_s]])
    return strip


def empty(duration_s: float, leads: int) -> list[Strip]:
    """No heart at all, for noise to be added to."""
    length = int(duration_s * _RATE_HZ)
    return [Strip(np.zeros(length), _RATE_HZ, np.empty(0), np.empty(0)) for _ in range(leads)]
