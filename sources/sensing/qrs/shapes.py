"""The patient's kinds of beat: running averages, of which one is taken for the normal beat."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sources.sensing.compiled import finite_helper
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

_LARGEST = 1e4  # keeps a wild sample from overflowing float32
_FIRST = BEFORE - REACH - SHAPE_STEPS // 2


@finite_helper
def match_shapes(s: Any) -> None:
    """Take a candidate in hand: its window, its correlation with each shape, and its R peak."""
    window, slope, products, inverse_norm = s.window, s.slope, s.products, s.inverse_norm
    at = s.at
    s.height = s.envelope[at & MASK]
    if not s.envelope[(at - 1) & MASK] < s.height >= s.envelope[(at + 1) & MASK]:
        # The candidate is another lead's, and this one may be at rest.
        s.height = max(s.height, 0.02 * s.level)
    s.height = max(s.height, s.level / _LARGEST)
    scale = 16 / s.height
    for i in range(WINDOW):
        window[i] = max(-_LARGEST, min(s.wave[(at - BEFORE + i) & MASK] * scale, _LARGEST))
    for i in range(1, WINDOW - 1):
        slope[i] = window[i + 1] - window[i - 1]
    energy = 0.0
    for i in range(_FIRST, _FIRST + SHAPE_STEPS - 1):
        energy += np.float64(slope[i]) * slope[i]
    for shift in range(SHIFTS):
        oldest, newest = slope[_FIRST + shift], slope[_FIRST + shift + SHAPE_STEPS - 1]
        energy += np.float64(newest) * newest
        inverse_norm[shift] = energy
        energy -= np.float64(oldest) * oldest
    for shift in range(SHIFTS):
        inverse_norm[shift] = np.float32(1) / np.sqrt(abs(inverse_norm[shift]) + np.float32(1e-6))
    s.best = 0
    for k in range(SHAPES):
        for shift in range(SHIFTS):
            products[shift] = 0
        # With eight terms a pass, the loop over shifts is vectorised rather than unrolled.
        for first in range(0, SHAPE_STEPS, 8):
            shape, stretch = s.shape_slope[k, first:], slope[_FIRST + first :]
            for shift in range(SHIFTS):
                total = products[shift]
                for i in range(8):
                    total += shape[i] * stretch[shift + i]
                products[shift] = total
        for shift in range(SHIFTS):
            products[shift] *= inverse_norm[shift]
        match = ahead = np.float32(0)
        best_shift = 0
        for shift in range(2 * REACH + 1):
            if products[shift] > match:
                match, best_shift = products[shift], shift - REACH
        for shift in range(2 * REACH + 1, SHIFTS):
            ahead = products[shift] if products[shift] > ahead else ahead
        s.match[k], s.ahead[k], s.shift[k] = match, ahead, best_shift
        if match > s.match[s.best]:
            s.best = k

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
    x = y = xx = yy = xy = 0.0
    for i in range(WAVE_STEPS):
        a, b = s.window[first + i], s.shape_wave[k, i]
        x, y, xx, yy, xy = x + a, y + b, xx + a * a, yy + b * b, xy + a * b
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
    first, norm = s.peak - SHAPE_STEPS // 2, 1e-12
    scale = rate * s.inverse_norm[first - _FIRST]
    for i in range(SHAPE_STEPS):
        s.shape_slope[k, i] = (1 - rate) * s.shape_slope[k, i] + scale * s.slope[first + i]
        norm += s.shape_slope[k, i] * s.shape_slope[k, i]
    for i in range(SHAPE_STEPS):
        s.shape_slope[k, i] /= math.sqrt(norm)
    for i in range(WAVE_STEPS):
        s.shape_wave[k, i] += rate * (s.window[s.peak - WAVE_BEFORE + i] - s.shape_wave[k, i])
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
