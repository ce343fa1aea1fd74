"""The regime of a tissue, from the intervals and APDs at its sites."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Container, Sequence

import numpy as np

from detectors.indicators.series import Floats
from detectors.regimes import break_up, measures
from detectors.regimes.break_up import INDICATORS
from detectors.regimes.evidence import Latch, Verdict
from detectors.regimes.restitution import restitution
from detectors.regimes.sites import WINDOW, Sites
from sources.events import Beat

_SUREST = 2.0
"""The most log odds that one tick can add."""
_BENEFIT_OF_DOUBT = 2.5
_REMEMBERED_TICKS = 40
_PACED_WITHIN_S = 20.0
_BLOCK_TICKS, _BLOCK_RATIO = 12, 1.7
_NOTABLE = 0.02
_LEAST_RULE = 0.4
_ERRATIC = 0.05

_LEAST_SWING = 0.02
_CALM_RUN, _STIRRED_RUN, _KEEPING_RUN = 10, 36, 6
"""Beats of unbroken alternation. A cycle that wavers stirs up shorter runs, which pass."""

_WAVES = ((0.01, 0.3), (0.025, 0.75), (0.06, math.inf))
"""The size of a second period, and the most of it that may be unpredictable. A small one must be
clean, since a rigid spiral's intervals jitter by up to 2% on a coarse grid."""
_USUAL_CYCLE_S, _MOST_WORTH = 0.15, 2.0
_PLAIN_SURPRISE = 0.025


class SheetJudge:
    """Takes beats, and at each tick names the most specific regime that has enough evidence."""

    def __init__(self, sites: Sequence[int], used: Container[str]) -> None:
        self._used, self._sites = used, Sites(sites)
        self._broken, self._determined = Latch(5.0, 5.0), Latch(1, 8)
        self._alternans, self._quasiperiodic = Latch(1, 3), Latch(6, 8)
        self._history: deque[tuple[bool, dict[str, float]]] = deque(maxlen=_REMEMBERED_TICKS)
        self._cycles_s: deque[float] = deque(maxlen=_BLOCK_TICKS)
        self._beats, self._swing, self._wave = 0, 0.0, 0.0
        self._was_broken, self._calm_at_s = False, -math.inf
        self.regime: str | None = None
        self.cycle_s: float | None = None
        # Compile or load the kernels now, rather than in the middle of the stream.
        rows = np.ones((2, break_up.BEATS))
        break_up.measure(rows, rows)

    @property
    def is_changing(self) -> bool:
        return self._broken.pending

    def add(self, beat: Beat) -> None:
        self._sites.add(beat)

    def step(self, now_s: float) -> None:
        intervals, apds = self._sites.beating(now_s)
        self._beats = intervals.shape[1]
        self.cycle_s = float(np.median(intervals[:, -4:].mean(axis=1))) if self._beats else None
        if self._beats < break_up.FEWEST_BEATS:
            return
        self._cycles_s.append(self.cycle_s or _USUAL_CYCLE_S)
        surprise = float(np.median(measures.surprises(intervals[:, -break_up.BEATS :])))
        if surprise < measures.CALM:
            self._calm_at_s = now_s
        self._weigh_break_up(intervals, apds, surprise, now_s - self._calm_at_s < _PACED_WITHIN_S)
        runs, swings = _alternations(intervals, apds)
        self._swing, self._wave = float(np.median(swings)), float(np.median(_waves(intervals)))
        if self._alternans.on:
            alternates = (runs >= _KEEPING_RUN).mean() >= 0.25
        else:
            needed = _CALM_RUN if surprise < measures.CALM else _STIRRED_RUN
            alternates = (runs >= needed).mean() >= 0.5
        self._alternans.weigh(1 if alternates else -1)
        is_wave = any(self._wave >= max(size, surprise / share) for size, share in _WAVES)
        # A fast tissue renews its window sooner, so a tick counts for more.
        worth = min(max(_USUAL_CYCLE_S / self._cycles_s[-1], 1.0), _MOST_WORTH)
        self._quasiperiodic.weigh(worth * (1 if is_wave and not self._broken.on else -2))
        # The first name waits for a full window, unless the beats are plainly steady.
        is_plain = surprise < _PLAIN_SURPRISE and np.median(runs) < self._beats - 4
        self._decide(may_be_steady=bool(self.regime or is_plain or self._beats == WINDOW))

    def _weigh_break_up(
        self, intervals: Floats, apds: Floats, surprise: float, was_paced: bool
    ) -> None:
        values = break_up.measure(intervals, apds)
        log_odds = sum(break_up.contributions(values, self._used).values())
        if self._broken.on:
            # A break-up's first seconds may bring a lull, so ending it takes clearer evidence.
            log_odds += _BENEFIT_OF_DOUBT
        elif log_odds > 0 and "spread" in self._used:
            # Under pacing, a 2:1 block that spreads looks like the start of a break-up.
            is_block = was_paced and not break_up.keeps_jumping(intervals)
            if is_block or not break_up.is_possible(values, len(intervals)):
                log_odds = -_SUREST
        if "spread" in self._used and np.isnan(apds).all() and _is_erratic(intervals, surprise):
            # The score was fitted to sheets, and a few bipoles may all follow one erratic wave.
            log_odds = _SUREST
        self._history.append((log_odds > 0, values))
        self._broken.weigh(min(max(log_odds, -_SUREST), _SUREST))
        if log_odds > 0:
            # The rule that makes such beats chaos and not noise: APDs follow the rest before them.
            self._determined.weigh(1 if restitution(intervals, apds)[1] >= _LEAST_RULE else -1)

    def _decide(self, may_be_steady: bool) -> None:
        before = self.regime
        if self._broken.on:
            self.regime = "chaotic" if self._determined.on else "irregular"
        elif self._alternans.on:
            self.regime = "alternans"
        elif self._broken.pending:
            pass
        elif self._quasiperiodic.on:
            self.regime = "quasiperiodic"
        elif may_be_steady and not self._quasiperiodic.pending:
            self.regime = "steady"
        if self.regime != before:
            self._was_broken = before in ("chaotic", "irregular")

    def verdict(self) -> Verdict:
        match self.regime:
            case None:
                needed = break_up.FEWEST_BEATS
                why = f"warming up {min(self._beats, needed - 1)}/{needed}"
            case "chaotic":
                why = self._what_moved()
            case "irregular":
                why = f"{self._what_moved()}; no APDs show a rule behind it"
            case "alternans":
                why = f"the sites go long, short, long by {self._swing:.0%}"
            case _ if self._was_broken:
                why = self._what_moved()
            case "quasiperiodic":
                why = f"a slower wave of {self._wave:.1%} runs through the intervals"
            case _ if self._cycles_s[-1] >= _BLOCK_RATIO * min(self._cycles_s):
                before, now = 1000 * min(self._cycles_s), 1000 * self._cycles_s[-1]
                why = f"the cycle jumped from {before:.0f} to {now:.0f} ms, as in a 2:1 block"
            case _:
                why = f"the intervals vary by {self._wave:.1%}, and do not alternate"
        return Verdict(self.regime, why)

    def _what_moved(self) -> str:
        """The indicator and the other feature that did most to change the odds of a break-up."""
        now = self._history[-1][1]
        earlier = [values for broken, values in self._history if broken != self._broken.on]
        level = f"{now['surprise']:.0%} of each interval cannot be predicted"
        if not earlier:
            return level
        before = {name: _known_median([values[name] for values in earlier]) for name in now}
        was, is_now = (break_up.contributions(each, self._used) for each in (before, now))
        sign = 1 if self._broken.on else -1
        gains = {name: sign * (is_now[name] - was[name]) for name in is_now.keys() & was}
        ranked = sorted((name for name in gains if gains[name] > 0), key=lambda n: (-gains[n], n))
        # In so short a window the other indicators wander, so the exponent goes first if it moved.
        moved = "lyapunov" in ranked and abs(now["lyapunov"] - before["lyapunov"]) >= _NOTABLE
        named = ["lyapunov"] if moved else [name for name in ranked if name in INDICATORS][:1]
        named += [name for name in ranked if name not in INDICATORS][:1]
        moves = (break_up.describe(name, before[name], now[name]) for name in named)
        return "; ".join(moves) or level


def _is_erratic(intervals: Floats, surprise: float) -> bool:
    """Whether most intervals differ from the last unpredictably, and not just an ectopic one."""
    steps = [measures.typical_step(row[-break_up.BEATS :]) for row in intervals]
    return bool(min(np.median(steps), surprise) >= _ERRATIC)


def _known_median(values: list[float]) -> float:
    known = sorted(value for value in values if not math.isnan(value))
    return known[len(known) // 2] if known else math.nan


def _waves(intervals: Floats) -> Floats:
    """Each site's spread about its trend, as a share of its mean."""
    # A bend in the rate, or one odd beat, is in only one of the halves.
    halves = np.split(intervals, [intervals.shape[1] // 2], axis=1)
    older, newer = (measures.without_lines(half).std(axis=1) for half in halves)
    sizes: Floats = np.minimum(older, newer) / intervals.mean(axis=1)
    return sizes


def _alternations(intervals: Floats, apds: Floats) -> tuple[Floats, Floats]:
    """How many of each site's latest beats turn back by `_LEAST_SWING`, and their mean swing."""
    both = np.stack((apds, intervals))
    steps = (2 * np.diff(both) / (both[..., 1:] + both[..., :-1]))[..., ::-1]
    turns = (steps[..., :-1] * steps[..., 1:] < 0) & (np.abs(steps[..., :-1]) >= _LEAST_SWING)
    in_run = np.logical_and.accumulate(turns, axis=2)
    runs, totals = in_run.sum(axis=2), np.abs(steps[..., :-1]).sum(axis=2, where=in_run)
    longer = runs.argmax(axis=0), np.arange(len(intervals))
    return runs[longer], totals[longer] / np.maximum(runs[longer], 1)
