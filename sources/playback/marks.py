"""Annotations that a file keeps beside its signals, as lists in order of time."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain, islice

from sources.events import Annotation, Event, Samples
from sources.playback.channels import printable

COMMENT = '"'
"""WFDB's symbol for free text."""
MAX_MARKS = 1_000_000

_COMMENT_CHARACTERS = 200
_ROUNDING_S = 1e-6


def comment(t: float, text: str) -> Annotation:
    return Annotation(t, COMMENT, printable(text[:_COMMENT_CHARACTERS]))


def decode_text(text: bytes) -> str:
    """It should be UTF-8, but older recorders write Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def within(marks: Sequence[Annotation], end_s: float) -> tuple[list[Annotation], list[str]]:
    """Those that lie in the stream, and a notice if some do not."""
    kept = [mark for mark in marks if 0 <= mark.t <= end_s + _ROUNDING_S]
    lost = len(marks) - len(kept)
    return kept, [f"annotations outside its time are left out: {lost}"] if lost else []


def marks_from(marks: Sequence[Annotation], start_s: float) -> Iterator[Annotation]:
    """Every one from `start_s` on, after the rhythm and the VF that are in force.

    >>> marks = [Annotation(1.0, "+", "(AFIB"), Annotation(2.0, "N"), Annotation(3.0, "V")]
    >>> [(mark.t, mark.symbol) for mark in marks_from(marks, 2.5)]
    [(2.5, '+'), (3.0, 'V')]
    """
    first = bisect_left(marks, start_s, key=lambda mark: mark.t)
    for symbols in (("+",), ("[", "]")):
        last = next((mark for mark in reversed(marks[:first]) if mark.symbol in symbols), None)
        if last is not None and last.symbol != "]":
            yield Annotation(start_s, last.symbol, last.note)
    yield from islice(marks, first, None)


def interleave(
    chunks: Iterable[Event], marks: Iterator[Event]
) -> Generator[Event, None, Iterator[Event]]:
    """Each mark comes before the samples that reach its time. Returns the marks that none did."""
    mark = next(marks, None)
    for chunk in chunks:
        while isinstance(chunk, Samples) and mark is not None and mark.t <= chunk.end_s:
            yield mark
            mark = next(marks, None)
        yield chunk
    return marks if mark is None else chain([mark], marks)
