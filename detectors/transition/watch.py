"""A Page-Hinkley test on the weighted distances of several signals from their baselines."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import NamedTuple

from detectors.transition.baseline import Baseline
from detectors.transition.drift import page_hinkley
from detectors.transition.signals import INDICATORS, Signal

_WORTH_NAMING = 1.5
_PRIMING_STEPS = 50


class Term(NamedTuple):
    """One signal's part in the score: its standardised distance, capped, times a weight."""

    signal: Signal
    floor: float
    rise: float = 1.0
    fall: float = 1.0
    cap: float = 3.0


class Recipe(NamedTuple):
    """Lengths are in steps of the watch."""

    terms: tuple[Term, ...]
    baseline_size: int | None
    baseline_lag: int
    baseline_needed: int
    slack: float
    """This much of each distance is ordinary, and does not count."""
    usual_score: float
    """What the score's running mean starts from."""
    allowance: float
    """How far the score may stay above its own running mean for ever."""
    threshold: float
    """The excess beyond that, summed over steps, which is a change."""


class Watch:
    """Takes the signals' values at each step, and says when they have changed."""

    def __init__(self, recipe: Recipe, switched_on: Container[str], sensitivity: float) -> None:
        self._recipe, self._sensitivity = recipe, sensitivity
        lengths = recipe.baseline_size, recipe.baseline_lag, recipe.baseline_needed
        self._terms = [
            (term, Baseline(*lengths)) for term in recipe.terms if term.signal.switch in switched_on
        ]
        self.restart_test()
        self._moves: list[tuple[float, float, Signal, Baseline, float]] = []
        self.score = 0.0

    def step(self, values: Mapping[str, float | None]) -> bool:
        """Whether this step completes the evidence of a change. Unknown values are left out."""
        slack, score = self._recipe.slack, 0.0
        self._moves = []
        for (signal, floor, rise, fall, cap), baseline in self._terms:
            if (value := values.get(signal.key)) is None:
                continue
            baseline.update(value)
            if not baseline.missing:
                distance = baseline.standardise(value, floor)
                if (size := abs(distance)) > slack:
                    part = (min(size, cap) - slack) * (rise if distance > 0 else fall)
                    self._moves.append((part, size, signal, baseline, value))
                    score += part
        self.score = score * self._sensitivity
        self._test.update(self.score)
        if changed := bool(self._test.drift_detected):
            self.restart_test()
        return changed

    def restart_test(self) -> None:
        """Drop the evidence so far, and keep the baselines."""
        recipe = self._recipe
        # With any forgetting (alpha < 1) the test's allowance wears off within a day.
        self._test = page_hinkley()(1, recipe.allowance, recipe.threshold, alpha=1.0, mode="up")
        # It would otherwise take the first score as usual, however high.
        for _ in range(_PRIMING_STEPS):
            self._test.update(recipe.usual_score)

    @property
    def unsettled(self) -> bool:
        return self.score > self._recipe.allowance

    def reason(self) -> str:
        """The signals that have moved, weightiest first, and the foremost indicator."""
        moves = sorted(self._moves, key=lambda move: -move[0])
        foremost = [*moves[:1], *[move for move in moves if move[2] in INDICATORS][:1]]
        return "; ".join(
            move[2].describe(move[3].mean, move[4])
            for move in moves
            if move in foremost or (move[0] > 0 and move[1] >= _WORTH_NAMING)
        )
