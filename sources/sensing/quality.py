"""Invalid samples, flat lines, clipping and mains hum, judged on the last few blocks of samples.

Of several leads the best one counts: there is a fault only if every lead has one.
"""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sources.events import QualityState
from sources.sensing.compiled import helper, kernel
from sources.sensing.finder import Signal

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
        *((name, "i8") for name in ("samples", "pulse_samples", "state", "reported", "lost")),
        *((name, "f8") for name in ("rate_hz", "usual_range", "previous", "step", "approach")),
        *((name, "f8", _BLOCKS) for name in ("low", "high", "size")),
        *((name, "f8", _BLOCKS) for name in ("invalid", "pinned", "power", "hum")),
        ("resonance", "f8", 2),
    ]
)


class QualityMeter:
    def __init__(self, signal: Signal, state: QualityState = "good") -> None:
        rate_hz = signal.rate_hz
        self._meter = meter = np.zeros(signal.leads, _METER)
        self._block = np.empty((signal.leads, max(2, round(_BLOCK_S * rate_hz))))
        meter["rate_hz"] = rate_hz / signal.tempo
        meter["pulse_samples"] = round(_PULSE_S * rate_hz / signal.tempo)
        meter["state"] = meter["reported"] = _CHANGES.index(state)
        meter["low"], meter["high"] = np.inf, -np.inf
        meter["resonance"] = [
            2 * math.cos(2 * math.pi * hz / rate_hz)
            if abs(math.remainder(hz, rate_hz)) >= _LOWEST_HUM_HZ
            else np.nan
            for hz in (50, 60)
        ]
        self._changes = np.empty((0, 2), np.int64)

    def feed(self, values: NDArray[np.float32]) -> list[tuple[int, Change]]:
        """Take samples, and give each change with the count of the samples before it."""
        if len(self._changes) < 2 * len(values):
            self._changes = np.empty((2 * len(values), 2), np.int64)
        rows = _scan(values, self._meter, self._block, self._changes)
        if not rows:
            return []
        return [(count, _CHANGES[state]) for count, state in self._changes[:rows].tolist()]


@kernel
def _scan(values: Any, meter: Any, block: Any, changes: Any) -> int:
    # The first lead's record also holds what the leads share.
    m, rows, length = meter[0], 0, block.shape[1]
    filled = m.samples % length
    for row in range(len(values)):
        is_lost = True
        for lead in range(len(meter)):
            block[lead, filled] = values[row, lead]
            is_lost &= not math.isfinite(values[row, lead])
        if is_lost != m.lost:
            changes[rows, 0], changes[rows, 1] = m.samples, _LOST if is_lost else _BACK
            rows += 1
        m.lost = is_lost
        m.samples += 1
        filled += 1
        if filled == length:
            filled, best = 0, _INVALID
            for lead in range(len(meter)):
                state = meter[lead].state = _judge(meter[lead], block[lead], m.samples // length)
                best = state if state == _GOOD or (best != _GOOD and state > best) else best
            if best != m.reported:
                m.reported = best
                changes[rows, 0], changes[rows, 1] = m.samples, best
                rows += 1
    return rows


@helper
def _range_without_pulses(block: Any, lag: int) -> Any:
    """The range of the median of three samples, `lag` apart."""
    low, high = math.inf, -math.inf
    for i in range(lag, len(block) - lag):
        a, b, c = block[i - lag], block[i], block[i + lag]
        if math.isfinite(a + b + c):
            value = max(min(a, b), min(max(a, b), c))
            low = value if value < low else low
            high = value if value > high else high
    return high - low


@helper
def _judge(m: Any, block: Any, blocks: int) -> int:
    slot = blocks % _BLOCKS
    low, high, total, valid = math.inf, -math.inf, 0.0, 0
    for value in block:
        if math.isfinite(value):
            low = value if value < low else low
            high = value if value > high else high
            total += value
            valid += 1
    m.size[slot] = _range_without_pulses(block, m.pulse_samples)
    m.low[slot], m.high[slot], m.invalid[slot] = low, high, 1 - valid / len(block)
    for i in range(_BLOCKS):
        low = m.low[i] if m.low[i] < low else low
        high = m.high[i] if m.high[i] > high else high

    # A baseline may also be the lowest level, but a rail is hit at speed.
    steep = (high - low) * 4 / m.rate_hz
    mean = total / valid
    previous, step, approach = m.previous, m.step, m.approach
    pinned, power, a1, a2, b1, b2 = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for value in block:
        if value != previous:
            approach = step + abs(value - previous)
            step, previous = abs(value - previous), value
        elif approach > 2 * steep and not low < value < high:
            pinned += 1
        x = value - mean if math.isfinite(value) else 0.0
        power += x * x
        # Goertzel's recurrence, at 50 Hz and at 60 Hz.
        a1, a2 = x - a2 + m.resonance[0] * a1, a1
        b1, b2 = x - b2 + m.resonance[1] * b1, b1
    m.previous, m.step, m.approach = previous, step, approach
    at_50 = a1 * a1 + a2 * a2 - m.resonance[0] * a1 * a2
    at_60 = b1 * b1 + b2 * b2 - m.resonance[1] * b1 * b2
    m.hum[slot] = 2 * ((at_50 if at_50 > 0 else 0) + (at_60 if at_60 > 0 else 0)) / len(block) ** 2
    m.pinned[slot], m.power[slot] = pinned / len(block), power / len(block)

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
    if high - low <= _FLAT_RANGE * m.usual_range:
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
