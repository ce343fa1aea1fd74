"""Which peaks of the leads' envelopes are worth the network's time."""

from __future__ import annotations

from typing import Any

from numba import njit

from sources.sensing.compiled import finite_helper
from sources.sensing.qrs.filters import ENVELOPE_LAG
from sources.sensing.qrs.state import AFTER, BLOCKS, MASK, RATE_HZ

WIDEST_RANGE = 1e4
"""No beat is this many times larger or smaller than the others."""
NOISE_RATE = 0.1
"""How far each candidate moves the running estimate of noise."""

_REFRACTORY_STEPS = int(0.17 * RATE_HZ)
_SEARCH_BACK_RR = 1.5
_TRUSTED_BEATS = 3
_DEAD_STEPS = 2 * RATE_HZ

NONE, NEW, SPARE = range(3)


@njit(inline="always")
def next_candidate(shared: Any, leads: Any) -> Any:
    """Move on a step, or search back if a beat is overdue. Each lead's `at` is set for it."""
    at = shared.cursor + 1
    if shared.spare_at:
        rr = leads[shared.leader].rr
        if at - shared.spare_at > 0.3 * rr and at - shared.last_at > _SEARCH_BACK_RR * rr:
            shared.spare_at = 0
            for i in range(len(leads)):
                leads[i].at = leads[i].spare_at
            return SPARE
    shared.cursor = at
    if at <= shared.judged_until or at - shared.last_at < _REFRACTORY_STEPS:
        return NONE
    for i in range(len(leads)):
        envelope = leads[i].envelope
        is_peak = envelope[(at - 1) & MASK] < envelope[at & MASK] >= envelope[(at + 1) & MASK]
        if is_peak and _stands_out(shared, leads[i]):
            _gather(shared, leads, i)
            return NEW
    return NONE


@finite_helper
def _stands_out(shared: Any, s: Any) -> bool:
    at = shared.cursor
    height = s.envelope[at & MASK]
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
    if s.beats < _TRUSTED_BEATS and s.level > WIDEST_RANGE * highest:
        # The level was learnt from a wild sample.
        s.level = highest
    if not s.level or height * WIDEST_RANGE < s.level:
        return False
    if height < 0.07 * min(s.level, 4 * highest):
        shared.noise *= 1 - NOISE_RATE
        return False
    return True


@finite_helper
def _gather(shared: Any, leads: Any, first: int) -> None:
    """Give each other lead its highest point nearby, unless it is invalid or stuck."""
    at = shared.cursor
    shared.judged_until = at + shared.skew
    for i in range(len(leads)):
        s = leads[i]
        s.at = at
        if i != first:
            for other in range(max(1, at - shared.skew // 2), at + shared.skew + 1):
                if s.envelope[other & MASK] > s.envelope[s.at & MASK]:
                    s.at = other
            if not s.level or at - s.moved_at > _DEAD_STEPS or not s.is_valid:
                s.at = 0
