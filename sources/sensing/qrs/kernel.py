"""The QRS detector's loop: it filters the leads, has each candidate judged, and learns from it."""

from __future__ import annotations

import math
from typing import Any

from sources.sensing.compiled import finite_helper, helper, inlined, kernel
from sources.sensing.qrs.candidates import (
    NEW,
    NOISE_RATE,
    WIDEST_RANGE,
    next_candidate,
    skip_to_candidate,
)
from sources.sensing.qrs.envelope import extend_envelope, is_unjudged
from sources.sensing.qrs.features import describe, was_blanked
from sources.sensing.qrs.network import run_network, weigh_leads
from sources.sensing.qrs.pacing import is_bare_mark, is_only_a_tail
from sources.sensing.qrs.shapes import learn_shape, match_shapes, peak_offset
from sources.sensing.qrs.state import (
    AFTER,
    BATCH,
    BEAT,
    FEATURES,
    NOISY,
    PACED,
    QUESTIONS,
    RATE_HZ,
    REACH,
    SAME_SHAPE,
    VENTRICULAR,
)
from sources.sensing.qrs.waveform import extend_wave

NORMAL_BEAT, VENTRICULAR_BEAT, PACED_BEAT, NOISE_ENDS, NOISE_STARTS = range(5)

LOG_STEP, LOG_SCORES = FEATURES, FEATURES + 1
LOG_COLUMNS = LOG_SCORES + QUESTIONS

_LEARNING_STEPS = int(1.5 * RATE_HZ)
_LONGEST_RR_STEPS = 2.0 * RATE_HZ
_SHORTEST_RR_STEPS = 0.1 * RATE_HZ
_CAPTURE_STEPS = int(0.13 * RATE_HZ)
_BEAT_SCORE, _SEARCH_BACK_SCORE, _TAIL_SCORE = -0.1, -4.0, -5.0
_AGAINST_TINY = 3.0
_PACED_WITH_PULSE, _PACED_BY_SHAPE = -2.0, 3.0
_NOISE_STARTS_AT, _NOISE_ENDS_AT, _NOISE_GONE_AT = 0.7, 0.3, 0.01
_FAMILIAR = 0.08


@kernel
def scan(values: Any, state: Any, leads: Any, network: Any, found: Any, log: Any) -> int:
    """Take samples × leads, and give the number of rows that were written to `found`.

    A row is a position in samples, the count of samples by which it was found, and what it is.
    While `log` has room, it gets each candidate in each lead, for fitting the network.
    """
    shared, rows = state[0], 0
    first = shared.samples
    while True:
        skip_to_candidate(shared, leads)
        due = max(shared.ready_at, shared.cursor + 2 + AFTER + shared.skew)
        if shared.steps >= due:
            kind = next_candidate(shared, leads)
            if kind:
                _judge(shared, leads, network[0], log)
                rows = _conclude(shared, leads, kind == NEW, found, rows)
            continue
        # The leads go no further than the next judgement, which bears on how pulses are told.
        row, steps = shared.samples - first, shared.steps
        until = steps + 1 if _is_learning(leads, values[row : row + BATCH]) else due
        needed = math.ceil(until * shared.samples_per_step) - shared.samples
        count = min(needed, len(values) - row, BATCH)
        for i in range(len(leads)):
            extend_wave(leads[i], values[row : row + count, i], shared)
            # At a low rate one sample makes several steps, perhaps beyond the judgement.
            extend_envelope(leads[i], steps, min(leads[i].steps, until))
        shared.samples += count
        shared.steps = min(leads[0].steps, until)
        if shared.steps > steps:
            _wait_for_signal(shared, leads)
        if shared.steps < until and row + count == len(values):
            break
    # From steps to samples, here because a `finite_helper` may round it differently.
    for i in range(rows):
        found[i, 0] = max(0.0, (found[i, 0] + 1) * shared.samples_per_step - shared.delay_samples)
    return rows


@helper
def _is_learning(leads: Any, coming: Any) -> bool:
    """Whether any step may raise a lead's first level, by which its pulses are told."""
    is_learning = False
    for i in range(len(leads)):
        s = leads[i]
        if is_unjudged(s):
            previous = s.previous
            for row in range(0 if s.has_moved else len(coming)):
                s.has_moved |= 0 < abs(coming[row, i] - previous) < math.inf
                previous = coming[row, i]
            is_learning |= s.has_moved > 0
    return is_learning


@finite_helper
def _wait_for_signal(shared: Any, leads: Any) -> None:
    """Hold back judgement until there is some signal to compare a candidate with."""
    has_signal = False
    for i in range(len(leads)):
        if is_unjudged(leads[i]):
            leads[i].last_at = shared.last_at
        has_signal = has_signal or leads[i].level > 0
    if not has_signal:
        shared.ready_at = shared.steps + _LEARNING_STEPS
        shared.cursor = max(0, shared.steps - AFTER)
        shared.last_at = shared.cursor - RATE_HZ


@inlined
def _judge(shared: Any, leads: Any, network: Any, log: Any) -> None:
    tallest = 0.0
    for i in range(len(leads)):
        s = leads[i]
        if s.at:
            match_shapes(s)
            describe(s, shared.steps, shared.cursor)
            run_network(s, network)
            if s.outputs[BEAT] > _TAIL_SCORE and _lacks_capture(s, shared.steps):
                s.outputs[BEAT] = _TAIL_SCORE
            tallest = max(tallest, s.height)
    weigh_leads(shared, leads)
    if tallest < shared.smallest:
        shared.scores[BEAT] -= _AGAINST_TINY
    if shared.logged < len(log):
        for i in range(len(leads)):
            entry = log[shared.logged, i]
            for k in range(FEATURES):
                entry[k] = leads[i].features[k]
            entry[LOG_STEP] = leads[i].at
            for k in range(QUESTIONS):
                entry[LOG_SCORES + k] = shared.scores[k]
        shared.logged += 1


@finite_helper
def _lacks_capture(s: Any, steps: int) -> bool:
    is_smeared = s.outputs[PACED] > 0 and not was_blanked(s, s.at - _CAPTURE_STEPS, s.at + REACH)
    return bool((is_smeared and is_bare_mark(s)) or is_only_a_tail(s, steps))


@inlined
def _conclude(shared: Any, leads: Any, is_new: bool, found: Any, rows: int) -> int:
    if shared.scores[BEAT] > _BEAT_SCORE:
        found[rows, 0], found[rows, 1] = _place_peak(shared, leads), shared.samples
        found[rows, 2] = _kind_of_beat(shared, leads)
        rows += 1
        shared.last_at, shared.spare_at = leads[shared.leader].at, 0
        for i in range(len(leads)):
            if leads[i].at:
                _accept(leads[i])
            else:
                leads[i].last_at = shared.last_at
    elif is_new:
        _reject(shared, leads)
    if _noise_changes(shared, leads):
        shared.noisy = 1 - shared.noisy
        found[rows, 1], found[rows, 2] = shared.samples, NOISE_ENDS + shared.noisy
        rows += 1
    return rows


@finite_helper
def _place_peak(shared: Any, leads: Any) -> Any:
    """The first lead's R peak if it looks as usual, or else the leader's, less its usual lag."""
    first = leads[0]
    is_clear = first.at and first.outputs[BEAT] > 0 and first.match[first.normal] >= SAME_SHAPE
    s = first if is_clear else leads[shared.leader]
    peak = s.at + peak_offset(s) - s.lag
    if is_clear:
        for i in range(1, len(leads)):
            s = leads[i]
            if s.at and s.match[s.normal] >= SAME_SHAPE:
                lag = max(-REACH, min(s.at + peak_offset(s) - peak, REACH))
                s.lag += max(1 / (1 + s.beats), 0.1) * (lag - s.lag)
    if shared.last_peak:
        peak = max(peak, shared.last_peak + _SHORTEST_RR_STEPS)
    shared.last_peak = peak
    return peak


@finite_helper
def _kind_of_beat(shared: Any, leads: Any) -> int:
    s = leads[shared.leader]
    has_pulse = was_blanked(s, s.at - _CAPTURE_STEPS, s.at)
    if shared.scores[PACED] > (_PACED_WITH_PULSE if has_pulse else _PACED_BY_SHAPE):
        return PACED_BEAT
    return VENTRICULAR_BEAT if shared.scores[VENTRICULAR] > 0 else NORMAL_BEAT


@finite_helper
def _reject(shared: Any, leads: Any) -> None:
    is_spare = shared.scores[BEAT] > (shared.spare_score if shared.spare_at else _SEARCH_BACK_SCORE)
    if is_spare:
        shared.spare_at, shared.spare_score = shared.cursor, shared.scores[BEAT]
    for i in range(len(leads)):
        s = leads[i]
        if s.at:
            s.clutter += 0.15 * (min(s.height, 3 * s.level) - s.clutter)
        if is_spare:
            s.spare_at = s.at


@finite_helper
def _noise_changes(shared: Any, leads: Any) -> bool:
    shared.noise += NOISE_RATE * (1 / (1 + math.exp(-shared.scores[NOISY])) - shared.noise)
    if not shared.noisy:
        return bool(shared.noise > _NOISE_STARTS_AT)
    # A lull in the noise is not its end, unless familiar beats are back.
    is_familiar = shared.scores[BEAT] > _BEAT_SCORE and leads[shared.leader].doubt < _FAMILIAR
    return bool(shared.noise < (_NOISE_ENDS_AT if is_familiar else _NOISE_GONE_AT))


@finite_helper
def _accept(s: Any) -> None:
    interval = s.rr
    if s.beats:
        interval = max(_SHORTEST_RR_STEPS, min(s.at - s.last_at, _LONGEST_RR_STEPS))
    s.last_likeness = s.match[s.normal]
    learn_shape(s, interval)
    s.likeness += 0.15 * (s.last_likeness - s.likeness)
    s.doubt += 0.15 * (1 - s.match[s.best] - s.doubt)
    s.beats += 1
    rate = max(1 / s.beats, 0.125)
    s.level *= math.exp(rate * math.log(min(s.height / s.level, WIDEST_RANGE)))
    lasting = s.lasting_level or s.level
    s.lasting_level = lasting * math.exp(max(1 / s.beats, 0.015) * math.log(s.level / lasting))
    s.irregularity += 0.125 * (min(abs(interval / s.rr - 1), 1.0) - s.irregularity)
    s.rr += max(rate, 0.2) * (interval - s.rr)
    s.last_at, s.last_rr, s.last_height = s.at, interval, s.height
