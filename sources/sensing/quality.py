"""Invalid samples, flat lines, clipping and mains hum, judged on the last few blocks of samples.

Of several leads the best one counts: there is a fault only if every lead has one.
"""

from __future__ import annotations

import functools
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sources.events import QualityState
from sources.sensing.compiled import call, helper, kernel
from sources.sensing.finder import Signal
from sources.sensing.vectors import (
    LANES,
    first_true,
    full,
    largest,
    load,
    multiply_add,
    smallest,
    total,
    where,
    widen,
)

Change = QualityState | Literal["lost", "back"]
"""A new state, or the first invalid sample of a run, or the first valid one after it."""

_CHANGES: tuple[Change, ...] = ("good", "invalid", "flat", "clipped", "hum", "lost", "back")
_GOOD, _INVALID, _FLAT, _CLIPPED, _HUM, _LOST, _BACK = range(len(_CHANGES))

_BLOCK_S, _BLOCKS = 0.5, 5
_FLAT_RANGE = 0.005  # of the usual range
_HUM_RANGE = 0.25
_PULSE_S = 0.008  # a pacing pulse is narrower than this
_LOWEST_HUM_HZ = 15.0  # an alias below this cannot be told from the heart
# Shares of the window at which a state starts. It ends at half of that.
_INVALID_SHARE, _CLIPPED_SHARE, _HUM_SHARE = 0.2, 0.1, 0.5

_METER = np.dtype(
    [
        *((name, "i8") for name in ("samples", "length", "filled", "pulse_samples")),
        *((name, "i8") for name in ("state", "reported", "lost")),
        *((name, "f8") for name in ("rate_hz", "usual_range", "previous", "step", "approach")),
        *((name, "f8", _BLOCKS) for name in ("low", "high", "size")),
        *((name, "f8", _BLOCKS) for name in ("invalid", "pinned", "power", "hum")),
    ]
)


class QualityMeter:
    def __init__(self, signal: Signal, state: QualityState = "good") -> None:
        rate_hz = signal.rate_hz
        self._meter = meter = np.zeros(signal.leads, _METER)
        length, lag = max(2, round(_BLOCK_S * rate_hz)), round(_PULSE_S * rate_hz / signal.tempo)
        meter["rate_hz"] = rate_hz / signal.tempo
        meter["length"], meter["pulse_samples"] = length, lag
        # A vector that reaches past a block's end finds invalid samples, which count for nothing.
        self._block = np.full((signal.leads, length + 2 * lag + LANES), np.nan, np.float32)
        self._mains = _mains(rate_hz, length)
        meter["state"] = meter["reported"] = _CHANGES.index(state)
        meter["low"], meter["high"] = np.inf, -np.inf

    def feed(self, values: NDArray[np.float32]) -> list[tuple[int, Change]]:
        """Take samples, and give each change with the count of the samples before it."""
        # Each sample can start or end a run of invalid ones, and every other can end a block.
        changes = np.empty((2 * len(values), 2), np.int64)
        rows = call(_scan, values, self._meter, self._block, self._mains, changes)
        if not rows:
            return []
        return [(count, _CHANGES[state]) for count, state in changes[:rows].tolist()]


@functools.lru_cache(8)
def _mains(rate_hz: float, length: int) -> NDArray[np.float64]:
    """A block of the cosine and of the sine at 50 Hz, then the same at 60 Hz."""
    waves = np.zeros((4, length + LANES))
    for row, hz in ((0, 50), (2, 60)):
        if abs(math.remainder(hz, rate_hz)) >= _LOWEST_HUM_HZ:
            phase = 2 * math.pi * hz / rate_hz * np.arange(length + LANES)
            waves[row], waves[row + 1] = np.cos(phase), np.sin(phase)
    return waves


@kernel
def _scan(values: Any, meter: Any, block: Any, mains: Any, changes: Any) -> int:
    # The first lead's record also holds what the leads share.
    m, rows, first = meter[0], 0, 0
    while first < len(values):
        count = min(len(values) - first, m.length - m.filled)
        fewest_invalid = count
        for lead in range(len(meter)):
            invalid = 0
            for i in range(count):
                value = values[np.uintp(first + i), lead]
                block[lead, np.uintp(m.filled + i)] = value
                invalid += not math.isfinite(value)
            fewest_invalid = min(fewest_invalid, invalid)
        # Only if every lead has an invalid sample can all of them be invalid at once.
        for i in range(count if fewest_invalid or m.lost else 0):
            is_lost = True
            for lead in range(len(meter)):
                is_lost &= not math.isfinite(values[first + i, lead])
            if is_lost != m.lost:
                changes[rows, 0], changes[rows, 1] = m.samples + i, _LOST if is_lost else _BACK
                rows += 1
            m.lost = is_lost
        first += count
        m.samples += count
        m.filled += count
        if m.filled == m.length:
            m.filled, best, blocks = 0, _INVALID, m.samples // m.length
            for lead in range(len(meter)):
                extent = _measure(meter[lead], block[lead], mains, blocks % _BLOCKS)
                state = meter[lead].state = _judge(meter[lead], extent, blocks)
                best = state if state == _GOOD or (best != _GOOD and state > best) else best
            if best != m.reported:
                m.reported = best
                changes[rows, 0], changes[rows, 1] = m.samples, best
                rows += 1
    return rows


@helper
def _measure(m: Any, block: Any, mains: Any, slot: int) -> float:
    """Enter a block's figures in their slot, and give the range of all the blocks."""
    lows, highs = full(LANES, np.float32(math.inf)), full(LANES, np.float32(-math.inf))
    sums, ones = full(LANES, 0.0), full(LANES, np.float32(1))
    counts = ones * 0
    for i in range(0, m.length, LANES):
        values = load(block, i, LANES)
        is_valid = abs(values) < math.inf
        lows = min(where(is_valid, values, math.nan), lows)
        highs = max(where(is_valid, values, math.nan), highs)
        sums += widen(where(is_valid, values, 0))
        counts += where(is_valid, ones, 0)
    low, high, valid = np.float64(smallest(lows)), np.float64(largest(highs)), int(total(counts))
    m.low[slot], m.high[slot], m.invalid[slot] = low, high, 1 - valid / m.length
    for i in range(_BLOCKS):
        low = m.low[i] if m.low[i] < low else low
        high = m.high[i] if m.high[i] > high else high
    m.size[slot] = _range_without_pulses(block, m.length, m.pulse_samples)
    m.pinned[slot] = _count_pinned(m, block, low, high) / m.length
    m.power[slot], m.hum[slot] = _power_and_hum(block, m.length, total(sums) / valid, mains)
    return float(high - low)


@helper
def _range_without_pulses(block: Any, length: int, lag: int) -> Any:
    """The range of the median of three samples, `lag` apart."""
    lows, highs = full(LANES, np.float32(math.inf)), full(LANES, np.float32(-math.inf))
    for i in range(0, length, LANES):
        a, b = load(block, i, LANES), load(block, i + lag, LANES)
        c = load(block, i + 2 * lag, LANES)
        is_valid = (abs(a) < math.inf) & (abs(b) < math.inf) & (abs(c) < math.inf)
        medians = where(is_valid, max(min(a, b), min(max(a, b), c)), math.nan)
        lows, highs = min(medians, lows), max(medians, highs)
    return np.float64(largest(highs)) - smallest(lows)


@helper
def _count_pinned(m: Any, block: Any, low: float, high: float) -> int:
    """How many samples stay at the lowest or highest level after a steep approach to it."""
    stays = full(LANES, np.float32(0)) > 0
    for i in range(0, m.length, LANES):
        values = load(block, i, LANES)
        is_extreme = (values <= low) | (values >= high)
        stays = stays | (is_extreme & (values == load(block, i + 1, LANES)))
    first = 0
    if first_true(stays) == LANES and (block[0] != m.previous or low < block[0] < high):
        # None does, as is usual. The next block needs only the last three levels of this one.
        first, levels = m.length - 1, 1
        while first and levels < 3:
            first -= 1
            levels += block[first] != block[first + 1]

    # A baseline may also be the lowest level, but a rail is hit at speed.
    steep = (high - low) * 4 / m.rate_hz
    previous, step, approach, pinned = m.previous, m.step, m.approach, 0
    for value in block[first : m.length]:
        if value != previous:
            approach = step + abs(value - previous)
            step, previous = abs(value - previous), value
        elif approach > 2 * steep and not low < value < high:
            pinned += 1
    m.previous, m.step, m.approach = previous, step, approach
    return pinned


@helper
def _power_and_hum(block: Any, length: int, mean: float, mains: Any) -> tuple[float, float]:
    """The block's variance, and the part of that at the mains frequencies."""
    power = cos_50 = sin_50 = cos_60 = sin_60 = full(LANES, 0.0)
    row = mains.shape[1]
    for i in range(0, length, LANES):
        x = widen(load(block, i, LANES)) - mean
        x = where(abs(x) < math.inf, x, 0)
        power = multiply_add(x, x, power)
        cos_50 = multiply_add(x, load(mains, i, LANES), cos_50)
        sin_50 = multiply_add(x, load(mains, row + i, LANES), sin_50)
        cos_60 = multiply_add(x, load(mains, 2 * row + i, LANES), cos_60)
        sin_60 = multiply_add(x, load(mains, 3 * row + i, LANES), sin_60)
    hum = 0.0
    for part in (total(cos_50), total(sin_50), total(cos_60), total(sin_60)):
        hum += 2 * part * part
    return total(power) / length, hum / (length * length)


@helper
def _judge(m: Any, extent: float, blocks: int) -> int:
    invalid = clipped = hum = power = 0.0
    for i in range(_BLOCKS):
        invalid += m.invalid[i] / _BLOCKS
        clipped += m.pinned[i] / _BLOCKS
        hum += m.hum[i] / _BLOCKS
        power += m.power[i] / _BLOCKS
    if invalid > _INVALID_SHARE / (1 + (m.state == _INVALID)):
        return _INVALID
    if blocks < _BLOCKS:
        return int(m.state)
    if extent <= _FLAT_RANGE * m.usual_range:
        return _FLAT
    if clipped > _CLIPPED_SHARE / (1 + (m.state == _CLIPPED)):
        return _CLIPPED
    is_large = math.sqrt(8 * hum) > _HUM_RANGE * m.usual_range
    if is_large and hum > power * _HUM_SHARE / (1 + (m.state == _HUM)):
        return _HUM
    # The usual range holds through a pause, and rises slowly so that an artefact leaves no mark.
    widest = 0.0
    for i in range(_BLOCKS):
        widest = max(widest, m.size[i])
    if not m.usual_range:
        # The third widest block, since a stream often starts with a jolt.
        for i in range(_BLOCKS):
            wider = 0
            for j in range(_BLOCKS):
                wider += m.size[j] > m.size[i]
            if wider >= 2 and m.size[i] > m.usual_range:
                m.usual_range = m.size[i]
    elif widest > m.usual_range:
        m.usual_range *= 1.01
    else:
        m.usual_range *= 0.98 if widest > 0.2 * m.usual_range else 0.999
    return _GOOD
