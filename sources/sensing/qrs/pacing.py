"""Takes a pacemaker's pulses out of the samples, before a filter can spread them.

A pulse is told by its shape, whatever its size: it leaves a quiet line and peaks within one span
of about 7 ms, and is halfway back within two more. No QRS complex does that. It is blanked for as
long as its tail keeps dying away. What remains of a pulse that an amplifier has smeared is left to
the network, which is told how sharp the samples were and where they were blanked.
"""

from __future__ import annotations

import math
from typing import Any

from sources.sensing.compiled import helper, inlined
from sources.sensing.qrs.state import AFTER, MASK
from sources.sensing.vectors import LANES, first_true, full, load_around, store

DELAY_SPANS = 3
"""The samples come out this many spans late."""

_SPAN_S = 0.006
_LOWEST_RATE_HZ = 120
_LONGEST_SPANS = 9
_ABOVE_APPROACH, _ABOVE_ROUGHNESS = 5.0, 10.0
_SLOWEST_DECAY, _TAIL_SPANS = 0.92, 150
# Shares of the beats' envelope, which is some ten times their height. A Holter's small, broad pulse
# would be blanked on some beats only, and their times would hop, so it is left in.
_SMALLEST, _SMALLEST_BROAD = 0.025, 0.3
_NARROW = 0.85
_RINGS = 0.28  # of its envelope; a QRS complex bends less sharply, even with a small pulse on it
_BARE_FROM, _BARE = 8, 0.02  # steps, and a share of the beats' envelope
_TAIL_STEPS, _SETTLED_STEPS, _RINGING_STEPS, _LAG = 50, 3, 11, 4
_RINGING = 0.5  # of the beats' envelope
_MISFIT_OF_NOISE, _MISFIT_OF_LEVEL = 2.0, 0.008
_SETTLING_SPANS = 30


def span_samples(rate_hz: float) -> int:
    """0 where the samples are too far apart to tell a pulse from a QRS complex."""
    return math.ceil(_SPAN_S * rate_hz) if rate_hz >= _LOWEST_RATE_HZ else 0


def roughness_gain(span: int) -> float:
    return 0.1 / span if span else 0.0


@helper
def follow_roughness(shared: Any, roughness: float, bend: float) -> Any:
    """The usual bend: a running median, near enough, so that QRS complexes do not count."""
    excess, most = bend - roughness, roughness or bend
    return roughness + (excess if excess < most else most) * shared.roughness_gain


@helper
def steps_within(shared: Any, samples: int) -> int:
    """How many steps are complete after so many samples."""
    steps = int(samples / shared.samples_per_step + 0.5)
    return steps - 1 if steps * shared.samples_per_step > samples else steps


@inlined
def measure_bends(s: Any, shared: Any, count: int) -> bool:
    """Delay the changes in hand, and note how sharply the line bends a span after each.

    Gives whether they are certain to have no part of a pulse, as nearly all are.
    """
    span, first = shared.span, shared.samples - DELAY_SPANS * shared.span
    # Each limit is a little short of what `_is_pulse` asks.
    narrow, broad = 0.99 * _SMALLEST * s.level, 0.99 * _SMALLEST_BROAD * s.level
    suspect = full(LANES, 0.0) > 0
    for i in range(0, count, LANES):
        out = first + i
        foot, top = load_around(s.raw, out, LANES), load_around(s.raw, out + span, LANES)
        bend = abs(top - foot + top - load_around(s.raw, out + 2 * span, LANES))
        change, rise = foot - load_around(s.raw, out - 1, LANES), abs(top - foot)
        store(shared.changes, i, change)
        store(shared.bends, i, bend)
        is_large = (rise > broad) | ((rise > narrow) & (bend > rise * (0.99 + _NARROW)))
        suspect = suspect | (is_large & (abs(change) * _ABOVE_APPROACH <= rise))
    return bool(first_true(suspect) == LANES and first > s.blank_until and not s.tail)


@helper
def remove_pulses(s: Any, shared: Any, count: int) -> None:
    """Blank the pulses among the changes in hand, and follow the roughness between them."""
    span = shared.span
    for i in range(count):
        out, step = (
            shared.samples + i - DELAY_SPANS * span,
            steps_within(shared, shared.samples + i),
        )
        rise = s.raw[(out + span) & MASK] - s.raw[out & MASK]
        if abs(rise) > _ABOVE_ROUGHNESS * s.roughness and _is_pulse(s, out, span, rise):
            if out > s.blank_until:
                s.blank_from = out
            s.blank_until, s.tail = out + 2 * span, 0.0
            s.pulse_size[step & MASK] = min(abs(rise), 1e30)
        elif out > s.blank_until:
            s.roughness = follow_roughness(shared, s.roughness, shared.bends[i])
        elif out == s.blank_until and _is_dying_away(s, out, span):
            if out - s.blank_from < _LONGEST_SPANS * span:
                s.blank_until += span
            else:
                _follow_tail(s, out, span)
        if out <= s.blank_until:
            # At first, noise may pass for a pulse, which must not make a beat look paced.
            s.blanked[step & MASK], s.blanked_at = out > _SETTLING_SPANS * span, step
            shared.changes[i] = 0.0
        elif s.tail:
            s.tail = s.tail * s.tail_decay if out - s.blank_until < _TAIL_SPANS * span else 0.0
            shared.changes[i] -= s.tail


@helper
def _is_pulse(s: Any, foot: int, span: int, rise: float) -> bool:
    raw, top = s.raw, foot + span
    nearer = (raw[top & MASK] - raw[(top + span) & MASK]) / rise
    further = (raw[top & MASK] - raw[(top + 2 * span) & MASK]) / rise
    # A Q wave is as brief, but what follows it is far larger.
    if not (nearer > 0.3 and 0.5 < max(nearer, further) < 2):
        return False
    if abs(rise) < s.level * (_SMALLEST if nearer > _NARROW else _SMALLEST_BROAD):
        return False
    for i in range(foot - 3 * span, foot):
        if abs(raw[i & MASK] - raw[foot & MASK]) * _ABOVE_APPROACH > abs(rise):
            return False
    return True


@helper
def _is_dying_away(s: Any, at: int, span: int) -> bool:
    ahead, behind = _swing(s, at, 2 * span), _swing(s, at - 2 * span, 2 * span)
    return bool(3 * s.roughness < ahead < behind + s.roughness)


@helper
def _follow_tail(s: Any, at: int, span: int) -> None:
    """No QRS complex has cut the tail short, so the rest of it is predicted and subtracted."""
    now = s.raw[(at + span) & MASK] - s.raw[(at - span) & MASK]
    earlier = s.raw[(at - 3 * span) & MASK] - s.raw[(at - 5 * span) & MASK]
    # Allowing for noise, since to subtract too much would make a wave.
    if now * earlier > 0 and abs(now) > s.roughness:
        decay = min((abs(now) - s.roughness) / abs(earlier), _SLOWEST_DECAY)
        s.tail, s.tail_decay = now / (2 * span), decay ** (0.25 / span)


@helper
def is_only_a_tail(s: Any, steps: int) -> bool:
    """Whether the candidate follows a pulse, and the samples after that are one exponential."""
    pulse = min(s.at + 8, max(s.blanked_at, s.at - _TAIL_STEPS))
    while not s.pulse_size[pulse & MASK]:
        pulse -= 1
        if pulse < s.at - _TAIL_STEPS:
            return False
    first = end = pulse + _SETTLED_STEPS
    # An amplifier rings for a while after a huge pulse.
    if abs(s.unblanked[first & MASK] - s.unblanked[(first + _LAG) & MASK]) > _RINGING * s.level:
        first = end = pulse + _RINGING_STEPS
    last = min(max(pulse + _TAIL_STEPS, s.at + _TAIL_STEPS // 2), steps - 1)
    while end < last and not s.pulse_size[(end + 1) & MASK]:
        end += 1
    count = end - _LAG - first
    if count < 3 * _LAG:
        return False
    # In an exponential, each value is a linear function of an earlier one.
    x = y = xx = yy = xy = 0.0
    for i in range(first, end - _LAG):
        a = s.unblanked[i & MASK] - s.unblanked[end & MASK]
        b = s.unblanked[(i + _LAG) & MASK] - s.unblanked[end & MASK]
        x, y, xx, yy, xy = x + a, y + b, xx + a * a, yy + b * b, xy + a * b
    xx, yy, xy = xx - x * x / count, yy - y * y / count, xy - x * y / count
    misfit = math.sqrt(abs(yy - xy * xy / xx) / count)
    return bool(misfit < min(_MISFIT_OF_NOISE * s.roughness, _MISFIT_OF_LEVEL * s.level))


@helper
def is_bare_mark(s: Any) -> bool:
    """Whether the candidate rings, and nothing but a ripple follows it.

    A paced beat is wide and has a large T wave, so this is a pulse that was too smeared to blank.
    """
    sharpest = 0.0
    for i in range(s.at - 10, s.at + _LAG):
        sharpest = max(sharpest, s.sharpness[i & MASK])
    if sharpest < _RINGS * s.height:
        return False
    low, high = math.inf, -math.inf
    for first in range(s.at + _BARE_FROM, s.at + AFTER - _LAG):
        mean = 0.0
        for i in range(first, first + _LAG):
            mean += s.wave[i & MASK] / _LAG
        low, high = min(low, mean), max(high, mean)
    return bool(high - low < _BARE * max(s.level, s.lasting_level))


@helper
def _swing(s: Any, first: int, count: int) -> Any:
    low = high = s.raw[first & MASK]
    for i in range(first + 1, first + count + 1):
        low, high = min(low, s.raw[i & MASK]), max(high, s.raw[i & MASK])
    return high - low
