"""The envelope of a lead's slope, and the extremes and sums of its recent past."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sources.sensing.compiled import finite_helper, helper
from sources.sensing.qrs.state import BLOCK, BLOCKS, BOX, ENVELOPE_LAG, MASK
from sources.sensing.vectors import full, largest, load, load_around, smallest, total, where

_WIDTH = 16
_PLACES = np.arange(float(BLOCK))


@helper
def extend_envelope(s: Any, first: int, end: int) -> None:
    """Take in these steps of the waveform."""
    wave, energy_sum, boxed_sum, slot = s.wave, s.energy_sum, s.boxed_sum, first % BOX
    back1, back2 = wave[(first - 1) & MASK], wave[(first - 2) & MASK]
    back3, back4 = wave[(first - 3) & MASK], wave[(first - 4) & MASK]
    highest = s.level
    for n in range(first, end):
        slope = wave[n & MASK] + back1 - back3 - back4
        back1, back2, back3, back4 = wave[n & MASK], back1, back2, back3
        energy_sum += slope * slope - s.energy[np.uintp(slot)]
        boxed_sum += energy_sum - s.boxed[np.uintp(slot)]
        s.energy[np.uintp(slot)], s.boxed[np.uintp(slot)] = slope * slope, energy_sum
        if not slot:
            # Summing afresh keeps the rounding error of a large artefact from staying for good.
            energy_sum = boxed_sum = 0.0
            for i in range(BOX):
                energy_sum += s.energy[i]
                boxed_sum += s.boxed[i]
        slot = slot + 1 if slot < BOX - 1 else 0
        s.envelope[(n - ENVELOPE_LAG) & MASK] = height = math.sqrt(abs(boxed_sum))
        highest = highest if highest > height else height
    s.energy_sum, s.boxed_sum = energy_sum, boxed_sum
    if is_unjudged(s):
        s.level = highest


@helper
def is_unjudged(s: Any) -> Any:
    """Until a lead's first candidate, its level is the highest that its envelope has been."""
    return not s.beats and not s.clutter


@finite_helper
def update_blocks(s: Any, steps: int) -> None:
    """Bring the blocks up to date. The latest may be incomplete, and is then taken again."""
    if s.blocks_at == steps:
        return
    latest = (steps - 1) // BLOCK
    for block in range(max(s.blocks_at // BLOCK, latest + 1 - BLOCKS), latest + 1):
        heights = lows = load_around(s.envelope, block * BLOCK - ENVELOPE_LAG, BLOCK)
        if block == latest:
            is_made = load(_PLACES, 0, BLOCK) < steps - block * BLOCK
            heights, lows = where(is_made, heights, 0), where(is_made, heights, 1e300)
        slot = block % BLOCKS
        s.block_max[slot], s.block_min[slot] = largest(heights), smallest(lows)
        s.block_sum[slot] = total(heights)
    s.blocks_at = steps


@finite_helper
def highest_between(s: Any, first: int, end: int) -> Any:
    """The envelope's highest value from one step until another; 0 if there is none between."""
    highest = full(_WIDTH, 0.0)
    while end - first > _WIDTH:
        highest = max(highest, load_around(s.envelope, first, _WIDTH))
        first += _WIDTH
    rest = where(load(_PLACES, 0, _WIDTH) < end - first, load_around(s.envelope, first, _WIDTH), 0)
    return largest(max(highest, rest))
