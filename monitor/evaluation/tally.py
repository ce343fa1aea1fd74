"""Counts that add up over records, from which every figure follows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from msgspec import Struct, field


class Tally(Struct, frozen=True):
    counts: dict[str, int | float]
    delays_s: list[float] = field(default_factory=list)
    delays_beats: list[float] = field(default_factory=list)

    def __getitem__(self, name: str) -> float:
        return self.counts.get(name, 0)


def add_tallies(tallies: Iterable[Tally]) -> Tally:
    counts: Counter[str] = Counter()
    delays_s: list[float] = []
    delays_beats: list[float] = []
    for tally in tallies:
        counts.update(tally.counts)
        delays_s += tally.delays_s
        delays_beats += tally.delays_beats
    return Tally(dict(counts), delays_s, delays_beats)
