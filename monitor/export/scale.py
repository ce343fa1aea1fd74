"""From a lead's values to whole numbers, finely enough even beside a huge artefact."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.export.samples import Block, SampleFile

_USUAL_PERCENTILE = 90
_STEPS_PER_SWING = 250
_FINE_ENOUGH_MV = 0.0025
_SURE_LEVELS = 25_000
"""What 16 bits hold at the least, once the gain is rounded down."""
_FIELD = 8
"""The characters that EDF has for a number."""


class Extent(NamedTuple):
    """Where a lead's values lie."""

    low: float
    high: float
    usual_low: float
    """Nine seconds in ten stay above this."""
    usual_high: float
    coarsest_step: float
    """That still shows the usual swing of a second well."""


class Scale(NamedTuple):
    """A value is stored as `value × gain + baseline`. The lowest number marks a missing one."""

    gain: float
    baseline: int
    bits: int
    top: int
    """The highest number in use."""

    @property
    def missing(self) -> int:
        return -(1 << self.bits - 1)

    @property
    def error(self) -> float:
        """The most by which a value that is not clipped is off."""
        return 0.5 / self.gain

    def value_of(self, number: int) -> float:
        return (number - self.baseline) / self.gain

    def clips(self, values: Block) -> NDArray[np.bool_]:
        numbers = self._unlimited(values)
        return (numbers <= self.missing) | (numbers > self.top)

    def numbers(self, values: Block) -> NDArray[np.signedinteger]:
        numbers = np.clip(self._unlimited(values), self.missing + 1, self.top)
        return np.nan_to_num(numbers, nan=self.missing).astype(f"<i{self.bits // 8}")

    def _unlimited(self, values: Block) -> NDArray[np.float64]:
        return np.rint(values.astype(np.float64) * self.gain) + self.baseline


def extents(samples: SampleFile, millivolts: Sequence[float]) -> list[Extent]:
    """`millivolts` has one mV in each lead's unit, or 0."""
    second, lows, highs = math.ceil(samples.rate_hz), [], []
    for block in samples.blocks(second):
        seconds = np.ascontiguousarray(block.T).reshape(samples.leads, -1, second)
        lows.append(np.fmin.reduce(seconds, axis=2))
        highs.append(np.fmax.reduce(seconds, axis=2))
    return list(
        map(_extent, np.hstack(lows, dtype=float), np.hstack(highs, dtype=float), millivolts)
    )


def _extent(lows: NDArray[np.float64], highs: NDArray[np.float64], millivolt: float) -> Extent:
    lows, highs = lows[~np.isnan(lows)], highs[~np.isnan(highs)]
    if not len(lows):
        return Extent(0.0, 0.0, 0.0, 0.0, math.inf)

    def usual(values: NDArray[np.float64]) -> float:
        return float(np.percentile(values, _USUAL_PERCENTILE, method="lower"))

    swings = (highs - lows)[highs > lows]
    step = usual(swings) / _STEPS_PER_SWING if len(swings) else math.inf
    # Where most of a record is a quiet line, its few beats must not count as artefacts.
    step = max(step, _FINE_ENOUGH_MV * millivolt)
    return Extent(float(lows.min()), float(highs.max()), -usual(-lows), usual(highs), step)


def fits_16_bits(extent: Extent) -> bool:
    return 1 / _spanning(extent.low, extent.high).gain <= extent.coarsest_step


def scale_16(extent: Extent) -> Scale:
    """It clips rare, far values if they would leave the rest too few steps."""
    if fits_16_bits(extent):
        return _spanning(extent.low, extent.high)
    usual = extent.usual_high - extent.usual_low
    margin = max(_SURE_LEVELS * extent.coarsest_step - usual, 0) / 2
    low, high = extent.usual_low - margin, extent.usual_high + margin
    return _spanning(max(low, extent.low), min(high, extent.high))


def scale_32(extent: Extent) -> Scale:
    """It clips only values that are millions of times the usual swing."""
    top = (1 << 31) - 1
    holding_all = top / (max(-extent.low, extent.high) or 1)
    # Rounding the gain down can cost a factor of 2.5.
    return Scale(_round_gain(max(holding_all, 2.5 / extent.coarsest_step)), 0, 32, top)


def _spanning(low: float, high: float) -> Scale:
    """Its ends are round numbers just outside these, which an EDF header states exactly."""
    # The floor keeps the baseline within the 32 bits that WFDB has for it.
    span = max(high - low, 1e-2 * max(-low, high)) or 1.0
    power = math.floor(math.log10(span)) - 2
    while True:
        unit = 10.0**power
        first = math.floor((low + high - span) / 2 / unit) - 1
        last = math.ceil((low + high + span) / 2 / unit)
        if max(len(header_number(end * unit)) for end in (first, last)) <= _FIELD:
            break
        power += 1
    gain = _round_gain(0xFFFF / ((last - first) * unit))
    baseline = -0x8000 - round(first * unit * gain)
    return Scale(gain, baseline, 16, round(last * unit * gain) + baseline)


def _round_gain(most: float) -> float:
    """1, 2 or 4 times a power of ten, at which the usual 200 or 400 steps a mV stay exact."""
    power = math.floor(math.log10(most))
    return float(f"{max((n for n in (2, 4) if n * 10.0**power <= most), default=1)}e{power}")


def header_number(value: float) -> str:
    """With an exponent only if EDF has no room for it without.

    >>> header_number(-0.1 * 3), header_number(-1.25e-7)
    ('-0.3', '-125e-9')
    """
    number = Decimal(f"{value:.12g}").normalize()
    if len(plain := f"{number:f}") <= _FIELD:
        return plain
    power = int(number.as_tuple().exponent)
    return f"{number.scaleb(-power):f}e{power}"
