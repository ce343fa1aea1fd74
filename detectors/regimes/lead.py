"""The regime of one series of intervals, such as a patient's or a culture's."""

from __future__ import annotations

import math
from collections.abc import Container

import numpy as np

from detectors.indicators.series import Floats
from detectors.indicators.window import SiteWindows
from detectors.regimes import measures
from detectors.regimes.evidence import Latch, Verdict

_WINDOW, _RECENT, _EVERY = 96, 48, 16
FEWEST_BEATS = 32

_LEAST_ALTERNATION = 0.01
"""A smaller change from beat to beat, as a share of the interval, is no evidence."""
_UNBROKEN_BEATS, _BROKEN_BEATS = 8, 32
"""Alternans lasts while runs of the first length come within the second of each other."""

_LEAST_CHAOTIC_STEP, _LEAST_COVERAGE = 0.02, 0.7
_CHAOTIC_ERROR = 0.55
_LEAST_EXPONENT = 0.12
_LEAST_WAVE, _LEAST_RECURRENCE = 0.01, 0.9
_KEEPING_SHARE = 0.6
"""A wave that has been named lasts while it reaches this share of those limits."""
_IRREGULAR_STEP = 0.08
_LEAST_MEMORY, _SURE_MEMORY = 2.7, 4.2
"""In standard errors. Independent intervals reach the first now and then, so it takes the second
to end `irregular`."""
_FASTEST_JUDGED_S = 0.28
"""`irregularity` measures a person's atrial fibrillation, so at shorter intervals it is always 0.
The animals' profiles do not use that reading."""
_EVEN_IRREGULARITY = 0.4
_KERNELS = measures.typical_step, measures.shape, measures.determinism, measures.recurrence


class Alternation:
    """Long, short, long: an unbroken run, in which a larger swing counts for more."""

    def __init__(self, beats: int, full_swing: float) -> None:
        self._needed, self._full_swing = beats, full_swing
        self._previous = self._step = self._credit = self._swings = 0.0
        self._run = self._since_run = 0
        self.on = False

    def add(self, value: float, doubtful: bool) -> None:
        """In a `doubtful` rhythm wide swings come by chance, and the run must be twice as long."""
        step = 2 * (value - self._previous) / (value + self._previous) if self._previous else 0.0
        swing = min(abs(step), abs(self._step)) if step * self._step < 0 else 0.0
        self._previous, self._step = value, step
        self._since_run += 1
        if swing:
            self._run += 1
            self._swings += swing
            excess = (swing - _LEAST_ALTERNATION) / (self._full_swing - _LEAST_ALTERNATION)
            self._credit = max(self._credit + min(excess, 1.0), 0.0)
            if self._run >= _UNBROKEN_BEATS and excess > 0:
                self._since_run = 0
        else:
            self._run, self._credit, self._swings = 0, 0.0, 0.0
        if self.on:
            self.on = self._since_run < _BROKEN_BEATS
        else:
            self.on = self._credit >= self._needed * (1 + doubtful)

    @property
    def pending(self) -> bool:
        return self._credit >= min(self._needed, _UNBROKEN_BEATS) / 2

    def evidence(self) -> str:
        swing = self._swings / max(self._run, 1)
        return f"the intervals went long, short, long by {swing:.0%} for {self._run} beats"


class LeadJudge:
    """Takes intervals, and names the most specific regime that has enough evidence."""

    def __init__(self, alternans_beats: int, alternans_swing: float, used: Container[str]) -> None:
        self._used = used
        self._window = SiteWindows(1, _WINDOW)
        self._alternation = Alternation(alternans_beats, alternans_swing)
        self._chaotic, self._quasiperiodic = Latch(2, 2), Latch(3, 2)
        self._irregular = Latch(0.8, 1.2)
        self._irregularity: float | None = None
        self._step = self._exponent = self._wave = 0.0
        self._judges_itself, self._is_breathing = True, False
        self.beats = 0
        self.regime: str | None = None
        # Compile or load the kernels now, rather than in the middle of the stream.
        for measure in _KERNELS:
            measure(np.ones(_RECENT))
        if "sinus_arrhythmia" in used:
            measures.memory(np.ones(_RECENT))

    def add(self, interval: float) -> None:
        alternation = self._alternation
        alternated = alternation.on
        alternation.add(interval, self._irregular.on or self._chaotic.on)
        self._window.push(0, 0.0, interval)
        self.beats += 1
        if self.beats % _EVERY == 0 and self.beats >= FEWEST_BEATS:
            self._measure()
            self._decide()
        elif alternation.on != alternated:
            self._decide()

    def add_irregularity(self, level: float) -> None:
        """Take the reading of `af`, which can tell fibrillation from frequent ectopic beats."""
        self._irregularity = level
        if not self._judges_itself:
            self._irregular.weigh(level - _EVEN_IRREGULARITY)
            self._decide()

    def _measure(self) -> None:
        window = self._window.rows([0])[0, -min(self.beats, _WINDOW) :]
        recent, latest = window[-_RECENT:], window[-FEWEST_BEATS:]
        self._step = measures.typical_step(latest)
        error, exponent = math.inf, 0.0
        if "sinus_arrhythmia" in self._used:
            needed = _SURE_MEMORY if self._irregular.on else _LEAST_MEMORY
            self._is_breathing = measures.memory(window) * math.sqrt(len(window)) >= needed
        if not self._is_breathing and self._may_be_chaotic(recent):
            error, exponent = measures.determinism(recent)
        diverges = exponent >= _LEAST_EXPONENT or "lyapunov" not in self._used
        self._chaotic.weigh(1 if error <= _CHAOTIC_ERROR and diverges else -1)
        likeness, self._wave = measures.recurrence(window)
        keeps = _KEEPING_SHARE if self._quasiperiodic.on else 1.0
        repeats = likeness >= keeps * _LEAST_RECURRENCE and self._wave >= keeps * _LEAST_WAVE
        self._quasiperiodic.weigh(1 if repeats and not self._alternation.pending else -1)
        self._exponent = exponent
        self._judges_itself = (
            self._irregularity is None or sum(latest) / len(latest) < _FASTEST_JUDGED_S
        )
        if self._judges_itself and "spread" in self._used:
            has_pattern = repeats or self._alternation.on or self._alternation.pending
            self._irregular.weigh(0.5 if self._is_wide and not has_pattern else -1.2)

    def _may_be_chaotic(self, recent: Floats) -> bool:
        """Two things forecast themselves and are no chaos.

        One is a smooth wave that comes twice in the window. The other is a pattern of ectopic
        beats, which has only a few lengths of interval.
        """
        spread, coverage = measures.shape(recent)
        return self._step >= max(_LEAST_CHAOTIC_STEP, spread / 2) and coverage >= _LEAST_COVERAGE

    @property
    def _is_wide(self) -> bool:
        swings = self._step >= _IRREGULAR_STEP and not self._is_breathing
        return self._judges_itself and swings and "spread" in self._used

    def _decide(self) -> None:
        latches = (self._chaotic, self._quasiperiodic, self._irregular)
        if self._chaotic.on:
            self.regime = "chaotic"
        elif self._alternation.on:
            self.regime = "alternans"
        elif self._quasiperiodic.on:
            self.regime = "quasiperiodic"
        elif self.regime is None and self.beats < _WINDOW and self._is_open(latches):
            return
        elif self._irregular.on:
            self.regime = "irregular"
        # Between two other regimes, the rhythm is not steady for the moment that deciding takes.
        elif self.regime is None or not (self._is_wide or any(each.pending for each in latches)):
            self.regime = "steady"

    def _is_open(self, latches: tuple[Latch, ...]) -> bool:
        """Whether a first name might soon have to be taken back."""
        undecided = self._alternation.pending or any(latch.pending for latch in latches)
        return undecided or (self.beats < _RECENT and self._step > _LEAST_CHAOTIC_STEP)

    def verdict(self) -> Verdict:
        match self.regime:
            case "chaotic":
                why = f"look-alike beats diverge, with a Lyapunov exponent of {self._exponent:.2f}"
            case "alternans":
                why = self._alternation.evidence()
            case "quasiperiodic":
                why = f"a slower wave of {self._wave:.1%} keeps repeating in the intervals"
            case "irregular":
                why = f"the intervals change by {self._step:.0%} from beat to beat, in no pattern"
            case "steady":
                why = f"the intervals change by {self._step:.1%} from beat to beat"
            case _:
                why = f"warming up {min(self.beats, _RECENT - 1)}/{_RECENT}"
        return Verdict(self.regime, why)
