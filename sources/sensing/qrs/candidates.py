"""Which peaks of the leads' envelopes are worth the network's time."""

from __future__ import annotations

from typing import Any

from sources.sensing.compiled import finite_helper, inlined
from sources.sensing.qrs.envelope import highest_between, update_blocks
from sources.sensing.qrs.state import AFTER, BLOCKS, ENVELOPE_LAG, MASK, RATE_HZ
from sources.sensing.vectors import first_true, largest, load, load_around

WIDEST_RANGE = 1e4
"""No beat is this many times larger or smaller than the others."""
NOISE_RATE = 0.1
"""How far each candidate moves the running estimate of noise."""

_REFRACTORY_STEPS = int(0.17 * RATE_HZ)
_SEARCH_BACK_RR = 1.5
_TRUSTED_BEATS = 3
_DEAD_STEPS = 2 * RATE_HZ
_SEARCHED_STEPS = 32

NONE, NEW, SPARE = range(3)


@finite_helper
def skip_to_candidate(shared: Any, leads: Any) -> None:
    """Move the cursor over the steps at which `next_candidate` is already known to find none.

    The envelope is known well ahead of the cursor, so the leads can be filtered in long runs.
    """
    first = max(shared.cursor + 1, shared.judged_until + 1, shared.last_at + _REFRACTORY_STEPS)
    clear = max(0, shared.steps - ENVELOPE_LAG - 1 - first)
    for i in range(len(leads)):
        before = load_around(leads[i].envelope, first - 1, _SEARCHED_STEPS)
        height = load_around(leads[i].envelope, first, _SEARCHED_STEPS)
        after = load_around(leads[i].envelope, first + 1, _SEARCHED_STEPS)
        clear = min(clear, first_true((before < height) & (height >= after)))
    at = min(first + clear, _overdue_at(shared, leads)) if shared.spare_at else first + clear
    shared.cursor = max(shared.cursor, at - 1)


@inlined
def next_candidate(shared: Any, leads: Any) -> Any:
    """Move on a step, or search back if a beat is overdue. Each lead's `at` is set for it."""
    at = shared.cursor + 1
    if shared.spare_at and at >= _overdue_at(shared, leads):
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
def _overdue_at(shared: Any, leads: Any) -> Any:
    rr = leads[shared.leader].rr
    return 1 + max(shared.spare_at + int(0.3 * rr), shared.last_at + int(_SEARCH_BACK_RR * rr))


@finite_helper
def _stands_out(shared: Any, s: Any) -> bool:
    at = shared.cursor
    height = s.envelope[at & MASK]
    if highest_between(s, at - 8, at + 9) > height:
        return False
    # A P wave or a ripple must not take the place of the QRS complex that is in sight.
    in_sight = highest_between(s, at - 16, at + AFTER - ENVELOPE_LAG + 1)
    if height < 0.5 * s.level and in_sight > 3 * height:
        return False
    update_blocks(s, shared.steps)
    highest = largest(load(s.block_max, 0, BLOCKS))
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
