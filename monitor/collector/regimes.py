"""A run's regimes over time, from its `regime` readings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from detectors.outputs import Reading
from detectors.regimes.evidence import regime_of
from monitor.collector.spans import Spans
from sources.events import REGIMES


class Stretch(NamedTuple):
    start_s: float
    end_s: float
    regime: str


def stretches(readings: Iterable[Reading], end_s: float) -> Iterator[Stretch]:
    """Each unbroken stretch of one regime. Where the regime is unknown there is none."""
    changes: list[tuple[float, str | None]] = []
    for reading in readings:
        if not changes or changes[-1][1] != regime_of(reading.value):
            changes.append((reading.t, regime_of(reading.value)))
    for (start, regime), (end, _) in pairwise([*changes, (math.inf, None)]):
        if regime:
            yield Stretch(start, min(end, max(start, end_s)), regime)


def spans_by_regime(found: Iterable[Stretch]) -> dict[str, Spans]:
    found = list(found)
    return {name: Spans(each[:2] for each in found if each.regime == name) for name in REGIMES}


def seconds_by_regime(found: Iterable[Stretch]) -> dict[str, float]:
    """Of the regimes that there were, the longest first."""
    seconds = {name: spans.seconds for name, spans in spans_by_regime(found).items() if spans}
    return dict(sorted(seconds.items(), key=lambda item: -item[1]))
