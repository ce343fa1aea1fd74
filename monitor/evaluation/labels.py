"""What a record's files say of it as a whole, for the scoring alone."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.evaluation.bedside import BedsideAlarm, bedside_alarm
from monitor.evaluation.reference import BEAT_SYMBOLS
from monitor.plan import StreamPlan
from sources.events import Annotation
from sources.playback.annotations import BREAKS_OFF, read_annotations
from sources.playback.marks import COMMENT
from sources.registry import WFDB, identify

_STAND_INS = ("qrsc", "qrs", "ii")
"""Where a record without `.atr` may keep its reference beats. Its leads' names come after these."""
_LONGEST_MEDIAN_INTERVAL_S = 3.0


class Labels(NamedTuple):
    record_s: float = 0.0
    """The whole record's length, whatever part of it is run or is left in its files."""
    alarm: BedsideAlarm | None = None
    stand_in: str | None = None
    """The annotator to score beats against, if there is no `.atr` and none was named."""


def scorable(marks: Sequence[Annotation], *, is_edf: bool) -> tuple[list[Annotation], list[str]]:
    """Those that alerts and beats can be judged by, and a note if beats had to be left out.

    Comments judge nothing. An EDF+ file may mark only the odd beats, or use letters for events.
    """
    if not is_edf:
        return [mark for mark in marks if mark.symbol != COMMENT or mark.note == BREAKS_OFF], []
    beats = [mark for mark in marks if mark.symbol in BEAT_SYMBOLS]
    lists_beats = (
        len(beats) > 1
        and any(mark.symbol in "NLRB/Q?" for mark in beats)
        and np.median(np.diff([mark.t for mark in beats])) <= _LONGEST_MEDIAN_INTERVAL_S
    )
    wanted = {"+", "[", "]", *(BEAT_SYMBOLS if lists_beats else ())}
    note = "its annotations mark only some beats, so beats are not scored"
    kept = [mark for mark in marks if mark.symbol in wanted]
    return kept, [note] if beats and not lists_beats else []


def read_labels(plan: StreamPlan) -> Labels:
    if identify(plan.spec) is not WFDB or plan.options.kind == "electrograms":
        return Labels()
    from sources.playback.wfdb_header import read_header
    from sources.playback.wfdb_record import REFERENCE_ANNOTATOR, record_path
    from sources.playback.wfdb_signal import MissingSignalError, WfdbSignal

    record = record_path(plan.spec)
    header = read_header(record)
    try:
        signal = WfdbSignal(record, header, plan.options.channel)
    except MissingSignalError:
        return Labels()
    labels = Labels(signal.promised_s, bedside_alarm(header.comments, signal.promised_s))
    if plan.options.reference or Path(f"{record}.{REFERENCE_ANNOTATOR}").is_file():
        return labels
    signal_files = {each.file for each in header.signals}
    for annotator in (*_STAND_INS, *(name.lower() for name in signal.names if name.isalnum())):
        path = Path(f"{record}.{annotator}")
        is_there = path.is_file() and path.name not in signal_files
        if is_there and read_annotations(record, annotator, header.rate_hz).has_beats:
            return labels._replace(stand_in=annotator)
    return labels
