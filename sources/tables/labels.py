"""The labels in a list of beats, as Holter systems and WFDB's tools write them."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal

from sources.events import Beat


class Label(IntEnum):
    UNKNOWN = 0
    NORMAL = 1
    VENTRICULAR = 2
    OTHER = 3
    PACED = 4
    ARTEFACT = 5
    """Not a beat, and it may hide some."""
    REMARK = 6
    """Not a beat: a change of rhythm, a wave's edge or a comment."""

    @property
    def is_beat(self) -> bool:
        return self < Label.ARTEFACT

    def beat(self, t: float, interval: float | None) -> Beat:
        return Beat(t, interval, label=_CLASSES.get(self, "unknown"), paced=self is Label.PACED)


_CLASSES: dict[Label, Literal["normal", "ventricular", "other", "unknown"]] = {
    Label.NORMAL: "normal",
    Label.VENTRICULAR: "ventricular",
    Label.OTHER: "other",
    Label.PACED: "other",
}
_SPELLINGS = {
    Label.UNKNOWN: "Q U ? unknown unclassified",
    Label.NORMAL: "N L R B normal sinus bbb lbbb rbbb",
    Label.VENTRICULAR: "V E r pvc vpc veb ves vpb ventricular",
    Label.OTHER: (
        "A S J F a j e n f pac apc sve sveb sves svpb atrial supraventricular fusion other"
    ),
    Label.PACED: "P / paced pace",
    Label.ARTEFACT: "X Z C ~ | ! [ ] artefact artifact noise noisy timeout invalid",
    Label.REMARK: '+ " = @ ( ) * x p t u s T D',
}
_LABELS = {word: label for label, words in _SPELLINGS.items() for word in words.split()}


def label_of(cell: str, cased: bool) -> Label | None:
    """`cased` is false for a list that is all in small letters, whose `x` stands for `X`."""
    word = cell.strip().strip("'")
    if len(word) > 1:
        return _LABELS.get(word.lower())
    return _LABELS.get(word if cased else word.upper())


def are_labels(cells: Sequence[str]) -> bool:
    """Nearly all are known, and they vary or are a usual beat's: `V` alone may stand for volts."""
    found = [label_of(cell, cased=False) for cell in cells if cell.strip()]
    usual = found.count(Label.NORMAL) + found.count(Label.PACED)
    varied = len(set(found) - {None}) > 1 and len(found) > 0.9 * len(cells)
    return (varied or usual > 0.05 * len(cells)) and found.count(None) < 0.2 * len(found)
