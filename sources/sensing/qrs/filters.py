"""From samples at any rate to a clean waveform at `RATE_HZ`, and the envelope of its slope."""

from __future__ import annotations

import math
from typing import Any

from numba import njit

from sources.sensing.qrs.state import BLOCK, BLOCKS, BOX, MASK

ENVELOPE_LAG = 12
_LOW_PASS_HZ = 40.0
_NOTCH_WIDTH_HZ = 8.0
_LOWEST_NOTCH_HZ = 25.0
_LEAK = 0.985  # a high-pass at 0.5 Hz

Section = tuple[float, float, float, float, float]
"""b0, b1, b2, a1 and a2 of a biquad."""
_PASS: Section = (1, 0, 0, 0, 0)


def design(rate_hz: float, tempo: float = 1.0) -> list[Section]:
    """A Butterworth low-pass, and a notch for each mains frequency.

    A small heart's QRS complex has the mains within its band, so its notches are narrower.
    """
    notches = (_notch(mains_hz, _NOTCH_WIDTH_HZ / tempo, rate_hz) for mains_hz in (50, 60))
    return [_low_pass(rate_hz / tempo), *notches]


def delay_samples(sections: list[Section]) -> float:
    """How late the filters make a wave: their group delay at low frequencies."""
    return sum(
        (b1 + 2 * b2) / (b0 + b1 + b2) - (a1 + 2 * a2) / (1 + a1 + a2)
        for b0, b1, b2, a1, a2 in sections
    )


def _low_pass(rate_hz: float) -> Section:
    if rate_hz < 2.5 * _LOW_PASS_HZ:
        return _PASS
    k = math.tan(math.pi * _LOW_PASS_HZ / rate_hz)
    a0 = 1 + math.sqrt(2) * k + k * k
    b0 = k * k / a0
    return b0, 2 * b0, b0, 2 * (k * k - 1) / a0, (1 - math.sqrt(2) * k + k * k) / a0


def _notch(mains_hz: float, width_hz: float, rate_hz: float) -> Section:
    alias_hz = abs(math.remainder(mains_hz, rate_hz))
    if alias_hz < _LOWEST_NOTCH_HZ:
        return _PASS
    cosine = math.cos(2 * math.pi * alias_hz / rate_hz)
    radius = math.exp(-math.pi * width_hz / rate_hz)
    a1, a2 = -2 * radius * cosine, radius * radius
    gain = (1 + a1 + a2) / (2 - 2 * cosine)
    return gain, -2 * cosine * gain, gain, a1, a2


@njit(inline="always")
def filtered(s: Any, change: float) -> Any:
    for i in range(3):
        c = s.sections[i]
        result = c[0] * change + c[5]
        c[5] = c[1] * change - c[3] * result + c[6]
        c[6] = c[2] * change - c[4] * result
        change = result
    return change


@njit(inline="always")
def add_step(s: Any, n: int) -> None:
    """Make step `n`: extend the waveform by `s.rise`, and the envelope with it."""
    wave = s.wave
    value = _LEAK * wave[(n - 1) & MASK] + s.rise
    wave[n & MASK] = value
    slope = value + wave[(n - 1) & MASK] - wave[(n - 3) & MASK] - wave[(n - 4) & MASK]
    slot = n % BOX
    s.energy_sum += slope * slope - s.energy[slot]
    s.boxed_sum += s.energy_sum - s.boxed[slot]
    s.energy[slot], s.boxed[slot] = slope * slope, s.energy_sum
    if not slot:
        # Summing afresh keeps the rounding error of a large artefact from staying for good.
        s.energy_sum = s.boxed_sum = 0.0
        for i in range(BOX):
            s.energy_sum += s.energy[i]
            s.boxed_sum += s.boxed[i]
    height = math.sqrt(abs(s.boxed_sum))
    s.envelope[(n - ENVELOPE_LAG) & MASK] = height
    block = (n // BLOCK) % BLOCKS
    if n % BLOCK:
        s.block_max[block] = max(s.block_max[block], height)
        s.block_min[block] = min(s.block_min[block], height)
        s.block_sum[block] += height
    else:
        s.block_max[block] = s.block_min[block] = s.block_sum[block] = height
    s.sharpness[n & MASK] = min(s.sharpest, 1e30)
    s.rise = s.sharpest = 0.0
    s.blanked[(n + 1) & MASK] = s.pulse_size[(n + 1) & MASK] = 0
