"""The QRS detector's loop: candidates, their judgement by a small network, and search-back.

numba's cache watches only this file, so touch it after changing one that it calls into.
"""

from __future__ import annotations

import math
from typing import Any

from numba import njit

from sources.sensing.qrs.features import describe
from sources.sensing.qrs.filters import ENVELOPE_LAG, add_step, filtered_change
from sources.sensing.qrs.shapes import HELPER, learn_shape, match_shapes, peak_offset
from sources.sensing.qrs.state import (
    AFTER,
    BEAT,
    BLOCKS,
    FEATURES,
    HIDDEN,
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
_NOISE_RATE, _NOISE_STARTS_AT, _NOISE_ENDS_AT = 0.1, 0.7, 0.3


@njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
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
                s.cursor += 1
                here = s.envelope[s.cursor & MASK]
                at = 0
                if s.spare_at and _is_overdue(s):
                    at, s.spare_at = s.spare_at, 0
                    s.cursor -= 1
                elif s.envelope[(s.cursor - 1) & MASK] < here >= s.envelope[(s.cursor + 1) & MASK]:
                    at = s.cursor if _is_candidate(s) else 0
                if at:
                    rows = _judge(s, network[0], at, found, rows, log)
        s.rise += change * (s.samples - reached)
    return rows


@njit(**HELPER)
def _learn_level(s: Any) -> None:
    """Hold back judgement until there is some signal to compare a candidate with."""
    s.level = max(s.level, s.envelope[(s.steps - 1 - ENVELOPE_LAG) & MASK])
    if not s.level:
        s.ready_at = s.steps + _LEARNING_STEPS
        s.cursor = max(0, s.steps - AFTER)
        s.last_at = s.cursor - RATE_HZ


@njit(**HELPER)
def _is_overdue(s: Any) -> Any:
    waited = s.cursor - s.spare_at
    return waited > max(0.3 * s.rr, 2.0) and s.cursor - s.last_at > _SEARCH_BACK_RR * s.rr


@njit(**HELPER)
def _is_candidate(s: Any) -> bool:
    at = s.cursor
    height = s.envelope[at & MASK]
    if at - s.last_at < _REFRACTORY_STEPS or height < 1e-4 * s.level:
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
    if height < 0.07 * min(s.level, 4 * highest):
        s.noise *= 1 - _NOISE_RATE
        return False
    return True


@njit(**HELPER)
def _judge(s: Any, network: Any, at: int, found: Any, rows: int, log: Any) -> int:
    match_shapes(s, at)
    describe(s, at)
    _run_network(s, network)
    if s.logged < len(log):
        for i in range(FEATURES):
            log[s.logged, i] = s.features[i]
        log[s.logged, FEATURES] = at
        s.logged += 1
    score = s.scores[BEAT]
    if score > 0:
        found[rows, 0], found[rows, 1] = at + peak_offset(s), s.samples
        found[rows, 2] = VENTRICULAR_BEAT if s.scores[VENTRICULAR] > 0 else NORMAL_BEAT
        rows += 1
        _accept(s, at)
    elif at == s.cursor:
        s.clutter += 0.15 * (min(s.height, 3 * s.level) - s.clutter)
        if score > (s.spare_score if s.spare_at else _SEARCH_BACK_SCORE):
            s.spare_at, s.spare_score = at, score

    s.noise += _NOISE_RATE * (1 / (1 + math.exp(-s.scores[NOISY])) - s.noise)
    if s.noise < _NOISE_ENDS_AT if s.noisy else s.noise > _NOISE_STARTS_AT:
        s.noisy = 1 - s.noisy
        found[rows, 0], found[rows, 1], found[rows, 2] = at, s.samples, NOISE_ENDS + s.noisy
        rows += 1
    return rows


@njit(**HELPER)
def _accept(s: Any, at: int) -> None:
    interval = min(float(at - s.last_at), _LONGEST_RR_STEPS) if s.beats else s.rr
    s.last_likeness = s.match[s.normal]
    s.likeness += 0.15 * (s.last_likeness - s.likeness)
    s.doubt += 0.15 * (1 - s.match[s.best] - s.doubt)
    learn_shape(s, interval)
    s.beats += 1
    rate = max(1 / s.beats, 0.125)
    s.level *= math.exp(rate * math.log(s.height / s.level))
    s.irregularity += 0.125 * (min(abs(interval / s.rr - 1), 1.0) - s.irregularity)
    s.rr += max(rate, 0.2) * (interval - s.rr)
    s.last_at, s.last_rr, s.last_height, s.spare_at = at, interval, s.height, 0


@njit(**HELPER)
def _run_network(s: Any, network: Any) -> None:
    """Two layers of rectified units, and log-odds of a beat, a ventricular one and noise."""
    for j in range(HIDDEN):
        total = network.first[j, FEATURES]
        for i in range(FEATURES):
            total += network.first[j, i] * s.features[i]
        s.hidden[j] = max(total, 0)
    for j in range(NARROW):
        total = network.second[j, HIDDEN]
        for i in range(HIDDEN):
            total += network.second[j, i] * s.hidden[i]
        s.narrow[j] = max(total, 0)
    for j in range(OUTPUTS):
        total = network.third[j, NARROW]
        for i in range(NARROW):
            total += network.third[j, i] * s.narrow[i]
        s.scores[j] = total
