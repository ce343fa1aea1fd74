"""What a short look at electrodes shows: which are bad, and whether they are unipolar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sources.measured.electrodes.activations import (
    SCALES_S,
    Method,
    Strength,
    find_peaks,
    strength_of,
)
from sources.measured.electrodes.slopes import Slopes, clean_slopes
from sources.measured.footage import Values
from sources.measured.sensor import Found
from sources.tables.cells import Floats

_FEWEST_SAMPLES = 16
_CLEAR, _USABLE = 3.0, 1.5
"""Activations over what noise can reach: enough to need no more smoothing, and to be used."""
_STEEPER_DOWN = 1.15
_WEAKEST = 0.02
"""Of the median electrode's activations."""
_NOISIER = 5.0
_TONAL, _PURE, _SLOWEST_HUM_HZ = 0.6, 0.98, 45.0
"""Shares of the power at one frequency. Mains hum can be removed, and a slower tone cannot."""
_FEWEST_ACTIVE = 0.1
_SHORTEST_CYCLE_S, _UNKNOWN_CYCLE_S = 0.04, 1.0


class Survey(NamedTuple):
    faults: dict[int, str]
    """What is wrong with each bad electrode, by its row."""
    method: Method
    sizes: Floats
    """Like the method's scales, for the good electrodes alone."""
    cycle_s: float
    is_slow: bool
    """Most electrodes were activated less than twice."""


def survey_electrodes(
    samples: Values, rate_hz: float, is_unipolar: bool | None, tempo: float
) -> Survey | None:
    """None if next to no electrode is activated. `samples` has a column for each."""
    if len(samples) < _FEWEST_SAMPLES:
        return None
    signals = np.ascontiguousarray(samples.T)
    slopes = clean_slopes(signals, rate_hz)
    if is_unipolar is None:
        is_unipolar = _falls_faster(slopes, rate_hz)
    method = Method(rate_hz, is_unipolar, np.zeros(len(signals)), tempo)
    method = method._replace(scales_s=_choose_scales(slopes, method))
    strength = strength_of(slopes, method)
    found = _strong_ones(slopes, strength, method)
    rows = np.split(found.sizes, np.searchsorted(found.rows, np.arange(1, len(signals))))
    sizes = np.array([np.median(own) if len(own) else 0.0 for own in rows])
    counts = np.array([len(own) for own in rows])

    is_good = sizes > _USABLE * np.maximum(strength.floors, _least_step(signals))
    is_good &= (counts < 3) | (counts < len(samples) / rate_hz / _SHORTEST_CYCLE_S)
    is_good &= np.isnan(signals).mean(axis=1) < 0.5
    if is_good.sum() < max(_FEWEST_ACTIVE * np.count_nonzero(strength.values.any(axis=1)), 1):
        return None
    is_good &= sizes > _WEAKEST * np.median(sizes[is_good])
    # Noise with spikes in it can pass for activations, but not beside electrodes that are quiet.
    is_noisy = strength.floors > _NOISIER * np.median(strength.floors[is_good])
    is_good &= ~(is_noisy & (sizes < _CLEAR * strength.floors))
    tones = [_tone(signal, rate_hz) for signal in signals]
    is_good &= [share < _PURE or hz > _SLOWEST_HUM_HZ for share, hz in tones]
    if not is_good.any():
        return None
    faults = {row: _fault(signals[row], tones[row][0]) for row in np.flatnonzero(~is_good).tolist()}
    found = found.only(is_good[found.rows])
    is_slow = bool(np.median(counts[is_good]) < 2)
    cycle = None if is_slow else found.cycle()
    method = method._replace(scales_s=method.scales_s[is_good])
    cycle_s = cycle / rate_hz if cycle else _UNKNOWN_CYCLE_S / tempo
    return Survey(faults, method, sizes[is_good], cycle_s, is_slow)


def _least_step(signals: Values) -> Floats:
    """Of the converter. An electrode that flickers between two levels has no other noise."""
    steps = np.abs(np.diff(signals, axis=1))
    least: Floats = np.where(steps > 0, steps, np.inf).min(axis=1).astype(float)
    return np.where((steps == 0).mean(axis=1) > 0.3, 2 * least, 0)


def _falls_faster(slopes: Slopes, rate_hz: float) -> bool:
    """A unipolar activation's downstroke is steeper than its flanks. A bipolar one has no side."""
    method = Method(rate_hz, True, np.full(len(slopes.values), SCALES_S[1]))
    down, floors = strength_of(slopes, method)
    falls, rises = down.max(axis=1), -down.min(axis=1)
    is_clear = np.maximum(falls, rises) > _USABLE * floors
    return not is_clear.any() or bool(np.mean((falls > _STEEPER_DOWN * rises)[is_clear]) > 0.6)


def _choose_scales(slopes: Slopes, method: Method) -> Floats:
    """The narrowest that leaves the activations clear of the noise, or else the best."""
    ratios = []
    for scale_s in SCALES_S:
        scaled = method._replace(scales_s=np.full(len(slopes.values), scale_s))
        values, floors = strength_of(slopes, scaled)
        ratios.append(values.max(axis=1) / np.maximum(floors, 1e-30))
    # The largest of bipolar activations is well above the usual one.
    enough = _CLEAR * (1 if method.is_unipolar else 2)
    return np.array([SCALES_S[at] for at in np.minimum(ratios, enough).argmax(axis=0)])


def _strong_ones(slopes: Slopes, strength: Strength, method: Method) -> Found:
    """The deflections of half of each electrode's second largest or more: one may be a fault."""
    nothing = np.zeros(len(strength.floors))
    found = find_peaks(slopes, strength, nothing, method)
    is_strong = np.zeros(len(found.rows), np.bool_)
    seconds = slopes.values.shape[1] / method.rate_hz
    for row in np.unique(found.rows):
        own = found.rows == row
        *_, second, largest = 0.0, *np.sort(found.sizes[own])
        # In a short look the second largest may be a T wave.
        is_lone = seconds < 3 and second < largest / 2
        is_strong |= own & (found.sizes >= (largest if is_lone else second) / 2)
    return found.only(is_strong)


def _tone(signal: Values, rate_hz: float) -> tuple[float, float]:
    """The share of the power at the strongest frequency above a slow wander, and that frequency."""
    known = signal[~np.isnan(signal)].astype(float)
    if len(known) < _FEWEST_SAMPLES or not np.ptp(known):
        return 0.0, 0.0
    power = np.abs(np.fft.rfft((known - known.mean()) * np.hanning(len(known)))) ** 2
    lines = np.convolve(power[4:], np.ones(5), "same")
    return float(lines.max() / power.sum()), (int(lines.argmax()) + 4) * rate_hz / len(known)


def _fault(signal: Values, tonal_share: float) -> str:
    known = signal[~np.isnan(signal)]
    if len(known) < len(signal) / 2:
        return "invalid"
    if not np.ptp(known):
        return "flat"
    return "hum" if tonal_share > _TONAL else "no clear activation"
