"""The work on each sample of a lead: pulses out, filters, and resampling to steps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sources.sensing.compiled import helper
from sources.sensing.qrs.filters import biquad
from sources.sensing.qrs.pacing import (
    DELAY_SPANS,
    follow_roughness,
    measure_bends,
    remove_pulses,
    steps_within,
)
from sources.sensing.qrs.state import MASK, RING

_LEAK = 0.985  # a high-pass at 0.5 Hz


@helper
def extend_wave(s: Any, samples: Any, shared: Any) -> None:
    """Take at most `BATCH` samples of a lead, which follow the first `shared.samples`."""
    first, count, changes = shared.samples, len(samples), shared.changes
    previous, raw = s.previous, s.raw[(first - 1) & MASK]
    for i in range(count):
        # Summing changes means that neither an offset nor a hole leaves a step.
        change, previous = samples[i] - previous, np.float64(samples[i])
        changes[i] = change = change if abs(change) < math.inf else 0.0
        s.raw[(first + i) & MASK] = raw = raw + change
    s.previous, s.is_valid = previous, math.isfinite(previous)

    # The marks of old pulses are cleared as the rings come round to them.
    if s.steps < s.blanked_at + RING:
        for step in range(s.steps + 1, steps_within(shared, first + count) + 1):
            s.blanked[step & MASK] = s.pulse_size[step & MASK] = 0
    is_calm = not shared.span or measure_bends(s, shared, count)
    if not is_calm:
        remove_pulses(s, shared, count)
    roughness = _filter_and_resample(s, shared, count)
    if is_calm:
        s.roughness = roughness

    for i in range(count - 1, -1, -1):
        if changes[i]:
            s.moved_at = steps_within(shared, first + i)
            break


@helper
def _filter_and_resample(s: Any, shared: Any, count: int) -> Any:
    """Make the steps that the changes in hand complete.

    Gives what the roughness becomes if they have no pulse, which is nearly free beside the filters.
    """
    # What one sample hands to the next is held in variables, since memory would delay it.
    roughness, sharpest, rise, step = s.roughness, s.sharpest, s.rise, s.steps
    low, at_50, at_60 = s.delays[0], s.delays[1], s.delays[2]
    low1, low2, a1, a2, b1, b2 = low[0], low[1], at_50[0], at_50[1], at_60[0], at_60[1]
    end, boundary = float(shared.samples), (step + 1) * shared.samples_per_step
    out = shared.samples - DELAY_SPANS * shared.span
    i, change, reached = 0, 0.0, end
    while True:
        # A step rises by each sample's change, times the share of that sample which is within it.
        if boundary <= end:
            s.unblanked[step & MASK] = s.raw[(out + i - 1) & MASK]
        while boundary <= end:
            rise += change * (boundary - reached)
            s.wave[step & MASK] = _LEAK * s.wave[(step - 1) & MASK] + rise
            s.sharpness[step & MASK] = sharpest if sharpest < 1e30 else 1e30
            step, reached, rise, sharpest = step + 1, boundary, 0.0, 0.0
            boundary = (step + 1) * shared.samples_per_step
        rise += change * (end - reached)
        if i == count:
            break
        # With no branch after them, the filters stay in registers.
        change, bend = shared.changes[np.uintp(i)], shared.bends[np.uintp(i)]
        roughness = follow_roughness(shared, roughness, bend)
        sharpest = sharpest if sharpest > bend else bend
        change, low1, low2 = biquad(shared.sections[0], change, low1, low2)
        change, a1, a2 = biquad(shared.sections[1], change, a1, a2)
        change, b1, b2 = biquad(shared.sections[2], change, b1, b2)
        i, reached, end = i + 1, end, end + 1
    s.sharpest, s.rise, s.steps = sharpest, rise, step
    low[0], low[1], at_50[0], at_50[1], at_60[0], at_60[1] = low1, low2, a1, a2, b1, b2
    return roughness
