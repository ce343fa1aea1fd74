"""Changes of rate, on one lead and on tissue.

`python -m monitor.training.rate DATA` searches for the limits of `QUICKENING`. The others are set
by reasoning: each says what change it is meant to find.
"""

from __future__ import annotations

from collections import deque

from detectors.transition.watch import LOG_INTERVAL, SQUARED_RATE, Recipe, Watch

_RECENT_BEATS, _SUDDEN_EVERY, _LASTING_EVERY = 8, 4, 16

QUICKENING = Recipe(
    SQUARED_RATE,
    both_ways=False,
    floor=4000,
    baseline_size=16,
    baseline_lag=4,
    baseline_needed=4,
    allowance=1.4,
    threshold=1.0,
)
"""Against the last minute: the start of a tachycardia."""

SLOWING = QUICKENING._replace(scale=LOG_INTERVAL, floor=0.2, allowance=2.0, threshold=3.0)
"""Against the last minute: a block that halves the rate, or the end of a tachycardia."""

LASTING = Recipe(
    LOG_INTERVAL,
    both_ways=True,
    floor=0.035,
    baseline_size=None,
    baseline_lag=24,
    baseline_needed=16,
    allowance=4.5,
    threshold=22.0,
    cap=8.0,
)
"""Against all that the lead has shown: a rate that is new to it, however slowly it came."""

TISSUE = Recipe(
    LOG_INTERVAL,
    both_ways=True,
    floor=0.03,
    baseline_size=None,
    baseline_lag=8,
    baseline_needed=4,
    allowance=2.0,
    threshold=4.0,
    cap=4.0,
    learns_spread=False,
)
"""At every tick, against the time since the last change: about a tenth, for a second or two."""


class LeadRate:
    """Watches the intervals of one lead.

    The recipes are an adult human's. A faster heart's beats are taken in groups that last about as
    long as one of ours, so that a baseline is still a minute, and a short spurt is no change.
    """

    def __init__(
        self, sensitivity: float, quickening: Recipe = QUICKENING, cycle_scale: float = 1.0
    ) -> None:
        self._sensitivity, self._cycle_scale = sensitivity, cycle_scale
        self._group_size = max(round(1 / cycle_scale), 1)
        self._group: list[float] = []
        self._quickening = Watch(quickening, sensitivity)
        self._slowing, self._lasting = Watch(SLOWING, sensitivity), Watch(LASTING, sensitivity)
        self._recent: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._beats = 0

    def add(self, interval: float) -> str | None:
        """The words for a change that this interval completes, if it does."""
        if self._group_size > 1:
            self._group.append(interval)
            if len(self._group) < self._group_size:
                return None
            interval = sum(self._group) / self._group_size
            self._group.clear()
        self._recent.append(interval / self._cycle_scale)
        self._beats += 1
        if self._beats % _SUDDEN_EVERY or self._beats < _RECENT_BEATS:
            return None
        # Six beats in eight must be as fast, or as slow, so ectopic beats and pauses do not count.
        ordered = sorted(self._recent)
        quickened, slowed = self._quickening.step(ordered[-3]), self._slowing.step(ordered[2])
        if quickened or slowed:
            changed = self._quickening if quickened else self._slowing
        elif self._beats % _LASTING_EVERY == 0 and self._lasting.step(sum(ordered) / len(ordered)):
            changed = self._lasting
        else:
            return None
        # One change is announced once.
        self._lasting = Watch(LASTING, self._sensitivity)
        return changed.reason(self._cycle_scale)


class SheetRate:
    """Watches the cycle length of a tissue."""

    def __init__(self, sensitivity: float) -> None:
        self._sensitivity, self._watch = sensitivity, Watch(TISSUE, sensitivity)

    def add(self, cycle_s: float) -> str | None:
        """The words for a change that this tick's cycle completes, if it does."""
        if not self._watch.step(cycle_s):
            return None
        changed, self._watch = self._watch, Watch(TISSUE, self._sensitivity)
        return changed.reason()
