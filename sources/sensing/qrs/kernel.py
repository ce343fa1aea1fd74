"""The QRS detector's loop: candidates, their judgement by a small network, and search-back.

numba's cache watches only this file, so touch it after changing one that it calls into.
"""

from __future__ import annotations

import math
from typing import Any

from numba import njit

from sources.sensing.compiled import finite_helper, kernel
from sources.sensing.qrs.features import describe
from sources.sensing.qrs.filters import ENVELOPE_LAG, add_step, filtered_change
from sources.sensing.qrs.shapes import learn_shape, match_shapes, peak_offset
from sources.sensing.qrs.state import (
    AFTER,
    BEAT,
    BLOCKS,
    FEATURES,
    MASK,
    NARROW,
    NOISY,
    OUTPUTS,
    RATE_HZ,
    VENTRICULAR,
)

NORMAL_BEAT, VENTRICULAR_BEAT, NOISE_ENDS, NOISE_STARTS = range(4)

_LEARNING_STEPS = int(1.5 * RATE_HZ)
_REFRACTORY_STEPS = int(0.17 * RATE_HZ)
_LONGEST_RR_STEPS = 2.0 * RATE_HZ
_SEARCH_BACK_RR = 1.5
_SEARCH_BACK_SCORE = -4.0
_NOISE_RATE, _NOISE_STARTS_AT, _NOISE_ENDS_AT, _NOISE_GONE_AT = 0.1, 0.7, 0.3, 0.01
_FAMILIAR = 0.08
_TRUSTED_BEATS, _WIDEST_RANGE = 3, 1e4


@kernel
def scan(values: Any, state: Any, network: Any, found: Any, log: Any) -> int:
    """Take samples. Each row written to `found` is a step, a count of samples and what it is.

    While `log` has room, it gets each candidate's features and step, for fitting the network.
    """
    s, rows = state[0], 0
    for value in values:
        change = filtered_change(s, float(value))
        reached = float(s.samples)
        s.samples += 1
        while (s.steps + 1) * s.samples_per_step <= s.samples:
            boundary = (s.steps + 1) * s.samples_per_step
            s.rise += change * (boundary - reached)
            reached = boundary
            add_step(s)
            if not s.beats and not s.clutter:
                _learn_level(s)
            while s.steps >= s.ready_at and s.cursor + 1 + AFTER < s.steps:
                at = _next_candidate(s)
                if not at:
                    continue
                match_shapes(s, at)
                describe(s, at)
                _run_network(s, network[0])
                if s.logged < len(log):
                    for i in range(FEATURES):
                        log[s.logged, i] = s.features[i]
                    log[s.logged, FEATURES] = at
                    s.logged += 1
                if s.scores[BEAT] > 0:
                    found[rows, 0], found[rows, 1] = at + peak_offset(s), s.samples
                    found[rows, 2] = NORMAL_BEAT + (s.scores[VENTRICULAR] > 0)
                    rows += 1
                    interval = min(at - s.last_at, _LONGEST_RR_STEPS) if s.beats else s.rr
                    s.last_likeness = s.match[s.normal]
                    learn_shape(s, interval)
                    _accept(s, at, interval)
                elif at == s.cursor:
                    _reject(s, at)
                if _noise_changes(s):
                    s.noisy = 1 - s.noisy
                    found[rows, 1], found[rows, 2] = s.samples, NOISE_ENDS + s.noisy
                    rows += 1
        s.rise += change * (s.samples - reached)
    return rows


@finite_helper
def _learn_level(s: Any) -> None:
    """Hold back judgement until there is some signal to compare a candidate with."""
    s.level = max(s.level, s.envelope[(s.steps - 1 - ENVELOPE_LAG) & MASK])
    if not s.level:
        s.ready_at = s.steps + _LEARNING_STEPS
        s.cursor = max(0, s.steps - AFTER)
        s.last_at = s.cursor - RATE_HZ


@njit(inline="always")
def _next_candidate(s: Any) -> Any:
    """Move on a step, or search back if a beat is overdue. 0 means that there is no candidate."""
    at = s.cursor + 1
    spare_at = s.spare_at
    if spare_at and at - spare_at > 0.3 * s.rr and at - s.last_at > _SEARCH_BACK_RR * s.rr:
        s.spare_at = 0
        return spare_at
    s.cursor = at
    is_peak = s.envelope[(at - 1) & MASK] < s.envelope[at & MASK] >= s.envelope[(at + 1) & MASK]
    return at if is_peak and _is_candidate(s) else 0


@finite_helper
def _is_candidate(s: Any) -> bool:
    at = s.cursor
    height = s.envelope[at & MASK]
    if at - s.last_at < _REFRACTORY_STEPS:
        return False
    for k in range(-8, 9):
        if s.envelope[(at + k) & MASK] > height:
            return False
    if height < 0.5 * s.level:
        # A P wave or a ripple must not take the place of the QRS complex that is in sight.
        for k in range(-16, AFTER - ENVELOPE_LAG + 1):
            if s.envelope[(at + k) & MASK] > 3 * height:
                return False
    highest = 0.0
    for k in range(BLOCKS):
        highest = max(highest, s.block_max[k])
    if s.beats < _TRUSTED_BEATS and s.level > _WIDEST_RANGE * highest:
        # The level was learnt from a wild sample.
        s.level = highest
    if height * _WIDEST_RANGE < s.level:
        return False
    if height < 0.07 * min(s.level, 4 * highest):
        s.noise *= 1 - _NOISE_RATE
        return False
    return True


@finite_helper
def _reject(s: Any, at: int) -> None:
    s.clutter += 0.15 * (min(s.height, 3 * s.level) - s.clutter)
    if s.scores[BEAT] > (s.spare_score if s.spare_at else _SEARCH_BACK_SCORE):
        s.spare_at, s.spare_score = at, s.scores[BEAT]


@finite_helper
def _noise_changes(s: Any) -> bool:
    s.noise += _NOISE_RATE * (1 / (1 + math.exp(-s.scores[NOISY])) - s.noise)
    if not s.noisy:
        return bool(s.noise > _NOISE_STARTS_AT)
    # A lull in the noise is not its end, unless familiar beats are back.
    is_familiar = s.scores[BEAT] > 0 and s.doubt < _FAMILIAR
    return bool(s.noise < (_NOISE_ENDS_AT if is_familiar else _NOISE_GONE_AT))


@finite_helper
def _accept(s: Any, at: int, interval: float) -> None:
    s.likeness += 0.15 * (s.last_likeness - s.likeness)
    s.doubt += 0.15 * (1 - s.match[s.best] - s.doubt)
    s.beats += 1
    rate = max(1 / s.beats, 0.125)
    s.level *= math.exp(rate * math.log(min(s.height / s.level, _WIDEST_RANGE)))
    s.irregularity += 0.125 * (min(abs(interval / s.rr - 1), 1.0) - s.irregularity)
    s.rr += max(rate, 0.2) * (interval - s.rr)
    s.last_at, s.last_rr, s.last_height, s.spare_at = at, interval, s.height, 0


@finite_helper
def _run_network(s: Any, network: Any) -> None:
    """Two layers of rectified units, and log-odds of a beat, a ventricular one and noise."""
    _apply_layer(network.first, s.features, s.hidden)
    _apply_layer(network.second, s.hidden, s.narrow)
    for j in range(OUTPUTS):
        total = network.third[NARROW, j]
        for i in range(NARROW):
            total += network.third[i, j] * s.narrow[i]
        s.scores[j] = total


@finite_helper
def _apply_layer(weights: Any, inputs: Any, outputs: Any) -> None:
    for j in range(len(outputs)):
        outputs[j] = weights[len(inputs), j]
    # Eight inputs at a time, so that the sums stay in registers.
    for first in range(0, len(inputs), 8):
        for j in range(len(outputs)):
            total = outputs[j]
            for i in range(8):
                total += weights[first + i, j] * inputs[first + i]
            outputs[j] = total
    for j in range(len(outputs)):
        outputs[j] = outputs[j] if outputs[j] > 0 else 0
