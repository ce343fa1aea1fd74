"""The filters that take hum and muscle noise out of the samples."""

from __future__ import annotations

import math
from typing import Any

from sources.sensing.compiled import helper

_LOW_PASS_HZ = 40.0
_NOTCH_WIDTH_HZ = 8.0
_LOWEST_NOTCH_HZ = 25.0

Section = tuple[float, float, float, float, float]
"""b0, b1, b2, a1 and a2 of a biquad. In all that are used here, b2 equals b0."""
_PASS: Section = (1, 0, 1, 0, 1)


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


@helper
def biquad(c: Any, x: float, z1: float, z2: float) -> tuple[float, float, float]:
    """One sample through a `Section` in transposed direct form II: the output and new delays."""
    y = c[0] * x + z1
    return y, c[1] * x - c[3] * y + z2, c[0] * x - c[4] * y
