"""The files that a stream is read from, which an export must never replace."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from monitor.plan import StreamPlan
from sources.base import SourceError
from sources.playback.wfdb_header import read_header
from sources.playback.wfdb_record import BEAT_ANNOTATORS, record_path
from sources.registry import STDIN, WFDB, identify


def input_paths(plan: StreamPlan) -> list[Path]:
    """Some may not exist."""
    options, kind = plan.options, identify(plan.spec)
    names = ["/dev/stdin" if kind is STDIN else plan.spec, options.mask, options.positions]
    if kind is WFDB:
        record = record_path(plan.spec)
        names += map(str, _record_files(record))
        annotators = (*BEAT_ANNOTATORS, options.beats, options.reference)
        names += [f"{record}.{each}" for each in annotators if each]
    return [Path(name) for name in names if name]


def _record_files(record: Path, *, is_segment: bool = False) -> Iterator[Path]:
    yield Path(f"{record}.hea")
    try:
        header = read_header(record)
    except SourceError:
        # The source explains it, or plays without that segment.
        return
    yield from (record.parent / signal.file for signal in header.signals)
    for name in () if is_segment else {segment.name for segment in header.segments}:
        yield from _record_files(record.parent / name, is_segment=True)
