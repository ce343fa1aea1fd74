"""Beat counts by ANSI/AAMI EC57: those that WFDB's `bxb` gives for the exported annotations."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.outputs import Alert
from monitor.collector.observation import Observation
from monitor.collector.spans import Span, Spans
from monitor.evaluation.beats import NOT_JUDGED_VENTRICULAR, match_beats
from monitor.evaluation.reference import BEAT_SYMBOLS, VENTRICULAR_SYMBOLS, Reference
from monitor.evaluation.tally import Tally
from monitor.export.annotations import clock_hz, exported_marks, rhythms_of

_NONE = " "
"""The partner of a beat that has no match."""
_FLUTTER_WAVE = "!"
"""Outside `[` and `]` it takes a test beat as a beat does, but counts as no beat."""

Mark = tuple[int, str]
"""A sample's number, and a symbol."""


class _Beats(NamedTuple):
    """Of one annotation file. Whatever lies between its own `[` and `]` is left out."""

    samples: list[int]
    symbols: list[str]
    vf: list[Span]


class Ec57Scorer:
    """Scores a record's beats with any set of alerts, of which only `vf` matters."""

    def __init__(self, seen: Observation, reference: Reference, start_s: float) -> None:
        self._seen, self._reference, self._start_s = seen, reference, start_s
        self._scores: dict[tuple[Span, ...], dict[str, Tally]] = {}

    def score(self, alerts: Sequence[Alert]) -> dict[str, Tally]:
        if not self._reference.is_complete:
            return {}
        vf = tuple(rhythms_of(self._seen, alerts)["vf"])
        if vf not in self._scores:
            self._scores[vf] = self._score(alerts)
        return self._scores[vf]

    def _score(self, alerts: Sequence[Alert]) -> dict[str, Tally]:
        rate_hz, marked = clock_hz(self._seen.info), self._reference.marked

        def marks(timed: Iterable[tuple[float, str]]) -> list[Mark]:
            return [(round(t * rate_hz), s) for t, s in timed if t in marked or s in ("[", "]")]

        return compare_beats(
            marks((each.t, each.symbol) for each in self._seen.annotations),
            marks((t, symbol) for t, symbol, _ in exported_marks(self._seen, alerts)),
            start=int(self._start_s * rate_hz + 0.5),
            window=int(self._reference.match_window_s * rate_hz + 0.5),
        )


def compare_beats(
    reference: Iterable[Mark], test: Iterable[Mark], start: int, window: int
) -> dict[str, Tally]:
    """Count from sample `start` on. Beats match within `window` samples.

    >>> truth = [(100, "N"), (200, "N"), (300, "N")]
    >>> found = [(100, "N"), (150, "["), (200, "N"), (250, "]"), (300, "N")]
    >>> compare_beats(truth, found, start=0, window=15)["qrs_ec57"].counts
    {'tp': 2, 'fn': 1, 'fp': 0}
    """
    truth, found = _beats(reference), _beats(test)
    i = bisect.bisect_left(truth.samples, start)
    j = _first_test_beat(found.samples, [*truth.samples, math.inf][i], start, window)
    matches = match_beats(truth.samples[i:], found.samples[j:], window)
    true_symbols = np.array(truth.symbols[i:], dtype=str)
    true_symbols[true_symbols == _FLUTTER_WAVE] = _NONE
    # The last entry answers for index -1, a missed beat.
    test_symbols = np.array([*found.symbols[j:], _NONE])
    extra = ~_excused(truth).covers(np.array(found.samples[j:], dtype=np.float64))
    extra[matches[matches >= 0]] = False
    actual = np.concatenate([true_symbols, np.full(extra.sum(), _NONE)])
    called = np.concatenate([test_symbols[matches], test_symbols[:-1][extra]])

    return {
        "qrs_ec57": _tally(actual != _NONE, called != _NONE, actual == _NONE),
        "ventricular_beats_ec57": _tally(
            np.isin(actual, VENTRICULAR_SYMBOLS),
            np.isin(called, VENTRICULAR_SYMBOLS),
            ~np.isin(actual, NOT_JUDGED_VENTRICULAR),
        ),
    }


def _tally(wanted: NDArray[np.bool_], given: NDArray[np.bool_], judged: NDArray[np.bool_]) -> Tally:
    counts = {"tp": wanted & given, "fn": wanted & ~given, "fp": given & judged & ~wanted}
    return Tally({name: int(each.sum()) for name, each in counts.items()})


def _beats(marks: Iterable[Mark]) -> _Beats:
    beats, in_vf = _Beats([], [], []), False
    for sample, symbol in marks:
        if in_vf:
            if symbol == "]":
                beats.vf[-1], in_vf = (beats.vf[-1][0], sample), False
        elif symbol == "[":
            beats.vf.append((sample, math.inf))
            in_vf = True
        elif symbol in BEAT_SYMBOLS or symbol == _FLUTTER_WAVE:
            beats.samples.append(sample)
            beats.symbols.append(symbol)
    return beats


def _excused(truth: _Beats) -> Spans:
    """The reference VF in which a test beat is not counted. `bxb` has two lapses, kept here.

    It remembers two episodes and reads two beats ahead, so it forgets an episode if the next but
    one starts before those beats. It also overlooks one that never ends, unless that is the first.
    """
    beats_before = [bisect.bisect_left(truth.samples, on) for on, _ in truth.vf] + [math.inf] * 2
    return Spans(
        (on, off + 1)
        for k, (on, off) in enumerate(truth.vf)
        if beats_before[k + 2] - beats_before[k] > 1 and (off < math.inf or k == 0)
    )


def _first_test_beat(test: Sequence[int], first_true: float, start: int, window: int) -> int:
    """A beat just before the start counts if it matches, and one just after it only then."""
    j = bisect.bisect_left(test, start)
    now, later, *_ = *(abs(first_true - each) for each in test[j : j + 2]), math.inf, math.inf
    if j and (before := first_true - test[j - 1]) <= window and before < now:
        return j - 1
    if start and j < len(test) and test[j] - start <= window and later < now:
        return j + 1
    return j
