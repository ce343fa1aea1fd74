"""What the network is told of a candidate. All of it is free of scale and polarity."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sources.sensing.compiled import finite_helper, inlined
from sources.sensing.qrs.envelope import highest_between, update_blocks
from sources.sensing.qrs.shapes import wave_likeness
from sources.sensing.qrs.state import (
    AFTER,
    BEFORE,
    BLOCK,
    BLOCKS,
    ENVELOPE_LAG,
    MASK,
    RATE_HZ,
    SHAPES,
    SKEW,
    WINDOW,
)
from sources.sensing.vectors import load, load_around, sqrt, store, total

_WAVE_AT = np.array([*range(-58, -17, 5), *range(-14, 15, 2), *range(17, 34, 4)])
ENVELOPE_AT = np.array(
    [-100, -80, -65, -52, -42, -34, -27, -21, -15, -10, -5, 5, 10, 15, 20, 26, 32]
)
_OWN_STEPS = 14
_RATIOS = 20
_PLAIN = 20
_PART, _BENT_PARTS, _SHARP_PARTS = 6, 18, 12
_SHARP_STEPS = _PART * _SHARP_PARTS
FIRST_ENVELOPE = _RATIOS + _PLAIN + len(_WAVE_AT)


@finite_helper
def describe(s: Any, steps: int, cursor: int) -> None:
    """Fill `s.features` for the candidate in hand. The first is its height against the beats'."""
    f, window, height, at = s.features, s.window, s.height, s.at
    best, normal = s.best, s.normal

    update_blocks(s, steps)
    highest = second = 0.0
    for i in range(BLOCKS):
        second = max(second, min(highest, s.block_max[i]))
        highest = max(highest, s.block_max[i])
    blocks = min(BLOCKS, steps / BLOCK)
    since = at - s.last_at
    # On search-back more of what follows is known.
    waited = cursor - at if cursor - at > SKEW else 0
    following = highest_between(s, at + _OWN_STEPS, at + AFTER - ENVELOPE_LAG + waited)
    skipped = highest_between(s, at + 1 - min(since - 30, 300), at + 1 - _OWN_STEPS)
    weights = 0.0
    for i in range(SHAPES):
        weights += s.shape_weight[i]

    f[0] = height / s.level
    f[1] = s.last_height / height
    f[2] = s.clutter / height
    f[3] = highest / height
    f[4] = second / height
    f[5] = total(load(s.block_max, 0, BLOCKS)) / blocks / height
    f[6] = 4 * total(load(s.block_min, 0, BLOCKS)) / blocks / height
    f[7] = 2 * total(load(s.block_sum, 0, BLOCKS)) / blocks / BLOCK / height
    f[8] = following / height
    f[9] = skipped / height
    f[10] = s.shape_height[best] / height
    f[11] = s.shape_height[normal] / height
    # Capped, or a long silence would become a reason to reject the beat that ends it.
    f[12] = min(since / RATE_HZ, 2.5)
    f[13] = min(since / s.rr, 3.0)
    f[14] = min(since / s.last_rr, 4.0)
    f[15] = s.rr / RATE_HZ
    f[16] = s.last_rr / RATE_HZ
    f[17] = (1 + s.shape_weight[best]) / (1 + weights)
    f[18] = (1 + s.shape_weight[normal]) / (1 + weights)
    f[19] = min(1 + s.shape_count[best], 20)
    # A group is scaled as whole vectors, whose excess the group after it overwrites.
    store(f, 0, max(min(load(f, 0, 24), 30), 0.02))
    for i in range(_RATIOS):
        f[i] = math.log(f[i])

    f[20] = s.match[best]
    f[21] = s.match[normal]
    f[22] = s.match[s.last_shape]
    f[23] = s.ahead[normal]
    f[24] = wave_likeness(s, best)
    f[25] = f[24] if best == normal else wave_likeness(s, normal)
    f[26] = s.likeness
    f[27] = s.last_likeness
    f[28] = s.width
    f[29] = s.shape_width[best]
    f[30] = s.shape_width[normal]
    f[31] = s.shape_delay[best]
    f[32] = 1.0 if best == normal else 0.0
    f[33] = s.irregularity
    f[34] = s.doubt
    f[35] = 1 / (1 + s.beats)
    f[36] = min(waited / s.rr, 2.0)
    f[37] = 1.0 if waited else 0.0
    f[38] = min(abs(since / s.rr - 1), 0.5)
    f[39] = math.sqrt(max(0.0, 1 - s.match[normal]))

    n, peak = _RATIOS + _PLAIN, s.peak
    baseline = (window[peak - 16] + window[peak + 16]) / 2
    for i in range(len(_WAVE_AT)):
        f[n + i] = window[max(0, peak + _WAVE_AT[i])]
    wave = (load(f, n, 32) - baseline) * math.copysign(1.0, window[peak] - baseline)
    store(f, n, wave / (abs(wave) * 0.25 + 1))
    n += len(_WAVE_AT)
    for i in range(len(ENVELOPE_AT)):
        f[n + i] = min(s.envelope[(at + ENVELOPE_AT[i]) & MASK] / height, 6.0)
    store(f, n, sqrt(abs(load(f, n, 24))))
    n += len(ENVELOPE_AT)
    # Sharpness in stretches of 30 ms: a QRS complex has it, a T wave or a motion artefact less.
    bends = load(window, 1, WINDOW) * 2 - load(window, 0, WINDOW) - load(window, 2, WINDOW)
    store(s.bends, 1, abs(bends))
    s.bends[WINDOW - 1] = 0
    for k in range(_BENT_PARTS):
        f[n + k] = 0
        for i in range(_PART):
            f[n + k] += s.bends[BEFORE - 63 + _PART * k + i]
    store(f, n, sqrt(min(abs(load(f, n, 24)), 16)))
    n += _BENT_PARTS
    _describe_pulses(s, n)
    f[-1] = math.log(max(0.02, min(s.level / (s.lasting_level or s.level), 30.0)))


@inlined
def _describe_pulses(s: Any, n: int) -> None:
    """Where the samples were sharper before filtering than elsewhere, and where blanked."""
    f, at, calmest = s.features, s.at, np.float32(1e3)
    store(s.bends, 0, load_around(s.sharpness, at - 52, _SHARP_STEPS))
    for k in range(_SHARP_PARTS):
        sharpest = np.float32(0)
        for i in range(_PART):
            sharpest = max(sharpest, s.bends[_PART * k + i])
        f[n + k] = min(16 * sharpest / s.height, 1e3)
        calmest = min(calmest, f[n + k])
    store(f, n, min(sqrt(max(load(f, n, 16) - calmest, 0)), 3))
    n += _SHARP_PARTS
    f[n] = was_blanked(s, at - 60, at - 28)
    f[n + 1] = was_blanked(s, at - 28, at - 8)
    f[n + 2] = was_blanked(s, at - 8, at + 8)


@finite_helper
def was_blanked(s: Any, first: int, end: int) -> bool:
    """Whether a pacing pulse was taken out between two steps."""
    count = 0
    for i in range(first, min(end, s.blanked_at + 1)):
        count += s.blanked[i & MASK]
    return count > 0
