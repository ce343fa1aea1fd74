"""The patient's kinds of beat: running averages, of which one is taken for the normal beat."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sources.sensing.compiled import finite_helper, inlined
from sources.sensing.qrs.state import (
    BEFORE,
    MASK,
    RATE_HZ,
    REACH,
    SAME_SHAPE,
    SHAPE_STEPS,
    SHAPES,
    SHIFTS,
    WAVE_BEFORE,
    WAVE_STEPS,
    WINDOW,
)
from sources.sensing.vectors import (
    LANES,
    first_true,
    full,
    largest,
    load,
    load_around,
    multiply_add,
    sqrt,
    store,
    total,
    where,
    widen,
)

_LARGEST = 1e4  # keeps a wild sample from overflowing float32
_FIRST = BEFORE - REACH - SHAPE_STEPS // 2
_STRETCH = SHIFTS + SHAPE_STEPS
_SLOPES = WINDOW - LANES
_SHIFT = np.arange(SHIFTS, dtype=np.float32) - REACH


@finite_helper
def match_shapes(s: Any) -> None:
    """Take a candidate in hand: its window, its correlation with each shape, and its R peak."""
    window, slope, at = s.window, s.slope, s.at
    s.height = s.envelope[at & MASK]
    if not s.envelope[(at - 1) & MASK] < s.height >= s.envelope[(at + 1) & MASK]:
        # The candidate is another lead's, and this one may be at rest.
        s.height = max(s.height, 0.02 * s.level)
    s.height = max(s.height, s.level / _LARGEST)
    scaled = load_around(s.wave, at - BEFORE, WINDOW) * (16 / s.height)
    store(window, 0, max(min(scaled, _LARGEST), -_LARGEST))
    # Whole vectors, which end at the last step but one. The first steps' slope is never used.
    store(slope, LANES - 1, load(window, LANES, _SLOPES) - load(window, LANES - 2, _SLOPES))
    _correlate(s)

    baseline = (window[BEFORE - 16] + window[BEFORE + 16]) / 2
    spread = steepness = 1e-9
    for i in range(BEFORE - 16, BEFORE + 17):
        spread += abs(window[i] - baseline)
        steepness = max(steepness, abs(slope[i]))
    s.width = math.log(spread / steepness / 10)
    # A known shape keeps its own peak, so that beats do not hop between equal R and S waves.
    s.peak = BEFORE + s.shift[s.best]
    if s.match[s.best] < SAME_SHAPE:
        tallest = 0.0
        for i in range(BEFORE - REACH, BEFORE + REACH + 1):
            size = abs(2 * window[i] - window[i - 12] - window[i + 12])
            size *= 1 - 0.02 * (i - BEFORE)
            if size > tallest:
                tallest, s.peak = size, i


@inlined
def _correlate(s: Any) -> None:
    """Find how well each shape fits `s.slope`, at which shift, and which fits best."""
    slopes = widen(load(s.slope, _FIRST, _STRETCH))
    store(s.energies, 0, slopes * slopes)
    energy = full(SHIFTS, 0.0)
    for i in range(SHAPE_STEPS):
        energy += load(s.energies, i, SHIFTS)
    store(s.inverse_norm, 0, energy)
    inverse_norm = full(SHIFTS, np.float32(1)) / sqrt(load(s.inverse_norm, 0, SHIFTS) + 1e-6)
    store(s.inverse_norm, 0, inverse_norm)
    # Two shapes at a time share what is fetched of the slope.
    for k in range(0, SHAPES, 2):
        one = other = full(SHIFTS, np.float32(0))
        if s.shape_count[k] or s.shape_count[k + 1]:
            for i in range(SHAPE_STEPS):
                stretch = load(s.slope, _FIRST + i, SHIFTS)
                one = multiply_add(stretch, s.shape_slope[k, i], one)
                other = multiply_add(stretch, s.shape_slope[k + 1, i], other)
        store(s.products[k], 0, one)
        store(s.products[k + 1], 0, other)
    s.best = 0
    shifts = load(_SHIFT, 0, SHIFTS)
    for k in range(SHAPES):
        correlations = max(load(s.products[k], 0, SHIFTS) * load(s.inverse_norm, 0, SHIFTS), 0)
        match = largest(where(shifts <= REACH, correlations, 0))
        s.match[k], s.ahead[k] = match, largest(where(shifts > REACH, correlations, 0))
        s.shift[k] = first_true(correlations == match) - REACH if match > 0 else 0
        if match > s.match[s.best]:
            s.best = k


@finite_helper
def peak_offset(s: Any) -> Any:
    """Steps from the candidate to the top of its R wave, by a parabola through three points."""
    window, top = s.window, s.peak
    sign = math.copysign(1.0, 2 * window[top] - window[top - 6] - window[top + 6])
    for i in range(s.peak - 2, s.peak + 3):
        if sign * window[i] > sign * window[top]:
            top = i
    bend = 2 * window[top] - window[top - 1] - window[top + 1]
    fraction = (window[top + 1] - window[top - 1]) / (2 * bend) if sign * bend > 0 else 0.0
    return top - BEFORE + max(-0.5, min(0.5, fraction))


@finite_helper
def wave_likeness(s: Any, k: int) -> Any:
    """The correlation of the candidate's QRS complex and ST segment with those of a shape."""
    first = BEFORE + s.shift[k] - WAVE_BEFORE
    a, b = load(s.window, first, WAVE_STEPS), load(s.shape_wave[k], 0, WAVE_STEPS)
    x, y = total(widen(a)), total(widen(b))
    xx, yy, xy = total(widen(a * a)), total(widen(b * b)), total(widen(a * b))
    variances = (xx - x * x / WAVE_STEPS) * (yy - y * y / WAVE_STEPS)
    return (xy - x * y / WAVE_STEPS) / math.sqrt(abs(variances) + 1e-9)


@finite_helper
def learn_shape(s: Any, interval: float) -> None:
    """Average the candidate into its shape, or let it replace the rarest one."""
    k = s.best
    if s.match[k] < SAME_SHAPE:
        k = (s.normal + 1) % SHAPES
        for other in range(SHAPES):
            if other != s.normal and s.shape_weight[other] < s.shape_weight[k]:
                k = other
        s.shape_count[k] = s.shape_weight[k] = 0.0
    s.last_shape = k
    s.shape_count[k] += 1
    rate = max(1 / s.shape_count[k], 0.1)
    first = s.peak - SHAPE_STEPS // 2
    shape, scale = s.shape_slope[k], rate * s.inverse_norm[first - _FIRST]
    kept = widen(load(shape, 0, SHAPE_STEPS)) * (1 - rate)
    store(shape, 0, kept + widen(load(s.slope, first, SHAPE_STEPS)) * scale)
    slope = load(shape, 0, SHAPE_STEPS)
    store(shape, 0, widen(slope) / math.sqrt(1e-12 + total(widen(slope * slope))))
    wave = load(s.shape_wave[k], 0, WAVE_STEPS)
    departure = load(s.window, s.peak - WAVE_BEFORE, WAVE_STEPS) - wave
    store(s.shape_wave[k], 0, widen(wave) + widen(departure) * rate)
    s.shape_height[k] += rate * (s.height - s.shape_height[k])
    s.shape_width[k] += rate * (s.width - s.shape_width[k])
    s.shape_delay[k] += rate * (math.log(interval / s.rr) - s.shape_delay[k])

    # Fast beats count for little, or a long tachycardia would become the normal beat.
    vote = 1.0 if interval > 0.55 * RATE_HZ or k == s.normal else 0.1
    s.shape_weight[k] += vote
    highest = 0.0
    for other in range(SHAPES):
        s.shape_weight[other] *= 1 - 0.015 * vote
        # In bigeminy the normal beat is the one that is narrow and not early.
        penalty = 1.5 * s.shape_width[other] - 3 * min(s.shape_delay[other], 0.0)
        merit = s.shape_weight[other] * math.exp(-penalty)
        if merit > highest:
            highest, s.normal = merit, other
