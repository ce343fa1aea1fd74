"""The waveform judge's loop for one lead: its filters, its measures of each second, its network."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from detectors.compiled import helper, kernel, summing_helper

RATE_HZ = 100
_WINDOW = 2 * RATE_HZ
_LAGS = 64
_PARTS = 8
_BAND_CENTRES_HZ = np.array([0.7, 1.5, 2.8, 4.5, 7.0, 10.5, 15.0, 23.0])
_BANDS = len(_BAND_CENTRES_HZ)
_QRS_BAND = 6
_SIGNALS = 3
_SPREAD_MEASURES, _PERIOD_MEASURES = 9, 7
_MEASURES = _BANDS + _SIGNALS * _SPREAD_MEASURES + _PERIOD_MEASURES
FEATURES, HIDDEN, NARROW, QUESTIONS = 3 * _MEASURES, 64, 32, 3
VF, VT, STILL = range(QUESTIONS)
OUTPUTS = 2 * QUESTIONS
"""A lead's log-odds for each question, then the logarithm of the weight that each deserves."""
SWING, LIVE = OUTPUTS, OUTPUTS + 1
COLUMNS = LIVE + 1

RING = 1024
_MAINS_ZEROS = 2.618
_STEP_GAIN = 2 + 2 * _MAINS_ZEROS

# Band-pass biquads with a quality factor of 1.4.
_ANGLES = 2 * np.pi * _BAND_CENTRES_HZ / RATE_HZ
_GAIN = np.sin(_ANGLES) / (2.8 + np.sin(_ANGLES))
_A1, _A2 = -2 * np.cos(_ANGLES) * (1 - _GAIN), 1 - 2 * _GAIN

STATE = np.dtype(
    [
        *((name, "i8") for name in ("samples", "steps", "seconds", "lag", "moves")),
        ("recent", "f4", RING),
        *((name, "f8") for name in ("samples_per_step", "held", "offset", "area", "wave")),
        ("raw", "f8", 4),
        ("smooth", "f8", 2),
        *((name, "f8", _BANDS) for name in ("band", "band_before", "energy", "energy_before")),
        ("signals", "f8", (_SIGNALS, _WINDOW)),
        ("usual", "f8", _SIGNALS),
        ("unit", "f4", (_SIGNALS, _WINDOW + _LAGS)),
        ("correlation", "f4", _LAGS),
        ("measures", "f4", (3, _MEASURES)),
        ("features", "f4", FEATURES),
        ("hidden", "f4", HIDDEN),
        ("narrow", "f4", NARROW),
        ("outputs", "f4", OUTPUTS),
    ],
    align=True,
)
NETWORK = np.dtype(
    [
        ("first", "f4", (HIDDEN, FEATURES + 1)),
        ("second", "f4", (NARROW, HIDDEN + 1)),
        ("third", "f4", (OUTPUTS, NARROW + 1)),
    ]
)


@kernel
def scan(values: Any, state: Any, column: int, network: Any, scores: Any) -> int:
    """Take one lead's samples, and fill its column of `scores`: a row for each second."""
    s, rows = state[column], 0
    for value in values:
        # An invalid sample repeats the last one: in VF it is usually beyond the converter's range.
        if math.isfinite(value):
            if math.isnan(s.held):
                _settle_at(s, value)
            s.moves += value != s.held
            s.held = value
        level = _without_pulses(s)
        reached = float(s.samples)
        s.samples += 1
        while (s.steps + 1) * s.samples_per_step <= s.samples:
            boundary = (s.steps + 1) * s.samples_per_step
            _add_step(s, (s.area + level * (boundary - reached)) / s.samples_per_step)
            s.area, reached = 0.0, boundary
            if s.steps % RATE_HZ == 0:
                _judge_second(s, network[0], scores[rows, column])
                rows += s.seconds > 1
        s.area += level * (s.samples - reached)
    return rows


@summing_helper
def _settle_at(s: Any, value: float) -> None:
    """Count from the first valid sample, so that an offset makes no step."""
    s.offset = value
    for i in range(RING):
        s.recent[i] = value


@helper
def _without_pulses(s: Any) -> Any:
    """The median of three samples, too far apart for a pacing pulse to touch two."""
    if math.isnan(s.held):
        return 0.0
    n, recent = s.samples, s.recent
    recent[n & (RING - 1)] = s.held
    a, b = recent[(n - s.lag) & (RING - 1)], recent[(n - 2 * s.lag) & (RING - 1)]
    return max(min(a, b), min(max(a, b), s.held)) - s.offset


@summing_helper
def _judge_second(s: Any, network: Any, scores: Any) -> None:
    low = high = s.signals[0, RATE_HZ]
    for value in s.signals[0, RATE_HZ:]:
        low, high = min(low, value), max(high, value)
    scores[SWING], scores[LIVE] = (high - low) / _STEP_GAIN, s.moves > 0
    s.seconds, s.moves = s.seconds + 1, 0
    measures = s.measures[s.seconds % 3]
    _measure_bands(s, measures)
    for which in range(_SIGNALS):
        _measure_spread(s, which, measures, _BANDS + _SPREAD_MEASURES * which)
    _measure_period(s, measures, _BANDS + _SPREAD_MEASURES * _SIGNALS)
    _run_network(s, measures, network, scores)


@summing_helper
def _add_step(s: Any, value: float) -> None:
    raw, smooth = s.raw, s.smooth
    # Zeros at 50 Hz, and at 40 Hz, which is where 60 Hz falls.
    value, raw[0], raw[1], raw[2] = (
        value + raw[2] + _MAINS_ZEROS * (raw[0] + raw[1]),
        value,
        raw[0],
        raw[1],
    )
    change, slope = value - smooth[0], value - smooth[1]
    smooth[0], smooth[1] = value, smooth[0]
    for i in range(_BANDS):
        band = _GAIN[i] * slope - _A1[i] * s.band[i] - _A2[i] * s.band_before[i]
        s.band[i], s.band_before[i] = band, s.band[i]
        s.energy[i] += band * band
    s.wave = 0.93 * s.wave + change  # a high-pass at 1.1 Hz
    at = RATE_HZ + s.steps % RATE_HZ
    s.signals[0, at], s.signals[1, at], s.signals[2, at] = s.wave, slope, s.band[_QRS_BAND]
    s.steps += 1


@summing_helper
def _measure_bands(s: Any, m: Any) -> None:
    total = 1e-100
    for i in range(_BANDS):
        total += s.energy[i] + s.energy_before[i]
    for i in range(_BANDS):
        m[i] = math.log(1e-3 + (s.energy[i] + s.energy_before[i]) / total)
        s.energy_before[i], s.energy[i] = s.energy[i], 0.0


@summing_helper
def _measure_spread(s: Any, which: int, m: Any, n: int) -> None:
    """Beats are brief excursions from a baseline; fibrillation never rests."""
    signal, unit = s.signals[which], s.unit[which]
    power = 1e-100
    for i in range(_WINDOW):
        power += signal[i] * signal[i] / _WINDOW
    scale = 1 / math.sqrt(power)
    for i in range(_WINDOW):
        unit[i] = signal[i] * scale
    for i in range(RATE_HZ):
        signal[i] = signal[RATE_HZ + i]
    size = cubes = fourths = newer = np.float32(0)
    resting = active = np.float32(0)
    for i in range(_WINDOW):
        x = unit[i]
        size, cubes, fourths = size + abs(x), cubes + x * x * x, fourths + x * x * x * x
        resting += np.float32(abs(x) < np.float32(0.2))
        active += np.float32(abs(x) > np.float32(0.7))
    quietest, loudest = np.float32(math.inf), np.float32(0)
    for part in range(_PARTS):
        energy = np.float32(0)
        for i in range(part * _WINDOW // _PARTS, (part + 1) * _WINDOW // _PARTS):
            energy += unit[i] * unit[i]
        quietest = energy if energy < quietest else quietest
        loudest = energy if energy > loudest else loudest
        newer += energy * (2 * part >= _PARTS)
    m[n], m[n + 1] = size / _WINDOW, math.sqrt(abs(cubes) / _WINDOW)
    m[n + 2], m[n + 3], m[n + 4] = (
        math.log(1 + fourths / _WINDOW),
        resting / _WINDOW,
        active / _WINDOW,
    )
    m[n + 5], m[n + 6] = math.sqrt(quietest / _WINDOW), math.sqrt(loudest / _WINDOW)
    m[n + 7] = newer / _WINDOW
    # The size against that of the last minute or so tells fine fibrillation from a resting line.
    level = math.log(power) / 2
    if s.seconds <= 2 or level > s.usual[which] + 8:
        s.usual[which] = level
    ratio = level - s.usual[which] if level > s.usual[which] - 4 else -4.0
    m[n + 8] = ratio
    s.usual[which] += ratio * (0.002 if ratio < -1.5 else 0.02)


@summing_helper
def _measure_period(s: Any, m: Any, n: int) -> None:
    """The first trough and the best peak of the autocorrelation, and the count of swings."""
    wave, slope, correlation = s.unit[0], s.unit[1], s.correlation
    trough = peak = 0
    for lag in range(_LAGS):
        correlation[lag] = 0
    for first in range(0, _WINDOW, 8):
        part = wave[first:]
        for lag in range(_LAGS):
            total = correlation[lag]
            for i in range(8):
                total += part[i] * part[i + lag]
            correlation[lag] = total
    for lag in range(_LAGS):
        correlation[lag] /= _WINDOW - 0.9 * lag
        if not trough:
            if lag > 1 and correlation[lag] > correlation[lag - 1]:
                trough, peak = lag - 1, lag
        elif correlation[lag] > correlation[peak] + (0.1 if lag > 1.5 * peak else 0.0):
            peak = lag
    repeats = np.float32(0)
    for i in range(_WINDOW):
        repeats += slope[i] * slope[i + peak]
    swings = turns = side = direction = 0
    for i in range(_WINDOW):
        new_side = int(wave[i] > 0.4) - int(wave[i] < -0.4) or side
        new_direction = int(slope[i] > 0.25) - int(slope[i] < -0.25) or direction
        swings, turns = swings + (new_side != side), turns + (new_direction != direction)
        side, direction = new_side, new_direction
    m[n], m[n + 1] = correlation[trough], math.log(trough if trough else _LAGS)
    m[n + 2], m[n + 3] = correlation[peak], math.log(peak if peak else _LAGS)
    m[n + 4] = repeats / (_WINDOW - peak)
    m[n + 5], m[n + 6] = math.log(1 + swings), math.log(1 + turns)


@summing_helper
def _run_network(s: Any, m: Any, network: Any, scores: Any) -> None:
    earlier = s.measures[(s.seconds - 2) % 3 if s.seconds > 3 else s.seconds % 3]
    rate = 1.0 if s.seconds <= 2 else 0.2
    for i in range(_MEASURES):
        s.features[i], s.features[_MEASURES + i] = m[i], earlier[i]
        s.features[2 * _MEASURES + i] += rate * (m[i] - s.features[2 * _MEASURES + i])
    _apply_layer(network.first, s.features, s.hidden, 0.0)
    _apply_layer(network.second, s.hidden, s.narrow, 0.0)
    _apply_layer(network.third, s.narrow, s.outputs, -1e3)
    for k in range(OUTPUTS):
        scores[k] = s.outputs[k]


@summing_helper
def _apply_layer(weights: Any, inputs: Any, outputs: Any, floor: float) -> None:
    for j in range(len(outputs)):
        total = weights[j, len(inputs)]
        for i in range(len(inputs)):
            total += weights[j, i] * inputs[i]
        outputs[j] = total if total > floor else floor
